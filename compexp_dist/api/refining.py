"""The next runs for a calibration, which `suggest` gives for its store."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from compexp_dist.api.design import Design
from compexp_dist.api.next_run_options import pending_in
from compexp_dist.api.results import result_in
from compexp_dist.blocks import counted
from compexp_dist.calibration.refinement import refining_runs
from compexp_dist.engine import blas
from compexp_dist.errors import InputError, log_warning
from compexp_dist.kinds.base import Recommended
from compexp_dist.kinds.calibrate.result import CalibrateResult
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space.discrete import Category
from compexp_dist.space.factors import Factor
from compexp_dist.tables.dialect import Dialect


@blas.one_thread()
def runs_for_posterior(store: str | Path, count: int, pending: object, dialect: Dialect) -> Design:
    result = result_in(store, case=None, partial=False)
    assert isinstance(result, CalibrateResult)
    problem = result.problem
    dataset = next(iter(problem.models.values())).dataset
    under_way = pending_in(dataset, pending, dialect)
    points = refining_runs(problem.likelihood, result.normal, count, under_way)
    if not len(points):
        raise InputError("every run that the posterior allows has been made")
    if len(points) < count:
        log_warning(f"the posterior allows only {counted(len(points), 'more run')}")

    values = [
        _values_at(factor, column) for factor, column in zip(dataset.space, points.T, strict=True)
    ]
    # A constant input comes back as a category of one value, whose coordinate is 0.
    constants = tuple(Category.seen(name, [value]) for name, value in dataset.constants.items())
    space = replace(dataset.space, factors=dataset.space.factors + constants)
    padding = [(0, 0), (0, len(constants))]
    aim = "to lower the model's error where the posterior is"
    about = Recommended("a batch", f"It was chosen {aim}, from {counted(len(dataset), 'run')}.")
    outputs = list(problem.measured)
    summary = {
        "response": outputs if len(outputs) > 1 else outputs[0],
        "goal": "posterior",
        "runs": len(dataset),
        "failed": 0,
        "pending": len(under_way),
    }
    unit, earlier = np.pad(points.clip(0, 1), padding), np.pad(dataset.points, padding)
    design = Design._of(unit, space, result.case.seed, summary, about, earlier)
    return design._with_points(np.pad(np.transpose(values), padding))


def _values_at(factor: Factor, unit: FloatArray) -> FloatArray:
    """A prior may reach beyond the model's range, which is only that of its runs."""
    if factor.is_range and not ((unit >= 0) & (unit <= 1)).all():
        ends = (
            np.log([factor.low, factor.high]) if factor.log else np.array([factor.low, factor.high])
        )
        values = ends[0] + unit * (ends[1] - ends[0])
        return np.asarray(np.exp(values) if factor.log else values)
    return factor.shortened(factor.from_unit(unit))
