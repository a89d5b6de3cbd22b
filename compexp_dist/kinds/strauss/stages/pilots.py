"""radius = "auto": short chains at a coarse and then a fine set of radii, and the choice.

Their streams do not come from the job's seed. So a model has one radius, and its stores can pool.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.random import stream
from compexp_dist.criteria.catalogue import merit
from compexp_dist.designs.strauss import radii
from compexp_dist.designs.strauss.cost import sweep_seconds
from compexp_dist.designs.strauss.sampler import Chain, first_state
from compexp_dist.engine.stage import Index, Need, Output, Stage, Values
from compexp_dist.errors import RunError
from compexp_dist.kinds.strauss.stages.ensemble import ChainStage, Recording
from compexp_dist.ndarrays import FloatArray

COARSE, FINE = 10, 6
_BLOCKS = 10


class Trial(NamedTuple):
    radius: float
    mean: float
    mcse: float  # From block means, so only a guide.


def trials(shards: Iterable[Values]) -> list[Trial]:
    """By rising radius."""
    blocks: dict[float, list[float]] = {}
    for shard in shards:
        blocks.setdefault(shard["radius"].item(), []).extend(shard["means"].ravel())
    with np.errstate(invalid="ignore"):
        return [
            Trial(radius, float(np.mean(means)), float(np.std(means, ddof=1) / len(means) ** 0.5))
            for radius, means in sorted(blocks.items())
        ]


def _best(criterion: str, tried: Sequence[Trial]) -> int:
    merits = merit(criterion, np.array([trial.mean for trial in tried]))
    if not np.isfinite(merits).any():
        raise RunError(f"{criterion} is undefined at every radius; choose another pilot.criterion")
    return int(merits.argmax())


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
        model = self.ensemble.model
        return self.shards * (
            self.burn_in * sweep_seconds(model) + self.sweeps * self.recording.seconds(model)
        )

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {
            "radius": Output(self.grid, (1, 1)),
            "means": Output({**self.grid, "block": _BLOCKS}, (1, 1)),
        }

    def everything(self) -> list[Need]:
        return [Need(self.name, at, ("radius", "means")) for at in self.indices()]

    def needs(self, at: Index) -> Sequence[Need]:
        return self.coarse.everything() if self.coarse else ()

    def load(self) -> None:
        self.recording.load()

    def _radii(self, inputs: Iterable[Values]) -> FloatArray:
        if not self.coarse:
            return radii.spanning(self.ensemble.model, COARSE)
        tried = trials(inputs)
        return radii.around(
            np.array([t.radius for t in tried]), _best(self.recording.traces[0], tried), FINE
        )

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        radius, ensemble = float(self._radii(inputs)[at[0]]), self.ensemble
        model = ensemble.model.with_radius(radius)
        state = first_state(model, stream(0, 1 + bool(self.coarse), *at))
        chain = Chain(model, state, ensemble.auto, ensemble.unroll)
        chain.advance(self.burn_in, tune=True)
        (name,) = self.recording.traces
        trace = np.concatenate(
            [self.recording.values(model, draws)[name] for draws in chain.draws(self.sweeps)]
        )
        means = [block.mean() for block in np.array_split(trace, _BLOCKS)]
        return {"radius": np.array([[radius]]), "means": np.array([[means]])}


@dataclass(frozen=True)
class RadiusChoice(Stage):
    pilots: tuple[Pilots, ...]

    name, seconds = "choice", 0.01

    @property
    def grid(self) -> Mapping[str, int]:
        return {"choice": 1}

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"radius": Output(self.grid, (1,))}

    def needs(self, at: Index) -> Sequence[Need]:
        return [need for stage in self.pilots for need in stage.everything()]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        tried = trials(inputs)
        return {
            "radius": np.array([tried[_best(self.pilots[0].recording.traces[0], tried)].radius])
        }
