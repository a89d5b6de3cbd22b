"""The plots of an `optimize` job."""

from collections.abc import Iterator

import numpy as np

from compexp_dist.charts import GREY, Axis, Chart, Dots, Line, Panel
from compexp_dist.charts import designs as drawing
from compexp_dist.criteria.catalogue import merit
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import StageStates
from compexp_dist.kinds.base import Choice
from compexp_dist.kinds.optimize.case import OptimizeCase

_LINES = 40


def charts(case: OptimizeCase, accounts: StageStates, result: Json) -> Iterator[Chart]:
    if not result["starts"]:
        return
    if result["best"] is not None:
        name = result["criterion"]
        progress = np.vstack(
            [found["progress"] for _, found in accounts["starts"].read_done(["progress"])]
        )
        progress = progress[np.argsort(-merit(name, progress[:, -1]), kind="stable")]
        shown = progress[drawing.thinned(len(progress), _LINES)]
        shares, ranks = np.linspace(0, 100, progress.shape[1]), np.arange(1.0, len(progress) + 1)
        lines = [Line(shares, y, "other starts", GREY, faint=True) for y in shown[1:]]
        lines.append(Line(shares, shown[0], "the best start"))
        some = drawing.thinned(len(progress))
        panels = [
            Panel(lines, Axis("% of the stages"), Axis(f"best {name} so far")),
            Panel(
                [Dots(ranks[some], progress[some, -1])],
                Axis("rank of the start"),
                Axis(f"final {name}"),
            ),
        ]
        caption = "If the final values differ much, more starts or iterations may do better."
        yield Chart("progress", "Progress of the starts", caption, panels)
    design = case.design(accounts, Choice(with_existing=True))
    yield drawing.projections(
        "The best design", design, case.factors, len(design) - result["points"]
    )
    yield drawing.margins(design, case.factors, len(design) - result["points"])
