"""An output that is a curve, predicted through a few scores."""

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np

from compexp_dist.standalone.numpy_code.ensemble import (
    OUTER_NODE,
    Ensemble,
    Forecast,
    Sign,
    student_quantile,
)
from compexp_dist.standalone.numpy_code.model import Keys
from compexp_dist.standalone.numpy_code.process import Process

LEAST_LANDMARK_GAP = 1e-6
STEP_EDGE = 0.01  # Within this share of a step of the axis, a coordinate is at its end.


class Curve:
    """The first scores place a curve's *landmarks*, such as its peaks, and so align it with the
    others. The rest give its *heights*, which are its values on a scale that may be logarithmic.

    A *position* is a coordinate of the axis, scaled to run from 0 to 1.
    """

    def __init__(self, keys: Keys, runs: Keys) -> None:
        self.keys = keys
        self.axis = np.array(keys["axis"])
        self.positions = self._positions_of(self.axis)
        self.ensembles = [Ensemble(one, runs) for one in keys["ensembles"]]
        self.shared = Process(keys["shared"], runs) if keys["shared"] else None
        self.sign = Sign(keys["sign"])
        self.nodes = np.array(keys["nodes"])
        self.shift_basis = np.reshape(
            keys["shift_basis"], (len(keys["shift_basis"]), len(keys["knots"]) - 1)
        )
        self.height_basis = np.reshape(keys["height_basis"], (-1, len(self.nodes)))

    def at(self, along: Any) -> "Curve":
        """The curve at these coordinates, instead of those of its runs."""
        coordinates = np.ravel(np.asarray(along, float))
        first, last = self.keys["span"]
        if not ((first <= coordinates) & (coordinates <= last)).all():
            raise ValueError(f"along must lie within {self.axis[0]:g} to {self.axis[-1]:g}")
        curve = copy.copy(self)
        curve.positions = self._positions_of(coordinates)
        return curve

    def mean(self, points: np.ndarray) -> np.ndarray:
        forecast = CurveForecast(self, points)
        if not self.sign.is_crossed(forecast.centre).any():
            return forecast.centre
        return self.sign.kept(forecast.centre, forecast.centre, forecast.sd)

    def interval(self, points: np.ndarray, confidence: float, observation: bool) -> np.ndarray:
        """The band for each coordinate on its own. It is always that of a new run."""
        forecast, df = CurveForecast(self, points), self.keys["df"]
        (quantile,) = student_quantile(confidence, np.array([df]))
        ends = forecast.ends(quantile * math.sqrt(1 - 2 / df))
        return self.sign.kept(ends, forecast.centre, forecast.sd)

    def _positions_of(self, coordinates: np.ndarray) -> np.ndarray:
        first, last = self.axis[[0, -1]]
        if self.keys["is_log"]:
            return np.asarray(np.log(coordinates / first) / np.log(last / first))
        return np.asarray((coordinates - first) / (last - first))

    def values_of(self, heights: np.ndarray) -> np.ndarray:
        knee = self.keys["knee"]
        return np.asarray(knee * np.sinh(heights.clip(-300, 300))) if knee else heights

    def aligned(self, shift_scores: np.ndarray) -> np.ndarray:
        """Where each curve has its positions, once its landmarks are at their usual places."""
        count = len(shift_scores)
        if not len(self.shift_basis):
            return np.tile(self.positions, (count, 1))
        landmarks = self.keys["shift_mean"] + shift_scores @ self.shift_basis
        gaps = LEAST_LANDMARK_GAP * np.arange(1, landmarks.shape[1] + 1)
        landmarks = np.maximum.accumulate(np.maximum(landmarks - gaps, 0), axis=1) + gaps
        aligned = [np.interp(self.positions, [0, *row], self.keys["knots"]) for row in landmarks]
        return np.reshape(aligned, (count, len(self.positions)))

    def looked_up(self, places: np.ndarray, at_nodes: np.ndarray) -> np.ndarray:
        """Each curve's values at its own aligned places, from those at the nodes."""
        rows = [np.interp(x, self.nodes, y) for x, y in zip(places, at_nodes, strict=True)]
        return np.reshape(rows, places.shape)

    def interpolation_variance(self, heights: np.ndarray) -> np.ndarray:
        """What is not known of the heights between two coordinates of the runs."""
        keys, known = self.keys["interpolation"], self._positions_of(self.axis)
        cells = (known.searchsorted(self.positions, "right") - 1).clip(0, len(known) - 2)
        fractions = (self.positions - known[cells]) / np.diff(known)[cells]
        depths = np.maximum(fractions * (1 - fractions), 0)
        variances = np.take(keys["of_bends"], cells) * (4 * depths) ** 2
        variances += np.take(keys["of_steps"], cells) * np.minimum(depths / STEP_EDGE, 1) ** 2
        if keys["is_of_heights"]:
            return np.asarray(variances)
        sizes = self.values_of(np.abs(heights)) + np.sqrt(variances)
        return np.asarray((np.arcsinh(sizes / self.keys["knee"]) - np.abs(heights)) ** 2)


class CurveForecast:
    """Scores are (point, score), and curves are (point, position)."""

    def __init__(self, curve: Curve, points: np.ndarray) -> None:
        self.curve = curve
        self.points = points
        self.forecasts = [Forecast(ensemble, points) for ensemble in curve.ensembles]
        means = [np.empty((len(points), 0)), *(forecast.centre for forecast in self.forecasts)]
        if curve.shared:
            means.append(curve.shared.mean(points))
        self.shift_scores, height_scores = np.hsplit(
            np.column_stack(means), [len(curve.shift_basis)]
        )
        self.at_nodes = curve.keys["height_mean"] + height_scores @ curve.height_basis
        self.places = curve.aligned(self.shift_scores)
        self.heights = curve.looked_up(self.places, self.at_nodes)
        self.centre = curve.values_of(self.heights)

    @cached_property
    def _score_sds(self) -> list[np.ndarray]:
        """The sds of the landmarks' scores, and of the heights'."""
        curve = self.curve
        sds = [np.empty((len(self.points), 0)), *(forecast.sd for forecast in self.forecasts)]
        if curve.shared:
            relative = np.sqrt(curve.shared.variance(self.points) + curve.shared.nugget)
            sds.append(np.outer(relative, curve.keys["shared_scales"]))
        return np.hsplit(np.column_stack(sds), [len(curve.shift_basis)])

    @cached_property
    def _height_variance(self) -> np.ndarray:
        curve, keys = self.curve, self.curve.keys
        at_nodes = self._score_sds[1] ** 2 @ curve.height_basis**2 + keys["cut_off_variance"]
        variance = keys["widening"] ** 2 * curve.looked_up(self.places, at_nodes)
        rounding = (1e-12 * self.heights) ** 2
        return np.asarray(variance + curve.interpolation_variance(self.heights) + rounding)

    @cached_property
    def _shift_sd(self) -> np.ndarray:
        """The sd of the aligned places, from the errors of the landmarks."""
        squares = np.zeros(self.places.shape)
        for k, sds in enumerate(self._score_sds[0].T):
            scores = self.shift_scores.copy()
            scores[:, k] += self.curve.keys["widening"] * sds
            squares += (self.curve.aligned(scores) - self.places) ** 2
        return np.asarray(np.sqrt(squares))

    def ends(self, sds: float) -> np.ndarray:
        """A band of so many sds. The curve is slid too, so that it takes in a sharp front."""
        shifts = sds * self._shift_sd
        slid = [self.curve.looked_up(self.places + one, self.at_nodes) for one in (shifts, -shifts)]
        changes = np.array(slid) - self.heights
        squares = sds**2 * self._height_variance
        below = np.sqrt(squares + np.minimum(changes.min(axis=0), 0) ** 2)
        above = np.sqrt(squares + np.maximum(changes.max(axis=0), 0) ** 2)
        return self.curve.values_of(np.array([self.heights - below, self.heights + above]))

    @cached_property
    def sd(self) -> np.ndarray:
        return np.asarray(np.sqrt(((self.ends(OUTER_NODE) - self.centre) ** 2).sum(axis=0) / 6))
