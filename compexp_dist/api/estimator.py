"""What the estimators share: fitting to arrays and data frames, and predicting at them."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, overload

import numpy as np
from distributed import Client
from numpy.typing import ArrayLike

from compexp_dist.api.curve_queries import checked_coordinates
from compexp_dist.api.estimator_data import (
    are_names,
    check_finite,
    not_fitted,
    runs_of_arrays,
    runs_of_dataset,
    table_of,
)
from compexp_dist.api.inputs import JobOrStore, Range
from compexp_dist.api.model_stores import fit_models, save_models
from compexp_dist.api.model_views import contents_of_models
from compexp_dist.api.models import chosen_models, model_of
from compexp_dist.api.queries import Queries, input_columns, warn_of_held_means
from compexp_dist.api.simulation import Simulation
from compexp_dist.api.stored_runs import dataset_in
from compexp_dist.api.views import Viewed
from compexp_dist.engine.clusters.spec import ClusterSpec
from compexp_dist.errors import InputError, check_confidence, join_names, suggestion
from compexp_dist.jobs.upgrades import pickles
from compexp_dist.json_values import Json
from compexp_dist.keywords import naming_keywords
from compexp_dist.kinds.model.description import Description
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.planning import plan_fits
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.kinds.model.summary import by_response, summary_of
from compexp_dist.ndarrays import FloatArray
from compexp_dist.progress_log import ProgressLog
from compexp_dist.reports.contents import Contents
from compexp_dist.settings.validation import validated
from compexp_dist.surrogates.curves.emulator import CurvesAt
from compexp_dist.surrogates.prediction import explained
from compexp_dist.surrogates.protocols import Surrogate

_BLOCK_ROWS = 8192
FIT_KEYS = {"basis": "projection"}  # The estimators' keywords that `fit` has another name for.

pickles.allow_earlier_estimators()


@dataclass(eq=False, kw_only=True)
class Estimator(Viewed):
    ranges: Mapping[str, Range] | None = None
    factors: JobOrStore | None = None

    _fixed_keys: ClassVar[Json] = {}  # The keys of `fit` that the class stands for.

    @naming_keywords
    def fit(
        self,
        X: ArrayLike | str | Path,
        y: ArrayLike | None = None,
        *,
        along: ArrayLike | Mapping[str, ArrayLike] | None = None,
        client: Client | None = None,
    ) -> Self:
        """Fit the model, and return it.

        Parameters
        ----------
        X
            A row for each run: an array, a data frame or a `Design`. Or what `simulate` returns,
            or its store, whose outputs then keep their names.
        y
            The responses, or for an `Emulator` a column for each output. A run whose response is
            NaN is left out. For a simulator's runs it is an output's name or a list of them, and
            by default all.
        along
            For an `Emulator`, the coordinates of the columns of `y`, which is then one curve for
            each run. {"t": times} names the axis too.
        client
            A Dask client for the shards of the search.
        """
        settings = self._settings()
        dataset = dataset_in(X) if y is None or are_names(y) else None
        if isinstance(X, Simulation):
            X = X.X  # Beside responses of the user's own, the outputs are no inputs.
        elif isinstance(X, str | Path) and not dataset:
            raise InputError(f"{X} is no simulator's store, or y does not name its outputs")
        if dataset and along is not None:
            raise InputError(
                "along goes with an array of curves; a simulator's runs have their axes"
            )
        if dataset:
            runs = runs_of_dataset(dataset, y, settings, self.ranges, self.factors)
        else:
            runs = runs_of_arrays(X, y, along, settings, self.ranges, self.factors)
        cases = plan_fits(settings, runs.chosen, runs.job_space)
        self._adopt(fit_models(cases, ClusterSpec(client), None))
        self._space_given = runs.job_space
        self.n_features_in_ = len(runs.feature_names)
        vars(self).pop("feature_names_in_", None)
        if runs.has_names:
            self.feature_names_in_ = np.array(runs.feature_names, object)
        return self

    def _settings(self) -> ModelSettings:
        keys = {FIT_KEYS.get(key, key): value for key, value in self.get_params().items()}
        del keys["ranges"], keys["factors"]
        return validated(ModelSettings, keys | self._fixed_keys)

    def _adopt(self, models: list[FittedModel]) -> None:
        self._fitted = models
        self.summary_ = by_response(list(map(summary_of, models)))
        self.n_features_in_ = len(models[0].description.inputs)

    @property
    def _models(self) -> list[FittedModel]:
        if not hasattr(self, "_fitted"):
            raise not_fitted(type(self).__name__)
        return self._fitted

    def _contents(self) -> Contents:
        return contents_of_models(self._models)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle has each model as a store does, so that later releases can read it."""
        state = dict(vars(self))
        if models := state.pop("_fitted", None):
            state["_model_records"] = [
                (model.settings.dumped(), model.description.record, model.arrays)
                for model in models
            ]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(pickles.upgraded_estimator(state))
        if records := vars(self).pop("_model_records", None):
            self._fitted = [
                FittedModel(ModelSettings.model_validate(keys), Description(record), arrays)
                for keys, record, arrays in records
            ]

    @naming_keywords
    def axis(self, response: str | None = None) -> FloatArray:
        """The coordinates at which a curve is predicted. `response` picks one of several."""
        curves = [model for model in self._models if model.description.along]
        if not curves:
            raise InputError("the model has no output that is a curve")
        return np.array(model_of(curves, response).arrays["axis"])

    @overload
    def predict(
        self,
        X: ArrayLike,
        return_std: Literal[False] = False,
        *,
        response: str | None = None,
        along: ArrayLike | None = None,
    ) -> FloatArray: ...

    @overload
    def predict(
        self,
        X: ArrayLike,
        return_std: Literal[True],
        *,
        observation: bool = False,
        response: str | None = None,
        along: ArrayLike | None = None,
    ) -> tuple[FloatArray, FloatArray]: ...

    @naming_keywords
    def predict(
        self,
        X: ArrayLike,
        return_std: bool = False,
        *,
        observation: bool = False,
        response: str | None = None,
        along: ArrayLike | None = None,
    ) -> FloatArray | tuple[FloatArray, FloatArray]:
        """The predicted response at each point, with a column for each output if there are several.

        A curve has a column for each coordinate of its `axis`.

        Parameters
        ----------
        X
            A row for each point. A data frame's columns match by name.
        return_std
            Return the standard deviation of each prediction's error too.
        observation
            Make that the error in predicting a new run, with its nugget.
        response
            Only this output. Of several, a curve must be named.
        along
            Other coordinates for a curve, within its axis.
        """
        models = chosen_models(self._models, response)
        if return_std:
            mean, sd, sd_observation = self._answers(X, models, along, _predictions, 3)
        else:
            (mean,) = self._answers(X, models, along, _means, 1)
        for model, column in zip(models, np.atleast_2d(mean.T), strict=False):
            warn_of_held_means(model, int(np.sum(column == 0)))
        if not return_std:
            return mean
        return mean, sd_observation if observation else sd

    @naming_keywords
    def predict_interval(
        self,
        X: ArrayLike,
        confidence: float = 0.95,
        *,
        observation: bool = True,
        response: str | None = None,
        along: ArrayLike | None = None,
    ) -> tuple[FloatArray, FloatArray]:
        """The low and the high end of the interval that should hold a new run at each point.

        Parameters
        ----------
        X, response, along
            As for `predict`.
        confidence
            The chance that it does. For a curve, that is at each coordinate on its own.
        observation
            False makes it an interval for the smooth response, without the noise.
        """
        check_confidence(confidence)

        def interval(surrogate: Surrogate, points: FloatArray) -> Sequence[FloatArray]:
            return list(surrogate.forecast(points).interval(confidence, observation))

        low, high = self._answers(X, chosen_models(self._models, response), along, interval, 2)
        return low, high

    def _answers(
        self,
        X: ArrayLike,
        models: Sequence[FittedModel],
        along: ArrayLike | None,
        answer: Callable[[Surrogate, FloatArray], Sequence[FloatArray]],
        count: int,
    ) -> list[FloatArray]:
        """Each of the `count` arrays that `answer` gives, for every point and output."""
        coordinates = checked_coordinates(models, along)
        points, surrogates = self._points_of(X), [model.at(coordinates) for model in models]
        first = surrogates[0]
        height = first.block_height if isinstance(first, CurvesAt) else _BLOCK_ROWS
        length = first.coordinates.shape if isinstance(first, CurvesAt) else ()
        answers = np.empty((count, len(points), *length, len(models)))
        note = ProgressLog("Predicting")
        with note if len(points) > height else nullcontext():
            for rows in _blocks(len(points), height):
                for output, surrogate in enumerate(surrogates):
                    answers[:, rows, ..., output] = answer(surrogate, points[rows])
                note.count(min(rows.stop, len(points)), len(points), "points")
        return list(answers if len(models) > 1 else answers[..., 0])

    def _points_of(self, X: ArrayLike) -> FloatArray:
        model = self._models[0]
        inputs, factors = model.description.inputs, len(model.space)
        if hasattr(X, "shape") and np.shape(X)[:1] == (0,):
            return np.empty((0, factors))
        table = table_of(X, "X")
        width = len(table.names)
        if width == 1 and factors > 1 and np.ndim(X) == 1:
            raise InputError(
                "X must have a row for each point. Reshape your data: put a single point in a list"
            )
        if not table.has_header and width not in (len(inputs), factors):
            raise InputError(
                f"X has {width} features, but {type(self).__name__} is expecting "
                f"{len(inputs)} features as input: {join_names(inputs)}"
            )
        columns = input_columns(model.description, table)
        check_finite(table, columns.values())
        queries = Queries(model, columns)
        values = queries.values(table)

        def locate(row_in_block: int) -> str:
            return f"row {queries.points + row_in_block} of X"

        for rows in _blocks(len(values)):  # In place, since X may be very long.
            values[rows, :factors] = queries.to_points(values[rows], locate)
        queries.warn()
        return values[:, :factors]

    @naming_keywords
    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """R2: the share of the variance of `y` that the predictions at `X` explain.

        For several outputs, it is the mean of theirs. `sample_weight` has a weight for each row.
        """
        if self._models[0].curve:
            return explained(np.asarray(y, np.float64), self.predict(X), _weights(sample_weight))
        truths = table_of(y, "y").numbers(range(len(self._models)), missing=True).T
        weights = _weights(sample_weight)
        pairs = zip(truths, np.atleast_2d(self.predict(X).T), strict=True)
        return float(np.mean([explained(truth, mean, weights) for truth, mean in pairs]))

    @naming_keywords
    def save(self, store: str | Path) -> None:
        """Write the model as a store, which `load_model` and the commands open."""
        save_models(self._models, store)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def set_params(self, **params: Any) -> Self:
        known = self.get_params()
        for key, value in params.items():
            if key not in known:
                raise InputError(f"there is no parameter {key}; {suggestion(key, known)}")
            setattr(self, key, value)
        return self

    def get_metadata_routing(self) -> Any:
        """Ask scikit-learn's pipelines to pass `sample_weight` on to `score`."""
        from sklearn.utils.metadata_routing import MetadataRequest

        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="sample_weight", alias=True)
        return request

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags

        targets = TargetTags(required=True, multi_output=bool(self._fixed_keys.get("auto")))
        return Tags("regressor", targets, regressor_tags=RegressorTags())


def _weights(sample_weight: ArrayLike | None) -> FloatArray | None:
    return None if sample_weight is None else np.asarray(sample_weight, np.float64)


def _means(surrogate: Surrogate, points: FloatArray) -> Sequence[FloatArray]:
    return [surrogate.mean(points)]


def _predictions(surrogate: Surrogate, points: FloatArray) -> Sequence[FloatArray]:
    return surrogate.predict(points)


def _blocks(rows: int, height: int = _BLOCK_ROWS) -> list[slice]:
    return [slice(top, top + height) for top in range(0, rows, height)]
