"""The plots of an `eise` job."""

from collections.abc import Iterator

import numpy as np

from compexp_dist.charts import GREY, Axis, Chart, Dots, Line, Mark, Panel
from compexp_dist.charts import designs as drawing
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import StageStates
from compexp_dist.kinds.base import Choice
from compexp_dist.kinds.eise.case import EiseCase
from compexp_dist.kinds.eise.report import leading

_NAMED, _OTHERS = 6, 60


def charts(case: EiseCase, accounts: StageStates, result: Json) -> Iterator[Chart]:
    designs = [d for d in result["designs"] if any(value is not None for value in d["eise"])]
    if not designs:
        return
    thetas, named = np.array(result["theta"]), leading(designs, _NAMED)
    order, others = thetas.argsort(), [d for d in designs if all(d is not n for n in named)]
    panels = []
    for key, title in (("eise", "EISE"), ("efficiency", "efficiency")):
        ours, rest = (
            [np.array(d[key], np.float64)[order] for d in some]
            for some in (named, others[drawing.thinned(len(others), _OTHERS)])
        )
        marks: list[Mark] = [
            Line(thetas[order], y, "others", GREY, faint=True)
            if len(thetas) > 1
            else Dots(thetas, y, "others", GREY)
            for y in rest
        ]
        marks += [
            Dots(thetas[order], y, named[i]["name"], i, joined=True) for i, y in enumerate(ours)
        ]
        is_log = key == "eise" and np.nanmin(ours) > 0
        ticks = {theta: f"{theta:g}" for theta in result["theta"]} if len(thetas) < 8 else None
        panels.append(Panel(marks, Axis("theta", True, ticks=ticks), Axis(title, bool(is_log))))
    caption = "Efficiency is the least EISE at a theta over the design's own."
    yield Chart("errors", "Error against theta", caption, panels)
    if any(design["eise"][0] is not None for design in designs):
        title = f"The best design at theta = {thetas[0]:g}"
        yield drawing.projections(title, case.design(accounts, Choice()), case.factors, shaded=True)
