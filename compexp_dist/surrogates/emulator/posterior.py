"""The posterior of one candidate's parameters: its mode, its mass, and draws from it."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.candidates import Candidate, Prior
from compexp_dist.surrogates.emulator.gaussian_process import Data, GaussianProcess

_FARTHEST, _CLIFF = 60.0, 1e10
_STEPS, _GAIN, _LONGEST_STEP = 80, 0.25, 3.0
_FIRST_DAMPING, _DAMPING_RATIO, _GOOD_SHARE = 3.0, 4.0, 0.15
_WARM_UP, _LEAPS, _ACCEPTANCE, _FIRST_LEAP, _LONGEST_LEAP = 2, 3, 0.65, 0.4, 0.8


class Mode(NamedTuple):
    candidate: Candidate
    place: FloatArray
    log_evidence: float  # With the candidate's prior odds.
    root: FloatArray  # Of the covariance there, as that of a `Prior`.


class Posterior:
    def __init__(self, data: Data, candidate: Candidate) -> None:
        self.data, self.candidate = data, candidate
        self.prior = Prior(candidate, data.is_ordered)

    def _at(self, place: FloatArray) -> tuple[float, GaussianProcess | None]:
        if np.abs(place).max() < _FARTHEST:
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                member = GaussianProcess(self.data, self.candidate, place)
                if 0 < member.sigma2 < math.inf and math.isfinite(member.log_likelihood):
                    return member.log_likelihood + self.prior.log_density(place)[0], member
        return -_CLIFF, None

    def height(self, place: FloatArray) -> float:
        """The log density, less a constant."""
        return self._at(place)[0]

    def look(self, place: FloatArray) -> tuple[float, FloatArray]:
        """The height and its gradient."""
        height, member = self._at(place)
        if not member:
            return height, np.zeros(len(place))
        with np.errstate(all="ignore"):  # A chain refuses a step whose gradient overflows.
            return height, member.derivatives()[0] + self.prior.log_density(place)[1]

    def _quadratic(self, member: GaussianProcess) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The slope and the curvature along the axes of the latter, and those axes.

        The prior's width along each is 1.
        """
        free = self.prior.free
        with np.errstate(all="ignore"):
            gradient, rows = member.derivatives()
            information = member.information(rows[free])
        if not (np.isfinite(gradient).all() and np.isfinite(information).all()):
            gradient, information = np.zeros_like(gradient), np.zeros_like(information)
        matrix = information + self.prior.information(member.place)
        root = self.prior.root[free]
        curvatures, axes = np.linalg.eigh(root.T @ matrix @ root)
        axes = self.prior.root @ axes
        return (gradient + self.prior.log_density(member.place)[1]) @ axes, np.abs(curvatures), axes

    def mode(self, place: FloatArray) -> Mode:
        """The nearest, by Newton's method with the damping of Levenberg and Marquardt."""
        (height, member), damping = self._at(place), _FIRST_DAMPING
        if not member:
            return Mode(self.candidate, place, -_CLIFF, self.prior.root)
        slopes, curvatures, axes = self._quadratic(member)
        for _ in range(_STEPS):
            lengths = slopes / (curvatures + damping)
            if (gain := slopes @ lengths) < (_GAIN if damping <= 1 else _GAIN / 10):
                break
            step = axes @ lengths
            step /= max(1, np.abs(step).max() / _LONGEST_STEP)
            new, member = self._at(place + step)
            if member and new > height:
                damping /= _DAMPING_RATIO if new - height > _GOOD_SHARE * gain else 1
                place, height = place + step, new
                slopes, curvatures, axes = self._quadratic(member)
            else:
                damping = max(damping, 1) * _DAMPING_RATIO
        # Laplace's method. Where the posterior is flatter than the prior, the prior's width counts.
        narrowing = np.sqrt(np.maximum(curvatures, 1))
        evidence = height - np.log(narrowing).sum() + self.candidate.log_odds
        return Mode(self.candidate, place, float(evidence), axes / narrowing)

    def draws(self, mode: Mode, count: int, random: np.random.Generator) -> list[FloatArray]:
        """A short chain of Hamiltonian Monte Carlo from the mode (Neal 2011)."""
        place, root, found, leap = mode.place, mode.root, [], _FIRST_LEAP
        height, slope = self.look(place)
        for _ in range(_WARM_UP + count):
            momentum: FloatArray = random.normal(size=(root.shape[1],))
            length = leap * random.uniform(0.7, 1.3)
            energy, there, its_slope = momentum @ momentum / 2 - height, place, slope
            for _ in range(_LEAPS):
                momentum += length / 2 * its_slope @ root
                there = there + length * root @ momentum
                its_height, its_slope = self.look(there)
                momentum += length / 2 * its_slope @ root
            gain = float(energy + its_height - momentum @ momentum / 2)
            # Responses of very different sizes can overflow the gradient.
            chance = 0.0 if math.isnan(gain) else math.exp(min(0.0, gain))
            leap = min(leap * math.exp(0.6 * (chance - _ACCEPTANCE)), _LONGEST_LEAP)
            if random.random() < chance:
                place, height, slope = there, its_height, its_slope
            found.append(place)
        return found[_WARM_UP:]
