"""The statistics of the chains of one store, or of several stores that are pooled."""

from collections.abc import Collection, Sequence

import numpy as np

from compexp_dist.criteria.catalogue import merit
from compexp_dist.designs.strauss.moves import MOVES
from compexp_dist.designs.strauss.recording import Best, BestDraws
from compexp_dist.json_values import Json, finite
from compexp_dist.kinds.strauss.result.chains import StraussChains
from compexp_dist.kinds.strauss.stages.chains import ChainSpec
from compexp_dist.stats.chains import summarise
from compexp_dist.stats.condensed import Condensed
from compexp_dist.stats.stopping import have_converged


def chain_statistics(
    stores: Sequence[StraussChains],
    trace_names: Sequence[str],
    constant_traces: Collection[str],
    confidence: float,
) -> Json:
    """The counts of chains and draws, the moves' rates of acceptance, and each trace's summary."""
    stores = [chains for chains in stores if chains.draws]
    criteria = summarise_traces(stores, trace_names, constant_traces, confidence)
    proposed, accepted = _count_moves(stores)
    moves = {
        move: {"share": proposals / sum(proposed), "acceptance": acceptances / proposals}
        for move, proposals, acceptances in zip(MOVES, proposed, accepted, strict=True)
        if proposals
    }
    return {
        "chains": sum(len(chains.numbers) for chains in stores),
        "draws": sum(chains.total_draws for chains in stores),
        "confidence": confidence,
        "acceptance": sum(accepted) / sum(proposed) if stores else None,
        "moves": moves,
        "converged": bool(stores) and have_converged(criteria),
        "criteria": criteria,
    }


def summarise_traces(
    stores: Sequence[StraussChains],
    trace_names: Sequence[str],
    constant_traces: Collection[str],
    confidence: float,
) -> Json:
    """The mean, interval, diagnostics and best draw of each trace."""
    stores = [chains for chains in stores if chains.draws]
    if not stores:
        return {}
    summaries = {}
    best_draws = {}
    for name in trace_names:
        groups, best_by_store = _read_trace(stores, name)
        summaries[name] = summarise(groups, confidence, name in constant_traces)
        best_draws[name] = _best_draw(stores, best_by_store, name)

    total_draws = sum(chains.total_draws for chains in stores)
    criteria = _spec_for_intervals(stores).with_final_intervals(summaries, total_draws, confidence)
    for name, summary in criteria.items():
        summary["ci"] = list(summary["ci"]) if summary["ci"] else None
        summary["best"] = best_draws[name]
    return criteria


def _read_trace(
    stores: Sequence[StraussChains], name: str
) -> tuple[list[Condensed], dict[StraussChains, Best]]:
    """Read a trace once, into a group for each length of chain and the best draw of each store."""
    stores_by_length: dict[tuple[int, int], list[StraussChains]] = {}
    for chains in stores:
        stores_by_length.setdefault((chains.draws, chains.recording.thin), []).append(chains)

    groups = []
    best_by_store = {}
    for (draws, _), equally_long in stores_by_length.items():
        group = Condensed(sum(len(chains.numbers) for chains in equally_long), draws)
        earlier_chains = 0
        for chains in equally_long:
            best_draws = BestDraws(name, chains.numbers)
            for first_chain, first_draw, values in chains.chunks(name):
                group.add(earlier_chains + first_chain, first_draw, values)
                best_draws.add(first_chain, first_draw, values)
            best_by_store[chains] = best_draws.ranked()[0]
            earlier_chains += len(chains.numbers)
        groups.append(group)
    return groups, best_by_store


def _best_draw(
    stores: Sequence[StraussChains], best_by_store: dict[StraussChains, Best], name: str
) -> Json | None:
    """The best draw of all and where it came from, or None if its value is not finite."""
    values = np.array([best_by_store[chains].value for chains in stores])
    winner = stores[int(merit(name, values).argmax())]
    best = best_by_store[winner]
    if finite(best.value) is None:
        return None
    sweep = (best.draw + 1) * winner.recording.thin
    return {"value": best.value, "seed": winner.spec.seed, "chain": best.chain, "sweep": sweep}


def _spec_for_intervals(stores: Sequence[StraussChains]) -> ChainSpec:
    """Pooled chains get bounded intervals if the chains of any one store do."""
    for chains in stores:
        if chains.spec.intervals == "bounded":
            return chains.spec
    return stores[0].spec


def _count_moves(stores: Sequence[StraussChains]) -> tuple[list[int], list[int]]:
    """How often each move was proposed, and how often it was accepted."""
    counts = np.zeros((2, len(MOVES)), np.int64)
    for chains in stores:
        for chunk in chains.chunks("moves"):
            counts += chunk.values.sum(axis=(0, 1))
    proposed, accepted = counts.tolist()
    return proposed, accepted
