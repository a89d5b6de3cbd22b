"""A grid of predictions, in words and charts. These come from its model, so it may be large."""

from collections.abc import Iterator

import numpy as np

from compexp_dist.blocks import Block, Listing
from compexp_dist.charts import Chart, Map, Panel
from compexp_dist.charts.designs import axis_of
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Report
from compexp_dist.kinds.grid.result import GridResult
from compexp_dist.kinds.model.report.plots import slices
from compexp_dist.surrogates.lattice import product

_SIDE = 100


def charts(stored: GridResult, result: Json) -> Iterator[Chart]:
    model, line = stored.case.model, (np.arange(_SIDE) + 0.5) / _SIDE
    if len(model.space) > 1:
        places = model.space.snapped(product([line, line, *model.centre[2:, None]]))
        mean, sd, _ = model.surrogate.predict(places)
        x, y = (axis_of(factor)._replace(limits=(0, 1)) for factor in model.space.factors[:2])
        panels = [
            Panel([Map(values.reshape(_SIDE, _SIDE).T, (0, 1, 0, 1), name)], x, y, aspect=1)
            for name, values in (("mean", mean), ("sd", sd))
        ]
        caption = "Over the first two inputs, with any others at their medians."
        yield Chart("map", f"The prediction of {result['response']}", caption, panels)
    yield slices(model)


def present(result: Json) -> list[Block]:
    group = "grid, under this case's" if result.get("parameters") else "case0/grid"
    blocks: list[Block] = [
        f"The mean and sd of {result['response']} on {result['grid_points']:,} points "
        f"are in the store's group {group}."
    ]
    if found := result["extremes"].values():
        rows = [[name, *(e[name] for e in found)] for name in ("mean", "sd")]
        rows += [[f"at {n}", *(e["at"][n] for e in found)] for n in next(iter(found))["at"]]
        blocks.append(Listing(["", *(k.replace("_", " ") for k in result["extremes"])], rows))
    return blocks


def answer(result: Json) -> str:
    if not (found := result["extremes"]):
        return "No point of the grid is done yet."
    return (
        f"On {result['grid_points']:,} points, "
        f"the prediction of {result['response']} runs from "
        f"{found['least_mean']['mean']:.4g} to {found['greatest_mean']['mean']:.4g}, "
        f"and its sd reaches {found['greatest_sd']['sd']:.3g}."
    )


REPORT = Report(present, answer, charts)
