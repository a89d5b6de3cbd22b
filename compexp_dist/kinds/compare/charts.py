"""The box plots of a comparison."""

from collections.abc import Iterator

from compexp_dist.charts import Axis, Boxes, Chart, Mark, Panel
from compexp_dist.charts import designs as drawing
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import StageStates
from compexp_dist.kinds.compare.case import CompareCase

_CRITERIA = ("mindist", "minimax", "maxpro", "centered_l2")
_PANELS = 6


def _boxes(label: str, found: dict[str, Json | None]) -> list[Panel]:
    rows = {
        name: [d["range"][0], d["quartiles"][0], d["median"], d["quartiles"][1], d["range"][1]]
        for name, d in found.items()
        if d
    }
    if not rows:
        return []
    least, most = min(map(min, rows.values())), max(map(max, rows.values()))
    return [
        Panel([Boxes(list(rows), list(rows.values()))], Axis(label, 0 < 4 * least < most), Axis())
    ]


def charts(case: CompareCase, accounts: StageStates, result: Json) -> Iterator[Chart]:
    designs = {name: result["designs"][name] for name in result["ranking"]}
    caption = (
        "A box spans the quartiles, and its whiskers the extremes. The best family is at the top."
    )
    panels = _boxes("test RMSE", {name: d["rmse"] for name, d in designs.items()})
    if any(d["r2"] and d["r2"]["range"][0] < 1 - 1e-6 for d in designs.values()):
        panels += _boxes("R2 on the design", {name: d["r2"] for name, d in designs.items()})
    if panels:
        yield Chart("errors", "Prediction and fit", caption, panels, 1)
    recorded = case.settings.criteria or []
    panels = [
        panel
        for criterion in [name for name in _CRITERIA if name in recorded] or recorded[:4]
        for panel in _boxes(criterion, {n: d["criteria"][criterion] for n, d in designs.items()})
    ]
    if panels:
        yield Chart("criteria", "The designs' own criteria", "In the same order.", panels, 1)


def across(cases: list[Json]) -> Iterator[Chart]:
    key, places, rests = drawing.abscissa(cases)
    panels = []
    for rest in list(dict.fromkeys(rests))[:_PANELS]:
        marks: list[Mark] = []
        for series, name in enumerate(dict.fromkeys(n for case in cases for n in case["designs"])):
            found = [
                (x, case["designs"].get(name, {}).get("rmse"))
                for x, own, case in zip(places, rests, cases, strict=True)
                if own == rest
            ]
            rows = [[x, f["median"], *(f["median_ci"] or [f["median"]] * 2)] for x, f in found if f]
            marks += drawing.with_spans(rows, name, series, key)
        panels += [Panel(marks, key, Axis("median test RMSE"), rest)] * bool(marks)
    if panels:
        yield Chart("cases", f"The error against {key.label}", "With its interval.", panels)
