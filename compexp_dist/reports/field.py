"""A field's covariance, in words, tables and charts."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from compexp_dist.blocks import Block, Figure, Listing, counted, figure
from compexp_dist.charts import GREY, Axis, Bars, Chart, Dots, Line, Map, Mark, Panel
from compexp_dist.column_roles import roles_table
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.fields import labels
from compexp_dist.stats.independent import Z_95

_FIT_NAMES = {"least_squares": "MINQUE, then least squares", "likelihood": "maximum likelihood"}
_MAX_BARS = 30
_MAX_MAP_SIDE = 250  # The map of a field has at most this many cells along a side.


def details(result: Json) -> list[Block]:
    blocks: list[Block] = [_describe_analysis(result)]
    if "treatments" in result:
        blocks += _treatment_tables(result)
    return [*blocks, _covariance_table(result)]


def present(result: Json) -> list[Block]:
    blocks = [_answer(result), *details(result)]
    if any(result["exponential"].values()):
        blocks += [_variogram_table(result), _fits_table(result)]
    return blocks + roles_table(result)


def _answer(result: Json) -> str:
    """The field's mean and variance, and the correlation of neighbours if that is estimated."""
    # `gamma` has the covariance at each distance, the nearest first. That at 0 is the variance.
    text = (
        f"{result['value']} has mean {figure(result['mean'], digits=6)} and variance "
        f"{figure(result['gamma'][0])}{' within a treatment' if 'treatments' in result else ''}."
    )
    if len(result["gamma"]) < 2:
        return text
    standard_error = result["correlation_standard_errors"][1]
    if standard_error is None:
        return text
    neighbours = "nearest plots"
    if "lags" in result:
        rows_apart, _ = result["lags"][1]
        neighbours = "neighbours in a column" if rows_apart else "neighbours in a row"
    correlation = f"{result['correlations'][1]:.2f} (SE {standard_error:.2f})"
    return f"{text} The correlation of {neighbours} is {correlation}."


def _describe_analysis(result: Json) -> str:
    if result["prior"] == "iterated":
        method = f"MINQUE iterated {counted(result['rounds'], 'time')}"
    elif result["prior"]:
        method = f"MINQUE with the prior rho = {result['prior']:g}"
    else:
        method = "MINQUE with the identity prior"
    return (
        f"{counted(result['plots'], 'plot')} in {counted(result['rows'], 'row')} and "
        f"{counted(result['columns'], 'column')}; {result['trend']} trend; {method}."
    )


def verdict(result: Json) -> str:
    """What heads a page. That of a trial begins with its treatments."""
    if "treatments" not in result:
        return _answer(result)
    (best, high), *_, (worst, low) = _ranked_treatments(result)
    return (
        f"Of {counted(len(result['treatments']), 'treatment')}, {best} has the greatest mean, "
        f"{figure(high['mean'])}, and {worst} the least, {figure(low['mean'])}. {_answer(result)}"
    )


def _ranked_treatments(result: Json) -> list[tuple[str, Json]]:
    return sorted(result["treatments"].items(), key=lambda pair: -pair[1]["mean"])


def _treatment_tables(result: Json) -> list[Block]:
    treatments = [
        [
            name,
            one["plots"],
            *map(_estimate_cell, (one["mean"], one["effect"])),
            _error_cell(one["standard_error"]),
        ]
        for name, one in _ranked_treatments(result)
    ]
    layouts = [
        [
            name.replace("_", " "),
            _error_cell(one["standard_error"]),
            one["ci"] and Figure("{:.3g} to {:.3g}".format(*one["ci"])),
            _error_cell(one["efficiency"]),
        ]
        for name, one in result["layouts"].items()
    ]
    return [
        Listing(["treatment", "plots", "mean", "effect", "SE"], treatments),
        Listing(["layout", "SE of a difference", "95% interval", "efficiency"], layouts),
    ]


def _covariance_table(result: Json) -> Listing:
    heading, distances = labels(result)
    columns: dict[str, Sequence[object]] = {
        heading: distances,
        "pairs": result["pairs"],
        "covariance": list(map(_estimate_cell, result["gamma"])),
        "SE": list(map(_error_cell, result["standard_errors"])),
        "classical": list(map(_estimate_cell, result["classical"]["gamma"])),
        "correlation": list(map(_correlation_cell, result["correlations"])),
        # The space tells this heading from the one above.
        "SE ": list(map(_correlation_cell, result["correlation_standard_errors"])),
    }
    return Listing.from_columns(columns)


def _variogram_table(result: Json) -> Listing:
    heading, distances = labels(result)
    columns: dict[str, Sequence[object]] = {
        heading: distances,
        "variogram": list(map(_estimate_cell, result["variogram"])),
        "SE": list(map(_error_cell, result["variogram_standard_errors"])),
        "classical": list(map(_estimate_cell, result["classical"]["variogram"])),
    }
    # The first row is left out, since a variogram is 0 at distance 0.
    return Listing.from_columns({name: cells[1:] for name, cells in columns.items()})


def _fits_table(result: Json) -> Listing:
    rows = []
    for method, fit in result["exponential"].items():
        if not fit:
            continue
        row: list[object] = [_FIT_NAMES[method]]
        for parameter in ("sigma2", "rho"):
            row += [_estimate_cell(fit[parameter]), _error_cell(fit["standard_errors"][parameter])]
        rows.append(row)
    return Listing(["sigma2 rho^distance, by", "sigma2", "SE", "rho", "SE"], rows)


def _estimate_cell(value: float | None) -> Figure | None:
    return None if value is None else figure(value, digits=5)


def _error_cell(value: float | None) -> Figure | None:
    return None if value is None else figure(value, digits=3)


def _correlation_cell(value: float | None) -> Figure | None:
    return None if value is None else Figure(f"{value:.3f}")


def charts(grid: FloatArray, spacing: Sequence[float], result: Json) -> Iterator[Chart]:
    """A map of the yields in `grid`, and then their variogram and covariance by distance.

    `spacing` has the distance between rows and then between columns, or one distance for both.
    """
    yields = _yield_map(grid, spacing, result["value"])
    if "treatments" in result:
        yield _treatments_chart(result)
        yields = yields._replace(role="finding")
    yield yields
    if len(result["gamma"]) > 1:
        panels = [_distance_panel(result, "variogram"), _distance_panel(result, "covariance")]
        caption = "With 95% intervals, and the fits of sigma2 rho^distance."
        yield Chart("variogram", "Variogram and covariance", caption, panels, role="finding")


def _treatments_chart(result: Json) -> Chart:
    shown = dict(_ranked_treatments(result)[:_MAX_BARS])
    effects, errors = (
        np.array([[one[key]] for one in shown.values()], np.float64)
        for key in ("effect", "standard_error")
    )
    bars = Bars(list(shown), effects + np.array([0, -Z_95, Z_95]) * errors, "", 0, 1)
    panel = Panel([bars], Axis(f"effect on {result['value']}"), Axis())
    caption = "Each treatment's effect, with its 95% interval."
    if len(shown) < len(result["treatments"]):
        caption += f" These are the greatest {len(shown)}."
    return Chart("treatments", "The treatments", caption, [panel], role="answer")


def _yield_map(grid: FloatArray, spacing: Sequence[float], name: str) -> Chart:
    rows, columns = grid.shape
    true_aspect = rows * spacing[0] / (columns * spacing[-1])
    yields = Map(_block_means(grid), extent=(0.5, columns + 0.5, 0.5, rows + 0.5), label=name)
    panel = Panel(
        [yields],
        x=_numbered_axis("column", columns),
        y=_numbered_axis("row", rows),
        aspect=float(np.clip(true_aspect, 0.15, 2)),
    )
    caption = "Rows and columns count from the lowest."
    if np.isnan(grid).any():
        caption += " Missing plots are white."
    if max(rows, columns) > _MAX_MAP_SIDE:
        caption += " Each cell is the mean of a block of plots."
    return Chart("yields", "The field", caption, [panel], role="answer")


def _numbered_axis(name: str, count: int) -> Axis:
    """An axis with up to six ticks, at whole numbers from 1 to `count`."""
    numbers = np.linspace(1, count, 6).round().tolist()
    return Axis(name, ticks={number: f"{number:.0f}" for number in numbers})


def _block_means(grid: FloatArray) -> FloatArray:
    """The mean yields of blocks of plots that are just large enough for the map to be drawn.

    Missing plots are left out of a mean. A block that has no others is NaN.
    """
    sums = np.nan_to_num(grid)
    counts = np.isfinite(grid).astype(np.float64)
    for axis, size in enumerate(grid.shape):
        block_starts = np.arange(0, size, math.ceil(size / _MAX_MAP_SIDE))
        sums = np.add.reduceat(sums, block_starts, axis)
        counts = np.add.reduceat(counts, block_starts, axis)
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))


def _distance_panel(result: Json, quantity: Literal["variogram", "covariance"]) -> Panel:
    """A quantity against distance: each fitted curve, the classical estimates, and MINQUE's."""
    if quantity == "variogram":
        key, errors_key = "variogram", "variogram_standard_errors"
    else:
        key, errors_key = "gamma", "standard_errors"
    distances = np.array(result["distances"])
    marks: list[Mark] = []

    curve_distances = np.linspace(0, distances[-1], 100)
    for series, (method, fit) in enumerate(result["exponential"].items(), start=1):
        if fit:
            covariance = fit["sigma2"] * fit["rho"] ** curve_distances
            curve = covariance[0] - covariance if quantity == "variogram" else covariance
            marks.append(Line(curve_distances, curve, _FIT_NAMES[method], series))

    nudged_distances = distances + distances[-1] / 60  # So that MINQUE's dots do not hide these.
    marks.append(Dots(nudged_distances, result["classical"][key], "classical", GREY))

    estimates = np.array(result[key])
    half_widths = Z_95 * np.array(result[errors_key], np.float64)
    intervals = np.column_stack([estimates - half_widths, estimates + half_widths])
    marks.append(Dots(distances, estimates, "MINQUE", spans=intervals))
    return Panel(marks, Axis("distance"), Axis(quantity))
