"""The precision that Strauss chains may run to."""

from collections.abc import Mapping
from dataclasses import dataclass

from compexp_dist.kinds.chains.stages import PrecisionGoal
from compexp_dist.kinds.strauss.settings import Precision
from compexp_dist.kinds.strauss.stages.chains import ChainSpec
from compexp_dist.stats.chains import summarise
from compexp_dist.stats.condensed import Condensed
from compexp_dist.stats.stopping import is_reached


@dataclass(frozen=True)
class CriterionGoal(PrecisionGoal):
    spec: ChainSpec
    keys: Precision
    constant_traces: frozenset[str]

    def is_reached(self, traces: Mapping[str, Condensed]) -> bool:
        keys, watched = self.keys, traces[self.keys.criterion]
        summaries = {
            name: summarise([trace], keys.confidence, name in self.constant_traces)
            for name, trace in traces.items()
        }
        draws = watched.chains * watched.draws
        criteria = self.spec.with_final_intervals(summaries, draws, keys.confidence)
        return is_reached(criteria, keys.criterion, keys.half_width)
