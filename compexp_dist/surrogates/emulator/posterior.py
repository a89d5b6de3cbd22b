"""The posterior of one candidate's parameters: its mode, its mass, and draws from it."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.candidates import Candidate, Parameters, Prior
from compexp_dist.surrogates.emulator.member import Data, Member

_FARTHEST, _CLIFF, _NARROWER = 60.0, 1e10, 5.0
_STEPS, _PATIENCE, _GAIN = 200, 5, 0.03
_WARM_UP, _LEAPS, _ACCEPTANCE, _FIRST_LEAP, _LONGEST_LEAP = 2, 4, 0.65, 0.4, 0.8


class Mode(NamedTuple):
    candidate: Candidate
    place: FloatArray
    log_evidence: float  # With the candidate's prior odds.
    root: FloatArray  # Of the covariance there, as that of a `Prior`.


class Posterior:
    def __init__(self, data: Data, candidate: Candidate) -> None:
        self.data, self.candidate = data, candidate
        self.prior = Prior(candidate, data.is_ordered)

    def _member(self, place: FloatArray) -> Member | None:
        if np.abs(place).max() < _FARTHEST:
            with suppress(np.linalg.LinAlgError):
                if 0 < (member := Member(self.data, self.candidate, place)).sigma2 < math.inf:
                    return member
        return None

    def height(self, place: FloatArray) -> float:
        """The log density, less a constant."""
        with np.errstate(all="ignore"):
            member = self._member(place)
        return member.log_likelihood + self.prior.log_density(place)[0] if member else -_CLIFF

    def look(self, place: FloatArray) -> tuple[float, FloatArray]:
        """The height and its gradient."""
        with np.errstate(all="ignore"):
            if member := self._member(place):
                height, slope = self.prior.log_density(place)
                if math.isfinite((slope := slope + member.gradient()).sum()):
                    return height + member.log_likelihood, slope
        return -_CLIFF, np.zeros(len(place))

    def root_near(self, other: Mode) -> FloatArray:
        """A guess of this one's root, from a candidate that shares most of its parameters."""
        free = self.prior.free
        added = self.prior.root[:, ~other.root[free].any(axis=1)] / _NARROWER
        values, vectors = np.linalg.eigh((both := np.hstack([other.root, added])[free]) @ both.T)
        root = np.zeros(self.prior.root.shape)
        root[free] = vectors * np.sqrt(values.clip(0))
        return root

    def climbed(self, origin: FloatArray, root: FloatArray | None = None) -> FloatArray:
        """The place of a mode. `root` is a guess of the mode's, which shortens the climb."""
        best, highest, idle = origin, -math.inf, 0
        root = self.prior.root if root is None else root

        def cost(step: FloatArray) -> tuple[float, FloatArray]:
            nonlocal best, highest, idle
            height, slope = self.look(place := origin + root @ step)
            idle = 0 if height > highest + _GAIN else idle + 1
            if height > highest:
                best, highest = place, height
            if idle > _PATIENCE:
                raise StopIteration
            return -height, -slope @ root

        options = {"maxiter": _STEPS, "maxcor": 20, "ftol": 0.0}
        with suppress(StopIteration):
            minimize(cost, np.zeros(root.shape[1]), jac=True, method="L-BFGS-B", options=options)
        return best

    def mode(self, place: FloatArray) -> Mode:
        height, slope = self.look(place)
        # Laplace's method. Where the posterior is flatter than the prior, the prior's width counts.
        curvatures, axes = np.linalg.eigh(self._curvature(place, slope))
        narrowing = np.sqrt(np.maximum(np.abs(curvatures), 1))
        evidence = height - np.log(narrowing).sum() + self.candidate.log_odds
        return Mode(self.candidate, place, float(evidence), self.prior.root @ axes / narrowing)

    def _curvature(self, place: FloatArray, slope: FloatArray) -> FloatArray:
        """By differences of the gradient, in units of the prior's."""
        steps, free = np.full(len(place), 0.03), self.prior.free
        Parameters.of(steps).shape[:], Parameters.of(steps).warp[:] = 0.002, 0.005
        moved = np.array([self.look(place + step)[1] for step in np.diag(steps)[free]])
        root = self.prior.root[free]
        found = root.T @ ((slope - moved)[:, free] / steps[free, None]) @ root
        return np.asarray((found + found.T) / 2)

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
            chance = math.exp(min(0.0, float(energy + its_height - momentum @ momentum / 2)))
            leap = min(leap * math.exp(0.6 * (chance - _ACCEPTANCE)), _LONGEST_LEAP)
            if random.random() < chance:
                place, height, slope = there, its_height, its_slope
            found.append(place)
        return found[_WARM_UP:]
