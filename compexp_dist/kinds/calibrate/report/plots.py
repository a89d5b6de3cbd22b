"""The measurements over the prior's and the posterior's bands, and the posterior of each pair."""

from collections.abc import Iterator

import numpy as np

from compexp_dist.charts import GREY, Axis, Band, Chart, Dots, Histogram, Line, Mark, Panel
from compexp_dist.charts.curves import axis_along
from compexp_dist.charts.designs import axis_of, thinned
from compexp_dist.json_values import Json
from compexp_dist.kinds.calibrate.result import CalibrateResult
from compexp_dist.ndarrays import FloatArray, spread_evenly
from compexp_dist.space.factors import Factor

_BAND_DRAWS, _MOST_DOTS, _MOST_POSITIONS = 400, 1200, 400
_MOST_PANELS, _MOST_SETTINGS_OF_A_CURVE, _MOST_SETTINGS_OF_A_NUMBER = 12, 4, 200
_MOST_PAIRED, _BINS = 8, 40
_MEASURED = 1  # Its series.


def charts(stored: CalibrateResult, result: Json) -> Iterator[Chart]:
    if not result["draws"]:
        return
    panels = []
    for name, measurements in stored.problem.measured.items():
        if measurements.coordinates is None:
            panels.append(_number_panel(stored, name, result))
        else:
            for setting in spread_evenly(len(measurements.settings), _MOST_SETTINGS_OF_A_CURVE):
                panels += _curve_panels(stored, name, int(setting), result)
    caption = (
        f"Each band holds {100 * result['confidence']:g}% of the model's predictions, with its own "
        "error, and without noise or discrepancy."
    )
    yield Chart(
        "answer",
        "The measurements",
        caption,
        panels[:_MOST_PANELS],
        min(len(panels), 2),
        role="answer",
    )
    yield from _posterior_charts(stored, result)


def _bands(
    stored: CalibrateResult, name: str, settings: FloatArray, axis: FloatArray | None, result: Json
) -> list[FloatArray]:
    """The prior's band and the posterior's, each as its low end, median and high end."""
    problem, random = stored.problem, np.random.default_rng(0)
    posterior = stored.normal[:_BAND_DRAWS]
    levels = 0.5 + np.array([-0.5, 0, 0.5]) * result["confidence"]
    bands = []
    for normal in (random.normal(size=(_BAND_DRAWS, problem.coordinates)), posterior):
        points = problem.prior.points(normal, settings)
        points = (
            points[problem.prior.allows(points)] if problem.prior.allows(points).any() else points
        )
        mean, sd, _ = problem.models[name].at(axis).predict(np.concatenate(points))
        draws = mean.reshape(len(points), -1) + sd.reshape(len(points), -1) * random.normal(
            size=(len(points), 1)
        )
        bands.append(np.quantile(draws, levels, axis=0))
    return bands


def _curve_panels(stored: CalibrateResult, name: str, setting: int, result: Json) -> list[Panel]:
    """The curve, and what is left of the measurements after the posterior's median."""
    problem = stored.problem
    measurements, model = problem.measured[name], problem.models[name]
    assert measurements.coordinates is not None
    rows = measurements.rows_at(setting)
    rows = rows[thinned(len(rows), _MOST_POSITIONS)]
    at, values, whole = (
        measurements.coordinates[rows],
        measurements.values[rows],
        model.arrays["axis"],
    )
    axis = np.union1d(whole[spread_evenly(len(whole), _MOST_POSITIONS)], at)
    prior, posterior = _bands(stored, name, measurements.settings[[setting]], axis, result)

    x, heading = axis_along(model.description.along_heading, whole), model.description.heading
    marks: list[Mark] = [
        Band(axis, prior[0], prior[2], "prior", GREY),
        Band(axis, posterior[0], posterior[2], "posterior"),
        Line(axis, posterior[1]),
        Dots(at, values, "measured", _MEASURED),
    ]
    low, _, high = posterior - posterior[1]
    misses = values - posterior[1, axis.searchsorted(at)]
    residuals: list[Mark] = [Band(axis, low, high), Dots(at, misses, series=_MEASURED)]
    title = _title_of(stored, measurements.settings[setting])
    return [
        Panel(marks, x, Axis(heading), title),
        Panel(residuals, x, Axis(f"{name} less the median"), title),
    ]


def _set_columns(stored: CalibrateResult) -> list[int]:
    prior = stored.problem.prior
    return [k for k, name in enumerate(prior.model_space.names) if name not in prior.unknowns.names]


def _title_of(stored: CalibrateResult, setting: FloatArray) -> str:
    space = stored.problem.prior.model_space
    (run,) = space.runs(setting[None])
    pairs = ((space.names[k], run[k]) for k in _set_columns(stored))
    return ", ".join(
        f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in pairs
    )


def _number_panel(stored: CalibrateResult, name: str, result: Json) -> Panel:
    """Along the set factor if just one varies, or else along the settings' numbers."""
    problem = stored.problem
    measurements = problem.measured[name]
    numbers = spread_evenly(len(measurements.settings), _MOST_SETTINGS_OF_A_NUMBER)
    settings = measurements.settings[numbers]
    varied = np.flatnonzero(np.ptp(settings, axis=0))
    places: FloatArray = 1 + numbers.astype(np.float64)
    x = Axis("setting", ticks={1.0: ""} if len(numbers) == 1 else None)
    if len(varied) == 1:
        places, x = settings[:, varied[0]], axis_of(problem.prior.model_space.factors[varied[0]])

    prior, posterior = _bands(stored, name, settings, None, result)
    marks: list[Mark] = [
        Dots(places, prior[1], "prior", GREY, spans=prior[[0, 2]].T),
        Dots(places, posterior[1], "posterior", spans=posterior[[0, 2]].T, ringed=True),
    ]
    if len(varied) == 1 and len(places) > 2 and not problem.prior.model_space.categories[varied[0]]:
        marks = [
            Band(places, prior[0], prior[2], "prior", GREY),
            Band(places, posterior[0], posterior[2], "posterior"),
            Line(places, posterior[1]),
        ]
    rows = [measurements.rows_at(setting) for setting in numbers.tolist()]
    at, values = places.repeat(list(map(len, rows))), measurements.values[np.concatenate(rows)]
    marks.append(Dots(at[thinned(len(at))], values[thinned(len(at))], "measured", _MEASURED))
    return Panel(marks, x, Axis(problem.descriptions[name].heading))


def _posterior_charts(stored: CalibrateResult, result: Json) -> Iterator[Chart]:
    prior = stored.problem.prior
    unknowns, places = prior.unknowns, prior.unknowns.placed(prior.chances(stored.normal))
    axes = [_axis_around(factor, column) for factor, column in zip(unknowns, places.T, strict=True)]
    widths = [unknown["width"] for unknown in result["posterior"].values()]
    tied = {name for group in result["tied"] for name in group}
    by_interest = sorted(
        range(len(unknowns)), key=lambda k: (unknowns.names[k] not in tied, widths[k])
    )
    shown = sorted(by_interest[:_MOST_PAIRED])

    dots = places[:_MOST_DOTS]
    pairs = [
        Panel([Dots(dots[:, a], dots[:, b])], axes[a], axes[b], aspect=1)
        for position, a in enumerate(shown)
        for b in shown[position + 1 :]
    ]
    if pairs:
        caption = (
            "Draws from the posterior. A thin cloud shows unknowns that trade against each other."
        )
        if len(shown) < len(unknowns):
            caption += f" These are the {len(shown)} that the measurements say most about."
        yield Chart("pairs", "Each pair of unknowns", caption, pairs, min(len(pairs), 4))

    panels = []
    for k in sorted(by_interest[: 2 * _MOST_PANELS]):
        counts, edges = np.histogram(places[:, k], _BINS, axes[k].limits)
        panels.append(
            Panel([Histogram(edges, counts / len(places))], axes[k], Axis("share of the draws"))
        )
    yield Chart(
        "posterior",
        "Each unknown",
        "The posterior of each on its own.",
        panels,
        min(len(panels), 3),
        role="finding",
    )


def _axis_around(factor: Factor, places: FloatArray) -> Axis:
    low, high = np.quantile(places, [0.0005, 0.9995])
    return axis_of(factor) if factor.levels or low == high else axis_of(factor, low, high)
