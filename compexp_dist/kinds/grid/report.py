"""A grid of predictions, in words and charts. These come from its model, so it may be large."""

from collections.abc import Iterator

import numpy as np

from compexp_dist.blocks import Block, Listing
from compexp_dist.charts import Chart, Map, Panel
from compexp_dist.charts.designs import axis_of
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Report
from compexp_dist.kinds.grid.result import GridResult
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.report.slices import about_centre, slices
from compexp_dist.surrogates.lattice import product

_MAP_SIDE = 100


def charts(stored: GridResult, result: Json) -> Iterator[Chart]:
    model = stored.model()
    if model is None:
        return
    if len(model.space) > 1:
        yield _map(model)
    yield slices(model)


def _map(model: FittedModel) -> Chart:
    line = (np.arange(_MAP_SIDE) + 0.5) / _MAP_SIDE
    points = model.space.snapped(product([line, line, *model.centre[2:, None]]))
    mean, sd, _ = model.surrogate.predict(points)
    x, y = (axis_of(factor)._replace(limits=(0, 1)) for factor in model.space.factors[:2])
    panels = [
        Panel([Map(values.reshape(_MAP_SIDE, _MAP_SIDE).T, (0, 1, 0, 1), name)], x, y, aspect=1)
        for name, values in (("mean", mean), ("sd", sd))
    ]
    caption = "Over the first two inputs, with any others at their medians." + about_centre(model)
    return Chart("map", f"A map of {model.description.heading}", caption, panels, role="answer")


def present(result: Json) -> list[Block]:
    group = "grid, under this case's" if result.get("parameters") else "case0/grid"
    blocks: list[Block] = [
        f"The mean and sd of {result['response']} on {result['grid_points']:,} points "
        f"are in the store's group {group}."
    ]
    if extremes := list(result["extremes"].values()):
        headings = [key.replace("_", " ") for key in result["extremes"]]
        rows = [[name, *(extreme[name] for extreme in extremes)] for name in ("mean", "sd")]
        for name in extremes[0]["at"]:
            rows.append([f"at {name}", *(extreme["at"][name] for extreme in extremes)])
        blocks.append(Listing(["", *headings], rows))
    return blocks


def answer(result: Json) -> str:
    extremes = result["extremes"]
    if not extremes:
        return "No point of the grid is done yet."
    return (
        f"On {result['grid_points']:,} points, "
        f"the prediction of {result['response']} runs from "
        f"{extremes['least_mean']['mean']:.4g} to {extremes['greatest_mean']['mean']:.4g}, "
        f"and its sd reaches {extremes['greatest_sd']['sd']:.3g}."
    )


REPORT = Report(
    present, answer, charts, title=lambda cases: "Predictions on a grid", details=present
)
