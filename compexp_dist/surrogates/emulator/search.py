"""Finding an emulator's members, in rounds. The steps of a round do not depend on each other."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.candidates import KERNELS, Candidate, Parameters
from compexp_dist.surrogates.emulator.gaussian_process import Data
from compexp_dist.surrogates.emulator.posterior import Mode, Posterior
from compexp_dist.surrogates.emulator.transforms import TransformName, suitable

MAX_FACTORS = 200
_MEMBERS, _CHAINS = 24, 2
_TRANSFORMED, _REFINED, _REFITTED = 3, 2, 4  # How many of the leading candidates are.
_SCAN = (-2, -12), (0, -9), (2, -9), (-2, -5), (0, -3)  # The logarithms of theta and the nugget.
_SMOOTHER = (0, 1, 2, 3, 4)  # What the logarithms of theta may gain as the kernel gets smoother.
_ADDITIVE_THETAS = (0, 1.5, 3)  # Their logarithms.
_SHAPES = {"none": [0.0], "power": [0.0, 0.5, 0.9], "shifted_log": [-1.0, 1.0, 3.0]}
# A change of nothing is a second start.
_CHANGES: tuple[dict[str, Any], ...] = (
    {"warped": True},
    {"trend": "linear"},
    {"trend": "quadratic"},
    {},
)
_HOPELESS = 0.1  # In the log evidence, for each run.
_FEW_TIES, _PLATEAU = 3, 0.1
_SEARCHED_RUNS, _RUNS_PER_FACTOR, _MOST_RUNS, _RUNS_OF_ALL_MEMBERS = 250, 15, 1000, 500


class Draw(NamedTuple):
    candidate: Candidate
    place: FloatArray


class Round(NamedTuple):
    name: str
    steps: int
    step: Callable[[int, Sequence[Mode]], Mode]  # Given its number, and the modes so far.
    seconds: float  # Of a step.
    replaces: bool = False  # Whether the modes so far no longer count after it.


@dataclass(frozen=True, eq=False)
class Search:
    """Its `rounds` find the candidates' modes, and each `chain` then draws members around them.

    Of many runs, the first rounds see only a random sample.
    """

    data: Data
    seed: int = 0
    # Whether it has the round of that name. Choosing the next runs, and `compare` jobs, go without:
    # their stores must resume as they began.
    restarts: bool = True

    def _random(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def _sample(self, size: int) -> Data:
        if len(self.data) <= size:
            return self.data
        order, y = self._random(0).random(len(self.data)), self.data.responses
        order[[y.argmin(), y.argmax()]] = -1  # So that it varies, and over the same range.
        return self.data.only(np.sort(order.argsort()[:size]))

    @cached_property
    def _searched(self) -> Data:
        wanted = _RUNS_PER_FACTOR * len(self.data.categories)
        return self._sample(min(max(wanted, _SEARCHED_RUNS), _MOST_RUNS // 2))

    @cached_property
    def _refitted(self) -> Data:
        return self._sample(_MOST_RUNS)

    @cached_property
    def _transforms(self) -> list[TransformName]:
        return suitable(self.data.responses)

    @property
    def _has_plateau(self) -> bool:
        """A warp would squeeze its runs together, for a high likelihood and wild predictions."""
        ties = np.unique(self.data.responses, return_counts=True)[1].max()
        return bool(ties > max(_FEW_TIES, _PLATEAU * len(self.data)))

    @property
    def rounds(self) -> list[Round]:
        """None for a constant response."""
        seconds, last = (climb_seconds(*d.points.shape) for d in (self._searched, self._refitted))
        every = [
            Round("starts", len(KERNELS), self._start, seconds),
            Round("restarts", 2 if self.restarts else 0, self._restart, seconds),
            Round(
                "transforms", _TRANSFORMED * len(self._transforms[1:]), self._retransform, seconds
            ),
            Round("refinements", _REFINED * len(_CHANGES), self._refine, seconds / 2),
            Round("refits", _REFITTED * (self._searched is not self.data), self._refit, last, True),
        ]
        return [one for one in every if one.steps and np.ptp(self.data.responses)]

    @property
    def chains(self) -> tuple[int, int]:
        """How many, and the length of each. A member of many runs costs much and adds little."""
        members = max(1, int(_MEMBERS * min(1, _RUNS_OF_ALL_MEMBERS / len(self.data)) ** 2))
        members = members if self.rounds else 1
        return (chains := min(_CHAINS, members)), members // chains

    def _start(self, number: int, _: Sequence[Mode]) -> Mode:
        candidates = [Candidate(*KERNELS[number], name) for name in self._transforms]
        posterior, place = scanned(self._searched, candidates)
        return posterior.mode(place)

    def _restart(self, number: int, modes: Sequence[Mode]) -> Mode:
        """Where no two runs are close together, a start of the Gaussian kernel often ends at a poor
        mode with short lengths. These two begin near the modes that it most often misses."""
        posterior, origins = self._additive() if number else self._smoothed(modes)
        return posterior.mode(max(origins, key=posterior.height))

    def _smoothed(self, modes: Sequence[Mode]) -> tuple[Posterior, list[FloatArray]]:
        """The best of the rougher kernels' modes, with the Gaussian kernel in its place."""
        leader = next(mode for mode in ranked(modes) if mode.candidate.kernel != "gaussian")
        origins = [leader.place.copy() for _ in _SMOOTHER]
        for origin, shift in zip(origins, _SMOOTHER, strict=True):
            Parameters.of(origin).log_theta[:] += shift
        return Posterior(self._searched, leader.candidate._replace(kernel="gaussian")), origins

    def _additive(self) -> tuple[Posterior, list[FloatArray]]:
        posterior = Posterior(self._searched, Candidate("gaussian", "additive", "none"))
        origins = [posterior.prior.centre.copy() for _ in _ADDITIVE_THETAS]
        for origin, log_theta in zip(origins, _ADDITIVE_THETAS, strict=True):
            Parameters.of(origin).log_theta[:] = _unit_log_thetas(self._searched) + log_theta
        return posterior, origins

    def _retransform(self, number: int, modes: Sequence[Mode]) -> Mode:
        leader = ranked(modes)[number]
        (other,) = set(self._transforms) - {leader.candidate.transform}
        posterior, place = scanned(
            self._searched, [leader.candidate._replace(transform=other)], leader
        )
        return posterior.mode(place)

    def _refine(self, number: int, modes: Sequence[Mode]) -> Mode:
        """The leader itself, if the change is not worth trying."""
        leader, change = ranked(modes)[number // len(_CHANGES)], _CHANGES[number % len(_CHANGES)]
        if ranked(modes)[0].log_evidence - leader.log_evidence > _HOPELESS * len(self._searched):
            return leader
        if "warped" in change and self._has_plateau:
            return leader
        posterior = Posterior(self._searched, leader.candidate._replace(**change))
        origin = Parameters.of(place := leader.place.copy())
        origin.log_trend[:] = -2.0 * ("trend" in change)
        if not change:  # The leader may have taken noise for detail, or the reverse.
            is_noisy = origin.log_nugget[0] > -7
            origin.log_theta[:] = origin.log_theta.clip(-2, None) + (1.5 if is_noisy else -1.5)
            origin.log_nugget[:] = -12.0 if is_noisy else -3.0
        return posterior.mode(place)

    def _refit(self, number: int, modes: Sequence[Mode]) -> Mode:
        mode = ranked(modes)[number]
        return Posterior(self._refitted, mode.candidate).mode(mode.place)

    def quickly(self, near: Mode) -> list[Mode]:
        """Only two modes: the smoothest candidate's, and one near that of a like set of runs."""
        modes = [self._start(KERNELS.index(("gaussian", "product")), [])]
        if near.candidate.transform in self._transforms:
            modes.append(Posterior(self._searched, near.candidate).mode(near.place))
        return modes

    def chain(self, number: int, modes: Sequence[Mode]) -> list[Draw]:
        """Each candidate gets a share of all the draws that is its posterior probability."""
        if not modes:
            plainest = Candidate(*KERNELS[0], "none")
            return [Draw(plainest, Posterior(self.data, plainest).prior.centre)]
        (chains, length), modes, random = self.chains, ranked(modes), self._random(1, number)
        shares = (number * length + np.arange(length) + 0.5) / (chains * length)
        chosen, draws = np.searchsorted(np.cumsum(probabilities(modes)), shares), []
        for i, count in zip(*np.unique(chosen, return_counts=True), strict=True):
            posterior = Posterior(self._refitted, candidate := modes[i].candidate)
            draws += [Draw(candidate, place) for place in posterior.draws(modes[i], count, random)]
        return draws

    def modes(self) -> list[Mode]:
        """Every round, in this thread."""
        modes: list[Mode] = []
        for one in self.rounds:
            modes = modes * (not one.replaces) + [one.step(i, modes) for i in range(one.steps)]
        return modes

    def draws(self) -> list[Draw]:
        """And every chain."""
        modes = self.modes()
        return [draw for number in range(self.chains[0]) for draw in self.chain(number, modes)]


def climb_seconds(runs: int, factors: int) -> float:
    return (20 + factors) * (3e-4 + runs**2 * (1e-8 + 2e-9 * factors + 3e-11 * runs))


def _unit_log_thetas(data: Data) -> FloatArray:
    """Those at which the runs span one length along each factor."""
    spans = np.where(data.is_ordered, np.ptp(data.points, axis=0), 1.0)
    return np.asarray(-2 * np.log(np.where(spans, spans, 1).clip(1e-6)))


def scanned(
    data: Data, candidates: Sequence[Candidate], near: Mode | None = None
) -> tuple[Posterior, FloatArray]:
    """The best place to start from, among a few with equal thetas, and that of a mode."""
    level = _unit_log_thetas(data)

    def origins(posterior: Posterior) -> Iterator[FloatArray]:
        is_radial, factors = posterior.candidate.form == "radial", len(level)
        for shift, log_nugget in _SCAN:
            found = Parameters.of(place := posterior.prior.centre.copy())
            found.log_theta[:] = level + shift + 1 - is_radial * math.log(factors)
            found.weight[:], found.log_nugget[:] = -math.log(factors) / 2, log_nugget
            yield place
        if near:
            for shape in _SHAPES[posterior.candidate.transform]:
                Parameters.of(place := near.place.copy()).shape[:] = shape
                yield place

    posteriors = [Posterior(data, candidate) for candidate in candidates]
    starts = ((posterior, place) for posterior in posteriors for place in origins(posterior))
    return max(starts, key=lambda start: start[0].height(start[1]))


def ranked(modes: Sequence[Mode]) -> list[Mode]:
    """The best of each candidate, the likeliest first."""
    best: dict[Candidate, Mode] = {}
    for mode in sorted(modes, key=lambda mode: -mode.log_evidence):
        best.setdefault(mode.candidate, mode)
    return list(best.values())


def probabilities(modes: Sequence[Mode]) -> FloatArray:
    odds = np.exp((logs := np.array([mode.log_evidence for mode in modes])) - logs.max())
    return np.asarray(odds / odds.sum())
