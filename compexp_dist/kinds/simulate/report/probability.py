"""How a job's probability of failure has settled as its runs came in."""

import numpy as np

from compexp_dist.blocks import Block, Caution
from compexp_dist.charts import Axis, Band, Chart, Dots, Mark, Panel
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.report import probability

_MOST_DECADES = 4  # An early interval may reach far below all the estimates.


def details(result: Json) -> list[Block]:
    reliability, precision = result["reliability"], result.get("precision")
    blocks = [*probability.details(reliability), *map(Caution.of, reliability["warnings"])]
    if precision and precision["reached"]:
        blocks.append("The interval is as narrow as precision asks.")
    elif precision and result["runs"] == result["budget"]:
        blocks.append(
            Caution("The budget is spent, and the interval is wider than precision asks. Raise it.")
        )
    return blocks


def history_chart(reliability: Json) -> Chart:
    history = reliability["history"]
    runs = [entry["runs"] for entry in history]
    means = np.array([entry["mean"] for entry in history])
    lows, highs = np.array([entry["ci"] for entry in history]).T
    lows = lows.clip(means.min() / 10**_MOST_DECADES)
    marks: list[Mark] = [Band(runs, lows, highs), Dots(runs, means, joined=True)]
    y_axis = Axis("probability of failure", log=bool(highs.max() > 10 * lows.min()))
    caption = (
        f"The estimate after each batch, with its {100 * reliability['confidence']:g}% interval. "
        "A step beyond the band means that a run has found something new."
    )
    panel = Panel(marks, Axis("runs"), y_axis, aspect=0.45)
    return Chart("progress", "The estimate against the runs", caption, [panel])
