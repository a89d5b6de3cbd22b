"""From the keys of a `strauss` job, in the user's units, to a model on the unit cube."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from compexp_dist.designs.strauss.model import Domain, Model, Potential, Vector
from compexp_dist.engine.storage.objects import Json
from compexp_dist.errors import InputError, suggestion
from compexp_dist.kinds.strauss.settings import Margins, StraussSettings
from compexp_dist.settings import functions as surface
from compexp_dist.settings.constraints import UserWeight, checked_region, functions_of, linear_of
from compexp_dist.settings.schema import each, factors_of
from compexp_dist.space.factors import Factor

MAX_EXISTING, MAX_POTENTIALS = 100_000, 2000
_LEAST_SHARE = 1e-4  # Of the paper's proposals that must be usable, for its sampler to move.
_NARROWEST, _FARTHEST = 1e-9, 1e6


def _references(settings: StraussSettings) -> dict[str, str]:
    intensity = settings.intensity and settings.intensity.function
    return functions_of(settings.constraints) | ({"intensity": intensity} if intensity else {})


def _gaussian(settings: StraussSettings, factors: Sequence[Factor]) -> tuple[Vector, Vector]:
    """On a log scale the mean is in the user's units, and the sd in powers of ten."""
    if not (keys := settings.intensity) or keys.mean is None or keys.sd is None:
        return (), ()
    means, sds = [], []
    given = (
        each("intensity.mean", keys.mean, len(factors)),
        each("intensity.sd", keys.sd, len(factors)),
    )
    for f, mean, sd in zip(factors, *given, strict=True):
        means.append(float(f.to_unit(np.array(mean))))
        sds.append(min(sd / (math.log10(f.high / f.low) if f.log else f.high - f.low), 1e9))
        if not math.isfinite(means[-1]):
            raise InputError(f"intensity.mean must be above 0 for {f.name}, which has a log scale")
        outside = max(abs(means[-1] - 0.5) - 0.5, 0) / sds[-1]
        if sds[-1] / (1 + outside) < _NARROWEST or outside > _FARTHEST:
            raise InputError(
                f"intensity leaves {f.name} all but a single value; raise its sd, or move its mean"
            )
    return tuple(means), tuple(sds)


def _projections(
    key: str, keys: Margins, axes: Sequence[tuple[int, ...]], radius: float
) -> list[Potential]:
    noun = "factor" if key == "margins" else "pair"
    lists = {"radius": keys.radius or [radius], "gamma": keys.gamma, "alpha": keys.alpha}
    columns = [each(f"{key}.{name}", values, len(axes), noun) for name, values in lists.items()]
    found = [
        Potential(a, (1.0,) * len(a), r, gamma, alpha)
        for a, r, gamma, alpha in zip(axes, *columns, strict=True)
    ]
    return [potential for potential in found if potential.gamma < 1]


def _pairs(chosen: list[list[str]] | None, factors: Sequence[Factor]) -> list[tuple[int, ...]]:
    names = [factor.name for factor in factors]
    for name in itertools.chain.from_iterable(chosen or ()):
        if name not in names:
            raise InputError(
                f"pair_margins.factors: there is no factor {name}; {suggestion(name, names)}"
            )
    pairs = [
        tuple(sorted(map(names.index, pair))) for pair in chosen or itertools.combinations(names, 2)
    ]
    if not pairs or len(set(pairs)) < len(pairs) or any(a == b for a, b in pairs):
        raise InputError("pair_margins needs pairs of two different factors, each pair once")
    if len(pairs) > MAX_POTENTIALS:
        raise InputError(
            f"pair_margins has {len(pairs):,} pairs, and the limit is {MAX_POTENTIALS:,}; "
            "choose some with its key factors"
        )
    return pairs


def model_of(settings: StraussSettings, inputs: Json, folder: Path | None) -> Model:
    """Under radius = "auto" it has a radius of 1, for the pilots to replace."""
    s, factors = settings, factors_of(settings.factors)
    existing = tuple(map(tuple, inputs.get("existing", ())))
    total, every = s.points + len(existing), tuple(range(len(factors)))
    weights = each("weights", s.weights or [1.0], len(factors))
    potentials = [
        Potential(every, weights, 1.0 if s.radius == "auto" else s.radius, s.gamma, s.alpha)
    ]
    if s.margins:
        potentials += _projections("margins", s.margins, [(k,) for k in every], 0.75 / total)
    if s.pair_margins:
        potentials += _projections(
            "pair_margins",
            s.pair_margins,
            _pairs(s.pair_margins.factors, factors),
            0.5 / math.sqrt(total),
        )
    weight = None
    if folder and (
        code := {key: surface.find(key, name, folder) for key, name in _references(s).items()}
    ):
        intensity = code.pop("intensity", None)
        weight = UserWeight(factors, tuple(code.values()), intensity)
    domain = Domain(len(factors), *_gaussian(s, factors), linear_of(s.constraints, factors), weight)
    return Model(s.points, domain, tuple(potentials), existing)


def resolve(settings: StraussSettings, folder: Path) -> Json:
    """The existing points and the digests of the user's functions, once the model is checked."""
    inputs: Json = {
        key: surface.find(key, name, folder).digest for key, name in _references(settings).items()
    }
    if settings.existing:
        factors, named = factors_of(settings.factors), isinstance(settings.factors, dict)
        inputs["existing"] = settings.existing.distinct(folder, factors, named, MAX_EXISTING)
    model = model_of(settings, inputs, folder)
    settings.check_criteria(model.total)
    if model.domain.is_restricted:
        _check_room(model.domain, settings)
    return inputs


def _check_room(domain: Domain, settings: StraussSettings) -> None:
    keys = " and ".join(key for key in ("constraints", "intensity") if getattr(settings, key))
    region = checked_region(domain, keys)
    if settings.moves == "uniform" and region.share < _LEAST_SHARE:
        raise InputError(
            f'{keys}: under {_LEAST_SHARE:.2%} of the proposals of moves = "uniform" would '
            "be usable, "
            'so the chains would stall; use moves = "auto"'
        )
