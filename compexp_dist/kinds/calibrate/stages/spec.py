"""What the stages of a case share."""

from dataclasses import dataclass

from compexp_dist.kinds.calibrate.problem import Problem
from compexp_dist.kinds.chains.stages import Chains

# The first key of each stage's random streams.
TEMPERING_STREAM, PROPOSAL_STREAM, CHAIN_STREAM = range(3)

_USUAL_MOVES = 4  # For a draw.


@dataclass(frozen=True)
class ChainSpec(Chains):
    problem: Problem
    evaluation_seconds: float

    @property
    def draw_seconds(self) -> float:
        """The estimated time of one draw of one chain, with its share of each call's fixed cost."""
        return (_USUAL_MOVES + 2) * self.evaluation_seconds + 1e-3 / self.batch
