"""Fitting an emulator: rounds that find the candidates' modes, and chains that draw around them.

The steps of a round do not depend on each other, and nor do the chains, so each can be a shard.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compexp_dist.dataset import Dataset
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.candidates import KERNELS, Candidate, Draw, Parameters
from compexp_dist.surrogates.emulator.ensemble import Ensemble
from compexp_dist.surrogates.emulator.features import Features
from compexp_dist.surrogates.emulator.parameter_posterior import (
    Mode,
    ParameterPosterior,
    probabilities,
    ranked,
)
from compexp_dist.surrogates.emulator.prior import Prior
from compexp_dist.surrogates.emulator.starts import (
    mode_from_scan,
    mode_from_shifts,
    unit_log_thetas,
)
from compexp_dist.surrogates.emulator.transforms import TransformName, suitable_transforms

MAX_FACTORS = 200

# Up to so many runs, the ensemble has so many processes. Beyond, one costs much and adds little.
_RUNS_OF_A_FULL_ENSEMBLE, _MOST_PROCESSES = 500, 24
_MOST_CHAINS = 2
# The first rounds see a random sample of many runs, and the last round a larger one.
_LEAST_SEARCHED_RUNS, _SEARCHED_RUNS_PER_FACTOR, _MOST_SEARCHED_RUNS = 250, 15, 500
_MOST_REFITTED_RUNS = 1000
# How many of the leading candidates each round works on.
_RETRANSFORMED, _REFINED, _REFITTED = 3, 2, 4

# What the logarithms of theta may gain as the kernel gets smoother, and in the additive form.
_SMOOTHER_SHIFTS = (0, 1, 2, 3, 4)
_ADDITIVE_SHIFTS = (0, 1.5, 3)
_REFINEMENTS = ("warp", "linear", "quadratic", "other noise")
_HOPELESS_DEFICIT = 0.1  # In the log evidence, for each run.
# A plateau is more equal responses than both this count and this share of the runs.
_PLATEAU_COUNT, _PLATEAU_SHARE = 3, 0.1


class Round(NamedTuple):
    name: str
    steps: int
    step: Callable[[int, list[Mode]], Mode]  # Given its number, and the modes so far.
    step_seconds: float
    replaces: bool = False  # Whether the modes so far no longer count after it.


@dataclass(frozen=True, eq=False)
class Search:
    """The dataset has one output, which every run has given."""

    dataset: Dataset
    seed: int = 0
    # The round of restarts is left out where models are fitted again and again: in choosing the
    # next runs, and in comparing designs. A change there would change what those jobs give.
    restarts: bool = True
    # Whether a last round tries the transform on the larger sample. The first may be too small to
    # show its worth.
    retries_transform: bool = False
    keys: FloatArray | None = None  # A sample has the runs of least key. By default, random.

    def fit(self) -> Ensemble:
        return Ensemble(self.dataset, self.draws())

    def draws(self) -> list[Draw]:
        """Run every round and every chain in this thread."""
        modes: list[Mode] = []
        for current in self.rounds:
            new_modes = [current.step(number, modes) for number in range(current.steps)]
            modes = new_modes if current.replaces else modes + new_modes
        return [draw for number in range(self.chain_count) for draw in self.chain(number, modes)]

    @cached_property
    def rounds(self) -> list[Round]:
        """A constant response has none."""
        if not np.ptp(self.dataset.responses):
            return []
        seconds = climb_seconds(*self._searched.dataset.points.shape)
        rounds = [Round("starts", len(KERNELS), self._start, seconds)]
        if self.restarts:
            rounds.append(Round("restarts", 2, self._restart, seconds))
        if len(self._transforms) > 1:
            rounds.append(Round("transforms", _RETRANSFORMED, self._retransform, seconds))
        rounds.append(Round("refinements", _REFINED * len(_REFINEMENTS), self._refine, seconds / 2))
        if len(self._searched.dataset) < len(self.dataset):
            seconds = climb_seconds(*self.refitted.dataset.points.shape)
            rounds.append(Round("refits", _REFITTED, self._refit, seconds, replaces=True))
            if self.retries_transform and len(self._transforms) > 1:
                rounds.append(Round("last_transform", 1, self._retry_transform, seconds))
        return rounds

    @property
    def _process_count(self) -> int:
        if not self.rounds:
            return 1
        share = min(1, _RUNS_OF_A_FULL_ENSEMBLE / len(self.dataset)) ** 2
        return max(1, int(_MOST_PROCESSES * share))

    @property
    def chain_count(self) -> int:
        return min(_MOST_CHAINS, self._process_count)

    @property
    def chain_length(self) -> int:
        return self._process_count // self.chain_count

    def chain(self, number: int, modes: list[Mode]) -> list[Draw]:
        """The draws of one chain.

        Over all the chains, each candidate's share of the draws is its posterior probability.
        """
        if not modes:
            plainest = Candidate(*KERNELS[0], "none")
            return [Draw(plainest, Prior(plainest, self._all.is_ordered).centre)]
        modes = ranked(modes)
        length = self.chain_length
        quantiles = (number * length + np.arange(length) + 0.5) / (self.chain_count * length)
        chosen = np.searchsorted(np.cumsum(probabilities(modes)), quantiles)
        random = self._random(1, number)
        draws = []
        for i, count in zip(*np.unique(chosen, return_counts=True), strict=True):
            posterior = ParameterPosterior(self.refitted, modes[i].candidate)
            for parameters in posterior.draws(modes[i], count, random):
                draws.append(Draw(posterior.candidate, parameters))
        return draws

    def quick_modes(self, near: Mode) -> list[Mode]:
        """Only two modes: the smoothest candidate's, and one near that of a like set of runs."""
        modes = [self._start(KERNELS.index(("gaussian", "product")), [])]
        if near.candidate.transform in self._transforms:
            modes.append(ParameterPosterior(self._searched, near.candidate).mode(near.parameters))
        return modes

    def _random(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    @cached_property
    def _all(self) -> Features:
        return Features(self.dataset)

    @cached_property
    def sample_keys(self) -> FloatArray:
        """A sample has both extremes, so that it varies as all the runs do."""
        if self.keys is not None:
            return self.keys
        responses = self.dataset.responses
        keys = self._random(0).random(len(self.dataset))
        keys[[responses.argmin(), responses.argmax()]] = -1
        return keys

    def of_sample(self, size: int) -> "Search":
        """The search of a random sample of the runs. Its own samples are those of this one."""
        rows = np.sort(self.sample_keys.argsort()[:size])
        return replace(self, dataset=self.dataset.only(rows), keys=self.sample_keys[rows])

    def _sample(self, size: int) -> Features:
        return self._all if len(self.dataset) <= size else Features(self.of_sample(size).dataset)

    @cached_property
    def _searched(self) -> Features:
        return self._sample(_searched_size(len(self.dataset.space)))

    @cached_property
    def refitted(self) -> Features:
        """The runs that the draws are from."""
        return self._sample(_MOST_REFITTED_RUNS)

    @cached_property
    def _transforms(self) -> list[TransformName]:
        return suitable_transforms(self.dataset.responses)

    @property
    def _has_plateau(self) -> bool:
        most_ties = np.unique(self.dataset.responses, return_counts=True)[1].max()
        return bool(most_ties > max(_PLATEAU_COUNT, _PLATEAU_SHARE * len(self.dataset)))

    def _start(self, number: int, modes: list[Mode]) -> Mode:
        """A mode of one kernel and form, with the transform that starts best."""
        candidates = [Candidate(*KERNELS[number], name) for name in self._transforms]
        return mode_from_scan(self._searched, candidates)

    def _restart(self, number: int, modes: list[Mode]) -> Mode:
        """One of the two modes of the Gaussian kernel that its first start most often misses.

        Where no two runs are close together, that start often ends at a poor mode with short
        lengths. The first restart begins at the best mode of a rougher kernel, and the second is
        of the additive form.
        """
        if number == 0:
            leader = next(mode for mode in ranked(modes) if mode.candidate.kernel != "gaussian")
            posterior = ParameterPosterior(
                self._searched, leader.candidate._replace(kernel="gaussian")
            )
            return mode_from_shifts(posterior, leader.parameters, _SMOOTHER_SHIFTS)
        posterior = ParameterPosterior(self._searched, Candidate("gaussian", "additive", "none"))
        base = posterior.prior.centre.copy()
        Parameters.of(base).log_theta[:] = unit_log_thetas(self._searched)
        return mode_from_shifts(posterior, base, _ADDITIVE_SHIFTS)

    def _retransform(self, number: int, modes: list[Mode]) -> Mode:
        """A mode of a leading candidate, with the other transform."""
        leader = ranked(modes)[number]
        (other,) = set(self._transforms) - {leader.candidate.transform}
        return mode_from_scan(self._searched, [leader.candidate._replace(transform=other)], leader)

    def _refine(self, number: int, modes: list[Mode]) -> Mode:
        """A mode of a leading candidate after one change, or its own if that is not worth a try."""
        modes = ranked(modes)
        rank, position = divmod(number, len(_REFINEMENTS))
        leader, refinement = modes[rank], _REFINEMENTS[position]
        deficit = modes[0].log_evidence - leader.log_evidence
        if deficit > _HOPELESS_DEFICIT * len(self._searched.dataset):
            return leader
        if refinement == "warp" and self._has_plateau:
            # It would squeeze the plateau's runs together, for high evidence and wild forecasts.
            return leader
        candidate, start = _refined(leader, refinement)
        return ParameterPosterior(self._searched, candidate).mode(start)

    def _refit(self, number: int, modes: list[Mode]) -> Mode:
        """A leading mode again, from more of the runs."""
        leader = ranked(modes)[number]
        return ParameterPosterior(self.refitted, leader.candidate).mode(leader.parameters)

    def _retry_transform(self, number: int, modes: list[Mode]) -> Mode:
        leader = ranked(modes)[0]
        if leader.candidate.transform != "none":
            return leader
        transformed = leader.candidate._replace(transform=self._transforms[1])
        return mode_from_scan(self.refitted, [transformed], leader)


def _refined(leader: Mode, refinement: str) -> Draw:
    """The candidate with that change, and the parameters to start it from."""
    candidate, start = leader.candidate, leader.parameters.copy()
    named = Parameters.of(start)
    named.log_trend[:] = 0.0
    if refinement == "warp":
        candidate = candidate._replace(warped=True)
    elif refinement == "other noise":  # The leader may have taken noise for detail, or the reverse.
        is_noisy = named.log_nugget[0] > -7
        named.log_theta[:] = named.log_theta.clip(-2, None) + (1.5 if is_noisy else -1.5)
        named.log_nugget[:] = -12.0 if is_noisy else -3.0
    else:
        candidate = candidate._replace(trend="linear" if refinement == "linear" else "quadratic")
        named.log_trend[:] = -2.0
    return Draw(candidate, start)


def climb_seconds(runs: int, factors: int) -> float:
    """The estimated time to find one mode."""
    return (20 + factors) * (3e-4 + runs**2 * (1e-8 + 2e-9 * factors + 3e-11 * runs))


def search_seconds(runs: int, factors: int) -> float:
    """The estimated time of a whole search without restarts."""
    seconds = 11 * climb_seconds(min(runs, _searched_size(factors)), factors)
    if runs > _searched_size(factors):
        seconds += _REFITTED * climb_seconds(min(runs, _MOST_REFITTED_RUNS), factors)
    return seconds


def _searched_size(factors: int) -> int:
    wanted = _SEARCHED_RUNS_PER_FACTOR * factors
    return min(max(wanted, _LEAST_SEARCHED_RUNS), _MOST_SEARCHED_RUNS)
