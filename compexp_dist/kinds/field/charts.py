"""The plots of a field trial."""

from collections.abc import Iterator, Sequence

import numpy as np

from compexp_dist.charts import GREY, Axis, Chart, Dots, Line, Map, Mark, Panel
from compexp_dist.engine.storage.objects import Json
from compexp_dist.kinds.field.report import METHODS
from compexp_dist.ndarrays import FloatArray

_SIDE, _Z = 250, 1.96


def charts(grid: FloatArray, spacing: Sequence[float], result: Json) -> Iterator[Chart]:
    rows, columns = grid.shape
    aspect = float(np.clip(rows * spacing[0] / (columns * spacing[-1]), 0.15, 2))
    yields = Map(_coarse(grid), (0.5, columns + 0.5, 0.5, rows + 0.5), result["value"])
    panel = Panel([yields], _counting("column", columns), _counting("row", rows), aspect=aspect)
    caption = "Rows and columns count from the lowest."
    caption += " Missing plots are white." * bool(np.isnan(grid).any())
    caption += " Each cell is the mean of a block of plots." * (max(grid.shape) > _SIDE)
    yield Chart("yields", "The field", caption, [panel])
    if len(result["gamma"]) > 1:
        panels = [
            _by_distance(result, "variogram", "variogram_standard_errors", "variogram"),
            _by_distance(result, "gamma", "standard_errors", "covariance"),
        ]
        caption = "With 95% intervals, and the fits of sigma2 rho^distance."
        yield Chart("variogram", "Variogram and covariance", caption, panels)


def _counting(name: str, count: int) -> Axis:
    return Axis(name, ticks={n: f"{n:.0f}" for n in np.linspace(1, count, 6).round().tolist()})


def _coarse(grid: FloatArray) -> FloatArray:
    sums, counts = np.nan_to_num(grid), np.isfinite(grid).astype(np.float64)
    for axis, size in enumerate(grid.shape):
        starts = np.arange(0, size, -(-size // _SIDE))
        sums, counts = (np.add.reduceat(part, starts, axis) for part in (sums, counts))
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))


def _by_distance(result: Json, key: str, errors: str, name: str) -> Panel:
    distances, values = np.array(result["distances"]), np.array(result[key])
    half, line = _Z * np.array(result[errors], np.float64), np.linspace(0, distances[-1], 100)
    marks: list[Mark] = []
    for series, (method, fit) in enumerate(result["exponential"].items(), 1):
        if fit:
            curve = fit["sigma2"] * fit["rho"] ** line
            marks.append(
                Line(line, curve if key == "gamma" else curve[0] - curve, METHODS[method], series)
            )
    marks += [
        Dots(distances + distances[-1] / 60, result["classical"][key], "classical", GREY),
        Dots(distances, values, "MINQUE", 0, np.column_stack([values - half, values + half])),
    ]
    return Panel(marks, Axis("distance"), Axis(name))
