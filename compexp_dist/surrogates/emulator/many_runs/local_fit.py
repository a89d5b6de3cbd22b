"""The local process's parameters, which make some runs likeliest given their nearest others.

Each run's error has a Student law, so that a few runs beside a step do not decide for all.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.emulator.many_runs.neighbours import (
    JITTER,
    LocalParameters,
    LocalProcess,
)
from compexp_dist.surrogates.emulator.many_runs.residuals import Residuals
from compexp_dist.surrogates.kriging.kernels import CORRELATIONS, SLOPES, Curve, KernelName
from compexp_dist.surrogates.prediction import STUDENT_DF

_NEIGHBOURS = 30
_ROUNDS = 3  # Each finds the neighbours again, with the thetas of the one before.
_FIRST_NUGGET = 1e-2
_LEAST_RELEVANCE = 1e-2  # At the start, no theta is below this share of the greatest.
_PRIOR_SD = 3.0  # Of the parameters' logarithms, about their start.

_MOST_STEPS, _LEAST_GAIN, _LONGEST_STEP = 15, 0.5, 2.0
_FIRST_DAMPING, _DAMPING_RATIO = 1.0, 6.0
_SCALE_ITERATIONS = 30


class StudentFit(NamedTuple):
    log_likelihood: float
    squared_scale: float
    weights: FloatArray  # How much each error counts, against one of a normal law.


def fit_student(errors: FloatArray, variances: FloatArray) -> StudentFit:
    """The likeliest factor for these variances, by expectation and maximisation."""
    squares = errors**2 / variances + np.finfo(np.float64).tiny
    squared_scale = squares.mean()
    for _ in range(_SCALE_ITERATIONS):
        weights = (STUDENT_DF + 1) / (STUDENT_DF + squares / squared_scale)
        squared_scale = (weights * squares).mean()
    tails = (STUDENT_DF + 1) * np.log1p(squares / squared_scale / STUDENT_DF)
    log_likelihood = -(np.log(variances) + np.log(squared_scale) + tails).sum() / 2
    return StudentFit(float(log_likelihood), float(squared_scale), weights)


def fit_local_process(
    residuals: Residuals, runs: IntArray, kernel: KernelName
) -> tuple[LocalParameters, float]:
    """The parameters for this kernel, and the log-likelihood of these runs."""
    local = _first_process(residuals, runs, kernel)
    start = np.log(np.append(local.parameters.theta, local.parameters.nugget))
    left_out = residuals.left_out(runs)
    logs = start
    for _ in range(_ROUNDS):
        neighbours = local.nearest_others(runs, _NEIGHBOURS)
        values = np.column_stack([left_out.residuals, residuals.around(left_out, neighbours)])
        likelihood = Likelihood.of(local, runs, neighbours, values)
        logs, log_likelihood = _climb(likelihood, logs, start)
        parameters = LocalParameters(kernel, np.exp(logs[:-1]), float(np.exp(logs[-1])))
        local = replace(local, parameters=parameters)
    return local.parameters, log_likelihood


def _first_process(residuals: Residuals, runs: IntArray, kernel: KernelName) -> LocalProcess:
    """The factors count as in the global process, and the neighbours lie within one length."""
    covariance = residuals.process.basis.covariance
    relevance = covariance.scales**2
    if covariance.is_product:
        relevance = relevance * covariance.correlation.weights
    theta = np.maximum(relevance / relevance.max(), _LEAST_RELEVANCE)
    parameters = LocalParameters(kernel, theta, _FIRST_NUGGET)
    categories = covariance.features.dataset.space.categories
    local = LocalProcess(residuals.points, residuals.groups, categories, parameters)
    distances, _ = local.nearest(residuals.points[runs], _NEIGHBOURS)
    theta = theta / np.median(distances[:, -1]) ** 2
    return replace(local, parameters=parameters._replace(theta=theta))


class Quadratic(NamedTuple):
    value: float
    gradient: FloatArray
    information: FloatArray


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A function of the logarithms of the thetas and the nugget.

    Arrays are (run, member, ...), where member 0 is the run and the others are its neighbours.
    """

    kernel: KernelName
    offsets: FloatArray  # The coordinates less the run's own, as if each theta were 1.
    factor_of_coordinate: IntArray
    shares: FloatArray  # Of the nugget: 1 over the size of the member's group.
    values: FloatArray

    @classmethod
    def of(
        cls, local: LocalProcess, runs: IntArray, neighbours: IntArray, values: FloatArray
    ) -> "Likelihood":
        members = np.column_stack([runs, neighbours])
        ones = np.ones_like(local.parameters.theta)
        unscaled = replace(local, parameters=local.parameters._replace(theta=ones))
        coordinates = unscaled.coordinates(local.points[members])
        shares = np.column_stack([np.ones(len(runs)), 1 / local.groups.counts[neighbours]])
        offsets = coordinates - coordinates[:, :1]
        return cls(local.parameters.kernel, offsets, local.factor_of_coordinate, shares, values)

    def at(self, logs: FloatArray) -> Quadratic:
        """The log-likelihood, its gradient, and an estimate of Fisher's information.

        A run's error is u'y, where u holds 1 and then minus the kriging weights. With b = K^-1 y
        among the neighbours, a change dK moves its prediction by b'dK u and its variance by u'dK u.
        """
        x = self.offsets * np.exp(logs[:-1][self.factor_of_coordinate] / 2)
        nuggets = np.exp(logs[-1]) * self.shares
        norms = np.square(x).sum(axis=2)
        squares = (norms[:, :, None] + norms[:, None, :] - 2 * x @ x.swapaxes(1, 2)).clip(0)
        matrices = _curve(CORRELATIONS[self.kernel], squares)
        np.einsum("nii->ni", matrices)[:] = 1 + nuggets + JITTER

        right_sides = np.stack([matrices[:, 1:, 0], self.values[:, 1:]], axis=2)
        solved = np.linalg.solve(matrices[:, 1:, 1:], right_sides)
        u = np.insert(-solved[..., 0], 0, 1.0, axis=1)
        b = np.insert(solved[..., 1], 0, 0.0, axis=1)
        errors = (u * self.values).sum(axis=1)
        variances = np.maximum((u * matrices[:, 0]).sum(axis=1), JITTER)
        student = fit_student(errors, variances)

        # dK u for each coordinate, with its squared gaps expanded, and then for each parameter.
        slopes = _curve(SLOPES[self.kernel], squares) * u[:, None, :]
        by_coordinate = x**2 * slopes.sum(axis=2)[..., None] - 2 * x * (slopes @ x) + slopes @ x**2
        is_of_factor = self.factor_of_coordinate[:, None] == np.arange(len(logs) - 1)
        changes = np.dstack([by_coordinate @ is_of_factor, nuggets * u])
        sds = np.sqrt(student.squared_scale * variances / student.weights)
        of_means = np.einsum("ni,nip->np", b, changes) / sds[:, None]
        of_log_variances = np.einsum("ni,nip->np", u, changes) / variances[:, None]
        of_log_variances -= of_log_variances.mean(axis=0)  # The scale takes up the mean.
        scores = errors / sds
        return Quadratic(
            student.log_likelihood,
            scores @ of_means + (scores**2 - 1) @ of_log_variances / 2,
            of_means.T @ of_means + of_log_variances.T @ of_log_variances / 2,
        )


def _curve(curve: Curve, squares: FloatArray) -> FloatArray:
    a = np.sqrt(curve.rate * squares)
    return np.asarray((curve.constant + a * (curve.linear + a * curve.square)) * np.exp(-a))


def _climb(likelihood: Likelihood, logs: FloatArray, start: FloatArray) -> tuple[FloatArray, float]:
    """The nearest mode under a normal prior, by Fisher's scoring with damping, and its height."""
    identity = np.eye(len(logs))

    def with_prior(logs: FloatArray) -> Quadratic:
        value, gradient, information = likelihood.at(logs)
        slopes = (logs - start) / _PRIOR_SD**2
        return Quadratic(
            value - float(slopes @ (logs - start)) / 2,
            gradient - slopes,
            information + identity / _PRIOR_SD**2,
        )

    here, damping = with_prior(logs), _FIRST_DAMPING
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(here.information + damping * identity, here.gradient)
        if not step @ here.gradient > _LEAST_GAIN:
            break
        step /= max(1, np.abs(step).max() / _LONGEST_STEP)
        there = with_prior(logs + step)
        if there.value > here.value:
            logs, here, damping = logs + step, there, damping / _DAMPING_RATIO
        else:
            damping = max(damping, _FIRST_DAMPING) * _DAMPING_RATIO
    return logs, here.value
