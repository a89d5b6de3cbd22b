"""What is recorded of a chain: a trace of each criterion, and its best designs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from compexp_dist.criteria.catalogue import CRITERIA, measure, merit
from compexp_dist.designs.strauss.cost import sweep_seconds
from compexp_dist.designs.strauss.model import Model
from compexp_dist.designs.strauss.sampler import Chain, Draws
from compexp_dist.ndarrays import Array, FloatArray


@dataclass(frozen=True)
class Recording:
    traces: tuple[str, ...]
    thin: int
    theta: float

    def seconds(self, model: Model) -> float:
        """Of one draw, with its sweeps."""
        scoring = sum(CRITERIA[name].seconds(model.total, model.factors) for name in self._measured)
        return self.thin * sweep_seconds(model) + scoring

    def _values(self, model: Model, draws: Draws) -> dict[str, Array]:
        found = measure(
            draws.designs, self._measured, self.theta, len(model.existing), draws.suspects
        )
        return found | {"pairs": draws.pairs, "energy": draws.energy}

    def record(self, model: Model, chain: Chain, count: int) -> dict[str, Array]:
        """The traces of so many draws, and the `best_design` by each."""
        traces, done = {name: np.empty(count) for name in self.traces}, 0
        best, records = np.empty((len(traces), model.points, model.factors)), np.empty(len(traces))
        for draws in chain.draws(count, self.thin):
            values = self._values(model, draws)
            for i, name in enumerate(traces):
                traces[name][done : done + len(draws.pairs)] = values[name]
                merits = merit(name, values[name])
                # The earliest of equals, wherever the segments are cut.
                if not done or merits.max() > records[i]:
                    records[i] = merits.max()
                    best[i] = draws.designs[merits.argmax(), -model.points :]
            done += len(draws.pairs)
        return traces | {"best_design": best[None]}

    @property
    def _measured(self) -> list[str]:
        return [name for name in self.traces if name in CRITERIA]


class Best(NamedTuple):
    chain: int
    draw: int
    value: float


class BestDraws:
    """The best draw of each chain by one criterion."""

    def __init__(self, name: str, numbers: list[int]) -> None:
        self._name, self._numbers = name, numbers
        self._draws, self._values = np.full(len(numbers), -1), np.full(len(numbers), np.nan)

    def add(self, chain: int, draw: int, values: FloatArray) -> None:
        rows = np.arange(chain, chain + len(values))
        top = merit(self._name, values).argmax(axis=1)
        found = values[rows - chain, top]
        better = merit(self._name, found) > merit(self._name, self._values[rows])
        better |= self._draws[rows] < 0
        self._draws[rows[better]], self._values[rows[better]] = draw + top[better], found[better]

    def ranked(self) -> list[Best]:
        order = np.argsort(-merit(self._name, self._values), kind="stable")
        return [Best(self._numbers[i], int(self._draws[i]), float(self._values[i])) for i in order]
