"""radius = "auto": short chains at a coarse and then a fine set of radii, and the choice.

Their streams do not come from the job's seed. So a model has one radius, and its stores can pool.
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

COARSE, FINE = 10, 6
_BLOCKS = 10


@dataclass(frozen=True)
class Pilots(ChainStage):
    recording: Recording
    chains: int
    burn_in: int
    sweeps: int
    coarse: "Pilots | None"

    @property
    def name(self) -> str:
        return "fine_pilots" if self.coarse else "pilots"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"trial": FINE if self.coarse else COARSE, "chain": self.chains}

    @property
    def seconds(self) -> float:
        model = self.spec.model
        each = self.burn_in * sweep_seconds(model) + self.sweeps * self.recording.seconds(model)
        return self.shards * each

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"radius": self.per_shard(), "means": self.per_shard(block=_BLOCKS)}

    def everything(self) -> list[Need]:
        return [Need(self.name, at, ("radius", "means")) for at in self.indices()]

    def needs(self, at: Index) -> Sequence[Need]:
        return self.coarse.everything() if self.coarse else ()

    def _radii(self, inputs: Iterable[Values]) -> FloatArray:
        if not self.coarse:
            return radii.spanning(self.spec.model, COARSE)
        tried = radii.trials(inputs)
        best = radii.best_trial(self.recording.traces[0], tried)
        return radii.around(np.array([trial.radius for trial in tried]), best, FINE)

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        radius, spec = float(self._radii(inputs)[at[0]]), self.spec
        model = spec.model.with_radius(radius)
        state = first_state(model, stream(0, 1 + bool(self.coarse), *at))
        chain = Chain(model, state, spec.auto, spec.unroll)
        chain.advance(self.burn_in, tune=True)
        (name,) = self.recording.traces
        trace = self.recording.record(model, chain, self.sweeps)[name]
        means = [block.mean() for block in np.array_split(trace, _BLOCKS)]
        return {"radius": np.array([[radius]]), "means": np.array([[means]])}


@dataclass(frozen=True)
class RadiusChoice(Stage):
    pilots: tuple[Pilots, ...]

    name, seconds = "choice", 0.01

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"radius": self.per_shard()}

    def needs(self, at: Index) -> Sequence[Need]:
        return [need for stage in self.pilots for need in stage.everything()]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        tried = radii.trials(inputs)
        best = tried[radii.best_trial(self.pilots[0].recording.traces[0], tried)]
        return {"radius": np.array([best.radius])}
