"""The precision of the estimators, in the paper's tables and in charts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from compexp_dist.blocks import Block, Figure, Heading, Listing, figure
from compexp_dist.charts import GREY, Axis, Chart, Dots, Mark, Panel
from compexp_dist.charts.designs import thinned
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Report
from compexp_dist.kinds.minque.result import QUANTITIES, MinqueResult
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.fields import labels

_MAX_TABULATED_PRIORS = 7
_MAX_PLOTTED_PRIORS = 6
_MIVQUE_SERIES = _MAX_PLOTTED_PRIORS  # The first colour that no prior takes.
_METHOD_LABELS = {"likelihood": "ML", "least_squares": "M + L"}
_STATISTIC_LABELS = {"bias": "bias", "mse": "mean squared error"}
_SHOWN_PARAMETERS = ("rho", "sigma2")


class _Estimand(NamedTuple):
    """Something whose estimators get a table and a panel."""

    key: str  # Where the aggregate has their variances.
    component: int
    name: str


def _estimands(aggregate: Json) -> list[_Estimand]:
    """The variance, and then the covariance and the variogram at the nearest distance, if any."""
    estimands = [_Estimand("variances", 0, "the variance")]
    heading, components = labels(aggregate)
    if len(components) > 1:
        for key, quantity in QUANTITIES.items():
            estimands.append(_Estimand(key, 1, f"the {quantity} at {heading} {components[1]}"))
    return estimands


def present(aggregate: Json) -> list[Block]:
    blocks: list[Block] = [
        "The variances of the estimators, times 1,000, for a true variance of 1. A row is a true "
        "rho, and a numbered column is MINQUE with that prior. "
        "--json has every component and prior."
    ]
    for estimand in _estimands(aggregate):
        blocks += _exact_table(aggregate, estimand)
    if aggregate["simulation"]:
        for parameter in _SHOWN_PARAMETERS:
            blocks += _simulation_table(aggregate, parameter)
    return blocks


def _exact_table(aggregate: Json, estimand: _Estimand) -> Iterator[Block]:
    key, component, name = estimand
    priors = aggregate["prior_rho"][:_MAX_TABULATED_PRIORS]
    rows = []
    for i, rho in enumerate(aggregate["rho"]):
        by_estimator = [
            *aggregate[key][i][: len(priors)],
            aggregate["mivque"][key][i],
            aggregate["classical"][key][i],
        ]
        rows.append([rho, *(_thousandths(variances[component]) for variances in by_estimator)])
    yield Heading(f"Estimating {name}")
    yield Listing(["rho", *(f"{prior:g}" for prior in priors), "MIVQUE", "classical"], rows)


def _thousandths(variance: float | None) -> Figure | None:
    return None if variance is None else figure(1000 * variance)


def _simulation_table(aggregate: Json, parameter: str) -> Iterator[Block]:
    rows = []
    for simulated in aggregate["simulation"]:
        for method, label in _METHOD_LABELS.items():
            statistics = simulated[method][parameter].values()
            rows.append([simulated["rho"], label, *map(_thousandths_with_margin, statistics)])
    fields = min(simulated["replicates"] for simulated in aggregate["simulation"])
    level = 100 * aggregate["confidence"]
    yield Heading(f"Estimating {parameter}: {fields:,} simulated fields, {level:g}% intervals")
    yield Listing(["rho", "method", "bias", "variance", "mean squared error"], rows)


def _thousandths_with_margin(estimate: Json) -> Figure:
    margin = estimate["ci"][1] - estimate["mean"]
    return Figure(f"{1000 * estimate['mean']:.1f} +- {1000 * margin:.1f}")


def answer(aggregate: Json) -> str:
    minque = np.array(aggregate["variances"], np.float64)  # (rho, prior, component)
    mivque = np.array(aggregate["mivque"]["variances"], np.float64)  # (rho, component)
    worst_ratios = (minque / mivque[:, None]).max(axis=(0, 2))
    if np.isnan(worst_ratios).any():
        return "The variances are not all computed yet."
    safest_prior = aggregate["prior_rho"][worst_ratios.argmin()]
    return (
        f"MINQUE with the prior rho = {safest_prior:g} is the safest here: "
        f"its variances are at most {worst_ratios.min():.3g} times those under the true prior."
    )


def charts(result: MinqueResult, aggregate: Json) -> Iterator[Chart]:
    panels = [_exact_panel(aggregate, estimand) for estimand in _estimands(aggregate)]
    caption = "Lower is better. The classical covariance is told the mean, and the others are not."
    yield Chart("variances", "Exact variances", caption, panels, columns=3, role="answer")
    if aggregate["simulation"]:
        simulation = sorted(aggregate["simulation"], key=lambda simulated: simulated["rho"])
        panels = [
            _simulation_panel(simulation, statistic, parameter)
            for statistic in _STATISTIC_LABELS
            for parameter in _SHOWN_PARAMETERS
        ]
        caption = "Maximum likelihood against MINQUE and then least squares, with intervals."
        yield Chart("simulation", "Fitting sigma2 rho^distance", caption, panels, role="finding")


def _exact_panel(aggregate: Json, estimand: _Estimand) -> Panel:
    order = np.argsort(aggregate["rho"])
    rhos = np.array(aggregate["rho"])[order]

    def by_rising_rho(estimator: Json) -> FloatArray:
        return np.array(estimator[estimand.key], np.float64)[order, ..., estimand.component]

    minque = by_rising_rho(aggregate)  # (rho, prior)
    mivque = by_rising_rho(aggregate["mivque"])
    classical = by_rising_rho(aggregate["classical"])
    priors = aggregate["prior_rho"]
    plotted = range(len(priors))[thinned(len(priors), _MAX_PLOTTED_PRIORS)]

    marks: list[Mark] = [Dots(rhos, classical, "classical", GREY, joined=True)]
    for series, i in enumerate(plotted):
        marks.append(Dots(rhos, minque[:, i], f"prior {priors[i]:g}", series, joined=True))
    marks.append(Dots(rhos, mivque, "MIVQUE", _MIVQUE_SERIES, joined=True))
    return Panel(marks, Axis("true rho"), Axis("its variance"), estimand.name)


def _simulation_panel(simulation: list[Json], statistic: str, parameter: str) -> Panel:
    rhos = [simulated["rho"] for simulated in simulation]
    marks: list[Mark] = []
    for series, (method, label) in enumerate(_METHOD_LABELS.items()):
        estimates = [simulated[method][parameter][statistic] for simulated in simulation]
        means = [estimate["mean"] for estimate in estimates]
        intervals = np.array([estimate["ci"] for estimate in estimates])
        marks.append(Dots(rhos, means, label, series, spans=intervals, joined=True))
    return Panel(marks, Axis("true rho"), Axis(f"{_STATISTIC_LABELS[statistic]} of {parameter}"))


REPORT = Report(
    present,
    answer,
    charts,
    title=lambda cases: "Precision of covariance estimators",
    details=present,
)
