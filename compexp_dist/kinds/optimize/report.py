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

_LINES = 40


def charts(stored: OptimizeResult, result: Json) -> Iterator[Chart]:
    if not result["starts"]:
        return
    if result["best"] is not None:
        name = result["criterion"]
        progress = np.vstack(
            [found["progress"] for _, found in stored.states["starts"].read_done(["progress"])]
        )
        progress = progress[np.argsort(-merit(name, progress[:, -1]), kind="stable")]
        shown = progress[thinned(len(progress), _LINES)]
        shares, ranks = np.linspace(0, 100, progress.shape[1]), np.arange(1.0, len(progress) + 1)
        lines = [Line(shares, y, "other starts", GREY, faint=True) for y in shown[1:]]
        lines.append(Line(shares, shown[0], "the best start"))
        some = thinned(len(progress))
        panels = [
            Panel(lines, Axis("% of the search"), Axis(f"best {name} so far")),
            Panel(
                [Dots(ranks[some], progress[some, -1])],
                Axis("rank of the start"),
                Axis(f"final {name}"),
            ),
        ]
        caption = "If the final values differ much, more starts or iterations may do better."
        yield Chart("progress", "Progress of the starts", caption, panels)
    design = stored.design(ExportOptions(with_existing=True))
    yield projections("The best design", design, stored.case.space, len(design) - result["points"])
    yield margins(design, stored.case.space, len(design) - result["points"])


def present(result: Json) -> list[Block]:
    if not result["starts"]:
        return ["No start has finished yet."]
    name, design = result["criterion"], counted(result["points"], "point")
    if "method" in result:
        text = f"The design of {design} was drawn with no search, from seed {result['seed']}."
        return [text, *map(Caution, notes(result))]
    design = f"{'Latin' if result['latin'] else 'free'} design of {design}"
    if result["undefined"]:
        remedy = "; raise theta" * CRITERIA[name].needs_matrix
        return [f"The {design} has no {name}: {result['undefined']}{remedy}."]
    row = [result[key] for key in ("starts", "iterations", "best", "median", "worst", "at_best")]
    return [
        f"The best {design} has {name} = {result['best']:.6g}, from seed {result['seed']}.",
        Listing(["starts", "iterations", "best", "median", "worst", "at the best"], [row]),
        *map(Caution, notes(result)),
    ]


def notes(result: Json) -> list[str]:
    text = (
        "Some pairs of categories are not fully balanced: their counts differ by more than 1. "
        "The number of runs, the constraints or the existing runs may allow no better. "
        "For many categories alone, an orthogonal array is surer."
    )
    return [text] if result.get("balanced") is False else sampling_notes(result)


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


REPORT = Report(present, lambda result: str(present(result)[0]), charts, headline, notes=notes)
