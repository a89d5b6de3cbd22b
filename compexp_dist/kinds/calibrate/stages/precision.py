"""The precision that a calibration's chains may run to."""

import math
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from typing import Self

from compexp_dist.kinds.calibrate.problem import Problem
from compexp_dist.kinds.calibrate.settings import Precision
from compexp_dist.kinds.chains.stages import PrecisionGoal
from compexp_dist.stats.chains import Summary, summarise
from compexp_dist.stats.condensed import Condensed
from compexp_dist.stats.stopping import is_reached


def discrete_traces(problem: Problem) -> frozenset[str]:
    return frozenset(problem.traces[one.name] for one in problem.prior.unknowns if one.levels)


def summaries_of(
    traces: Mapping[str, Condensed], discrete: Collection[str], confidence: float
) -> dict[str, Summary]:
    """A factor of few values may well have just one in every chain. That counts as constant."""
    return {
        name: summarise([trace], confidence, name in discrete and trace.least == trace.greatest)
        for name, trace in traces.items()
    }


def have_converged(summaries: Mapping[str, Summary]) -> bool:
    return all(summary.verdict in ("converged", "constant") for summary in summaries.values())


@dataclass(frozen=True)
class PosteriorGoal(PrecisionGoal):
    keys: Precision
    watched: tuple[str, ...]
    discrete: frozenset[str]

    @classmethod
    def of(cls, keys: Precision, problem: Problem) -> Self:
        names = [keys.criterion] if keys.criterion else problem.prior.unknowns.names
        return cls(keys, tuple(problem.traces[name] for name in names), discrete_traces(problem))

    def is_reached(self, traces: Mapping[str, Condensed]) -> bool:
        keys = self.keys
        summaries = summaries_of(traces, self.discrete, keys.confidence)
        criteria = {name: asdict(summary) for name, summary in summaries.items()}

        def half_width(name: str) -> float:
            return keys.half_width or (keys.sd_share or 0) * math.sqrt(
                max(traces[name].variance, 0)
            )

        is_precise = all(is_reached(criteria, name, half_width(name)) for name in self.watched)
        return is_precise and have_converged(summaries)
