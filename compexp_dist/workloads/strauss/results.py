"""Reading the chains of a store, a piece at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple, cast

import numpy as np

from compexp_dist.chains.condensed import Condensed
from compexp_dist.engine.ledger import Account, Accounts, State
from compexp_dist.engine.objects import Json
from compexp_dist.ndarrays import FloatArray
from compexp_dist.workloads.case import finite
from compexp_dist.workloads.strauss.stages import Sample, merit


class Best(NamedTuple):
    chain: int
    draw: int
    value: float


class Records:
    """The best draw of each chain by one criterion."""

    def __init__(self, name: str, chains: int) -> None:
        self._name, self._draws, self._values = name, np.full(chains, -1), np.full(chains, np.nan)

    def add(self, chain: int, draw: int, values: FloatArray) -> None:
        rows = np.arange(chain, chain + len(values))
        top = merit(self._name, values).argmax(axis=1)
        found = values[rows - chain, top]
        better = merit(self._name, found) > merit(self._name, self._values[rows])
        better |= self._draws[rows] < 0
        self._draws[rows[better]], self._values[rows[better]] = draw + top[better], found[better]

    def ranked(self) -> list[Best]:
        order = np.argsort(-merit(self._name, self._values), kind="stable")
        return [Best(int(c), int(self._draws[c]), float(self._values[c])) for c in order]


@dataclass(frozen=True)
class Stored:
    """The segments that are done. In an unfinished store, those that every begun chain has."""

    account: Account
    stage: Sample

    @classmethod
    def of(cls, accounts: Accounts) -> "Stored":
        account = accounts[Sample.name]
        return cls(account, cast(Sample, account.stage))

    @property
    def _extent(self) -> tuple[list[int], int]:
        done = (self.account.states == State.DONE).sum(axis=1)
        begun = np.flatnonzero(done)
        return begun.tolist(), int(done[begun].min()) if len(begun) else 0

    @property
    def numbers(self) -> list[int]:
        """The chains that have begun."""
        size, every = self.stage.ensemble.batch, range(self.stage.ensemble.chains)
        return [number for batch in self._extent[0] for number in every[batch * size :][:size]]

    @property
    def draws(self) -> int:
        return min(self._extent[1] * self.stage.segment, self.stage.steps)

    @property
    def proposals(self) -> int:
        return (
            len(self.numbers)
            * self.draws
            * self.stage.recording.thin
            * self.stage.ensemble.model.points
        )

    def pieces(self, name: str) -> Iterator[tuple[int, int, FloatArray]]:
        """(first chain among `numbers`, first draw, values), each chain's in order."""
        batches, segments = self._extent
        shards = ((batch, segment) for segment in range(segments) for batch in batches)
        for i, values in enumerate(self.account.shelf.read_each(shards, [name])):
            segment, place = divmod(i, len(batches))
            yield place * self.stage.ensemble.batch, segment * self.stage.segment, values[name]

    def ranked(self, name: str) -> list[Best]:
        numbers = self.numbers
        records = Records(name, len(numbers))
        for piece in self.pieces(name):
            records.add(*piece)
        return [best._replace(chain=numbers[best.chain]) for best in records.ranked()]

    def design(self, output: str, chain: int, draw: int) -> FloatArray:
        """A chain's part of an output, in the segment that holds `draw`."""
        batch, place = divmod(chain, self.stage.ensemble.batch)
        values = self.account.shelf.read((batch, draw // self.stage.segment), [output])
        return np.asarray(values[output][place, 0])


def _condense(runs: Sequence[Stored], name: str) -> tuple[list[Condensed], list[Best]]:
    """One group for each length of chain, and the best draw of each run."""
    by_length: dict[tuple[int, int], list[Stored]] = {}
    for run in runs:
        by_length.setdefault((run.draws, run.stage.recording.thin), []).append(run)
    groups, bests = [], {}
    for (draws, _), alike in by_length.items():
        groups.append(group := Condensed(sum(len(run.numbers) for run in alike), draws))
        offset = 0
        for run in alike:
            numbers = run.numbers
            records = Records(name, len(numbers))
            for chain, draw, values in run.pieces(name):
                group.add(offset + chain, draw, values)
                records.add(chain, draw, values)
            best = records.ranked()[0]
            bests[id(run)], offset = best._replace(chain=numbers[best.chain]), offset + len(numbers)
    return groups, [bests[id(run)] for run in runs]


def _criterion(runs: Sequence[Stored], name: str, is_constant: bool, confidence: float) -> Json:
    # ArviZ takes a second to import, which workers and `plan` need not spend.
    from compexp_dist.chains.summary import summarise

    groups, bests = _condense(runs, name)
    found = asdict(summarise(groups, confidence))
    if is_constant and found["verdict"] == "never_moved":
        found["verdict"] = "constant"
    winner = int(merit(name, np.array([best.value for best in bests])).argmax())
    stage, best = runs[winner].stage, bests[winner]
    where = {
        "seed": stage.ensemble.seed,
        "chain": best.chain,
        "sweep": (best.draw + 1) * stage.recording.thin,
    }
    return found | {
        "ci": found["ci"] and list(found["ci"]),
        "best": None if finite(best.value) is None else {"value": best.value} | where,
    }


def statistics(
    runs: Sequence[Stored], names: Sequence[str], constant: set[str], confidence: float
) -> Json:
    runs = [run for run in runs if run.draws]
    criteria = {
        name: _criterion(runs, name, name in constant, confidence) for name in names if runs
    }
    accepted = sum(int(values.sum()) for run in runs for _, _, values in run.pieces("accepted"))
    return {
        "chains": sum(len(run.numbers) for run in runs),
        "draws": sum(len(run.numbers) * run.draws for run in runs),
        "confidence": confidence,
        "acceptance": accepted / sum(run.proposals for run in runs) if runs else None,
        "converged": bool(runs)
        and all(c["verdict"] in ("converged", "constant") for c in criteria.values()),
        "criteria": criteria,
    }
