"""A sensitivity analysis, in words, tables and charts."""

from collections.abc import Iterator

import numpy as np

from compexp_dist.blocks import Block, Figure, Listing, figure
from compexp_dist.charts import Axis, Band, Bars, Chart, Dots, Line, Mark, Panel
from compexp_dist.charts.designs import axis_of
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.report.emulator import check_runs
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category

_USEFUL_Q2 = 0.3
_NEGLIGIBLE, _BARS, _EFFECTS, _DOTTED = 0.01, 25, 12, 12


def _ranked(result: Json) -> list[str]:
    """None for a constant response."""
    totals = {name: v["mean"] for name, v in result["total"].items() if v["mean"] is not None}
    return sorted(totals, key=lambda name: -totals[name])


def answer(result: Json) -> str:
    if not (names := _ranked(result)):
        return f"{result['response']} is constant, so no factor matters."
    if result["q2"] is not None and result["q2"] < _USEFUL_Q2:
        return f"The model of {result['response']} is too poor to say which factors matter."
    first, total = result["first"], result["total"]
    leaders = [name for name in names if total[name]["ci"][1] >= total[names[0]]["ci"][0]]
    alone, in_all = (f"{indices[names[0]]['mean']:.0%}" for indices in (first, total))
    text = f"{names[0]} matters most to {result['response']}: it explains {alone} of the variance"
    text += "." if alone == in_all else f" alone, and {in_all} with its interactions."
    if leaders[1:]:
        text = f"{join_names(leaders)} matter most to {result['response']}, in no sure order."
    if idle := [name for name in names if total[name]["ci"][1] < _NEGLIGIBLE]:
        text += (
            f" Under {_NEGLIGIBLE:.0%} depends on {'each of ' * len(idle[1:2])}{join_names(idle)}."
        )
    if result["blind_spot"]:
        text += f" This may be far off: {result['blind_spot']}."
    return text


def _index(estimate: Json) -> list[Figure]:
    return [Figure(f"{estimate['mean']:.3f}"), Figure("{:.3f} to {:.3f}".format(*estimate["ci"]))]


def present(result: Json) -> list[Block]:
    if not (names := _ranked(result)):
        return [answer(result), *check_runs(result)]
    interval, output = f"{100 * result['confidence']:g}% interval", result["output"]
    indices = [[n, *_index(result["first"][n]), *_index(result["total"][n])] for n in names]
    figures = {"mean": output["mean"], "sd": output["sd"]}
    figures |= {f"{float(share):.0%} quantile": v for share, v in output["quantiles"].items()}
    # Four digits beyond those that all values share.
    digits = 4 + int(np.log10(1 + abs(output["mean"]["mean"]) / (output["sd"]["mean"] or 1)))
    rows = [
        [name, figure(v["mean"], digits), Figure(" to ".join(figure(e, digits) for e in v["ci"]))]
        for name, v in figures.items()
    ]
    return [
        answer(result),
        Listing(["factor", "first-order", interval, "total", interval], indices),
        Listing([result["response"], "estimate", interval], rows),
        *check_runs(result),
    ]


def charts(space: Space, result: Json) -> Iterator[Chart]:
    if not (names := _ranked(result)):
        return
    level, shown = f"{100 * result['confidence']:g}%", names[:_BARS]
    groups = {
        label: np.array([[result[key][n]["mean"], *result[key][n]["ci"]] for n in shown])
        for key, label in (("first", "first-order"), ("total", "total"))
    }
    caption = (
        "First-order is the share of the variance that a factor explains alone. Total adds its "
        f"interactions with the others. The lines are {level} intervals."
    ) + f" These are the greatest {_BARS}." * (len(names) > _BARS)
    bars = [
        Bars(shown, rows, label, i, len(groups)) for i, (label, rows) in enumerate(groups.items())
    ]
    panel = Panel(bars, Axis(f"share of the variance of {result['response']}"), Axis())
    yield Chart("indices", "Sobol indices", caption, [panel])
    yield _main_effects(space, result, names[:_EFFECTS], level)


def _main_effects(space: Space, result: Json, names: list[str], level: str) -> Chart:
    effects, panels = result["main_effects"], []
    every = np.vstack([effects[name]["ci"] for name in names])
    room = 0.05 * np.ptp(every)
    y = Axis(result["response"], limits=(every.min() - room, every.max() + room) if room else None)
    for factor in (space.factors[space.names.index(name)] for name in names):
        values, mean, band = effects[factor.name].values()
        is_category = isinstance(factor, Category)
        values = list(map(factor.keys["values"].index, values)) if is_category else values
        x = factor.to_unit(np.array(values, np.float64))
        marks: list[Mark] = [Band(x, *np.transpose(band)), Line(x, mean)]
        if is_category or 0 < factor.levels <= _DOTTED:
            marks = [Dots(x, mean, spans=np.array(band), joined=not is_category)]
        panels.append(Panel(marks, axis_of(factor), y))
    caption = (
        f"The mean response at each value of a factor as the others vary, and its {level} band."
    )
    return Chart("main-effects", "Main effects", caption, panels, 3)
