"""What is recorded of a chain: a trace of each criterion, and its best designs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from compexp_dist.criteria.catalogue import CRITERIA, measure, merit
from compexp_dist.criteria.distances import mindist
from compexp_dist.designs.strauss.cost import sweep_seconds
from compexp_dist.designs.strauss.draws import Draws
from compexp_dist.designs.strauss.model import Model
from compexp_dist.designs.strauss.sampler import Chain
from compexp_dist.ndarrays import Array, FloatArray


@dataclass(frozen=True)
class Recording:
    traces: tuple[str, ...]  # Design criteria, or "pairs" or "energy".
    thin: int  # The sweeps from one draw to the next.
    theta: float  # For the criteria that need a correlation.

    def seconds(self, model: Model) -> float:
        """The time that one draw takes, with its sweeps."""
        scoring = sum(CRITERIA[name].seconds(model.total, model.factors) for name in self._criteria)
        return self.thin * sweep_seconds(model) + scoring

    def record(self, model: Model, chain: Chain, count: int) -> dict[str, Array]:
        """Run a chain for `count` draws. Returns each trace, and the `best_design` by each."""
        traces = {name: np.empty(count) for name in self.traces}
        best_designs = np.empty((len(traces), model.points, model.factors))
        best_merits = np.empty(len(traces))
        start = 0
        for draws in chain.draws(count, self.thin, keeps_all=bool(self._of_designs)):
            stop = start + len(draws.designs)
            scores = self._score(model, draws)
            for i, name in enumerate(traces):
                traces[name][start:stop] = scores[name]
                merits = merit(name, scores[name])
                # The earliest of equals wins, wherever the segments are cut.
                if start == 0 or merits.max() > best_merits[i]:
                    best_merits[i] = merits.max()
                    best_designs[i] = draws.designs[merits.argmax(), -model.points :]
            start = stop
        return traces | {"best_design": best_designs[None]}

    def _score(self, model: Model, draws: Draws) -> dict[str, Array]:
        fixed_runs = len(model.existing)
        scores = measure(draws.designs, self._of_designs, self.theta, fixed_runs, draws.suspects)
        is_unknown = np.isnan(draws.mindist)
        if "mindist" in self.traces and is_unknown.any():
            rows = slice(None) if is_unknown.all() else is_unknown
            draws.mindist[rows] = mindist(draws.designs[rows], fixed_runs, draws.suspects[rows])
        return scores | {"pairs": draws.pairs, "energy": draws.energy, "mindist": draws.mindist}

    @property
    def _of_designs(self) -> list[str]:
        """The traces that must be computed from every design."""
        return [name for name in self._criteria if name != "mindist"]

    @property
    def _criteria(self) -> list[str]:
        return [name for name in self.traces if name in CRITERIA]


class Best(NamedTuple):
    """A chain's best draw, and the criterion's value there."""

    chain: int
    draw: int
    value: float


class BestDraws:
    """The best draw of each chain by the criterion `name`. `numbers` are those of the chains."""

    def __init__(self, name: str, numbers: list[int]) -> None:
        self._criterion = name
        self._chain_numbers = numbers
        self._draws = np.full(len(numbers), -1)  # -1 until a chain has had a draw.
        self._values = np.full(len(numbers), np.nan)

    def add(self, chain: int, draw: int, values: FloatArray) -> None:
        """Take in a (chain, draw) piece, whose first row is that of numbers[chain]."""
        rows = np.arange(chain, chain + len(values))
        best_columns = self._merit(values).argmax(axis=1)
        best_values = values[np.arange(len(values)), best_columns]
        is_first = self._draws[rows] < 0
        is_better = is_first | (self._merit(best_values) > self._merit(self._values[rows]))
        self._draws[rows[is_better]] = draw + best_columns[is_better]
        self._values[rows[is_better]] = best_values[is_better]

    def ranked(self) -> list[Best]:
        """Each chain's best draw, from the best of all down."""
        order = np.argsort(-self._merit(self._values), kind="stable")
        return [
            Best(self._chain_numbers[row], int(self._draws[row]), float(self._values[row]))
            for row in order
        ]

    def _merit(self, values: FloatArray) -> FloatArray:
        return merit(self._criterion, values)
