"""The plots of a model."""

from collections.abc import Iterator

import numpy as np

from compexp_dist.charts import GREY, Axis, Band, Chart, Dots, Line, Mark, Panel
from compexp_dist.charts import designs as drawing
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import StageStates
from compexp_dist.kinds.model.case import ModelCase
from compexp_dist.kinds.model.model import Model

_SLICES, _POINTS, _BARS, _Z = 12, 200, 300, 1.96


def charts(case: ModelCase, accounts: StageStates, result: Json) -> Iterator[Chart]:
    model, response = case.model, result["response"]
    some = drawing.thinned(result["runs"])
    truth, (mean, _, sd) = model.surrogate.responses[some], (v[some] for v in model.left_out)
    if np.isfinite(mean).any():
        ends = [truth.min(), truth.max()]
        spans = np.column_stack([mean - _Z * sd, mean + _Z * sd]) if len(truth) <= _BARS else None
        marks: list[Mark] = [
            Line(ends, ends, series=GREY, dashed=True),
            Dots(truth, mean, spans=spans),
        ]
        panels = [Panel(marks, Axis(response), Axis("predicted from the other runs"))]
        caption = "Each run is predicted without it, with its 95% interval."
        if (known := sd > 0).any():
            scores = (truth - mean)[known] / sd[known]
            marks = [Band(ends, [-_Z] * 2, [_Z] * 2, series=GREY), Dots(truth[known], scores)]
            panels.append(Panel(marks, Axis(response), Axis("error / sd")))
            caption += f" {np.mean(np.abs(scores) <= _Z):.0%} of the errors are within it."
        yield Chart("leave-one-out", "Leave one out", caption, panels)
    yield slices(model)


def slices(model: Model) -> Chart:
    centre, line = np.median(model.surrogate.points, axis=0), np.linspace(0, 1, _POINTS)
    found = [
        model.surrogate.predict(np.where(np.arange(len(centre)) == k, line[:, None], centre))
        for k in range(min(len(centre), _SLICES))
    ]
    bands = np.array([[mean - _Z * sd, mean + _Z * sd] for mean, sd, _ in found])
    room = 0.05 * np.ptp(bands)
    limits = (bands.min() - room, bands.max() + room) if room else None
    panels = []
    for factor, (mean, _, _), (low, high) in zip(model.factors, found, bands, strict=False):
        marks: list[Mark] = [Band(line, low, high), Line(line, mean)]
        if len(centre) == 1:
            some = drawing.thinned(len(model.surrogate.points))
            marks.append(
                Dots(model.surrogate.points[some, 0], model.surrogate.responses[some], "runs", GREY)
            )
        y = Axis(model.record["response"], limits=limits if len(centre) > 1 else None)
        panels.append(Panel(marks, drawing.axis_of(factor), y))
    caption = "The prediction along each input, with the others at their medians, and its 95% band."
    caption += f" These are the first {_SLICES}." * (len(centre) > _SLICES)
    return Chart("slices", "Slices", caption, panels, 2 if len(panels) == 4 else 3)
