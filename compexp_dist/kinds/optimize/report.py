"""The best design of many starts, in words and charts."""

from collections.abc import Iterator

import numpy as np

from compexp_dist.blocks import Block, Caution, Listing, counted
from compexp_dist.charts import GREY, Axis, Chart, Dots, Line, Panel
from compexp_dist.charts.designs import margins, projections, thinned
from compexp_dist.criteria.catalogue import CRITERIA, merit
from compexp_dist.designs.optimal.prediction import MOST_POINTS
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import ExportOptions, Report
from compexp_dist.kinds.optimize.result import OptimizeResult

_MOST_LINES = 40


def charts(stored: OptimizeResult, result: Json) -> Iterator[Chart]:
    if not result["starts"]:
        return
    if result["best"] is not None:
        yield _progress_chart(stored, result["criterion"])
    design = stored.design(ExportOptions(with_existing=True))
    existing_count = len(design) - result["points"]
    yield projections("The best design", design, stored.case.space, existing_count)
    yield margins(design, stored.case.space, existing_count)


def _progress_chart(stored: OptimizeResult, criterion: str) -> Chart:
    """How the starts improved during the search, and where they ended."""
    batches = stored.states["starts"].read_done(["progress"])
    progress = np.vstack([outputs["progress"] for _, outputs in batches])
    best_first = np.argsort(-merit(criterion, progress[:, -1]), kind="stable")
    progress = progress[best_first]
    starts, checks = progress.shape

    percent_done = np.linspace(0, 100, checks)
    best, *others = progress[thinned(starts, _MOST_LINES)]
    lines = [Line(percent_done, values, "other starts", GREY, faint=True) for values in others]
    lines.append(Line(percent_done, best, "the best start"))

    ranks = np.arange(1.0, starts + 1)
    plotted = thinned(starts)
    final_values = Dots(ranks[plotted], progress[plotted, -1])
    panels = [
        Panel(lines, Axis("% of the search"), Axis(f"best {criterion} so far")),
        Panel([final_values], Axis("rank of the start"), Axis(f"final {criterion}")),
    ]
    caption = "If the final values differ much, more starts or iterations may do better."
    return Chart("progress", "Progress of the starts", caption, panels)


def answer(result: Json) -> str:
    if not result["starts"]:
        return "No start has finished yet."
    points = counted(result["points"], "point")
    if "method" in result:
        return f"The design of {points} was drawn with no search, from seed {result['seed']}."
    criterion = result["criterion"]
    design = f"{'Latin' if result['latin'] else 'free'} design of {points}"
    if result["undefined"]:
        remedy = "; raise theta" if CRITERIA[criterion].needs_matrix else ""
        return f"The {design} has no {criterion}: {result['undefined']}{remedy}."
    return f"The best {design} has {criterion} = {result['best']:.6g}, from seed {result['seed']}."


def present(result: Json) -> list[Block]:
    blocks: list[Block] = [answer(result)]
    if not result["starts"] or result["undefined"]:
        return blocks
    if "method" not in result:
        keys = ["starts", "iterations", "best", "median", "worst", "at_best"]
        columns = ["starts", "iterations", "best", "median", "worst", "at the best"]
        blocks.append(Listing(columns, [[result[key] for key in keys]]))
    blocks += map(Caution, notes(result))
    return blocks


def notes(result: Json) -> list[str]:
    if result.get("balanced") is False:
        return [
            "Some pairs of categories are not fully balanced: their counts differ by more than 1. "
            "The number of runs, the constraints or the existing runs may allow no better. "
            "For many categories alone, an orthogonal array is surer."
        ]
    return sampling_notes(result)


def sampling_notes(result: Json) -> list[str]:
    """Why a plain design is not the one that was asked for."""
    if result.get("method") == "walk":
        return [
            "The constraints leave too little of the ranges for a sequence to find, so these runs "
            "are random points that meet them."
        ]
    if result.get("too_large"):
        noun = "a random Latin hypercube" if result["method"] == "latin" else "Sobol points"
        return [
            f"A design is optimised for prediction up to {MOST_POINTS:,} runs in all, so these are "
            f'{noun}. To ask for that, give method = "{result["method"]}".'
        ]
    return []


def headline(result: Json) -> Json:
    return {key: result[key] for key in ("criterion", "best", "median", "starts")}


REPORT = Report(
    present, answer, charts, title=lambda cases: "Optimised design", headline=headline, notes=notes
)
