"""The shards of a `compare` job: the test set, and then batches of each family's replicates."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.criteria.catalogue import CRITERIA, measure
from compexp_dist.designs.correlated import with_same_values
from compexp_dist.engine.stage import (
    Index,
    Labels,
    Need,
    Output,
    Stage,
    UserCode,
    Values,
    piece,
    pieces,
)
from compexp_dist.errors import describe
from compexp_dist.kinds.compare.settings import CompareSettings
from compexp_dist.kinds.compare.stages.families import Family, File
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.surrogates import FitError
from compexp_dist.simulators.simulator import Simulator
from compexp_dist.surrogates.prediction import explained, rmse

# The first keys of the random streams, which set the test set apart from the replicates.
_TEST_STREAM, _REPLICATE_STREAM = 0, 1


@dataclass(frozen=True, eq=False)
class _FamilyStage(Stage):
    """A stage that works with one family of designs."""

    settings: CompareSettings
    simulator: Simulator
    family: Family

    holds_interpreter = True

    @property
    def user_code(self) -> Sequence[UserCode]:
        return (*self.simulator.user_code, *self.family.user_code)

    @property
    def labels(self) -> Labels:
        return {"factor": self.simulator.space.names}

    def _random(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.settings.seed or 0, spawn_key=key))

    def _design(self, random: np.random.Generator, tuning: float) -> FloatArray:
        """One of the family's designs, with any correlations. The user's own stays as it is."""
        design = self.family.draw(random, tuning)
        is_given = isinstance(self.family, File)
        return design if is_given else with_same_values(design, self.simulator.space)


class TestSet(_FamilyStage):
    """The points at which every surrogate is tested, and the function's true values."""

    name = "test"

    @property
    def seconds(self) -> float:
        return self.family.seconds + 0.2

    @property
    def outputs(self) -> Mapping[str, Output]:
        responses = self.per_shard(point=self.family.runs)
        points = self.per_shard(point=self.family.runs, factor=len(self.simulator.space))
        return {"points": points, "responses": responses, "integral": self.per_shard()}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        points = self._design(self._random(_TEST_STREAM), tuning=np.nan)
        return {
            "points": np.array([points]),
            "responses": np.array([self.simulator(list(points.T))]),
            "integral": np.array([self.simulator.integral()]),
        }


@dataclass(frozen=True, eq=False)
class Tuning(_FamilyStage):
    """Chooses a Strauss family's radius, once for all of its replicates."""

    number: int  # The family's position in the job.

    @property
    def name(self) -> str:
        return f"tuning{self.number}"

    @property
    def seconds(self) -> float:
        return self.family.tuning_seconds

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"radius": self.per_shard()}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        return {"radius": np.array([self.family.tuned()])}


@dataclass(frozen=True, eq=False)
class Replicates(_FamilyStage):
    """Draws a family's designs, fits the surrogate on each, and measures its error.

    A family's random streams follow from its name, so other families do not change them.
    """

    number: int  # The family's position in the job.
    family_name: str
    is_tuned: bool
    batch: int  # How many replicates share a shard.

    @property
    def name(self) -> str:
        return f"family{self.number}"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"batch": pieces(self.settings.replicates, self.batch)}

    @property
    def seconds(self) -> float:
        settings = self.settings
        runs, space = self.family.runs, self.simulator.space
        scoring = sum(
            1e-4 + CRITERIA[name].seconds(runs, len(space)) for name in settings.criteria or ()
        )
        fitting = settings.surrogate.seconds(runs, space, settings.test_points)
        return settings.replicates * (self.family.seconds + scoring + fitting)

    @property
    def memory(self) -> float:
        return 64.0 * (self.family.runs**2 + self.settings.test_points * len(self.simulator.space))

    @property
    def outputs(self) -> Mapping[str, Output]:
        sizes = {"replicate": self.settings.replicates}
        shape = {"point": self.family.runs, "factor": len(self.simulator.space)}
        scores = ("r2", "rmse", "integral", *(self.settings.criteria or ()))
        return {
            **dict.fromkeys(scores, Output(sizes, (self.batch,))),
            "design": Output(sizes | shape, (self.batch,)),
            "failure": Output(sizes, (self.batch,), "string"),
        }

    def needs(self, at: Index) -> Sequence[Need]:
        needs = [Need("test", (0,), ("points", "responses"))]
        if self.is_tuned:
            needs.append(Need(f"tuning{self.number}", (0,), ("radius",)))
        return needs

    def _scored(self, design: FloatArray, test: Values) -> dict[str, object]:
        """The scores of the surrogate that is fitted on a design, or the reason that it failed."""
        responses = self.simulator(list(design.T))
        try:
            predict = self.settings.surrogate.fitted(design, responses, self.simulator.space)
            test_error = rmse(test["responses"], predict(test["points"]))
            if not np.isfinite(test_error):
                raise FitError("its errors are not finite")
            r2 = explained(responses, predict(design))
            failure = ""
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            failure = str(error) if isinstance(error, FitError) else describe(error)
            r2 = test_error = np.nan
        return {"r2": r2, "rmse": test_error, "integral": responses.mean(), "failure": failure}

    def _draw(self, replicate: int, tuning: float) -> FloatArray:
        family_key = zlib.crc32(self.family_name.encode())
        return self._design(self._random(_REPLICATE_STREAM, family_key, replicate), tuning)

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        settings = self.settings
        needed = {name: array[0] for outputs in inputs for name, array in outputs.items()}
        tuning = float(needed["radius"]) if self.is_tuned else np.nan
        replicates = piece(settings.replicates, self.batch, at[0])
        designs = np.array([self._draw(replicate, tuning) for replicate in replicates])
        with np.errstate(all="ignore"):  # What overflows is counted as a failure.
            rows = [self._scored(design, test=needed) for design in designs]
        scores = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        criteria = measure(
            designs, settings.criteria or (), settings.theta, space=self.simulator.space
        )
        return scores | {"design": designs} | criteria
