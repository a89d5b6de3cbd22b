"""From the keys of a `strauss` job, in the user's units, to a model on the unit cube."""

import itertools
import math
from collections.abc import Sequence

from compexp_dist.designs.domain import Domain
from compexp_dist.designs.strauss.model import Model, Potential
from compexp_dist.errors import InputError, suggestion
from compexp_dist.json_values import Json
from compexp_dist.kinds.strauss.settings import Margins, StraussSettings
from compexp_dist.settings.constraints import checked_region, constrained
from compexp_dist.settings.factors import space_of
from compexp_dist.settings.folder import Functions
from compexp_dist.settings.schema import each
from compexp_dist.simulators.user import Weight

MAX_POTENTIALS = 2000
# The paper's sampler stalls unless this share of its uniform proposals is usable.
_LEAST_USABLE_SHARE = 1e-4


def model_of(settings: StraussSettings, inputs: Json, functions: Functions) -> Model:
    """The law to sample. Under radius = "auto" its radius is 1, for the pilots to replace."""
    domain = _domain_of(settings, functions)
    existing = tuple(map(tuple, inputs.get("existing", ())))
    total_points = settings.points + len(existing)
    all_axes = tuple(range(domain.factors))
    weights = each("weights", settings.weights or [1.0], domain.factors)
    radius = 1.0 if settings.radius == "auto" else settings.radius
    potentials = [Potential(all_axes, weights, radius, settings.gamma, settings.alpha)]
    if settings.margins:
        potentials += _margin_potentials(
            "margins",
            settings.margins,
            projections=[(axis,) for axis in all_axes],
            default_radius=0.75 / total_points,
        )
    if settings.pair_margins:
        potentials += _margin_potentials(
            "pair_margins",
            settings.pair_margins,
            projections=_axis_pairs(settings.pair_margins.factors, domain.space.names),
            default_radius=0.5 / math.sqrt(total_points),
        )
    return Model(settings.points, domain, tuple(potentials), existing)


def _domain_of(settings: StraussSettings, functions: Functions) -> Domain:
    space = constrained(space_of(settings.factors), settings.constraints, functions)
    intensity = settings.intensity
    if intensity is None:
        return Domain(space)
    if intensity.mean is not None and intensity.sd is not None:
        mean = each("intensity.mean", intensity.mean, len(space))
        sd = each("intensity.sd", intensity.sd, len(space))
        return Domain(space).with_gaussian(mean, sd)
    if intensity.function is None or intensity.function not in functions:
        return Domain(space)  # A case that is read from a store has none of the user's code.
    density = Weight(functions[intensity.function], tuple(space.names), is_predicate=False)
    return Domain(space, intensity=density)


def _margin_potentials(
    key: str, margins: Margins, projections: Sequence[tuple[int, ...]], default_radius: float
) -> list[Potential]:
    """A potential for each projection, given as its axes, unless its gamma of 1 turns it off.

    `key` is the job's name for `margins`, for errors.
    """
    noun = "factor" if key == "margins" else "pair"
    count = len(projections)
    radii = each(f"{key}.radius", margins.radius or [default_radius], count, noun)
    gammas = each(f"{key}.gamma", margins.gamma, count, noun)
    alphas = each(f"{key}.alpha", margins.alpha, count, noun)
    return [
        Potential(axes, (1.0,) * len(axes), radius, gamma, alpha)
        for axes, radius, gamma, alpha in zip(projections, radii, gammas, alphas, strict=True)
        if gamma < 1
    ]


def _axis_pairs(named_pairs: list[list[str]] | None, names: list[str]) -> list[tuple[int, ...]]:
    """The axes of the pairs of factors that the job names, or else of all pairs."""
    count = len(named_pairs) if named_pairs else math.comb(len(names), 2)
    if count > MAX_POTENTIALS:
        raise InputError(
            f"pair_margins has {count:,} pairs, and the limit is {MAX_POTENTIALS:,}; "
            "choose some with its key factors"
        )
    pairs = []
    for pair in named_pairs or itertools.combinations(names, 2):
        for name in pair:
            if name not in names:
                raise InputError(
                    f"pair_margins.factors: there is no factor {name}; {suggestion(name, names)}"
                )
        pairs.append(tuple(sorted(map(names.index, pair))))
    has_repeats = len(set(pairs)) < len(pairs)
    if not pairs or has_repeats or any(first == second for first, second in pairs):
        raise InputError("pair_margins needs pairs of two different factors, each pair once")
    return pairs


def check_room(domain: Domain, settings: StraussSettings) -> None:
    """Refuse constraints or an intensity that leave the chains too little room to move."""
    key_names = " and ".join(key for key in ("constraints", "intensity") if getattr(settings, key))
    region = checked_region(domain, key_names)
    if settings.moves == "uniform" and region.share < _LEAST_USABLE_SHARE:
        raise InputError(
            f'{key_names}: under {_LEAST_USABLE_SHARE:.2%} of the proposals of moves = "uniform" '
            'would be usable, so the chains would stall; use moves = "auto"'
        )
