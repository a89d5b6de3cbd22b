"""From columns in the user's units to each output's answer."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

Keys = Mapping[str, Any]
Answer = np.ndarray | dict[str, np.ndarray]

BLOCK_POINTS = 1024  # So many are predicted at a time, which bounds the memory.


class Factors:
    """Puts points in the unit cube, where each factor runs from 0 to 1."""

    def __init__(
        self,
        factors: Mapping[str, Keys],
        constants: Keys,
        mixture: Keys | None,
        constraints: list[Keys],
    ) -> None:
        self.factors = factors
        self.constants = constants
        self.mixture = mixture
        self.constraints = constraints

    def columns(self, points: Keys) -> dict[str, np.ndarray]:
        """A column of equal length for each input. A category is the index of its value."""
        if not hasattr(points, "keys"):
            raise TypeError(f"give a mapping with a column for each of {list(self.factors)}")
        lacking = [name for name in self.factors if name not in points]
        if lacking:
            raise ValueError(f"the points have no column for {lacking}")
        inputs = dict(self.factors)
        for name, value in self.constants.items():
            if name in points:
                inputs[name] = {"categories": [value]} if isinstance(value, str) else {}

        columns = {name: self._column(name, keys, points[name]) for name, keys in inputs.items()}
        lengths = {name: len(column) for name, column in columns.items() if column.ndim}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"the columns differ in length: {lengths}")
        count = max(lengths.values(), default=1)
        return {name: np.broadcast_to(column, count) for name, column in columns.items()}

    def _column(self, name: str, keys: Keys, entries: Any) -> np.ndarray:
        if np.ma.is_masked(entries):
            raise ValueError(f"{name} has a value that is masked")
        if np.ndim(entries) > 1:
            raise ValueError(f"{name} must be one value, or a flat column of them")
        if "categories" in keys:
            labels = np.asarray(entries, object)
            levels = [self._level(name, keys["categories"], label) for label in labels.flat]
            return np.array(levels, float).reshape(labels.shape)
        try:
            values = np.asarray(entries, float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be numbers: {error}") from None
        if not np.isfinite(values).all():
            raise ValueError(f"{name} has a value that is missing, or not finite")
        if keys.get("log") and (values <= 0).any():
            raise ValueError(f"{name} has a log scale, so it must be above 0")
        return values

    def _level(self, name: str, categories: list[Any], label: Any) -> int:
        texts = [str(category) for category in categories]
        if str(label) in texts:
            return texts.index(str(label))
        if label in categories:  # As 2.0 is the category 2.
            return categories.index(label)
        raise ValueError(f"{name} = {label!r} is not among its categories, {categories}")

    def unit_points(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """The points as (point, factor)."""
        coordinates = []
        for name, keys in self.factors.items():
            values = columns[name]
            low, high = (0, len(keys["categories"]) - 1) if "categories" in keys else keys["range"]
            if keys.get("log"):
                values, low, high = np.log(values), np.log(low), np.log(high)
            coordinates.append((values - low) / (high - low))
        return np.column_stack(coordinates)

    def beyond(self, columns: Mapping[str, np.ndarray], runs: Keys) -> dict[str, np.ndarray]:
        """Whether each point lies beyond these runs, by the way in which it may do so."""
        points, (least, most) = self.unit_points(columns), runs["reach"]
        is_outside = (points < least) | (points > most)
        is_beyond = {f"in {name}": is_outside[:, k] for k, name in enumerate(self.factors)}
        for name, value in self.constants.items():
            if name in columns and not isinstance(value, str):
                is_beyond[f"in {name}, which was always {value}"] = columns[name] != value
        if self.mixture:
            total = sum(columns[name] for name in self.mixture["factors"])
            is_off = np.abs(total - self.mixture["total"]) > self.mixture["tolerance"]
            is_beyond["in the total of the mixture"] = is_off
        for number, constraint in enumerate(self.constraints):
            terms = np.array([c * columns[name] for name, c in constraint["coefficients"].items()])
            excess = terms.sum(axis=0) - constraint["max"]
            is_beyond[f"in CONSTRAINTS[{number}]"] = excess > 1e-12 * np.abs(terms).sum(axis=0)
        if runs["failed"]:
            to_failed, to_others = (
                self._least_gaps(points, runs[key]) for key in ("failed", "points")
            )
            is_beyond["where the nearest run failed"] = to_failed < to_others
        return is_beyond

    def _least_gaps(self, points: np.ndarray, runs: list[list[float]]) -> np.ndarray:
        """The squared distance from each point to its nearest run. Two categories are 1 apart."""
        is_category = ["categories" in keys for keys in self.factors.values()]
        least = np.full(len(points), np.inf)
        for run in runs:
            gaps = np.where(is_category, ~np.isclose(points, run), points - run)
            least = np.minimum(least, np.square(gaps).sum(axis=1))
        return least

    def between_values(self, columns: Mapping[str, np.ndarray]) -> list[str]:
        """The factors that take only some values, and are given others."""
        names = []
        for name, keys in self.factors.items():
            values = columns[name]
            if keys.get("integer") and (values % 1).any():
                names.append(name)
            if "values" in keys:
                is_listed = np.isclose(values[:, None], keys["values"], rtol=1e-6, atol=0)
                if not is_listed.any(axis=1).all():
                    names.append(name)
        return names


class Model:
    """Each output has a predictor, with the methods `mean` and `interval`. A curve's has `at`."""

    def __init__(
        self,
        factors: Factors,
        outputs: Mapping[str, Keys],
        predictors: Sequence[Any],
        runs: Sequence[Keys],
    ) -> None:
        self.factors = factors
        self.outputs = outputs
        self.predictors = dict(zip(outputs, predictors, strict=True))
        self.runs = dict(zip(outputs, runs, strict=True))

    def predict(self, points: Keys, response: str | None, along: Any) -> Answer:
        def mean(predictor: Any, block: np.ndarray) -> list[np.ndarray]:
            return [predictor.mean(block)]

        (means,) = self._answers(points, response, along, mean)
        for name in self._chosen(response):
            values = means[name] if isinstance(means, dict) else means
            if self.outputs[name].get("keeps_sign") and (values == 0).any():
                text = f"the model of {name} leans across 0, where no run was, and is held at 0"
                warnings.warn(text, stacklevel=3)
        return means

    def predict_interval(
        self, points: Keys, confidence: float, observation: bool, response: str | None, along: Any
    ) -> tuple[Answer, Answer]:
        if isinstance(confidence, str) or not 0 < confidence < 1:
            raise ValueError(f"confidence must lie between 0 and 1, not {confidence!r}")

        def interval(predictor: Any, block: np.ndarray) -> list[np.ndarray]:
            return list(predictor.interval(block, confidence, observation))

        low, high = self._answers(points, response, along, interval)
        return low, high

    def extrapolates(self, points: Keys, response: str | None) -> np.ndarray:
        is_beyond = self._beyond(self.factors.columns(points), self._chosen(response))
        return np.asarray(np.any(list(is_beyond.values()), axis=0))

    def axis(self, response: str | None) -> np.ndarray:
        curves = self._curves(self._chosen(response))
        if len(curves) != 1:
            raise ValueError(f"name one output that is a curve, among {self._curves(self.outputs)}")
        return np.array(self.predictors[curves[0]].axis)

    def _chosen(self, response: str | None) -> list[str]:
        if response is None:
            return list(self.outputs)
        if response not in self.outputs:
            raise ValueError(f"there is no output {response!r}; choose from {list(self.outputs)}")
        return [response]

    def _curves(self, names: Any) -> list[str]:
        return [name for name in names if "along" in self.outputs[name]]

    def _beyond(self, columns: Keys, names: list[str]) -> dict[str, np.ndarray]:
        is_beyond: dict[str, np.ndarray] = {}
        for name in names:
            for way, is_far in self.factors.beyond(columns, self.runs[name]).items():
                is_beyond[way] = is_far | is_beyond.get(way, False)
        return is_beyond

    def _answers(
        self,
        points: Keys,
        response: str | None,
        along: Any,
        answer: Callable[[Any, np.ndarray], list[np.ndarray]],
    ) -> list[Answer]:
        """Each array that `answer` gives: of the only output, or else by output."""
        names, columns = self._chosen(response), self.factors.columns(points)
        predictors = {name: self.predictors[name] for name in names}
        for name in self._curves(names):
            if self.outputs[name]["along"] in points:
                raise ValueError(
                    f"give {self.outputs[name]['along']} as along=, and not as a column"
                )
        if along is not None:
            if not self._curves(names):
                raise ValueError("along goes with an output that is a curve")
            predictors |= {name: predictors[name].at(along) for name in self._curves(names)}
        for doubt in self._doubts(columns, names):
            warnings.warn(doubt, stacklevel=4)

        unit = self.factors.unit_points(columns)
        blocks = np.array_split(unit, 1 + len(unit) // BLOCK_POINTS)
        by_output = [
            np.concatenate([answer(predictor, block) for block in blocks], axis=1)
            for predictor in predictors.values()
        ]
        if len(names) == 1:
            return list(by_output[0])
        return [dict(zip(names, arrays, strict=True)) for arrays in zip(*by_output, strict=True)]

    def _doubts(self, columns: Keys, names: list[str]) -> list[str]:
        doubts = [
            self.outputs[name]["warning"] for name in names if "warning" in self.outputs[name]
        ]
        if between := self.factors.between_values(columns):
            doubts.append(f"{between} lie between their values, and are taken as continuous")
        is_beyond = self._beyond(columns, names)
        if beyond := [way for way, is_far in is_beyond.items() if is_far.any()]:
            doubts.append(f"the model extrapolates at some points: {'; '.join(beyond)}")
        return doubts
