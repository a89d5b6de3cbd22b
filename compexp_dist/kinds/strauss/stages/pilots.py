"""The choice of radius = "auto": short pilot chains try a coarse and then a fine set of radii.

The pilots' random streams do not come from the job's seed. So a model always gets the same radius,
and stores that differ only in their seeds can be pooled.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.compiled.random import stream
from compexp_dist.designs.strauss import radii
from compexp_dist.designs.strauss.cost import sweep_seconds
from compexp_dist.designs.strauss.recording import Recording
from compexp_dist.designs.strauss.sampler import Chain, first_state
from compexp_dist.engine.stage import Index, Need, Output, Stage, Values
from compexp_dist.kinds.strauss.stages.chains import ChainStage
from compexp_dist.ndarrays import FloatArray

_COARSE_RADII = 10
_FINE_RADII = 6
_BLOCKS = 10  # A pilot's trace is stored as so many block means, which give its standard error.
# The seed of every pilot, and the key that sets the streams of the two stages apart.
_SEED = 0
_COARSE_STREAM, _FINE_STREAM = 1, 2


@dataclass(frozen=True)
class Pilots(ChainStage):
    """A few short chains at each of several radii. A shard is one whole chain."""

    recording: Recording
    chains: int  # For each radius.
    burn_in: int
    sweeps: int
    refines: "Pilots | None"  # For the fine pilots, the coarse ones.

    @property
    def name(self) -> str:
        return "fine_pilots" if self.refines else "pilots"

    @property
    def criterion(self) -> str:
        return self.recording.traces[0]

    @property
    def grid(self) -> Mapping[str, int]:
        return {"trial": _FINE_RADII if self.refines else _COARSE_RADII, "chain": self.chains}

    @property
    def seconds(self) -> float:
        model = self.spec.model
        burn_in_seconds = self.burn_in * sweep_seconds(model)
        return self.shards * (burn_in_seconds + self.sweeps * self.recording.seconds(model))

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"radius": self.per_shard(), "means": self.per_shard(block=_BLOCKS)}

    def as_needs(self) -> list[Need]:
        """What a later shard needs in order to read all of this stage."""
        return [Need(self.name, at, ("radius", "means")) for at in self.indices()]

    def needs(self, at: Index) -> Sequence[Need]:
        return self.refines.as_needs() if self.refines else ()

    def _radii_to_try(self, coarse_pilots: Iterable[Values]) -> FloatArray:
        if not self.refines:
            return radii.spanning(self.spec.model, _COARSE_RADII)
        trials = radii.trials(coarse_pilots)
        best = radii.best_trial(self.criterion, trials)
        return radii.around(np.array([trial.radius for trial in trials]), best, _FINE_RADII)

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        trial, chain_number = at
        radius = float(self._radii_to_try(inputs)[trial])
        model = self.spec.model.with_radius(radius)
        stream_key = _FINE_STREAM if self.refines else _COARSE_STREAM
        state = first_state(model, stream(_SEED, stream_key, trial, chain_number))
        chain = Chain(model, state, self.spec.auto_moves)
        chain.advance(self.burn_in, tune=True)
        trace = self.recording.record(model, chain, self.sweeps)[self.criterion]
        means = [block.mean() for block in np.array_split(trace, _BLOCKS)]
        return {"radius": np.array([[radius]]), "means": np.array([[means]])}


@dataclass(frozen=True)
class RadiusChoice(Stage):
    """Picks the radius whose pilots, coarse or fine, have the best mean of the criterion."""

    pilots: tuple[Pilots, ...]

    name = "choice"
    seconds = 0.01

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"radius": self.per_shard()}

    def needs(self, at: Index) -> Sequence[Need]:
        return [need for stage in self.pilots for need in stage.as_needs()]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        trials = radii.trials(inputs)
        best = radii.best_trial(self.pilots[0].criterion, trials)
        return {"radius": np.array([trials[best].radius])}
