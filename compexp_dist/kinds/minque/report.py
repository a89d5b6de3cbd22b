"""The precision of the estimators, in the paper's tables and in charts."""

from collections.abc import Iterator

import numpy as np

from compexp_dist.blocks import Block, Figure, Heading, Listing, figure
from compexp_dist.charts import GREY, Axis, Chart, Dots, Mark, Panel
from compexp_dist.charts.designs import thinned
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Report
from compexp_dist.kinds.minque.result import MinqueResult
from compexp_dist.settings.fields import labels

_PRIORS = 7
METHODS = {"likelihood": "ML", "least_squares": "M + L"}
_PLOTTED_PRIORS = 6


def _thousandths(value: float | None) -> Figure | None:
    return None if value is None else figure(1000 * value)


def _exact(result: Json, key: str, k: int, title: str) -> Iterator[Block]:
    priors = result["prior_rho"][:_PRIORS]
    rows = [
        [rho, *(_thousandths(found[k]) for found in [*by_prior[:_PRIORS], mivque, classical])]
        for rho, by_prior, mivque, classical in zip(
            result["rho"], result[key], result["mivque"][key], result["classical"][key], strict=True
        )
    ]
    yield Heading(title)
    yield Listing(["rho", *(f"{prior:g}" for prior in priors), "MIVQUE", "classical"], rows)


def _with_interval(found: Json) -> Figure:
    return Figure(f"{1000 * found['mean']:.1f} +- {1000 * (found['ci'][1] - found['mean']):.1f}")


def _simulated(result: Json, parameter: str) -> Iterator[Block]:
    rows = [
        [found["rho"], name, *map(_with_interval, found[method][parameter].values())]
        for found in result["simulation"]
        for method, name in METHODS.items()
    ]
    count, level = min(f["replicates"] for f in result["simulation"]), 100 * result["confidence"]
    yield Heading(f"Estimating {parameter}: {count:,} simulated fields, {level:g}% intervals")
    yield Listing(["rho", "method", "bias", "variance", "mean squared error"], rows)


def quantities(result: Json) -> list[tuple[str, int, str]]:
    """Those that are shown: their key, their component and their name."""
    heading, names = labels(result)
    found = [("variances", 0, "the variance")]
    for key, name in (("variances", "covariance"), ("variogram_variances", "variogram")):
        found += [(key, 1, f"the {name} at {heading} {first}") for first in names[1:2]]
    return found


def present(result: Json) -> list[Block]:
    blocks: list[Block] = [
        "The variances of the estimators, times 1,000, for a true variance of 1. A row is a true "
        "rho, and a numbered column is MINQUE with that prior. "
        "--json has every component and prior."
    ]
    for key, k, name in quantities(result):
        blocks += _exact(result, key, k, f"Estimating {name}")
    for parameter in ("rho", "sigma2") if result["simulation"] else ():
        blocks += _simulated(result, parameter)
    return blocks


def answer(result: Json) -> str:
    exact, least = (np.array(f["variances"], np.float64) for f in (result, result["mivque"]))
    if np.isnan(worst := (exact / least[:, None]).max(axis=(0, 2))).any():
        return "The variances are not all computed yet."
    return (
        f"MINQUE with the prior rho = {result['prior_rho'][worst.argmin()]:g} is the safest here: "
        f"its variances are at most {worst.min():.3g} times those under the true prior."
    )


def charts(stored: MinqueResult, result: Json) -> Iterator[Chart]:
    order = np.argsort(result["rho"])
    rhos, priors, panels = np.array(result["rho"])[order], list(enumerate(result["prior_rho"])), []
    for key, k, title in quantities(result):
        exact, mivque, classical = (
            np.array(found[key], np.float64)[order, ..., k]
            for found in (result, result["mivque"], result["classical"])
        )
        marks: list[Mark] = [Dots(rhos, classical, "classical", GREY, joined=True)]
        marks += [
            Dots(rhos, exact[:, i], f"prior {prior:g}", series, joined=True)
            for series, (i, prior) in enumerate(priors[thinned(len(priors), _PLOTTED_PRIORS)])
        ]
        marks.append(Dots(rhos, mivque, "MIVQUE", _PLOTTED_PRIORS, joined=True))
        panels.append(Panel(marks, Axis("true rho"), Axis("its variance"), title))
    caption = "Lower is better. The classical covariance is told the mean, and the others are not."
    yield Chart("variances", "Exact variances", caption, panels, 3)
    if simulated := sorted(result["simulation"] or (), key=lambda found: found["rho"]):
        x, panels = [found["rho"] for found in simulated], []
        for statistic, words in (("bias", "bias"), ("mse", "mean squared error")):
            for parameter in ("rho", "sigma2"):
                marks = []
                for series, (method, name) in enumerate(METHODS.items()):
                    found = [one[method][parameter][statistic] for one in simulated]
                    spans = np.array([one["ci"] for one in found])
                    marks.append(Dots(x, [one["mean"] for one in found], name, series, spans, True))
                panels.append(Panel(marks, Axis("true rho"), Axis(f"{words} of {parameter}")))
        caption = "Maximum likelihood against MINQUE and then least squares, with intervals."
        yield Chart("simulation", "Fitting sigma2 rho^distance", caption, panels)


REPORT = Report(present, answer, charts)
