"""The families of designs. Each reuses the keys and the code of the kind that makes it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from compexp_dist.compiled.random import stream
from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.designs.optimal import prediction
from compexp_dist.designs.orthogonal.candidates import Candidates, interchangeable
from compexp_dist.designs.orthogonal.feasibility import settled
from compexp_dist.designs.orthogonal.forms import matrices
from compexp_dist.designs.orthogonal.sampling import SAMPLINGS, check_levels, sampled
from compexp_dist.designs.sampling import SAMPLERS
from compexp_dist.designs.strauss.cost import sweep_seconds
from compexp_dist.designs.strauss.sampler import Chain, first_state
from compexp_dist.engine.stage import UserCode, in_memory
from compexp_dist.errors import InputError, suggestion
from compexp_dist.json_values import Json
from compexp_dist.kinds.methods import Search
from compexp_dist.kinds.optimize.settings import FittingDesignSettings
from compexp_dist.kinds.optimize.stages import OptimizeCase, ranking
from compexp_dist.kinds.strauss.settings import StraussSettings
from compexp_dist.kinds.strauss.stages import StraussCase
from compexp_dist.kinds.strauss.stages.chains import Ensemble
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.arrays import Levels, Strength, array_of, levels_of, spec_of
from compexp_dist.settings.factors import Factors, MixtureKeys, space_of
from compexp_dist.settings.folder import Functions, JobFolder
from compexp_dist.settings.general_arrays import (
    ArrayName,
    any_array,
    named_array,
    searches_all_arrays,
)
from compexp_dist.settings.schema import Count, Keys, Whole, one_of
from compexp_dist.settings.tables import FileKeys
from compexp_dist.space import Space


class _Sized(Keys):
    points: Count
    factors: Factors
    mixture: MixtureKeys | None = None

    @cached_property
    def space(self) -> Space:
        return space_of(self.factors, self.mixture)

    @property
    def shape(self) -> tuple[int, int]:
        return self.points, len(self.space)


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """`record` is what the store keeps of it: its `settings`, and the `inputs` that they name."""

    record: Json
    functions: Functions
    search: Search = "packing"  # For a family of optimised designs.

    schema: ClassVar[type[Keys]] = _Sized
    barred: ClassVar[tuple[str, ...]] = ()  # Keys of its kind that mean nothing for one design.
    # Whether `inputs_for` reads no file or function, so that a store's inputs cannot go stale.
    is_settled_once: ClassVar[bool] = False

    @classmethod
    def inputs_for(cls, keys: Any, folder: JobFolder) -> Json:
        return {}

    @cached_property
    def keys(self) -> Any:
        return self.schema.model_validate(self.record["settings"])

    @property
    def runs(self) -> int:
        return int(self.record["settings"]["points"])

    @property
    def seconds(self) -> float:
        """Of one design."""
        return 5e-4

    @property
    def user_code(self) -> Sequence[UserCode]:
        return ()

    @property
    def tuning_seconds(self) -> float:
        return 0.0

    def tuned(self) -> float:
        """The one number, if any, that is chosen once for all replicates."""
        return np.nan

    @abstractmethod
    def draw(self, random: np.random.Generator, tuning: float) -> FloatArray: ...


class Sampled(Family):
    def draw(self, random: np.random.Generator, tuning: float) -> FloatArray:
        space: Space = self.keys.space
        return space.placed(SAMPLERS[self.record["family"]](random, self.keys.shape))


class _TableKeys(_Sized, FileKeys):
    pass


class File(Family):
    schema = _TableKeys

    @classmethod
    def inputs_for(cls, keys: _TableKeys, folder: JobFolder) -> Json:
        if keys.file is None:
            raise InputError("file is missing; add it")
        points = keys.points_in(folder, keys.space, MAX_MATRIX_POINTS)
        return {"points": points.tolist()}

    @property
    def runs(self) -> int:
        return len(self.record["inputs"]["points"])

    def draw(self, random: np.random.Generator, tuning: float) -> FloatArray:
        return np.array(self.record["inputs"]["points"])


class _ArrayKeys(_Sized):
    levels: Levels | None = None
    array: ArrayName | None = None
    generator: Annotated[list[list[Whole]], Field(min_length=1)] | None = None
    strength: Strength = "max"
    sampling: Annotated[str, one_of(SAMPLINGS)] = "random"
    relabel: bool = True


class TwoStageArray(Family):
    schema = _ArrayKeys
    is_settled_once = True

    @classmethod
    def inputs_for(cls, keys: _ArrayKeys, folder: JobFolder) -> Json:
        """Any array of the strength will do, since relabelling undoes what tells them apart."""
        if keys.array:
            return named_array(keys.array, keys.levels, keys.space, keys.strength)
        if keys.levels is None:
            raise InputError("levels is missing; add it, or name an array")
        found: Json = {"levels": keys.levels, "generator": keys.generator}
        check_levels(keys.space, levels := levels_of(keys.levels, len(keys.space)))
        size = levels, keys.points, keys.strength
        if searches_all_arrays(*size, needs_linear=keys.generator is not None):
            return any_array(*size)
        if keys.generator is None:
            spec = spec_of(keys.levels, *keys.shape)
            candidates = Candidates(spec, 1, interchangeable(spec, (), True), ())
            if (arrays := settled(candidates, keys.strength).first()) is None:
                raise InputError(f"no array of strength {keys.strength} has that size; lower it")
            found |= matrices(arrays, 0)
        if (runs := array_of(found, keys.shape[1]).spec.runs) != keys.points:
            raise InputError(f"the array has {runs} runs; give this family points = {runs}")
        return found

    @property
    def runs(self) -> int:
        return len(self.record["inputs"].get("array", ())) or super().runs

    def draw(self, random: np.random.Generator, tuning: float) -> FloatArray:
        keys = self.keys
        array, seed = array_of(self.record["inputs"], keys.shape[1]), int(random.integers(2**63))
        return sampled(
            array.runs(0), array.spec.levels, keys.sampling, keys.relabel, seed, keys.space
        )


class Strauss(Family):
    """The state of a chain of its own, after burn-in."""

    schema = StraussSettings
    barred = ("chains", "sweeps", "thin", "checkpoint", "precision", "criteria", "existing")

    @classmethod
    def inputs_for(cls, keys: StraussSettings, folder: JobFolder) -> Json:
        return StraussCase.resolve(keys, folder).inputs

    @cached_property
    def _case(self) -> StraussCase:
        return StraussCase(self.keys, self.record["inputs"], self.functions)

    @property
    def _ensemble(self) -> Ensemble:
        return Ensemble(self._case.timed, self.keys.moves == "auto", False, 0, 1, 1)

    @property
    def seconds(self) -> float:
        return float(2e-3 + self.keys.burn_in * sweep_seconds(self._ensemble.model))

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self._case.model.domain.user_code

    @property
    def tuning_seconds(self) -> float:
        return sum(stage.seconds for stage in self._case.pilots(self._ensemble))

    def tuned(self) -> float:
        done = in_memory(self._case.pilots(self._ensemble))
        return float(done["choice", (0,)]["radius"].item()) if done else np.nan

    def draw(self, random: np.random.Generator, tuning: float) -> FloatArray:
        """With no `tuning`, radius = "auto" is one at which a point has about two neighbours."""
        ensemble = self._ensemble
        model = ensemble.model if np.isnan(tuning) else ensemble.model.with_radius(tuning)
        chain = Chain(model, first_state(model, stream(int(random.integers(2**63)))), ensemble.auto)
        chain.advance(self.keys.burn_in, tune=True)
        return chain.state.design.copy()


class Optimised(Family):
    """The best of its starts."""

    schema, barred = FittingDesignSettings, ("existing", "method")

    @classmethod
    def inputs_for(cls, keys: FittingDesignSettings, folder: JobFolder) -> Json:
        return OptimizeCase.resolve(keys, folder).inputs

    @cached_property
    def _case(self) -> OptimizeCase:
        return OptimizeCase(self.keys, self.record["inputs"], self.functions)

    @property
    def seconds(self) -> float:
        return self._case.seconds()

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self._case.space.predicates

    def draw(self, random: np.random.Generator, tuning: float) -> FloatArray:
        starts, found = self._case.starts(self._case.lay_out(0) | {"search": self.search}), []
        for number in range(starts.count):
            constructed = (stage.packing.construction(random) for stage in starts.constructions)
            found.append(starts.one(number, random, next(constructed, None)))
        values, imbalances = np.array([(one.progress[-1], one.imbalance) for one in found]).T
        return found[int(ranking(self.keys.criterion, values, imbalances)[0])].design


_FAMILIES: dict[str, type[Family]] = dict.fromkeys(SAMPLERS, Sampled)
_FAMILIES |= {"strauss": Strauss, "oa": TwoStageArray, "optimize": Optimised, "file": File}
_PRESETS: dict[str, Json] = {
    "prediction": {"family": "optimize", "criterion": prediction.NAME},
    "maximin_lhs": {"family": "optimize", "criterion": "mindist", "latin": True},
    "minimax": {"family": "optimize", "criterion": "minimax", "latin": False},
    "strauss_power": {"family": "strauss", "alpha": 0.5},
    "strauss_margins": {"family": "strauss", "margins": True},
    "strauss_power_margins": {"family": "strauss", "alpha": 0.5, "margins": True},
}


def resolved(
    name: str, given: Json, points: int, factors: Json, folder: JobFolder, stored: Json
) -> Json:
    """The record of the family that a table of the job describes.

    `factors` are `SpaceKeys`. `stored` is the store's record under that name, or else empty.
    """
    keys, known = dict(given), [*_FAMILIES, *_PRESETS]
    family = keys.pop("family", None) or keys.pop(
        "kind", "file" if "file" in keys else "oa" if "array" in keys else name
    )
    if family not in known:
        raise InputError(f'family = "{family}" is not known; {suggestion(str(family), known)}')
    keys = {"family": family, "points": points} | _PRESETS.get(family, {}) | keys
    kind = _FAMILIES[family := keys.pop("family")]
    for key in keys.keys() & {"seed", "factors", "mixture", *kind.barred}:
        raise InputError(f"{key} does not apply to a family of designs; leave it out")
    settings = kind.schema.model_validate(keys | factors)
    if isinstance(settings, FittingDesignSettings):
        # There are many replicates, so by default each gets less effort than a job would.
        lighter = {} if "budget" in keys else {"starts": 1}
        if settings.criterion != prediction.NAME:
            lighter["iterations"] = settings.iterations // 10
        settings = FittingDesignSettings.model_validate(lighter | keys | factors).beside(0)
    record = {"family": family, "settings": settings.dumped()}
    if kind.is_settled_once and record.items() <= stored.items():
        return stored
    return record | {"inputs": kind.inputs_for(settings, folder)}


def family_of(record: Json, functions: Functions) -> Family:
    return _FAMILIES[record["family"]](record, functions)
