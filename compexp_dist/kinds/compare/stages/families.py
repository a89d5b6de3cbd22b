"""The families of designs. Each reuses the keys and the code of the kind that makes it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from compexp_dist.compiled.random import stream
from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS, merit
from compexp_dist.designs.orthogonal.candidates import Candidates, interchangeable
from compexp_dist.designs.orthogonal.sampling import SAMPLINGS, sampled
from compexp_dist.designs.strauss.cost import sweep_seconds
from compexp_dist.designs.strauss.sampler import Chain, first_state
from compexp_dist.engine.stage import in_memory
from compexp_dist.engine.storage.objects import Json
from compexp_dist.errors import InputError
from compexp_dist.kinds.design_sources import array_of
from compexp_dist.kinds.optimize.case import OptimizeCase
from compexp_dist.kinds.optimize.settings import OptimizeSettings
from compexp_dist.kinds.strauss.case import StraussCase
from compexp_dist.kinds.strauss.settings import StraussSettings
from compexp_dist.kinds.strauss.stages.ensemble import Ensemble
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings import arrays as families
from compexp_dist.settings.schema import Count, Factors, Keys, Whole, factors_of, one_of
from compexp_dist.settings.tables import FileKeys


class _Sized(Keys):
    points: Count
    factors: Factors

    @property
    def shape(self) -> tuple[int, int]:
        return self.points, len(factors_of(self.factors))


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """`record` is what the store keeps of it: its `settings`, and the `inputs` that they name."""

    record: Json
    folder: Path | None

    schema: ClassVar[type[Keys]] = _Sized
    barred: ClassVar[tuple[str, ...]] = ()  # Keys of its kind that mean nothing for one design.

    @classmethod
    def inputs_for(cls, keys: Any, folder: Path) -> Json:
        return {}

    @property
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
    def requirement(self) -> Callable[[], object] | None:
        return None

    @property
    def tuning_seconds(self) -> float:
        return 0.0

    def tuned(self) -> float:
        """The one number, if any, that is chosen once for all replicates."""
        return np.nan

    @abstractmethod
    def draw(self, random: np.random.Generator, tuning: float) -> FloatArray: ...


class Random(Family):
    def draw(self, random: np.random.Generator, tuning: float) -> FloatArray:
        return np.asarray(random.random(self.keys.shape))


class LatinHypercube(Family):
    def draw(self, random: np.random.Generator, tuning: float) -> FloatArray:
        cells = random.random(shape := self.keys.shape).argsort(axis=0)
        return np.asarray((cells + random.random(shape)) / len(cells))


class Sobol(Family):
    def draw(self, random: np.random.Generator, tuning: float) -> FloatArray:
        from scipy.stats import qmc

        points, factors = self.keys.shape
        drawn = qmc.Sobol(factors, rng=random).random_base2((points - 1).bit_length())
        return np.asarray(drawn[:points])


class _TableKeys(_Sized, FileKeys):
    pass


class File(Family):
    schema = _TableKeys

    @classmethod
    def inputs_for(cls, keys: _TableKeys, folder: Path) -> Json:
        if keys.file is None:
            raise InputError("file is missing; add it")
        factors, named = factors_of(keys.factors), isinstance(keys.factors, dict)
        return {"points": keys.points_in(folder, factors, named, MAX_MATRIX_POINTS).tolist()}

    @property
    def runs(self) -> int:
        return len(self.record["inputs"]["points"])

    def draw(self, random: np.random.Generator, tuning: float) -> FloatArray:
        return np.array(self.record["inputs"]["points"])


class _ArrayKeys(_Sized):
    levels: families.Levels
    generator: Annotated[list[list[Whole]], Field(min_length=1)] | None = None
    strength: families.Strength = "max"
    sampling: Annotated[str, one_of(SAMPLINGS)] = "random"
    relabel: bool = True


class TwoStageArray(Family):
    schema = _ArrayKeys

    @classmethod
    def inputs_for(cls, keys: _ArrayKeys, folder: Path) -> Json:
        """Any array of the strength will do, since relabelling undoes what tells them apart."""
        found: Json = {"levels": keys.levels, "generator": keys.generator}
        if keys.generator is None:
            spec = families.spec_of(keys.levels, *keys.shape)
            candidates = Candidates(spec, 1, interchangeable(spec, (), True), ())
            chunks = families.settled(candidates, keys.strength).chunks()
            if (arrays := next((c.arrays for c in chunks if len(c.arrays)), None)) is None:
                raise InputError(f"no array of strength {keys.strength} has that size; lower it")
            found |= families.matrices(arrays, 0)
        if (runs := array_of(found, keys.shape[1]).spec.runs) != keys.points:
            raise InputError(f"the array has {runs} runs; give this family points = {runs}")
        return found

    def draw(self, random: np.random.Generator, tuning: float) -> FloatArray:
        keys = self.keys
        array, seed = array_of(self.record["inputs"], keys.shape[1]), int(random.integers(2**63))
        return sampled(array.runs(0), array.spec.levels, keys.sampling, keys.relabel, seed)


class Strauss(Family):
    """The state of a chain of its own, after burn-in."""

    schema = StraussSettings
    barred = ("chains", "sweeps", "thin", "checkpoint", "precision", "criteria", "existing")

    @classmethod
    def inputs_for(cls, keys: StraussSettings, folder: Path) -> Json:
        return StraussCase.resolve(keys, folder)

    @property
    def _case(self) -> StraussCase:
        return StraussCase(self.keys, self.record["inputs"], {}, self.folder)

    @property
    def _ensemble(self) -> Ensemble:
        return Ensemble(self._case.outline.timed, self.keys.moves == "auto", False, 0, 1, 1)

    @property
    def seconds(self) -> float:
        return float(2e-3 + self.keys.burn_in * sweep_seconds(self._ensemble.model))

    @property
    def requirement(self) -> Callable[[], object] | None:
        return self._ensemble.requirement

    @property
    def tuning_seconds(self) -> float:
        return sum(stage.seconds for stage in self._case.outline.pilots(self._ensemble))

    def tuned(self) -> float:
        done = in_memory(self._case.outline.pilots(self._ensemble))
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

    schema, barred = OptimizeSettings, ("existing",)

    @classmethod
    def inputs_for(cls, keys: OptimizeSettings, folder: Path) -> Json:
        return OptimizeCase.resolve(keys, folder)

    @property
    def _case(self) -> OptimizeCase:
        return OptimizeCase(self.keys, self.record["inputs"], {}, self.folder)

    @property
    def seconds(self) -> float:
        return self._case.starts.seconds

    @property
    def requirement(self) -> Callable[[], object] | None:
        return self._case.starts.requirement

    def draw(self, random: np.random.Generator, tuning: float) -> FloatArray:
        starts = self._case.starts
        found = [starts.one(number, random) for number in range(starts.count)]
        values = np.array([outcome.progress[-1] for outcome in found])
        return found[int(merit(self.keys.criterion, values).argmax())].design
