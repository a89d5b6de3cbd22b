"""The posterior of one candidate's parameters: its mode, its mass, and draws from it."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.candidates import Candidate
from compexp_dist.surrogates.emulator.features import Features
from compexp_dist.surrogates.emulator.gaussian_process import GaussianProcess
from compexp_dist.surrogates.emulator.prior import Prior

_LARGEST_PARAMETER = 60.0
_IMPOSSIBLE = -1e10  # The log density of parameters at which no process can be computed.

# The search for a mode.
_MOST_STEPS = 80
_LEAST_GAIN = 0.25  # In the log density, that a further step must promise.
_LONGEST_STEP = 3.0  # In any one parameter.
_FIRST_DAMPING = 3.0
_DAMPING_RATIO = 4.0
_GOOD_SHARE_OF_GAIN = 0.15  # A step that gives so much of what it promised lowers the damping.

# Hamiltonian Monte Carlo.
_WARM_UP_DRAWS = 2
_LEAPFROG_STEPS = 3
_FIRST_STEP_SIZE, _LARGEST_STEP_SIZE = 0.4, 0.8
_TARGET_ACCEPTANCE = 0.65
_ADAPTATION_RATE = 0.6


class Mode(NamedTuple):
    candidate: Candidate
    parameters: FloatArray
    log_evidence: float  # With the candidate's prior odds.
    covariance_root: FloatArray  # The posterior's spread there, in the form that a `Prior` has.


class _Quadratic(NamedTuple):
    """The log density near a point, along the axes of its curvature.

    The axes are scaled so that the prior has a width of 1 along each.
    """

    slopes: FloatArray
    curvatures: FloatArray
    axes: FloatArray  # (parameter, axis)


class ParameterPosterior:
    def __init__(self, features: Features, candidate: Candidate) -> None:
        self._features = features
        self.candidate = candidate
        self.prior = Prior(candidate, features.is_ordered)

    def _evaluate(self, parameters: FloatArray) -> tuple[float, GaussianProcess | None]:
        """The log density, and the process with these parameters if it can be computed."""
        if np.abs(parameters).max() < _LARGEST_PARAMETER:
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                process = GaussianProcess(self._features, self.candidate, parameters)
                if 0 < process.sigma2 < math.inf and math.isfinite(process.log_likelihood):
                    log_prior, _ = self.prior.value_and_gradient(parameters)
                    return process.log_likelihood + log_prior, process
        return _IMPOSSIBLE, None

    def log_density(self, parameters: FloatArray) -> float:
        """The log density, less a constant."""
        return self._evaluate(parameters)[0]

    def value_and_gradient(self, parameters: FloatArray) -> tuple[float, FloatArray]:
        log_density, process = self._evaluate(parameters)
        if process is None:
            return log_density, np.zeros(len(parameters))
        with np.errstate(all="ignore"):  # A chain refuses a step whose gradient overflows.
            _, prior_gradient = self.prior.value_and_gradient(parameters)
            return log_density, process.derivatives().gradient + prior_gradient

    def _quadratic(self, process: GaussianProcess) -> _Quadratic:
        prior = self.prior
        with np.errstate(all="ignore"):
            gradient, weighted = process.derivatives()
            information = process.information(weighted[prior.free])
        if not (np.isfinite(gradient).all() and np.isfinite(information).all()):
            gradient, information = np.zeros_like(gradient), np.zeros_like(information)
        information = information + prior.information(process.parameters)
        root = prior.covariance_root[prior.free]
        curvatures, directions = np.linalg.eigh(root.T @ information @ root)
        axes = prior.covariance_root @ directions
        _, prior_gradient = prior.value_and_gradient(process.parameters)
        return _Quadratic((gradient + prior_gradient) @ axes, np.abs(curvatures), axes)

    def mode(self, start: FloatArray) -> Mode:
        """The nearest mode, by Newton's method with the damping of Levenberg and Marquardt."""
        parameters = start
        log_density, process = self._evaluate(parameters)
        if process is None:
            return Mode(self.candidate, parameters, _IMPOSSIBLE, self.prior.covariance_root)
        quadratic = self._quadratic(process)
        damping = _FIRST_DAMPING
        for _ in range(_MOST_STEPS):
            lengths = quadratic.slopes / (quadratic.curvatures + damping)
            promised = quadratic.slopes @ lengths
            if promised < (_LEAST_GAIN if damping <= 1 else _LEAST_GAIN / 10):
                break
            step = quadratic.axes @ lengths
            step /= max(1, np.abs(step).max() / _LONGEST_STEP)
            proposed_density, process = self._evaluate(parameters + step)
            if process is not None and proposed_density > log_density:
                if proposed_density - log_density > _GOOD_SHARE_OF_GAIN * promised:
                    damping /= _DAMPING_RATIO
                parameters, log_density = parameters + step, proposed_density
                quadratic = self._quadratic(process)
            else:
                damping = max(damping, 1) * _DAMPING_RATIO
        # Laplace's method. Where the posterior is flatter than the prior, the prior's width counts.
        narrowing = np.sqrt(np.maximum(quadratic.curvatures, 1))
        log_evidence = log_density - np.log(narrowing).sum() + self.candidate.log_odds
        return Mode(self.candidate, parameters, float(log_evidence), quadratic.axes / narrowing)

    def draws(self, mode: Mode, count: int, random: np.random.Generator) -> list[FloatArray]:
        """A short chain of Hamiltonian Monte Carlo from the mode (Neal 2011)."""
        parameters, root = mode.parameters, mode.covariance_root
        log_density, gradient = self.value_and_gradient(parameters)
        step_size = _FIRST_STEP_SIZE
        chain = []
        for _ in range(_WARM_UP_DRAWS + count):
            momentum: FloatArray = random.normal(size=(root.shape[1],))
            step = step_size * random.uniform(0.7, 1.3)
            energy = momentum @ momentum / 2 - log_density
            proposal, proposed_gradient = parameters, gradient
            for _ in range(_LEAPFROG_STEPS):
                momentum += step / 2 * proposed_gradient @ root
                proposal = proposal + step * root @ momentum
                proposed_density, proposed_gradient = self.value_and_gradient(proposal)
                momentum += step / 2 * proposed_gradient @ root
            log_ratio = float(energy + proposed_density - momentum @ momentum / 2)
            # Responses of very different sizes can overflow the gradient.
            acceptance = 0.0 if math.isnan(log_ratio) else math.exp(min(0.0, log_ratio))
            step_size *= math.exp(_ADAPTATION_RATE * (acceptance - _TARGET_ACCEPTANCE))
            step_size = min(step_size, _LARGEST_STEP_SIZE)
            if random.random() < acceptance:
                parameters, log_density, gradient = proposal, proposed_density, proposed_gradient
            chain.append(parameters)
        return chain[_WARM_UP_DRAWS:]


def ranked(modes: list[Mode]) -> list[Mode]:
    """The best mode of each candidate, the likeliest first."""
    best: dict[Candidate, Mode] = {}
    for mode in sorted(modes, key=lambda mode: -mode.log_evidence):
        best.setdefault(mode.candidate, mode)
    return list(best.values())


def probabilities(modes: list[Mode]) -> FloatArray:
    """The posterior probability of each mode, if there are no others."""
    log_evidences = np.array([mode.log_evidence for mode in modes])
    odds = np.exp(log_evidences - log_evidences.max())
    return np.asarray(odds / odds.sum())
