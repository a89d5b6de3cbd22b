"""The chains of one store, with their best designs."""

import numpy as np

from compexp_dist.designs.strauss.recording import Best, BestDraws, Recording
from compexp_dist.kinds.chains.stored import StoredChains
from compexp_dist.kinds.strauss.stages.chains import ChainSpec, Sample
from compexp_dist.ndarrays import FloatArray


class StraussChains(StoredChains):
    spec: ChainSpec
    first_round: Sample

    @property
    def recording(self) -> Recording:
        return self.first_round.recording

    def best_draws(self, criterion: str) -> list[Best]:
        """The best draw of each chain, best first."""
        best_draws = BestDraws(criterion, self.numbers)
        for chunk in self.chunks(criterion):
            best_draws.add(*chunk)
        return best_draws.ranked()

    def best_design(self, criterion: str, best: Best) -> FloatArray:
        """The design of one of the `best_draws` by that criterion."""
        by_criterion = self.read_segment("best_design", best.chain, best.draw)
        return np.asarray(by_criterion[self.recording.traces.index(criterion)])

    def final_design(self, chain: int) -> FloatArray:
        return self.read_segment("design", chain, self.draws - 1)
