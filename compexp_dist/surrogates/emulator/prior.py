"""The prior distribution of a candidate's parameters."""

import math
from functools import cached_property

import numpy as np

from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.surrogates.emulator.candidates import Candidate, Parameters, parameter_count

# Degrees of freedom, for tails that are heavy, light, and as good as normal.
_HEAVY, _LIGHT, _NORMAL = 4.0, 30.0, 1e3


class Prior:
    """Independent Student laws of some linear functions of the parameters, called *scores*.

    The thetas have a common level and each a departure from it, and so have the weights. The tails
    of the departures are heavy, so that some factors may have no effect at all. A parameter that
    enters no score is one that the candidate does not use. The others are `free`.
    """

    def __init__(self, candidate: Candidate, is_ordered: Array) -> None:
        self.centre = np.zeros(parameter_count(len(is_ordered)))
        self._scores: list[tuple[FloatArray, float]] = []  # Coefficients, and degrees of freedom.
        entries = Parameters.of(np.arange(len(self.centre)))
        self._add_group(entries.log_theta, centre=0.0, level_scale=2.5, departure_scale=1.7)
        if candidate.form == "product":
            self._add_group(entries.weight, centre=-1.0, level_scale=2.0, departure_scale=1.5)
        if candidate.form == "additive":
            self._add_group(entries.weight, centre=-9.0, level_scale=3.0, departure_scale=1.5)
        if candidate.warped:
            self._add(np.compress(is_ordered, entries.warp), centre=0.0, scale=0.5, df=_HEAVY)
        self._add(entries.log_nugget, centre=-18.0, scale=7.0, df=_LIGHT)
        if candidate.transform == "power":
            self._add(entries.shape, centre=0.0, scale=0.5, df=_HEAVY)
        if candidate.transform == "shifted_log":
            self._add(entries.shape, centre=-1.0, scale=2.0, df=_NORMAL)
        if candidate.trend != "constant":
            self._add(entries.log_trend, centre=0.0, scale=4.0, df=_LIGHT)
        self._matrix = np.array([coefficients for coefficients, _ in self._scores])
        self._dfs = np.array([df for _, df in self._scores])
        self.free: IntArray = np.flatnonzero(self._matrix.any(axis=0))

    def _add(self, entries: Array, centre: float, scale: float, df: float) -> None:
        self.centre[entries] = centre
        units = np.eye(len(self.centre))[entries]
        self._scores += [(unit / scale, df) for unit in units]

    def _add_group(
        self, entries: Array, centre: float, level_scale: float, departure_scale: float
    ) -> None:
        self.centre[entries] = centre
        units = np.eye(len(self.centre))[entries]
        mean = units.mean(axis=0)
        scale_of_mean = math.hypot(level_scale, departure_scale / math.sqrt(len(units)))
        self._scores.append((mean / scale_of_mean, _NORMAL))
        self._scores += [((unit - mean) / departure_scale, _HEAVY) for unit in units]

    @cached_property
    def covariance_root(self) -> FloatArray:
        """A square root of the covariance that normal laws would have: (parameter, direction)."""
        matrix = self._matrix[:, self.free]
        eigenvalues, vectors = np.linalg.eigh(matrix.T @ matrix)
        root = np.zeros((len(self.centre), len(self.free)))
        root[self.free] = vectors / np.sqrt(eigenvalues) @ vectors.T
        return root

    def information(self, parameters: FloatArray) -> FloatArray:
        """The information about the free parameters of normal laws with the same slopes here."""
        scores = self._matrix @ (parameters - self.centre)
        matrix = self._matrix[:, self.free]
        return np.asarray(matrix.T * ((self._dfs + 1) / (self._dfs + scores**2)) @ matrix)

    def value_and_gradient(self, parameters: FloatArray) -> tuple[float, FloatArray]:
        """The log density less that at the centre, and its gradient."""
        scores = self._matrix @ (parameters - self.centre)
        spreads = 1 + scores * scores / self._dfs
        slopes = (1 + 1 / self._dfs) * scores / spreads
        return -float((self._dfs + 1) @ np.log(spreads)) / 2, -slopes @ self._matrix
