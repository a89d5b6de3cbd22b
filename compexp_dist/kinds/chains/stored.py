"""The chains of one store, read a segment at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.engine.storage.shard_index import StageState, StageStates, Status
from compexp_dist.kinds.chains.stages import Round
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.stats.condensed import Condensed


class Chunk(NamedTuple):
    """One shard's part of an output, and where it lies among all the chains and draws."""

    first_chain: int  # A position in `StoredChains.numbers`.
    first_draw: int
    values: Array


class _StoredRound(NamedTuple):
    state: StageState
    stage: Round[Any]
    segments: int  # How many of its segments every begun chain has finished.


class StoredChains:
    """The draws in a store. If it is unfinished, they are the draws that every begun chain has.

    `numbers` lists the chains that have begun, and `draws` is the length of each.
    """

    def __init__(self, states: StageStates) -> None:
        samples = [
            (state, state.stage) for state in states.values() if isinstance(state.stage, Round)
        ]
        first_state, first_stage = samples[0]
        self.spec = first_stage.spec
        self.first_round = first_stage

        has_begun = first_state.status[:, 0] == Status.DONE
        self._batches: list[int] = np.flatnonzero(has_begun).tolist()
        self.numbers: list[int] = []
        for batch in self._batches:
            self.numbers += self.spec.chain_numbers(batch)

        self.draws = 0
        self._rounds: list[_StoredRound] = []
        for state, stage in samples:
            if segments := self._common_segments(state):
                self._rounds.append(_StoredRound(state, stage, segments))
                self.draws += min(segments * stage.segment_steps, stage.steps)

    def _common_segments(self, state: StageState) -> int:
        """How many segments of a round are done in every batch that has begun."""
        if not self._batches:
            return 0
        is_done = state.status[self._batches] == Status.DONE
        return int(is_done.all(axis=0).sum())

    @property
    def total_draws(self) -> int:
        return len(self.numbers) * self.draws

    def chunks(self, output: str) -> Iterator[Chunk]:
        """Read an output shard by shard. The chunks of any one chain come in order."""
        for state, stage, segments in self._rounds:
            shards = ((batch, segment) for segment in range(segments) for batch in self._batches)
            for i, values in enumerate(state.store.read_each(shards, [output])):
                segment, batch_position = divmod(i, len(self._batches))
                first_chain = batch_position * self.spec.batch
                yield Chunk(first_chain, stage.first_draw_of(segment), values[output])

    def whole(self, name: str) -> FloatArray:
        """Every draw of a trace, as (chain, draw)."""
        values = np.empty((len(self.numbers), self.draws))
        for first_chain, first_draw, chunk in self.chunks(name):
            count, length = chunk.shape
            values[first_chain : first_chain + count, first_draw : first_draw + length] = chunk
        return values

    def trace(self, name: str) -> Condensed:
        trace = Condensed(len(self.numbers), self.draws)
        for chunk in self.chunks(name):
            trace.add(*chunk)
        return trace

    def read_segment(self, output: str, chain: int, draw: int) -> FloatArray:
        """A chain's part of an output, in the segment that holds `draw`."""
        begun_rounds = [round_ for round_ in self._rounds if round_.stage.first_draw <= draw]
        state, stage, _ = begun_rounds[-1]
        batch, position = divmod(chain, self.spec.batch)
        segment = (draw - stage.first_draw) // stage.segment_steps
        values = state.store.read((batch, segment), [output])
        return np.asarray(values[output][position, 0])
