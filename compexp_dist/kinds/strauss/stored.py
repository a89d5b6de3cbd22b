"""Reading the chains of a store, a piece at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from compexp_dist.criteria.catalogue import merit
from compexp_dist.engine.storage.shard_index import StageState, StageStates, State
from compexp_dist.kinds.strauss.stages.segments import Sample
from compexp_dist.ndarrays import Array, FloatArray


class Best(NamedTuple):
    chain: int
    draw: int
    value: float


class Records:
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


class Stored:
    """The segments that are done. In an unfinished store, those that every begun chain has."""

    def __init__(self, accounts: StageStates) -> None:
        rounds = [(a, a.stage) for a in accounts.values() if isinstance(a.stage, Sample)]
        self.ensemble, self.recording = rounds[0][1].ensemble, rounds[0][1].recording
        self._batches: list[int] = np.flatnonzero(rounds[0][0].states[:, 0] == State.DONE).tolist()
        size, every = self.ensemble.batch, range(self.ensemble.chains)
        self.numbers = [
            number for batch in self._batches for number in every[batch * size :][:size]
        ]
        self.draws = 0
        self._rounds: list[tuple[StageState, Sample, int]] = []
        for account, stage in rounds if self._batches else ():
            if segments := int((account.states[self._batches] == State.DONE).all(axis=0).sum()):
                self._rounds.append((account, stage, segments))
                self.draws += min(segments * stage.segment, stage.steps)

    def pieces(self, name: str) -> Iterator[tuple[int, int, Array]]:
        """(first chain among `numbers`, first draw, values), each chain's in order."""
        for account, stage, segments in self._rounds:
            shards = ((batch, segment) for segment in range(segments) for batch in self._batches)
            for i, values in enumerate(account.stage_store.read_each(shards, [name])):
                segment, place = divmod(i, len(self._batches))
                yield (
                    place * self.ensemble.batch,
                    stage.first + segment * stage.segment,
                    values[name],
                )

    def ranked(self, name: str) -> list[Best]:
        records = Records(name, self.numbers)
        for piece in self.pieces(name):
            records.add(*piece)
        return records.ranked()

    def best_design(self, name: str, best: Best) -> FloatArray:
        by_criterion = self.design("best_design", best.chain, best.draw)
        return np.asarray(by_criterion[self.recording.traces.index(name)])

    def design(self, output: str, chain: int, draw: int) -> FloatArray:
        """A chain's part of an output, in the segment that holds `draw`."""
        account, stage, _ = next(r for r in reversed(self._rounds) if r[1].first <= draw)
        batch, place = divmod(chain, self.ensemble.batch)
        values = account.stage_store.read((batch, (draw - stage.first) // stage.segment), [output])
        return np.asarray(values[output][place, 0])
