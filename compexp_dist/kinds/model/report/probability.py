"""A probability of failure in words, tables and charts. `result` is a `FailureResult`'s JSON.

An *event* is the result itself, which is about breaking any limit, or one of its `outputs`.
"""

import math
from collections.abc import Iterator

import numpy as np

from compexp_dist.blocks import Block, Figure, Listing, counted, figure, short
from compexp_dist.charts import Axis, Bars, Chart, Histogram, Mark, Panel, Rule
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.settings.goals import limits_in
from compexp_dist.space.factors import with_unit

_LEAST_SHARE = 0.01  # A factor with less of a failure is not listed.
_MOST_DRIVERS, _MOST_PANELS = 15, 12
_MOST_WIDTHS_TO_A_LIMIT = 4  # One that is further from its histogram would flatten it.
_UNSURE_RATIO = 1.5  # Between the ends of an interval, from which more runs are advised.


def chance_in_words(chance: float) -> str:
    """Three digits, or as many as tell it from 1."""
    if chance > 0.99:
        return f"{chance:.{min(2 - int(math.log10(max(1 - chance, 1e-9))), 9)}g}"
    if chance >= 1e-3 or not chance:
        return f"{chance:#.3g}" if chance else "0"
    mantissa, exponent = f"{chance:.2e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def _interval(event: Json) -> str:
    return " to ".join(map(chance_in_words, event["probability"]["ci"]))


def _level(result: Json) -> str:
    return f"{100 * result['confidence']:g}%"


def _heading(name: str, result: Json) -> str:
    return with_unit(name, result["units"].get(name))


def answer(result: Json) -> str:
    names, mean = list(result["outputs"]), result["probability"]["mean"]
    subject = f"{names[0]} breaks its limit" if len(names) == 1 else "any limit is broken"
    if result["is_bound"]:
        return (
            f"The model finds no failure, and puts the probability that {subject} below "
            f"{chance_in_words(mean)}."
        )
    odds = f", or 1 in {float(f'{1 / mean:.3g}'):,.0f}" if mean < 0.1 else ""
    return (
        f"The probability that {subject} is {chance_in_words(mean)}{odds}. "
        f"Its {_level(result)} interval is {_interval(result)}."
    )


def details(result: Json) -> list[Block]:
    """What follows the answer: each limit, the error, and what drives the failures."""
    blocks: list[Block] = [_limits_table(result), _about_error(result)]
    if result["drivers"]:
        blocks += _about_drivers(result)
    return blocks + about_uniform_factors(result)


def about_uniform_factors(result: Json) -> list[Block]:
    names = [name for name, keys in result["factors"].items() if "distribution" not in keys]
    if len(names) == 1:
        return [f"{names[0]} has no distribution, so all its values count alike."]
    if names:
        return [f"{join_names(names)} have no distribution, so all their values count alike."]
    return []


def _limits_table(result: Json) -> Listing:
    rows = []
    for limit in limits_in(result["limits"]):
        event = result["outputs"][limit.output]
        chance = chance_in_words(event["probability"]["mean"])
        cells = [
            Figure(f"below {chance}" if event["is_bound"] else chance),
            Figure(_interval(event)),
        ]
        rows.append([_heading(limit.output, result), limit.in_words, *cells, event["failing_runs"]])
    interval = f"{_level(result)} interval"
    return Listing(["output", "limit", "probability", interval, "failing runs"], rows)


def _percentage(share: float) -> str:
    return f"{short(100 * share, 2)}%" if share >= 1e-4 else "under 0.01%"


def _about_error(result: Json) -> str:
    runs = counted(result["runs"], "run")
    if result["is_bound"]:
        return (
            f"The bound is what a model of {runs} cannot rule out at {_level(result)}. Runs that "
            'are chosen for the goal "probability" put it to the test.'
        )
    errors, mean = result["errors"], result["probability"]["mean"]
    model, sampling = (_percentage(errors[key] / mean) for key in ("model", "sampling"))
    if model == sampling:
        return f"The sampling and the model, from {runs}, each have an error of {model}."
    if errors["larger"] == "sampling":
        return (
            f"The sampling's error of {sampling} is larger than the model's, which is {model} "
            f"from {runs}."
        )
    low, high = result["probability"]["ci"]
    if high > _UNSURE_RATIO * low:
        return (
            f"Most of the interval is what a model of {runs} does not know. The sampling's error "
            f'is {sampling}. Runs that are chosen for the goal "probability" narrow it most.'
        )
    return (
        f"The model's error of {model}, from {runs}, is larger than the sampling's, which is "
        f"{sampling}."
    )


def _notable_drivers(result: Json) -> list[str]:
    names = [name for name, one in result["drivers"].items() if one["share"] >= _LEAST_SHARE]
    return names[:_MOST_DRIVERS] or list(result["drivers"])[:_MOST_DRIVERS]


def _about_drivers(result: Json) -> list[Block]:
    names, likeliest = _notable_drivers(result), result["likeliest"]
    rows = []
    for name in names:
        driver, value = result["drivers"][name], likeliest["point"][name] if likeliest else None
        shift = None if driver["shift"] is None else Figure(f"{driver['shift']:+.2f}")
        at = figure(value, 5) if isinstance(value, float) else value
        rows.append([_heading(name, result), Figure(f"{driver['share']:.0%}"), shift, at])
    text = "These factors drive the failures."
    if others := len(result["drivers"]) - len(names):
        rest = sum(one["share"] for name, one in result["drivers"].items() if name not in names)
        text += f" The other {others:,} {'has' if others == 1 else 'have'} {rest:.0%} in all."
    text += " A shift is how far a factor lies from its median in the failures, on average."
    if any(len(ends) > 1 for ends in result["limits"].values()):
        text += " Failures at the two ends of a limit cancel in it, so ask of each end on its own."
    columns = ["factor", "share", "shift (sd)", "likeliest failing point"]
    return [text, Listing(columns, rows)]


def charts(result: Json) -> Iterator[Chart]:
    """The distributions come first."""
    by_chance = sorted(result["outputs"].items(), key=lambda pair: -pair[1]["probability"]["mean"])
    shown = [name for name, event in by_chance if event["histogram"]][:_MOST_PANELS]
    if panels := [_distribution(result, name) for name in result["outputs"] if name in shown]:
        caption = "Each output as the factors vary, by the model. The dashed lines are its limits."
        yield Chart("answer", "The outputs and their limits", caption, panels, 3, role="answer")
    if result["drivers"]:
        names = _notable_drivers(result)
        shares = np.array([[result["drivers"][name]["share"]] * 3 for name in names])
        panel = Panel([Bars(names, shares, "", 0, 1)], Axis("share"), Axis())
        caption = "A narrower tolerance does most on the factors that have the greatest share."
        yield Chart("drivers", "What drives the failures", caption, [panel], role="finding")


def _distribution(result: Json, name: str) -> Panel:
    event = result["outputs"][name]
    edges, shares = event["histogram"]["edges"], event["histogram"]["shares"]
    reach = _MOST_WIDTHS_TO_A_LIMIT * (edges[-1] - edges[0])
    ends = [
        end for end in result["limits"][name].values() if edges[0] - reach < end < edges[-1] + reach
    ]
    marks: list[Mark] = [Histogram(edges, shares)]
    marks += [Rule(end, is_vertical=True, label="limit", series=1) for end in ends]
    chance = chance_in_words(event["probability"]["mean"])
    title = f"probability {'below ' if event['is_bound'] else ''}{chance}"
    if len(ends) < len(result["limits"][name]):
        title += "; a limit is off the plot"
    return Panel(marks, Axis(_heading(name, result)), Axis("share of the units"), title)
