"""The plots of a `minque` job."""

from collections.abc import Iterator

import numpy as np

from compexp_dist.charts import GREY, Axis, Chart, Dots, Mark, Panel
from compexp_dist.charts import designs as drawing
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import StageStates
from compexp_dist.kinds.minque.case import MinqueCase
from compexp_dist.kinds.minque.report import METHODS, quantities

_PRIORS = 6


def charts(case: MinqueCase, accounts: StageStates, result: Json) -> Iterator[Chart]:
    order = np.argsort(result["rho"])
    rhos, priors, panels = np.array(result["rho"])[order], list(enumerate(result["prior_rho"])), []
    for key, k, title in quantities(result):
        exact, mivque, classical = (
            np.array(found[key], np.float64)[order, ..., k]
            for found in (result, result["mivque"], result["classical"])
        )
        marks: list[Mark] = [Dots(rhos, classical, "classical", GREY, joined=True)]
        marks += [
            Dots(rhos, exact[:, i], f"prior {prior:g}", series, joined=True)
            for series, (i, prior) in enumerate(priors[drawing.thinned(len(priors), _PRIORS)])
        ]
        marks.append(Dots(rhos, mivque, "MIVQUE", _PRIORS, joined=True))
        panels.append(Panel(marks, Axis("true rho"), Axis("its variance"), title))
    caption = "Lower is better. The classical covariance is told the mean, and the others are not."
    yield Chart("variances", "Exact variances", caption, panels, 3)
    if simulated := sorted(result["simulation"] or (), key=lambda found: found["rho"]):
        x, panels = [found["rho"] for found in simulated], []
        for statistic, words in (("bias", "bias"), ("mse", "mean squared error")):
            for parameter in ("rho", "sigma2"):
                marks = []
                for series, (method, name) in enumerate(METHODS.items()):
                    found = [one[method][parameter][statistic] for one in simulated]
                    spans = np.array([one["ci"] for one in found])
                    marks.append(Dots(x, [one["mean"] for one in found], name, series, spans, True))
                panels.append(Panel(marks, Axis("true rho"), Axis(f"{words} of {parameter}")))
        caption = "Maximum likelihood against MINQUE and then least squares, with intervals."
        yield Chart("simulation", "Fitting sigma2 rho^distance", caption, panels)
