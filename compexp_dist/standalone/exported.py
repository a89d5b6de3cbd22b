"""The models of one export, with what both of its forms need of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import jinja2
import numpy as np

from compexp_dist.dataset.limits import Limit
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.ndarrays import FloatArray, spread_evenly
from compexp_dist.space import Space
from compexp_dist.standalone import record

TEMPLATES = jinja2.Environment(
    loader=jinja2.ChoiceLoader(
        [jinja2.PackageLoader("compexp_dist", folder) for folder in ("standalone", "reports")]
    ),
    autoescape=jinja2.select_autoescape(["html"]),
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)

# Rounding differs between the store's kernels and the plain code. They agree if they are within
# this share of the runs' span, and this share of the interval's width besides.
_SHARE_OF_SPAN, _SHARE_OF_WIDTH = 1e-6, 0.02


@dataclass(frozen=True, eq=False)
class ExportedModel:
    name: str
    models: Sequence[FittedModel]  # They are of one fit, and so have the same factors.
    limits: Mapping[str, Limit]  # By output. They replace those that the models have.
    confidence: float

    @property
    def space(self) -> Space:
        return self.models[0].space

    @cached_property
    def fitted(self) -> list[Json]:
        return list(map(record.fitted_numbers, self.models))

    @cached_property
    def outputs(self) -> dict[str, Json]:
        return {one.response: record.output_keys(one, self.limit_of(one)) for one in self.models}

    def limit_of(self, model: FittedModel) -> Limit:
        return self.limits.get(model.response, model.description.limit)

    def check_numbers(self, most: int, form: str, remedy: str) -> None:
        count = record.number_count(self.fitted)
        if count > most:
            raise InputError(
                f"the model is too large for {form}: it has {count:,} numbers, and the limit is "
                f"{most:,}; {remedy}"
            )

    def check_values(self, count: int) -> FloatArray:
        """The factors' values at some points to compare with the store. One in four is a run."""
        runs = self.models[0].dataset.points
        uniform = np.random.default_rng(0).random((count - count // 4, len(self.space)))
        points = np.vstack([runs[spread_evenly(len(runs), count // 4)], self.space.placed(uniform)])
        return self.space.from_unit(points)

    def expected(
        self, model: FittedModel, values: FloatArray, coordinates: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """The store's figures as (mean or low or high, point, ...), and how far off each may be."""
        forecast = model.at(coordinates).forecast(self.space.to_unit(values))
        low, high = forecast.interval(self.confidence)
        responses = model.dataset.responses
        rounding = _SHARE_OF_SPAN * np.ptp(responses) + 1e-12 * np.abs(responses).max()
        tolerances = rounding + _SHARE_OF_WIDTH * (high - low)
        return np.array([forecast.prediction.mean, low, high]), tolerances
