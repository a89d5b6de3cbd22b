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
from compexp_dist.designs.orthogonal.feasibility import with_strength
from compexp_dist.designs.orthogonal.forms import array_record
from compexp_dist.designs.orthogonal.sampling import SAMPLINGS, check_levels, sampled
from compexp_dist.designs.sampling import SAMPLERS
from compexp_dist.designs.strauss.cost import sweep_seconds
from compexp_dist.designs.strauss.sampler import Chain, first_state
from compexp_dist.engine.stage import UserCode
from compexp_dist.errors import InputError, suggestion
from compexp_dist.json_values import Json
from compexp_dist.kinds.methods import Search
from compexp_dist.kinds.optimize.settings import FittingDesignSettings
from compexp_dist.kinds.optimize.stages import OptimizeCase
from compexp_dist.kinds.optimize.stages.starts import ranking
from compexp_dist.kinds.strauss.settings import StraussSettings
from compexp_dist.kinds.strauss.stages import StraussCase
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


class _SizeKeys(Keys):
    """The keys that every family has: the size and the space of its designs."""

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
    """A way to draw designs, of which each replicate is one.

    `record` is what the store keeps: the `family`, its `settings`, and the `inputs` that they name.
    """

    record: Json
    functions: Functions
    search: Search = "packing"  # For a family of optimised designs.

    schema: ClassVar[type[Keys]] = _SizeKeys
    # The keys of its kind that mean nothing for one design.
    barred_keys: ClassVar[tuple[str, ...]] = ()
    # Whether `inputs_for` reads no file or function, so that a store's inputs cannot go stale.
    is_settled_once: ClassVar[bool] = False

    @classmethod
    def inputs_for(cls, keys: Any, folder: JobFolder) -> Json:
        """Read and check what the keys refer to."""
        return {}

    @cached_property
    def keys(self) -> Any:
        return self.schema.model_validate(self.record["settings"])

    @property
    def runs(self) -> int:
        return int(self.record["settings"]["points"])

    @property
    def seconds(self) -> float:
        """The CPU time to draw one design, estimated."""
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
    def draw(self, random: np.random.Generator, tuning: float) -> FloatArray:
        """One design in the unit cube. `tuning` is what `tuned` gave, or else NaN."""


class Sampled(Family):
    """Points from a plain sampler, with no search."""

    def draw(self, random: np.random.Generator, tuning: float) -> FloatArray:
        space: Space = self.keys.space
        sampler = SAMPLERS[self.record["family"]]
        return space.placed(sampler(random, self.keys.shape))


class _TableKeys(_SizeKeys, FileKeys):
    pass


class File(Family):
    """A design from the user's table, which is the same in every replicate."""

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


class _ArrayKeys(_SizeKeys):
    levels: Levels | None = None
    array: ArrayName | None = None
    generator: Annotated[list[list[Whole]], Field(min_length=1)] | None = None
    strength: Strength = "max"
    sampling: Annotated[str, one_of(SAMPLINGS)] = "random"
    relabel: bool = True


class TwoStageArray(Family):
    """One orthogonal array, of which each replicate samples a point in each run's cell."""

    schema = _ArrayKeys
    is_settled_once = True

    @classmethod
    def inputs_for(cls, keys: _ArrayKeys, folder: JobFolder) -> Json:
        """Any array of the strength will do, since relabelling undoes what tells them apart."""
        if keys.array:
            return named_array(keys.array, keys.levels, keys.space, keys.strength)
        if keys.levels is None:
            raise InputError("levels is missing; add it, or name an array")
        levels = levels_of(keys.levels, len(keys.space))
        check_levels(keys.space, levels)
        inputs: Json = {"levels": keys.levels, "generator": keys.generator}
        if keys.generator is None:
            if searches_all_arrays(levels, keys.points, keys.strength):
                return any_array(levels, keys.points, keys.strength)
            spec = spec_of(keys.levels, *keys.shape)
            candidates = Candidates(spec, 1, interchangeable(spec, (), True), ())
            arrays = with_strength(candidates, keys.strength).first()
            if arrays is None:
                raise InputError(f"no array of strength {keys.strength} has that size; lower it")
            inputs |= array_record(arrays, 0)
        runs = array_of(inputs, len(keys.space)).spec.runs
        if runs != keys.points:
            raise InputError(f"the array has {runs} runs; give this family points = {runs}")
        return inputs

    @property
    def runs(self) -> int:
        listed_runs = self.record["inputs"].get("array")
        return len(listed_runs) if listed_runs else super().runs

    def draw(self, random: np.random.Generator, tuning: float) -> FloatArray:
        keys = self.keys
        array = array_of(self.record["inputs"], len(keys.space))
        seed = int(random.integers(2**63))
        return sampled(
            array.runs(0), array.spec.levels, keys.sampling, keys.relabel, seed, keys.space
        )


class Strauss(Family):
    """Each replicate is the state of a new Strauss chain after its burn-in."""

    schema = StraussSettings
    barred_keys = ("chains", "sweeps", "thin", "checkpoint", "precision", "criteria", "existing")

    @classmethod
    def inputs_for(cls, keys: StraussSettings, folder: JobFolder) -> Json:
        return StraussCase.resolve(keys, folder).inputs

    @cached_property
    def _case(self) -> StraussCase:
        return StraussCase(self.keys, self.record["inputs"], self.functions)

    @property
    def seconds(self) -> float:
        return float(2e-3 + self.keys.burn_in * sweep_seconds(self._case.chain_spec.model))

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self._case.model.domain.user_code

    @property
    def tuning_seconds(self) -> float:
        return sum(stage.seconds for stage in self._case.pilots(self._case.chain_spec))

    def tuned(self) -> float:
        from compexp_dist.engine.runtime.completion import last_shard_of  # Dask is slow to load.

        pilots = self._case.pilots(self._case.chain_spec)
        return float(last_shard_of(pilots)["radius"].item()) if pilots else np.nan

    def draw(self, random: np.random.Generator, tuning: float) -> FloatArray:
        """Untuned, radius = "auto" is one at which a point has about two neighbours."""
        spec = self._case.chain_spec
        model = spec.model if np.isnan(tuning) else spec.model.with_radius(tuning)
        seed = int(random.integers(2**63))
        chain = Chain(model, first_state(model, stream(seed)), spec.auto_moves)
        chain.advance(self.keys.burn_in, tune=True)
        return chain.state.design.copy()


class Optimised(Family):
    """Each replicate is the best design of a few starts of a search."""

    schema = FittingDesignSettings
    barred_keys = ("existing", "method")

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
        starts = self._case.starts(self._case.lay_out(0) | {"search": self.search})
        packing = starts.constructions[0].packing if starts.constructions else None
        outcomes = []
        for number in range(starts.count):
            constructed = packing.construction(random) if packing else None
            outcomes.append(starts.run_start(number, random, constructed))
        values = np.array([outcome.progress[-1] for outcome in outcomes])
        imbalances = np.array([outcome.imbalance for outcome in outcomes])
        best = int(ranking(self.keys.criterion, values, imbalances)[0])
        return outcomes[best].design


_FAMILIES: dict[str, type[Family]] = {
    **dict.fromkeys(SAMPLERS, Sampled),
    "strauss": Strauss,
    "oa": TwoStageArray,
    "optimize": Optimised,
    "file": File,
}
# Names that stand for a family with some of its keys.
_PRESETS: dict[str, Json] = {
    "prediction": {"family": "optimize", "criterion": prediction.NAME},
    "maximin_lhs": {"family": "optimize", "criterion": "mindist", "latin": True},
    "minimax": {"family": "optimize", "criterion": "minimax", "latin": False},
    "strauss_power": {"family": "strauss", "alpha": 0.5},
    "strauss_margins": {"family": "strauss", "margins": True},
    "strauss_power_margins": {"family": "strauss", "alpha": 0.5, "margins": True},
}


def resolve_family(
    name: str, table: Json, points: int, space_keys: Json, folder: JobFolder, stored: Json
) -> Json:
    """The record of the family that a table of the job describes.

    `points` is the job's, which the table may replace. `stored` is the store's record under that
    name, or else empty.
    """
    family, keys = _family_and_keys(name, table)
    family_type = _FAMILIES[family]
    barred_keys = {"seed", "factors", "mixture", "correlations", *family_type.barred_keys}
    if misplaced := [key for key in keys if key in barred_keys]:
        raise InputError(f"{misplaced[0]} does not apply to a family of designs; leave it out")
    keys = {"points": points} | keys | space_keys
    settings = family_type.schema.model_validate(keys)
    if isinstance(settings, FittingDesignSettings):
        settings = _with_less_effort(settings, keys)
    record = {"family": family, "settings": settings.dumped()}
    if family_type.is_settled_once and record.items() <= stored.items():
        return stored
    return record | {"inputs": family_type.inputs_for(settings, folder)}


def _family_and_keys(name: str, table: Json) -> tuple[str, Json]:
    """The family that a table names or implies, and its other keys, with a preset's filled in."""
    if "file" in table:
        implied_family = "file"
    elif "array" in table:
        implied_family = "oa"
    else:
        implied_family = name
    keys = dict(table)
    family = keys.pop("family", None) or keys.pop("kind", implied_family)
    known = [*_FAMILIES, *_PRESETS]
    if family not in known:
        raise InputError(f'family = "{family}" is not known; {suggestion(str(family), known)}')
    if family in _PRESETS:
        keys = _PRESETS[family] | keys
        family = keys.pop("family")
    return family, keys


def _with_less_effort(settings: FittingDesignSettings, keys: Json) -> FittingDesignSettings:
    """There are many replicates, so by default each gets less effort than a job would."""
    defaults = {}
    if "budget" not in keys:
        defaults["starts"] = 1
    if settings.criterion != prediction.NAME:
        defaults["iterations"] = settings.iterations // 10
    return FittingDesignSettings.model_validate(defaults | keys).adding_to(existing_runs=0)


def family_of(record: Json, functions: Functions) -> Family:
    return _FAMILIES[record["family"]](record, functions)
