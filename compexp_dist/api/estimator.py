"""What the estimators share: fitting to arrays and data frames, and predicting at them."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, overload

import numpy as np
from distributed import Client
from numpy.typing import ArrayLike

from compexp_dist.api import models
from compexp_dist.api.estimator_data import (
    check_finite,
    not_fitted,
    output_names,
    table_of,
    warn_of_column,
)
from compexp_dist.api.inputs import JobOrStore, Range, inputs_of
from compexp_dist.api.queries import Queries, columns_for
from compexp_dist.engine.clusters.spec import ClusterSpec
from compexp_dist.engine.runtime.gathering import gather
from compexp_dist.errors import InputError, check_confidence, join_names, suggestion
from compexp_dist.kinds.model.result import by_response, summary
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.kinds.model.stages import ModelCase
from compexp_dist.kinds.model.stages.fitting import fitted
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.validation import validated
from compexp_dist.surrogates.prediction import explained
from compexp_dist.tables.arrays import column_names
from compexp_dist.tables.designs import matching_columns
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.runs import ColumnSpec
from compexp_dist.tables.selection import Selection
from compexp_dist.tables.table import Table

_BLOCK = 8192
KEYS = {"basis": "projection"}  # Where an estimator's keyword is not that of `fit`.


@dataclass(eq=False, kw_only=True)
class Estimator:
    ranges: Mapping[str, Range] | None = None
    factors: JobOrStore | None = None

    _is_auto: ClassVar[bool] = False

    def fit(self, X: ArrayLike, y: ArrayLike, *, client: Client | None = None) -> Self:
        """Fit the model, and return it.

        Parameters
        ----------
        X
            A row for each run: an array, a data frame or a `Design`.
        y
            The responses, or for an `Emulator` a column for each output. A run whose response is
            NaN is left out.
        client
            A Dask client for the shards of the search.
        """
        points, responses = table_of(X, "X"), table_of(y, "y")
        if len(responses.lines) != len(points.lines) or (responses.names[1:] and not self._is_auto):
            raise InputError(f"X has {len(points.lines)} rows, and y has shape {np.shape(y)}")
        if len(points.lines) == 1:
            raise InputError("y has 1 value, and a model needs at least 2 (n_samples = 1)")
        if not self._is_auto:
            warn_of_column(y)
        vars(self).pop("feature_names_in_", None)
        width, names_in = len(points.names), np.array(points.names, object)
        inputs = inputs_of(X, points.names, self.ranges, self.factors)
        if inputs.space and self.factors is not None:
            columns_of_space = matching_columns(Roles(points), inputs.space)
            points = replace(points.of_columns(columns_of_space), names=inputs.space.names)
            inputs = replace(inputs, names=points.names)
        numbers = list(map(responses.notation.numbers, responses.columns))
        check_finite(points, range(len(points.names)), np.isfinite(numbers).sum(axis=0) > 0)
        outputs = output_names(points, responses, self._is_auto)
        names, columns = [*points.names, *outputs], [*points.columns, *responses.columns]
        table = Table.of("the data", names, points.lines, columns, points.noun)
        keys = {KEYS.get(key, key): value for key, value in self.get_params().items()}
        del keys["ranges"], keys["factors"]
        keys["auto"] = self._is_auto or None
        question = ColumnSpec(outputs, inputs, Selection.of(None, None))
        on_cluster = partial(gather, spec=ClusterSpec(client), noun="fit")
        self._adopt(fitted(validated(ModelSettings, keys), table, question, on_cluster))
        self.n_features_in_, self._space_given = width, inputs.space
        if hasattr(X, "columns") and all(isinstance(name, str) for name in column_names(X)):
            self.feature_names_in_ = names_in
        return self

    def _adopt(self, found: list[ModelCase]) -> None:
        self._fitted, self.summary_ = found, by_response(list(map(summary, found)))
        self.n_features_in_ = len(found[0].columns)

    @property
    def _models(self) -> list[ModelCase]:
        if not hasattr(self, "_fitted"):
            raise not_fitted(type(self).__name__)
        # One that was pickled by an earlier release has a single model.
        return self._fitted if isinstance(self._fitted, list) else [self._fitted]

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[False] = False) -> FloatArray: ...
    @overload
    def predict(
        self, X: ArrayLike, return_std: Literal[True], *, observation: bool = False
    ) -> tuple[FloatArray, FloatArray]: ...
    def predict(
        self, X: ArrayLike, return_std: bool = False, *, observation: bool = False
    ) -> FloatArray | tuple[FloatArray, FloatArray]:
        """The predicted response at each point, with a column for each output if there are several.

        Parameters
        ----------
        X
            A row for each point. A data frame's columns match by name.
        return_std
            Return the standard deviation of each prediction's error too.
        observation
            Make that the error in predicting a new run, with its nugget.
        """
        if not return_std:
            return self._answers(X, lambda model, unit: [model.surrogate.mean(unit)], 1)[0]

        def both(model: ModelCase, unit: FloatArray) -> list[FloatArray]:
            mean, sd, sd_observation = model.surrogate.predict(unit)
            return [mean, sd_observation if observation else sd]

        mean, sd = self._answers(X, both, 2)
        return mean, sd

    def predict_interval(
        self, X: ArrayLike, confidence: float = 0.95, *, observation: bool = True
    ) -> tuple[FloatArray, FloatArray]:
        """The low and the high end of the interval that should hold a new run at each point.

        Parameters
        ----------
        X
            As for `predict`.
        confidence
            The chance that it does.
        observation
            False makes it an interval for the smooth response, without the noise.
        """
        check_confidence(confidence)
        low, high = self._answers(
            X, lambda model, unit: list(model.forecast(unit).interval(confidence, observation)), 2
        )
        return low, high

    def _answers(
        self, X: ArrayLike, answer: Callable[[ModelCase, FloatArray], list[FloatArray]], count: int
    ) -> list[FloatArray]:
        """Each of the `count` arrays that `answer` gives, for every point and output."""
        unit, every = self._in_cube(X), self._models
        out = np.empty((count, len(unit), len(every)))
        for top, (i, model) in itertools.product(range(0, len(unit), _BLOCK), enumerate(every)):
            out[:, top : top + _BLOCK, i] = answer(model, unit[top : top + _BLOCK])
        return list(out if every[1:] else out[..., 0])

    def _in_cube(self, X: ArrayLike) -> FloatArray:
        model = self._models[0]
        if hasattr(X, "shape") and np.shape(X)[:1] == (0,):
            return np.empty((0, len(model.space)))
        table = table_of(X, "X")
        if len(table.names) == 1 < len(model.space) and np.ndim(X) == 1:
            raise InputError(
                "X must have a row for each point. Reshape your data: put a single point in a list"
            )
        if not table.has_header and len(table.names) not in (len(model.columns), len(model.space)):
            raise InputError(
                f"X has {len(table.names)} features, but {type(self).__name__} is expecting "
                f"{len(model.columns)} features as input: {join_names(model.columns)}"
            )
        columns = columns_for(model, table)
        check_finite(table, columns.values())
        queries = Queries(model, list(columns))
        values = queries.values(table, columns)
        for top in range(0, len(values), _BLOCK):  # In place, since X may be very long.
            values[top : top + _BLOCK, : len(model.space)] = queries.in_cube(
                values[top : top + _BLOCK], lambda row: f"row {queries.points + row} of X"
            )
        queries.warn()
        return values[:, : len(model.space)]

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """R2: the share of the variance of `y` that the predictions at `X` explain.

        For several outputs, it is the mean of theirs. `sample_weight` has a weight for each row.
        """
        truths = table_of(y, "y").numbers(range(len(self._models)), missing=True).T
        weights = None if sample_weight is None else np.asarray(sample_weight, np.float64)
        pairs = zip(truths, np.atleast_2d(self.predict(X).T), strict=True)
        return float(np.mean([explained(truth, mean, weights) for truth, mean in pairs]))

    def save(self, store: str | Path) -> None:
        """Write the model as a store, which `load_model` and the commands open."""
        models.save(self._models, store)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def set_params(self, **params: Any) -> Self:
        for key, value in params.items():
            if key not in (known := self.get_params()):
                raise InputError(f"there is no parameter {key}; {suggestion(key, known)}")
            setattr(self, key, value)
        return self

    def get_metadata_routing(self) -> Any:
        """For scikit-learn's pipelines, which pass `sample_weight` on to `score`."""
        from sklearn.utils.metadata_routing import MetadataRequest

        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="sample_weight", alias=True)
        return request

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags

        targets = TargetTags(required=True, multi_output=self._is_auto)
        return Tags("regressor", targets, regressor_tags=RegressorTags())
