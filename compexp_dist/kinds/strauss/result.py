"""What the chains of one store, or of several, say together."""

from collections.abc import Collection, Sequence
from dataclasses import asdict

import numpy as np

from compexp_dist.criteria.catalogue import merit
from compexp_dist.designs.strauss.moves import MOVES
from compexp_dist.engine.storage.objects import Json
from compexp_dist.kinds.base import finite
from compexp_dist.kinds.strauss.stored import Best, Records, Stored
from compexp_dist.stats.condensed import Condensed


def _condense(runs: Sequence[Stored], name: str) -> tuple[list[Condensed], dict[Stored, Best]]:
    """One group for each length of chain, and the best draw of each run."""
    by_length: dict[tuple[int, int], list[Stored]] = {}
    for run in runs:
        by_length.setdefault((run.draws, run.recording.thin), []).append(run)
    groups, bests = [], {}
    for (draws, _), alike in by_length.items():
        groups.append(group := Condensed(sum(len(run.numbers) for run in alike), draws))
        offset = 0
        for run in alike:
            records = Records(name, run.numbers)
            for chain, draw, values in run.pieces(name):
                group.add(offset + chain, draw, values)
                records.add(chain, draw, values)
            bests[run], offset = records.ranked()[0], offset + len(run.numbers)
    return groups, bests


def criterion(runs: Sequence[Stored], name: str, is_constant: bool, confidence: float) -> Json:
    # ArviZ takes a second to import, which workers and `plan` need not spend.
    from compexp_dist.stats.chains import summarise

    groups, bests = _condense(runs, name)
    found = asdict(summarise(groups, confidence, is_constant))
    winner = runs[int(merit(name, np.array([bests[run].value for run in runs])).argmax())]
    chain, draw, value = bests[winner]
    best = {
        "value": value,
        "seed": winner.ensemble.seed,
        "chain": chain,
        "sweep": (draw + 1) * winner.recording.thin,
    }
    return found | {
        "ci": found["ci"] and list(found["ci"]),
        "best": None if finite(value) is None else best,
    }


def _have_converged(criteria: Json) -> bool:
    """An energy that stays at 0 is no sign of a stuck chain if another trace mixes."""
    mixes = any(found["verdict"] == "converged" for found in criteria.values())
    return all(
        found["verdict"] in ("converged", "constant")
        or (
            mixes
            and name in ("pairs", "energy")
            and (found["verdict"], found["mean"]) == ("never_moved", 0)
        )
        for name, found in criteria.items()
    )


def statistics(
    runs: Sequence[Stored], names: Sequence[str], constant: Collection[str], confidence: float
) -> Json:
    runs = [run for run in runs if run.draws]
    criteria = {name: criterion(runs, name, name in constant, confidence) for name in names if runs}
    counts = (values.sum(axis=(0, 1)) for run in runs for _, _, values in run.pieces("moves"))
    proposed, accepted = sum(counts, np.zeros((2, len(MOVES)), np.int64)).tolist()
    return {
        "chains": sum(len(run.numbers) for run in runs),
        "draws": sum(len(run.numbers) * run.draws for run in runs),
        "confidence": confidence,
        "acceptance": sum(accepted) / sum(proposed) if runs else None,
        "moves": {
            move: {"share": tried / sum(proposed), "acceptance": taken / tried}
            for move, tried, taken in zip(MOVES, proposed, accepted, strict=True)
            if tried
        },
        "converged": bool(runs) and _have_converged(criteria),
        "criteria": criteria,
    }
