"""The likelihood of the measurements, with the emulator's own error (Bayarri et al. 2007).

measurement = emulator + the emulator's error + discrepancy + noise
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit
from scipy.stats import qmc

from compexp_dist.calibration.discrepancy import discrepancy_basis
from compexp_dist.calibration.emulated import Emulated, Predicted
from compexp_dist.calibration.marginal import Coupling, Density, Errors, density
from compexp_dist.calibration.measurements import Measurements
from compexp_dist.calibration.prior import Prior
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.prediction import in_blocks, variance_of

# Each of these has a lognormal prior: its median, and the sd of its logarithm. The first two are
# shares of the output's sd in the runs. The third gives the emulator's errors their heavy tails.
_NOISE_PRIOR, _DISCREPANCY_PRIOR, _ERROR_SCALE_PRIOR = (0.03, 2.5), (0.1, 1.5), (0.85, 0.4)
_GROWTH_LOGIT_SD = 4.0
_LEAST_FOR_GROWTH, _LEAST_RATIO_FOR_GROWTH = 20, 2.0  # Measurements, and their greatest over least.
_LEAST_SIZE = 0.1  # Of a value that noise is a share of, as a share of the least measurement.
_LEAST_NOISE = 1e-6  # As a share of the output's sd. Less would be lost in the rounding.

_COUPLING_DRAWS, _MOST_SHARED_NORMALS, _LEAST_EIGENVALUE = 8, 64, 0.02
_VALUES_IN_A_BLOCK = 1 << 20
_LEAST_WIDTH = 2000  # What an emulator holds for a point, besides the measurements' arrays.


class Nuisance(NamedTuple):
    """One output's parameters besides the unknowns. Each has a value for each draw."""

    error_scale: FloatArray  # It multiplies the sd of the emulator's error.
    noise: FloatArray  # The sd at a value of the measurements' rms, if it is estimated.
    growth: FloatArray  # The share of that variance that grows with the square of the value.
    discrepancy: FloatArray  # Its sd.


def nuisance_names(measurements: Measurements, has_discrepancy: bool) -> list[str]:
    """The fields of `Nuisance` that are sampled."""
    names = ["error_scale"]
    if not measurements.noise.is_given:
        names.append("noise")
        least, greatest = np.quantile(np.abs(measurements.values), [0.05, 0.95])
        if len(measurements) >= _LEAST_FOR_GROWTH and greatest > _LEAST_RATIO_FOR_GROWTH * least:
            names.append("growth")
    return [*names, "discrepancy"] if has_discrepancy else names


@dataclass(frozen=True, eq=False)
class OutputLikelihood:
    emulated: Emulated
    prior: Prior
    has_discrepancy: bool

    @property
    def measurements(self) -> Measurements:
        return self.emulated.measurements

    @cached_property
    def nuisance_names(self) -> list[str]:
        return nuisance_names(self.measurements, self.has_discrepancy)

    @cached_property
    def spread(self) -> float:
        """The output's sd in the runs, or else any scale that it has."""
        responses = self.emulated.surrogate.responses
        return float(np.sqrt(variance_of(responses)) or np.abs(responses).max() or 1.0)

    def nuisance(self, normal: FloatArray) -> Nuisance:
        """`normal` has only this output's own coordinates. What is not sampled is 0."""
        coordinates = dict(zip(self.nuisance_names, normal.T, strict=True))
        zeros = np.zeros(len(normal))

        def lognormal(name: str, median: float, log_sd: float) -> FloatArray:
            return median * np.exp(log_sd * coordinates[name]) if name in coordinates else zeros

        has_growth = "growth" in coordinates
        return Nuisance(
            error_scale=lognormal("error_scale", *_ERROR_SCALE_PRIOR),
            noise=self.spread * lognormal("noise", *_NOISE_PRIOR),
            growth=expit(_GROWTH_LOGIT_SD * coordinates["growth"]) if has_growth else zeros,
            discrepancy=self.spread * lognormal("discrepancy", *_DISCREPANCY_PRIOR),
        )

    def points(self, normal: FloatArray) -> FloatArray:
        return self.prior.points(normal, self.measurements.settings)

    def predicted(self, normal: FloatArray) -> Predicted:
        """The predictions at any number of draws."""
        blocks = in_blocks(self.points(normal), self.block_height)
        parts = zip(*map(self.emulated.predicted, blocks), strict=True)
        return Predicted(*map(np.concatenate, parts))

    def noise_variances(self, means: FloatArray, nuisance: Nuisance) -> FloatArray:
        """The variance of each measurement's noise, as (draw, setting, group, member)."""
        measurements = self.measurements
        sds, share = measurements.noise
        rms = float(np.sqrt(np.square(measurements.values).mean())) or self.spread
        sizes = np.abs(measurements.values[measurements.values != 0])
        squares = np.square(means) + (_LEAST_SIZE * sizes.min(initial=rms)) ** 2
        if sds is not None:
            variances = np.square(measurements.arranged(sds))
        elif share is not None:
            variances = share**2 * squares
        else:
            growth, noise = _per_draw(nuisance.growth), _per_draw(nuisance.noise)
            variances = noise**2 * (1 - growth + growth * squares / rms**2)
        variances = np.maximum(variances, (_LEAST_NOISE * self.spread) ** 2)
        return np.broadcast_to(variances, (len(means), *measurements.is_present.shape))

    def errors(self, predicted: Predicted, nuisance: Nuisance) -> Errors:
        scale = _per_draw(nuisance.error_scale)
        has_discrepancy = nuisance.discrepancy.any()
        basis = self.discrepancy_basis if has_discrepancy else predicted.loadings[0, ..., :0]
        return Errors(
            self.measurements.is_present / self.noise_variances(predicted.means, nuisance),
            predicted.variances * scale[..., 0] ** 2,
            predicted.loadings * scale,
            self.coupling,
            basis * _per_draw(nuisance.discrepancy),
        )

    def density(self, predicted: Predicted, nuisance: Nuisance) -> Density:
        residuals = self.measurements.arranged(self.measurements.values) - predicted.means
        return density(residuals, self.errors(predicted, nuisance))

    @cached_property
    def discrepancy_basis(self) -> FloatArray:
        return discrepancy_basis(
            self.measurements.settings,
            self.prior.model_space.categories,
            self.emulated.group_positions,
            np.asarray(self.measurements.is_present.any(axis=2)),
        )

    @cached_property
    def coupling(self) -> Coupling:
        """The correlation between the settings is the mean over the sources and over the prior."""
        settings, processes = len(self.measurements.settings), self.emulated.processes
        if settings == 1 or not processes:
            return Coupling(np.empty((settings, 0)), np.ones(settings))
        sobol = qmc.MultivariateNormalQMC(np.zeros(len(self.prior.unknowns)), rng=0)
        total = np.zeros((settings, settings))
        for points in self.points(sobol.random(_COUPLING_DRAWS)):
            for process in dict.fromkeys(processes):
                # An emulator takes its nugget for detail, which is smooth too.
                prior = np.exp(
                    -np.square(points[:, None] - points).sum(axis=2) * len(process.points)
                )
                covariance = process.posterior.covariance(points) + process.nugget_variance * prior
                sds = np.sqrt(covariance.diagonal().clip(np.finfo(float).tiny))
                total += (covariance / np.outer(sds, sds)).clip(-1, 1)
        np.fill_diagonal(total, _COUPLING_DRAWS * len(set(processes)))

        eigenvalues, vectors = np.linalg.eigh(total / total[0, 0])
        count = min(
            int(np.sum(eigenvalues > _LEAST_EIGENVALUE)), _MOST_SHARED_NORMALS // len(processes)
        )
        common = vectors[:, -count:] * np.sqrt(eigenvalues[-count:])
        return Coupling(common, np.sqrt((1 - np.square(common).sum(axis=1)).clip(0)))

    @property
    def block_height(self) -> int:
        """How many draws to take at a time."""
        settings, groups, members = self.measurements.is_present.shape
        sources = len(self.emulated.processes)
        width = groups * (members + sources) + (_LEAST_WIDTH if sources > 1 else 8)
        return max(1, _VALUES_IN_A_BLOCK // (settings * width))


def _per_draw(values: FloatArray) -> FloatArray:
    return values[:, None, None, None]


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The outputs' errors are independent of each other."""

    prior: Prior
    outputs: Mapping[str, OutputLikelihood]

    @property
    def settings(self) -> FloatArray:
        """Every setting at which some output is measured."""
        return np.unique(
            np.vstack([one.measurements.settings for one in self.outputs.values()]), axis=0
        )

    def nuisances(self, normal: FloatArray) -> dict[str, Nuisance]:
        nuisances, first = {}, len(self.prior.unknowns)
        for name, output in self.outputs.items():
            count = len(output.nuisance_names)
            nuisances[name] = output.nuisance(normal[:, first : first + count])
            first += count
        return nuisances

    def __call__(self, normal: FloatArray) -> FloatArray:
        """The log-likelihood, less a constant. A broken constraint gives minus infinity."""
        height = min(output.block_height for output in self.outputs.values())
        return np.concatenate([self._of_block(block) for block in in_blocks(normal, height)])

    def _of_block(self, normal: FloatArray) -> FloatArray:
        total = np.zeros(len(normal))
        with np.errstate(all="ignore"):  # Far in a prior's tails, an emulator may overflow.
            for output, nuisance in zip(
                self.outputs.values(), self.nuisances(normal).values(), strict=True
            ):
                points = output.points(normal)
                total += output.density(output.emulated.predicted(points), nuisance).log_density
                total[~self.prior.allows(points)] = -np.inf
        return np.where(np.isfinite(total), total, -np.inf)
