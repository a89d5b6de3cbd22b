"""What the model adds to the intervals of its traces: bounds, and close pairs that are rare."""

import math
from collections.abc import Mapping
from dataclasses import replace

from compexp_dist.criteria.catalogue import bounds
from compexp_dist.designs.strauss.model import Model
from compexp_dist.designs.strauss.tempering import HARD_FROM
from compexp_dist.stats.chains import Summary
from compexp_dist.stats.rare import is_rare, upper_limit

Summaries = Mapping[str, Summary]

_LONG_EPISODE = 100.0  # draws


def limits_of(name: str, model: Model) -> tuple[float, float]:
    """Of the values that a trace can take."""
    pairs = float(math.comb(model.total, 2) - math.comb(len(model.existing), 2))
    own = {"pairs": (0.0, pairs), "energy": (0.0, pairs * sum(p.beta for p in model.potentials))}
    return own.get(name) or bounds(name, model.factors)


def bounded(summaries: Summaries, model: Model) -> dict[str, Summary]:
    found = dict(summaries)
    for name, summary in summaries.items():
        if summary.ci:
            least, most = limits_of(name, model)
            found[name] = replace(summary, ci=(max(summary.ci[0], least), min(summary.ci[1], most)))
    return found


def with_rare_pairs(
    summaries: Summaries, model: Model, is_tempered: bool, draws: int, confidence: float
) -> dict[str, Summary]:
    """Widened for the close pairs that so many draws may have missed.

    A pair that was missed is taken to last twice the memory of the slowest trace. It lasts long if
    no trace shows that memory, or in a hard core that is not tempered. A draw that has a close pair
    may have any smaller mindist.
    """
    found, missed = dict(summaries), 0.0
    units = {"energy": max(p.beta for p in model.potentials), "pairs": 1.0}
    memories = [draws / summary.ess for summary in summaries.values() if summary.ess]
    if not memories and summaries.keys() - units.keys():
        return found  # Nothing moved, so the chains may be stuck.
    is_slow = not memories or (units["energy"] > HARD_FROM and not is_tempered)
    share = min(max(2.0, _LONG_EPISODE * is_slow, *(2 * m for m in memories)) / draws, 1.0)
    for name, unit in units.items():
        summary = summaries.get(name)
        if not summary or not (summary.ci or (summary.verdict, summary.mean) == ("never_moved", 0)):
            continue
        mean, mcse, (low, high) = summary.mean or 0.0, summary.mcse or 0.0, summary.ci or (0.0, 0.0)
        if mean < unit / 2 and is_rare(mean, mcse):
            high = max(high, upper_limit(mean, mcse, unit * share, confidence))
            found[name], missed = replace(summary, ci=(low, high)), (high - mean) / unit
    if (spacing := summaries.get("mindist")) and spacing.ci and spacing.mean:
        ci = spacing.ci[0] - missed * spacing.mean, spacing.ci[1]
        found["mindist"] = replace(spacing, ci=ci)
    return found
