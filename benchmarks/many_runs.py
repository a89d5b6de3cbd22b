"""Emulators of 100,000 runs and of a million, as whole commands, beside GPBoost."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

import compexp_dist as cx
from benchmarks import families
from benchmarks.harness import Row, Usage, command_usage, has_package, scratch_folder, timed
from benchmarks.simulators import SIMULATORS
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.prediction import covered, rmse

_RUNS, _MOST_RUNS, _TEST_POINTS = 100_000, 1_000_000, 2000
_ERRORS_ALLOWED = {"borehole": 0.003, "piston": 3e-5, "robot_arm": 0.025}
_SECONDS_ALLOWED = 120
_NEIGHBOURS_TO_FIT, _NEIGHBOURS_TO_PREDICT = 20, 140
# With all the runs, GPBoost's search for its parameters takes half an hour, and ends at worse ones.
_RUNS_FOR_PARAMETERS = 5000


class Trial(NamedTuple):
    usage: Usage
    error: float
    coverage: float


def _data(name: str, runs: int) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """The runs and their responses, and the same for the test."""
    simulator = SIMULATORS[name]
    x = families.random_points(runs, simulator.factors, seed=1)
    new = families.random_points(_TEST_POINTS, simulator.factors, seed=0)
    return x, simulator(x), new, simulator(new)


def _ours(name: str, runs: int) -> Trial:
    x, y, new, truth = _data(name, runs)
    names = [f"x{number}" for number in range(1, x.shape[1] + 1)]
    with scratch_folder() as folder:
        table, store = folder / "runs.csv", folder / "model.zarr"
        header = ",".join([*names, "y"])
        np.savetxt(table, np.column_stack([x, y]), "%.17g", ",", header=header, comments="")
        usage = command_usage("fit", table, "--response=y", "--auto", "-o", store, "--workers=1")
        model = cx.load_model(store)
    interval = np.array(model.predict_interval(new))
    return Trial(usage, rmse(truth, model.predict(new)), covered(truth, interval))


def _error_of_gpboost(name: str) -> float:
    import gpboost

    x, y, new, truth = _data(name, _RUNS)
    scaled = (y - y.mean()) / y.std()
    vecchia = partial(
        gpboost.GPModel,
        cov_function="matern_ard",
        cov_fct_shape=2.5,
        gp_approx="vecchia",
        num_neighbors=_NEIGHBOURS_TO_FIT,
        num_parallel_threads=1,
    )
    search = vecchia(gp_coords=x[:_RUNS_FOR_PARAMETERS])
    search.fit(y=scaled[:_RUNS_FOR_PARAMETERS])
    model = vecchia(gp_coords=x)
    model.set_prediction_data(num_neighbors_pred=_NEIGHBOURS_TO_PREDICT)
    parameters = np.ravel(search.get_cov_pars())
    means = model.predict(y=scaled, cov_pars=parameters, gp_coords_pred=new)["mu"]
    return rmse(truth, y.mean() + y.std() * means)


def _rows_of(name: str, ours: Trial) -> Iterator[Row]:
    subject = f"`{name}` from {_RUNS:,} runs"
    yield Row(
        work=f"Test RMSE of {subject}",
        ours=f"{ours.error:.2g}",
        against=f"{_ERRORS_ALLOWED[name]}",
        ratio=ours.error / _ERRORS_ALLOWED[name],
        at_most=1,
        is_detail=True,
    )
    yield Row(
        work="Its time",
        ours=f"{ours.usage.cpu:.0f} s",
        against=f"{_SECONDS_ALLOWED} s",
        ratio=ours.usage.cpu / _SECONDS_ALLOWED,
        at_most=1,
        is_detail=True,
    )
    if has_package("gpboost"):
        seconds, error = timed(partial(_error_of_gpboost, name))
        yield Row(
            work=f"Test RMSE of {subject}",
            ours=f"{ours.error:.2g}, in {ours.usage.cpu:.0f} s",
            against=f"GPBoost, {error:.2g}, in {seconds:.0f} s",
            ratio=ours.error / error,
        )
    yield Row(
        work="The coverage of its 95% intervals",
        ours=f"{ours.coverage:.1%}",
        ratio=ours.coverage,
        at_least=0.92,
        at_most=0.98,
        has_rival=False,
    )


def rows() -> Iterator[Row]:
    _ours("franke", 5001)  # To compile the kernels.
    trials = {}
    for name in _ERRORS_ALLOWED:
        trials[name] = _ours(name, _RUNS)
        yield from _rows_of(name, trials[name])
    fewer, more = trials["robot_arm"], _ours("robot_arm", _MOST_RUNS)
    yield Row(
        work=f"The fit of `robot_arm` from {_MOST_RUNS:,} runs, with an RMSE of {more.error:.2g} "
        f"and a coverage of {more.coverage:.1%}",
        ours=f"{more.usage.cpu:.0f} s, {more.usage.megabytes / 1000:.1f} GB",
        against=f"from {_RUNS:,}, {fewer.usage.cpu:.0f} s, {fewer.usage.megabytes / 1000:.1f} GB",
        ratio=more.usage.cpu / fewer.usage.cpu,
        at_most=_MOST_RUNS / _RUNS,
    )
