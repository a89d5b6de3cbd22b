"""The stages that find the posterior's modes, and shape the chains' proposals after them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.calibration.mixture import MOST_COMPONENTS, Mixture
from compexp_dist.calibration.moves import Particles
from compexp_dist.calibration.tempering import Tuning, particle_count, tempered, tuned
from compexp_dist.engine.stage import Index, Need, Output, Stage, Values, padded
from compexp_dist.kinds.calibrate.stages.spec import PROPOSAL_STREAM, TEMPERING_STREAM, ChainSpec

_POPULATIONS = 4


@dataclass(frozen=True)
class Tempering(Stage):
    """Each shard is a population of its own."""

    spec: ChainSpec

    name, holds_interpreter = "tempering", True

    @property
    def grid(self) -> Mapping[str, int]:
        return {"population": _POPULATIONS}

    @property
    def particles(self) -> int:
        return particle_count(self.spec.problem.coordinates)

    @property
    def seconds(self) -> float:
        evaluations = self.particles * (6 + 3 * self.spec.problem.coordinates)
        return self.shards * (0.1 + evaluations * self.spec.evaluation_seconds)

    @property
    def outputs(self) -> Mapping[str, Output]:
        coordinates = self.spec.problem.coordinates
        return {
            "normal": self.per_shard(particle=self.particles, coordinate=coordinates),
            "log_likelihoods": self.per_shard(particle=self.particles),
        }

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        problem = self.spec.problem
        stream = np.random.SeedSequence(self.spec.seed, spawn_key=(TEMPERING_STREAM, *at))
        particles = tempered(problem.likelihood, problem.coordinates, np.random.default_rng(stream))
        return {name: array[None] for name, array in particles._asdict().items()}


@dataclass(frozen=True)
class Proposal(Stage):
    """The mixture, padded with NaN, the tuning, and the particles at which chains start."""

    spec: ChainSpec

    name, holds_interpreter = "proposal", True

    @property
    def _particles(self) -> int:
        return _POPULATIONS * Tempering(self.spec).particles

    @property
    def seconds(self) -> float:
        return 0.1 + 4 * self._particles * self.spec.evaluation_seconds

    @property
    def outputs(self) -> Mapping[str, Output]:
        size = self.spec.problem.coordinates
        return {
            "weights": self.per_shard(component=MOST_COMPONENTS),
            "means": self.per_shard(component=MOST_COMPONENTS, coordinate=size),
            "roots": self.per_shard(component=MOST_COMPONENTS, coordinate=size, column=size),
            "tuning": self.per_shard(figure=len(Tuning._fields)),
            "starts": self.per_shard(particle=self._particles, coordinate=size),
        }

    def needs(self, at: Index) -> Sequence[Need]:
        return [Need(Tempering.name, (i,), Particles._fields) for i in range(_POPULATIONS)]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        shards = list(inputs)
        pooled = Particles(
            *(np.concatenate([s[name][0] for s in shards]) for name in Particles._fields)
        )
        stream = np.random.SeedSequence(self.spec.seed, spawn_key=(PROPOSAL_STREAM,))
        random = np.random.default_rng(stream)
        mixture, tuning = tuned(self.spec.problem.likelihood, pooled, random)
        arrays = {
            "weights": mixture.weights,
            "means": mixture.means,
            "roots": mixture.roots,
            "tuning": np.array(tuning),
            "starts": random.permutation(pooled.normal),
        }
        return {name: padded(arrays[name][None], one.shape) for name, one in self.outputs.items()}


def proposal_in(shard: Values) -> tuple[Mixture, Tuning]:
    is_used = np.isfinite(shard["weights"][0])
    mixture = Mixture(*(shard[name][0, is_used] for name in ("weights", "means", "roots")))
    jumps, steps, length, period = shard["tuning"][0].tolist()
    return mixture, Tuning(int(jumps), int(steps), length, int(period))
