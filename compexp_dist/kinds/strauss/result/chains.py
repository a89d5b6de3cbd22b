"""The chains of one store or several, read a segment at a time, and their statistics."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from compexp_dist.criteria.catalogue import merit
from compexp_dist.designs.strauss.moves import MOVES
from compexp_dist.designs.strauss.recording import Best, BestDraws
from compexp_dist.engine.stage import piece
from compexp_dist.engine.storage.shard_index import StageState, StageStates, Status
from compexp_dist.json_values import Json, finite
from compexp_dist.kinds.strauss.stages.chains import Sample
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.stats.chains import Summary, summarise
from compexp_dist.stats.condensed import Condensed
from compexp_dist.stats.stopping import have_converged


class StoredChains:
    """The segments that are done. In an unfinished store, those that every begun chain has."""

    def __init__(self, states: StageStates) -> None:
        rounds = [(a, a.stage) for a in states.values() if isinstance(a.stage, Sample)]
        self.spec, self.recording = rounds[0][1].spec, rounds[0][1].recording
        self._batches: list[int] = np.flatnonzero(rounds[0][0].status[:, 0] == Status.DONE).tolist()
        chains, size = self.spec.chains, self.spec.batch
        self.numbers = [number for batch in self._batches for number in piece(chains, size, batch)]
        self.draws = 0
        self._rounds: list[tuple[StageState, Sample, int]] = []
        for state, stage in rounds if self._batches else ():
            if segments := int((state.status[self._batches] == Status.DONE).all(axis=0).sum()):
                self._rounds.append((state, stage, segments))
                self.draws += min(segments * stage.segment, stage.steps)

    def segments(self, name: str) -> Iterator[tuple[int, int, Array]]:
        """(first chain among `numbers`, first draw, values), each chain's in order."""
        for state, stage, segments in self._rounds:
            shards = ((batch, segment) for segment in range(segments) for batch in self._batches)
            for i, values in enumerate(state.store.read_each(shards, [name])):
                segment, place = divmod(i, len(self._batches))
                draw = stage.first + segment * stage.segment
                yield place * self.spec.batch, draw, values[name]

    def ranked(self, name: str) -> list[Best]:
        records = BestDraws(name, self.numbers)
        for segment in self.segments(name):
            records.add(*segment)
        return records.ranked()

    def best_design(self, name: str, best: Best) -> FloatArray:
        by_criterion = self.design("best_design", best.chain, best.draw)
        return np.asarray(by_criterion[self.recording.traces.index(name)])

    def design(self, output: str, chain: int, draw: int) -> FloatArray:
        """A chain's part of an output, in the segment that holds `draw`."""
        state, stage, _ = next(r for r in reversed(self._rounds) if r[1].first <= draw)
        batch, place = divmod(chain, self.spec.batch)
        values = state.store.read((batch, (draw - stage.first) // stage.segment), [output])
        return np.asarray(values[output][place, 0])


def _condense(
    runs: Sequence[StoredChains], name: str
) -> tuple[list[Condensed], dict[StoredChains, Best]]:
    """One group for each length of chain, and the best draw of each run."""
    by_length: dict[tuple[int, int], list[StoredChains]] = {}
    for run in runs:
        by_length.setdefault((run.draws, run.recording.thin), []).append(run)
    groups, bests = [], {}
    for (draws, _), alike in by_length.items():
        groups.append(group := Condensed(sum(len(run.numbers) for run in alike), draws))
        offset = 0
        for run in alike:
            records = BestDraws(name, run.numbers)
            for chain, draw, values in run.segments(name):
                group.add(offset + chain, draw, values)
                records.add(chain, draw, values)
            bests[run], offset = records.ranked()[0], offset + len(run.numbers)
    return groups, bests


def _criterion(
    runs: Sequence[StoredChains], name: str, is_constant: bool, confidence: float
) -> tuple[Summary, Json | None]:
    """And the best draw."""
    groups, bests = _condense(runs, name)
    winner = runs[int(merit(name, np.array([bests[run].value for run in runs])).argmax())]
    chain, draw, value = bests[winner]
    sweep = (draw + 1) * winner.recording.thin
    best = {"value": value, "seed": winner.spec.seed, "chain": chain, "sweep": sweep}
    return summarise(groups, confidence, is_constant), None if finite(value) is None else best


def criteria_of(
    runs: Sequence[StoredChains], names: Sequence[str], constant: Collection[str], confidence: float
) -> Json:
    if not (runs := [run for run in runs if run.draws]):
        return {}
    found = {name: _criterion(runs, name, name in constant, confidence) for name in names}
    # Pooled chains get bounded intervals if those of any store do.
    spec = max((run.spec for run in runs), key=lambda one: one.intervals == "bounded")
    summaries = {name: summary for name, (summary, _) in found.items()}
    draws = sum(len(run.numbers) * run.draws for run in runs)
    return {
        name: summary | {"ci": summary["ci"] and list(summary["ci"]), "best": found[name][1]}
        for name, summary in spec.judged(summaries, draws, confidence).items()
    }


def statistics(
    runs: Sequence[StoredChains], names: Sequence[str], constant: Collection[str], confidence: float
) -> Json:
    runs = [run for run in runs if run.draws]
    criteria = criteria_of(runs, names, constant, confidence)
    counts = (values.sum(axis=(0, 1)) for run in runs for _, _, values in run.segments("moves"))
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
        "converged": bool(runs) and have_converged(criteria),
        "criteria": criteria,
    }
