"""A field's covariance, in words, tables and charts."""

from collections.abc import Iterator, Sequence

import numpy as np

from compexp_dist.blocks import Block, Figure, Listing, counted, figure
from compexp_dist.charts import GREY, Axis, Chart, Dots, Line, Map, Mark, Panel
from compexp_dist.column_roles import roles_table
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.fields import labels

METHODS = {"least_squares": "MINQUE, then least squares", "likelihood": "maximum likelihood"}
_SIDE, _Z = 250, 1.96


def _digits(values: list[float | None], digits: int = 5) -> list[Figure | None]:
    return [None if value is None else figure(value, digits) for value in values]


def _places(values: list[float | None]) -> list[Figure | None]:
    return [None if value is None else Figure(f"{value:.3f}") for value in values]


def _method(result: Json) -> str:
    if result["prior"] == "iterated":
        return f"MINQUE iterated {counted(result['rounds'], 'time')}"
    prior = f"prior rho = {result['prior']:g}" if result["prior"] else "identity prior"
    return f"MINQUE with the {prior}"


def _answer(result: Json) -> str:
    text = (
        f"{result['value']} has mean {figure(result['mean'], 6)} and variance "
        f"{figure(result['gamma'][0])}"
    )
    if len(result["gamma"]) < 2 or (error := result["correlation_standard_errors"][1]) is None:
        return f"{text}."
    which = "nearest plots"
    if "lags" in result:
        which = "neighbours in a " + ("column" if result["lags"][1][0] else "row")
    return (
        f"{text}. The correlation of {which} is {result['correlations'][1]:.2f} (SE {error:.2f})."
    )


def _parameters(fit: Json) -> Iterator[Figure | None]:
    for name in ("sigma2", "rho"):
        yield from _digits([fit[name]]) + _digits([fit["standard_errors"][name]], 3)


def present(result: Json) -> list[Block]:
    heading, names = labels(result)
    covariances = {
        heading: names,
        "pairs": result["pairs"],
        "covariance": _digits(result["gamma"]),
        "SE": _digits(result["standard_errors"], 3),
        "classical": _digits(result["classical"]["gamma"]),
        "correlation": _places(result["correlations"]),
        "SE ": _places(result["correlation_standard_errors"]),
    }
    variogram = {
        heading: names,
        "variogram": _digits(result["variogram"]),
        "SE": _digits(result["variogram_standard_errors"], 3),
        "classical": _digits(result["classical"]["variogram"]),
    }
    blocks: list[Block] = [
        _answer(result),
        f"{counted(result['plots'], 'plot')} in {counted(result['rows'], 'row')} and "
        f"{counted(result['columns'], 'column')}; {result['trend']} trend; {_method(result)}.",
        Listing(list(covariances), list(zip(*covariances.values(), strict=True))),
    ]
    fits = [
        [METHODS[name], *_parameters(fit)] for name, fit in result["exponential"].items() if fit
    ]
    if fits:
        blocks += [
            Listing(list(variogram), list(zip(*variogram.values(), strict=True))[1:]),
            Listing(["sigma2 rho^distance, by", "sigma2", "SE", "rho", "SE"], fits),
        ]
    return blocks + roles_table(result)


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
