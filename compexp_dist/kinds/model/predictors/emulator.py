"""Fitting an emulator, and saying what its processes have in common."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from compexp_dist.dataset import Dataset
from compexp_dist.engine.stage import Need, Stage, Values
from compexp_dist.errors import InputError, Warn
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.arrays import Shapes
from compexp_dist.kinds.model.predictors.base import Conclusion, Predictor, S
from compexp_dist.kinds.model.predictors.emulator_stages import Chains, Modes, Outliers, outliers_in
from compexp_dist.kinds.model.predictors.repeats import runs_or_points
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.space.factors import Factor
from compexp_dist.surrogates.emulator.candidates import Candidate, parameter_count
from compexp_dist.surrogates.emulator.ensemble import Ensemble, draws_of_state
from compexp_dist.surrogates.emulator.outliers import Outlier
from compexp_dist.surrogates.emulator.search import MAX_FACTORS, Search
from compexp_dist.surrogates.prediction import Forecast
from compexp_dist.surrogates.protocols import ConditionedProcess, State
from compexp_dist.surrogates.repeats import shows_noise
from compexp_dist.tables.limits import Limits

MAX_RUNS = 1_000_000
# Rows may be repeats and failed runs too.
EMULATOR_LIMITS = Limits(
    2 * MAX_RUNS, f"the limit for a model is {MAX_RUNS:,} runs; use fewer", bytes=1_000_000_000
)


class EmulatorBase(Predictor[S]):
    """What does not depend on the number of runs."""

    takes_several_responses = True
    has_calibrated_intervals = True
    table_limits = EMULATOR_LIMITS

    def prepare(self, dataset: Dataset, distributions: Mapping[str, Factor], warn: Warn) -> Dataset:
        factors = len(dataset.space)
        if factors > MAX_FACTORS:
            raise InputError(
                f"auto takes up to {MAX_FACTORS} inputs, not {factors:,}; use --inputs"
            )
        dataset = runs_or_points(dataset, shows_noise, warn)
        check_run_count(dataset)
        return dataset

    def _notes(self, dataset: Dataset, found: Sequence[Outlier], warn: Warn) -> Json:
        response, origin = dataset.response, dataset.origin
        if not np.ptp(dataset.responses, axis=0).any():
            warn(f"{response} is constant, so the model is that value, and every sd is 0")
        outliers = []
        for run, expected, rmse in found:
            value = float(dataset.responses[run])
            outliers.append(
                {"place": origin.name_rows([run]), "value": value, "expected": expected}
            )
            warn(
                f"{origin.locate([run])} is an outlier: {response} is {value:.6g}, "
                f"and the other runs predict {expected:.6g}. It is in the model. If it is wrong, "
                f"blank it: with no outlier, the leave-one-out RMSE is about {rmse:.2g}. If it is "
                "right, add runs near it"
            )
        return {"outliers": outliers}

    def check_left_out(self, dataset: Dataset, left_out: Forecast, warn: Warn) -> None:
        """An emulator needs no such warning, since it gets a verdict."""

    def noise_variance(self, summary: Json) -> float:
        return float(summary["nugget_sd"] ** 2)


def check_run_count(dataset: Dataset) -> None:
    if len(dataset) > MAX_RUNS:
        source = dataset.origin.source
        raise InputError(f"{source} has {len(dataset):,} runs, and {EMULATOR_LIMITS.reason}")


class EmulatorPredictor(EmulatorBase[Ensemble]):
    def _search(self, dataset: Dataset) -> Search:
        return Search(dataset, self.settings.seed or 0)

    def search_stages(self, dataset: Dataset) -> list[Stage]:
        search = self._search(dataset)
        rounds = len(search.rounds)
        modes = [Modes(search, number) for number in range(rounds)]
        return [*modes, Chains(search, rounds), Outliers(search, rounds)]

    def needs(self, dataset: Dataset) -> Sequence[Need]:
        chains = range(self._search(dataset).chain_count)
        draws = [Need(Chains.name, (chain,), ("candidate", "parameters")) for chain in chains]
        return [*draws, Need(Outliers.name, (0,), ("outliers",))]

    def state_shapes(self, dataset: Dataset) -> Shapes:
        search = self._search(dataset)
        draws = search.chain_count * search.chain_length
        return {"candidate": (draws,), "parameters": (draws, parameter_count(len(dataset.space)))}

    def conclude(self, dataset: Dataset, inputs: Sequence[Values], warn: Warn) -> Conclusion:
        *chains, outlier_shard = inputs
        state = {name: np.concatenate([chain[name][0] for chain in chains]) for name in chains[0]}
        return Conclusion(state, self._notes(dataset, outliers_in(outlier_shard), warn))

    def check_seconds(self, dataset: Dataset) -> float:
        search = self._search(dataset)
        return search.chain_count * search.chain_length * (1e-3 + 3e-11 * len(dataset) ** 3)

    def surrogate(self, dataset: Dataset, state: State) -> Ensemble:
        return Ensemble(dataset, draws_of_state(state))

    def describe(self, surrogate: Ensemble, space: Space, notes: Json) -> Json:
        processes = surrogate.processes
        sds = [noise_sd(one, one.modelled, (one.sigma2 * one.noise) ** 0.5) for one in processes]
        return described(processes, float(np.median(sds)), surrogate.has_noise, notes)

    def point_seconds(self, dataset: Dataset, processes: int) -> float:
        runs, factors = len(dataset), len(dataset.space)
        return processes * (5e-8 + runs * (5e-10 + 3e-10 * factors) + 2e-11 * runs**2)


class Drawn(Protocol):
    @property
    def candidate(self) -> Candidate: ...

    @property
    def transform_shape(self) -> float: ...


def described(processes: Sequence[Drawn], nugget_sd: float, has_noise: bool, notes: Json) -> Json:
    powers = [one.transform_shape for one in processes if one.candidate.transform == "power"]
    return {
        "predictor": "emulator",
        "members": len(processes),
        "shares": {choice: _shares(processes, choice) for choice in Candidate._fields},
        "power": float(np.median(powers)) if powers else None,
        "nugget_sd": nugget_sd,
        "repeats_differ": has_noise,
        "outliers": notes["outliers"],
    }


def _shares(processes: Sequence[Drawn], choice: str) -> dict[str, float]:
    """The share of the processes that has each value of a choice, the commonest first."""
    counts = Counter(getattr(process.candidate, choice) for process in processes)
    return {str(value).lower(): count / len(processes) for value, count in counts.most_common()}


def noise_sd(process: ConditionedProcess, modelled: FloatArray, sd: FloatArray | float) -> float:
    """The root mean square, over some runs, of the noise's sd on the scale of the response."""
    above = process.responses_of(modelled + sd)
    below = process.responses_of(modelled - sd)
    return float(np.sqrt(np.mean((above - below) ** 2)) / 2)
