"""The emulator's search as stages: one for each round, then the chains, and the outliers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.engine.stage import Index, Need, Output, Stage, Values
from compexp_dist.surrogates.emulator.candidates import CANDIDATES, parameter_count
from compexp_dist.surrogates.emulator.ensemble import state_of_draws
from compexp_dist.surrogates.emulator.outliers import MAX_OUTLIERS, Outlier, find_outliers
from compexp_dist.surrogates.emulator.parameter_posterior import Mode
from compexp_dist.surrogates.emulator.search import Round, Search


@dataclass(frozen=True, eq=False)
class _AfterRounds(Stage):
    """Each shard is given the modes that the search's first rounds have found."""

    search: Search
    rounds_before: int

    holds_interpreter = True

    @property
    def _parameter_count(self) -> int:
        return parameter_count(len(self.search.dataset.space))

    def needs(self, at: Index) -> Sequence[Need]:
        needs: list[Need] = []
        for earlier in self.search.rounds[: self.rounds_before]:
            if earlier.replaces:
                needs.clear()
            needs += [Need(earlier.name, (step,), Mode._fields) for step in range(earlier.steps)]
        return needs


class Modes(_AfterRounds):
    """One round. A covariance's root is padded with columns of zeros, to make it square."""

    @property
    def _round(self) -> Round:
        return self.search.rounds[self.rounds_before]

    @property
    def name(self) -> str:
        return self._round.name

    @property
    def grid(self) -> Mapping[str, int]:
        return {"step": self._round.steps}

    @property
    def seconds(self) -> float:
        return self._round.steps * self._round.step_seconds

    @property
    def outputs(self) -> Mapping[str, Output]:
        count = self._parameter_count
        return {
            "candidate": self.per_shard("string"),
            "parameters": self.per_shard(parameter=count),
            "log_evidence": self.per_shard(),
            "covariance_root": self.per_shard(parameter=count, direction=count),
        }

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        mode = self._round.step(at[0], _modes_in(inputs))
        root = np.zeros((self._parameter_count, self._parameter_count))
        root[:, : mode.covariance_root.shape[1]] = mode.covariance_root
        return {
            "candidate": np.array([mode.candidate.label], "T"),
            "parameters": mode.parameters[None],
            "log_evidence": np.array([mode.log_evidence]),
            "covariance_root": root[None],
        }


def _modes_in(shards: Iterable[Values]) -> list[Mode]:
    modes = []
    for shard in shards:
        label, parameters, log_evidence, root = (shard[name][0] for name in Mode._fields)
        unpadded = root[:, root.any(axis=0)]
        modes.append(Mode(CANDIDATES[label], parameters, float(log_evidence), unpadded))
    return modes


class Chains(_AfterRounds):
    name = "chains"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"chain": self.search.chain_count}

    @property
    def seconds(self) -> float:
        """A chain takes about as long as a step of the last round."""
        rounds = self.search.rounds
        return self.shards * rounds[-1].step_seconds if rounds else 0.0

    @property
    def outputs(self) -> Mapping[str, Output]:
        draws = self.search.chain_length
        return {
            "candidate": self.per_shard("string", draw=draws),
            "parameters": self.per_shard(draw=draws, parameter=self._parameter_count),
        }

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        draws = self.search.chain(at[0], _modes_in(inputs))
        return {name: array[None] for name, array in state_of_draws(draws).items()}


class Outliers(_AfterRounds):
    """A row for each outlier. The rows that are left over hold NaN."""

    name = "outliers"

    @property
    def seconds(self) -> float:
        """The time if no run is suspect. Each suspect takes about as long again."""
        return 0.1 + 6e-11 * len(self.search.dataset) ** 3

    @property
    def grid(self) -> Mapping[str, int]:
        return {"batch": 1}

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"outliers": self.per_shard(outlier=MAX_OUTLIERS, field=len(Outlier._fields))}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        rows = self.outputs["outliers"].blank(at)
        if modes := _modes_in(inputs):
            for row, outlier in enumerate(find_outliers(self.search, modes)):
                rows[0, row] = outlier
        return {"outliers": rows}


def outliers_in(shard: Values) -> list[Outlier]:
    rows = shard["outliers"][0].tolist()
    return [Outlier(int(run), expected, rmse) for run, expected, rmse in rows if not np.isnan(run)]
