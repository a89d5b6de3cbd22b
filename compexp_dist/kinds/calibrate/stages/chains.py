"""The stages that run a calibration's chains."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.calibration.chains import advance
from compexp_dist.calibration.moves import Moves
from compexp_dist.compiled.random import stream
from compexp_dist.engine.stage import Index, Need, Output, Values, piece
from compexp_dist.kinds.calibrate.stages.exploring import Proposal, proposal_in
from compexp_dist.kinds.calibrate.stages.spec import CHAIN_STREAM, ChainSpec
from compexp_dist.kinds.chains.stages import Round, Segments

_STATE = ("position", "stream")


@dataclass(frozen=True)
class _CalibrationSegments(Segments[ChainSpec]):
    """A step is a draw, which is several moves."""

    holds_interpreter = True

    @property
    def seconds(self) -> float:
        return self.spec.chains * self.steps * self.spec.draw_seconds

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {
            "position": self.per_segment(coordinate=self.spec.problem.coordinates),
            "stream": self.per_segment("uint64", word=4),
        }

    def needs(self, at: Index) -> Sequence[Need]:
        proposal = Need(Proposal.name, (0,), tuple(Proposal(self.spec).outputs))
        return [proposal, *self.state_needs(at, _STATE)]

    def _numbers(self, segment: int) -> range:
        """The numbers of a segment's draws."""
        return piece(self.steps, self.segment_steps, segment)

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        (batch, segment), (proposal, *earlier) = at, inputs
        mixture, tuning = proposal_in(proposal)
        if earlier:
            positions, streams = (earlier[0][name][:, 0] for name in _STATE)
        else:
            numbers = self.spec.chain_numbers(batch)
            positions = proposal["starts"][0].take(numbers, axis=0, mode="wrap")
            streams = np.array([stream(self.spec.seed, CHAIN_STREAM, chain) for chain in numbers])

        problem = self.spec.problem
        moves = Moves(problem.likelihood, mixture)
        draws, streams, counts = advance(moves, tuning, positions, streams, self._numbers(segment))
        traces = problem.trace_values(np.concatenate(draws))
        return {
            "position": draws[:, -1:],
            "stream": streams[:, None],
            "moves": counts[:, None],
            "normal": draws,
            **{name: values.reshape(draws.shape[:2]) for name, values in traces.items()},
        }


class BurnIn(_CalibrationSegments):
    name = "burn_in"


@dataclass(frozen=True)
class Sample(_CalibrationSegments, Round[ChainSpec]):
    def _numbers(self, segment: int) -> range:
        first = self.first_draw_of(segment)
        return range(first, first + self.steps_in(segment))

    @property
    def trace_names(self) -> tuple[str, ...]:
        return tuple(self.spec.problem.traces.values())

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {
            **super().outputs,
            **dict.fromkeys(self.trace_names, self.per_draw()),
            "normal": self.per_draw(coordinate=self.spec.problem.coordinates),
            "moves": self.per_segment("int64", outcome=2, move=2),
        }
