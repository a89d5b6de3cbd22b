"""What the model adds to the intervals of its traces: bounds, and close pairs that are rare.

An *episode* is a run of draws that have a close pair. Where episodes are rare, a chain may meet
few or none, and then its normal intervals are too narrow.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from compexp_dist.criteria.catalogue import bounds
from compexp_dist.designs.strauss.model import Model
from compexp_dist.designs.strauss.tempering import HARD_CORE_BETA
from compexp_dist.stats.chains import Summary
from compexp_dist.stats.rare import is_rare, upper_limit

Summaries = Mapping[str, Summary]  # By the name of the trace.

_SHORT_EPISODE_DRAWS = 2.0
_LONG_EPISODE_DRAWS = 100.0


def limits_of(name: str, model: Model) -> tuple[float, float]:
    """The least and the greatest value that a trace can take."""
    most_pairs = float(math.comb(model.total, 2) - math.comb(len(model.existing), 2))
    if name == "pairs":
        return 0.0, most_pairs
    if name == "energy":
        return 0.0, most_pairs * sum(potential.beta for potential in model.potentials)
    return bounds(name, model.factors)


def bounded(summaries: Summaries, model: Model) -> dict[str, Summary]:
    """The summaries, with each interval clipped to the values that its trace can take."""
    clipped = dict(summaries)
    for name, summary in summaries.items():
        if summary.ci:
            low, high = summary.ci
            least, greatest = limits_of(name, model)
            clipped[name] = replace(summary, ci=(max(low, least), min(high, greatest)))
    return clipped


def with_rare_pairs(
    summaries: Summaries, model: Model, is_tempered: bool, draws: int, confidence: float
) -> dict[str, Summary]:
    """The summaries, widened for the close pairs that so many draws may have missed.

    The intervals of `energy` and `pairs` reach further up. That of `mindist` reaches further down,
    since a draw that has a close pair may have any smaller mindist.
    """
    widened = dict(summaries)
    beta = max(potential.beta for potential in model.potentials)
    per_pair = {"energy": beta, "pairs": 1.0}  # What one close pair adds to each trace.
    correlation_times = [draws / summary.ess for summary in summaries.values() if summary.ess]
    has_other_traces = any(name not in per_pair for name in summaries)
    if has_other_traces and not correlation_times:
        return widened  # Nothing moved, so the chains may be stuck.
    is_untempered_hard_core = beta > HARD_CORE_BETA and not is_tempered
    episode_share = min(_episode_draws(correlation_times, is_untempered_hard_core) / draws, 1.0)

    missed_share = 0.0  # A share of the draws. The last quantity, `pairs`, has the last word.
    for name, one_pair in per_pair.items():
        summary = summaries.get(name)
        if not summary or not (summary.ci or _stayed_at_zero(summary)):
            continue
        mean = summary.mean or 0.0
        mcse = summary.mcse or 0.0
        if mean < one_pair / 2 and is_rare(mean, mcse):
            low, high = summary.ci or (0.0, 0.0)
            high = max(high, upper_limit(mean, mcse, one_pair * episode_share, confidence))
            widened[name] = replace(summary, ci=(low, high))
            missed_share = (high - mean) / one_pair

    mindist = summaries.get("mindist")
    if mindist and mindist.ci and mindist.mean:
        low, high = mindist.ci
        widened["mindist"] = replace(mindist, ci=(low - missed_share * mindist.mean, high))
    return widened


def _episode_draws(correlation_times: list[float], is_untempered_hard_core: bool) -> float:
    """How long a missed episode is taken to last: twice the slowest trace's autocorrelation time.

    It is long if no trace shows such a time, or in a hard core that is not tempered.
    """
    if not correlation_times:
        return _LONG_EPISODE_DRAWS
    shortest = _LONG_EPISODE_DRAWS if is_untempered_hard_core else _SHORT_EPISODE_DRAWS
    return max(shortest, *(2 * time for time in correlation_times))


def _stayed_at_zero(summary: Summary) -> bool:
    return summary.verdict == "never_moved" and summary.mean == 0
