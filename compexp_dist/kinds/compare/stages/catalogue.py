"""From a table of a job to the family that it names."""

from pathlib import Path

from compexp_dist.engine.storage.objects import Json
from compexp_dist.errors import InputError, suggestion
from compexp_dist.kinds.compare.stages.families import (
    Family,
    File,
    LatinHypercube,
    Optimised,
    Random,
    Sobol,
    Strauss,
    TwoStageArray,
)
from compexp_dist.kinds.optimize.settings import OptimizeSettings

_FAMILIES: dict[str, type[Family]] = {
    "random": Random,
    "lhs": LatinHypercube,
    "sobol": Sobol,
    "strauss": Strauss,
    "oa": TwoStageArray,
    "optimize": Optimised,
    "file": File,
}
_PRESETS: dict[str, Json] = {
    "maximin_lhs": {"family": "optimize", "criterion": "mindist", "latin": True},
    "minimax": {"family": "optimize", "criterion": "minimax", "latin": False},
    "strauss_power": {"family": "strauss", "alpha": 0.5},
    "strauss_margins": {"family": "strauss", "margins": True},
    "strauss_power_margins": {"family": "strauss", "alpha": 0.5, "margins": True},
}


def resolved(name: str, given: Json, points: int, factors: object, folder: Path) -> Json:
    """The record of the family that a table of the job describes."""
    keys, known = dict(given), [*_FAMILIES, *_PRESETS]
    family = keys.pop("family", None) or keys.pop("kind", "file" if "file" in keys else name)
    if family not in known:
        raise InputError(f'family = "{family}" is not known; {suggestion(str(family), known)}')
    keys = {"family": family, "points": points} | _PRESETS.get(family, {}) | keys
    kind = _FAMILIES[family := keys.pop("family")]
    for key in keys.keys() & {"seed", "factors", *kind.barred}:
        raise InputError(f"{key} does not apply to a family of designs; leave it out")
    settings = kind.schema.model_validate(keys | {"factors": factors})
    if isinstance(settings, OptimizeSettings):
        # There are many replicates, so by default each gets less effort than a job would.
        lighter = {"starts": 1, "iterations": settings.iterations // 10}
        settings = OptimizeSettings.model_validate(lighter | keys | {"factors": factors})
    return {
        "family": family,
        "settings": settings.dumped(),
        "inputs": kind.inputs_for(settings, folder),
    }


def family_of(record: Json, folder: Path | None) -> Family:
    return _FAMILIES[record["family"]](record, folder)
