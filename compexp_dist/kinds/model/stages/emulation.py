"""The search for an emulator's members, as stages, and the record of what it finds."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.engine.stage import Done, Index, Need, Output, Stage, Values
from compexp_dist.json_values import Json
from compexp_dist.surrogates.emulator import outliers
from compexp_dist.surrogates.emulator.candidates import (
    CANDIDATES,
    Candidate,
    Parameters,
    place_length,
)
from compexp_dist.surrogates.emulator.outliers import Outlier
from compexp_dist.surrogates.emulator.posterior import Mode
from compexp_dist.surrogates.emulator.search import Draw, Search


@dataclass(frozen=True, eq=False)
class _AfterRounds(Stage):
    """It is given the modes of so many of the search's rounds."""

    search: Search
    before: int

    holds_interpreter = True

    @property
    def _length(self) -> int:
        return place_length(len(self.search.data.categories))

    def needs(self, at: Index) -> Sequence[Need]:
        found: list[Need] = []
        for one in self.search.rounds[: self.before]:
            own = [Need(one.name, (i,), Mode._fields) for i in range(one.steps)]
            found = own if one.replaces else found + own
        return found


def _modes(inputs: Iterable[Values]) -> list[Mode]:
    rows = ([values[name][0] for name in Mode._fields] for values in inputs)
    return [
        Mode(CANDIDATES[number], place, float(evidence), root[:, root.any(axis=0)])
        for number, place, evidence, root in rows
    ]


class Modes(_AfterRounds):
    @property
    def name(self) -> str:
        return self.search.rounds[self.before].name

    @property
    def grid(self) -> Mapping[str, int]:
        return {"candidate": self.search.rounds[self.before].steps}

    @property
    def seconds(self) -> float:
        return self.shards * self.search.rounds[self.before].seconds

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {
            "candidate": self.per_shard("int64"),
            "place": self.per_shard(parameter=self._length),
            "log_evidence": self.per_shard(),
            "root": self.per_shard(parameter=self._length, direction=self._length),
        }

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        mode = self.search.rounds[self.before].step(at[0], _modes(inputs))
        root = np.pad(mode.root, [(0, 0), (0, self._length - mode.root.shape[1])])
        found = CANDIDATES.index(mode.candidate), mode.place, mode.log_evidence, root
        return {name: np.array([v]) for name, v in zip(Mode._fields, found, strict=True)}


class Chains(_AfterRounds):
    name = "chains"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"chain": self.search.chains[0]}

    @property
    def seconds(self) -> float:
        return sum(one.seconds for one in self.search.rounds[-1:]) * self.shards

    @property
    def outputs(self) -> Mapping[str, Output]:
        draws = self.search.chains[1]
        places = self.per_shard(draw=draws, parameter=self._length)
        return {"candidate": self.per_shard("int64", draw=draws), "place": places}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        candidates, places = zip(*self.search.chain(at[0], _modes(inputs)), strict=True)
        numbers = list(map(CANDIDATES.index, candidates))
        return {"candidate": np.array([numbers]), "place": np.array([places])}


class Outliers(_AfterRounds):
    name, seconds = "outliers", 0.1

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"outliers": self.per_shard(outlier=outliers.MOST, field=len(Outlier._fields))}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        table, modes = self.outputs["outliers"].blank(at), _modes(inputs)
        for row, outlier in enumerate(outliers.outliers(self.search, modes) if modes else ()):
            table[0, row] = outlier
        return {"outliers": table}


def stages_of(search: Search) -> list[Stage]:
    rounds = len(search.rounds)
    first: list[Stage] = [Modes(search, before) for before in range(rounds)]
    return [*first, Chains(search, rounds), Outliers(search, rounds)]


def members_in(done: Done) -> list[Json]:
    """As a store holds them."""
    chains = (values for (stage, _), values in done.items() if stage == Chains.name)
    return [
        CANDIDATES[number]._asdict()
        | {k: v.tolist() for k, v in Parameters.of(place)._asdict().items()}
        for values in chains
        for number, place in zip(values["candidate"][0], values["place"][0], strict=True)
    ]


def draw_of(member: Json) -> Draw:
    candidate = Candidate(*(member[key] for key in Candidate._fields))
    return Draw(candidate, np.concatenate([member[key] for key in Parameters._fields]))


def outliers_in(done: Done) -> list[Outlier]:
    rows = done[Outliers.name, (0,)]["outliers"][0].tolist()
    return [Outlier(int(run), *rest) for run, *rest in rows if not np.isnan(run)]
