"""A sensitivity analysis, in words, tables and charts.

A result has the `first`-order and the `total` Sobol index of each factor, or else its `shapley`
effect. Each index, like each figure of the output, is an *estimate*: a `mean`, and the ends of its
interval in `ci`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from compexp_dist.blocks import Block, Figure, Listing, figure
from compexp_dist.charts import GREY, Axis, Band, Bars, Chart, Dots, Line, Mark, Panel, padded
from compexp_dist.charts.curves import axis_along
from compexp_dist.charts.designs import axis_of
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.report.emulator import check_runs
from compexp_dist.reports.contents import Section
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.space.factors import Factor, with_unit

_LEAST_USEFUL_Q2 = 0.3  # A model that predicts left-out runs worse than this gets no verdict.
_NEGLIGIBLE_INDEX = 0.01
_MOST_MINOR_FACTORS = 3  # Of more that are below that index, none is listed.
_MAX_BARS = 25
_MAX_LINES, _MAX_STRETCHES = 8, 12
_MAX_EFFECT_PANELS = 12
_MAX_DOTTED_LEVELS = 12  # The main effect of a number with more levels is drawn as a curve.
_TITLES = {"first": "first-order", "total": "total", "shapley": "Shapley effect"}
_ABOUT_SHAPLEY = (
    "The factors are correlated, so these are Shapley effects. Each is a factor's fair share of "
    "the variance, and they add up to 1. What factors explain together, by an interaction or a "
    "correlation, is split between them. So a factor that does nothing itself gets a share if it "
    "is correlated with one that does."
)


def _indices_in(result: Json) -> list[str]:
    """The keys of its indices. The factors are ranked by the last."""
    return [key for key in _TITLES if key in result]


def _ranking(result: Json) -> Json:
    return dict(result[_indices_in(result)[-1]])


def _lack_of_answer(result: Json) -> str | None:
    if not _rank_factors(result):
        return f"{result['response']} is constant, so no factor matters."
    if result["q2"] is not None and result["q2"] < _LEAST_USEFUL_Q2:
        return f"The model of {result['response']} is too poor to say which factors matter."
    return None


def in_brief(results: Sequence[Json]) -> str:
    """The factors that matter most to each of several outputs."""
    sentences = []
    for result in results:
        if lack := _lack_of_answer(result):
            sentences.append(lack)
            continue
        leaders = _leaders(result)
        verb = "matter" if len(leaders) > 1 else "matters"
        sentences.append(f"{join_names(leaders)} {verb} most to {result['response']}.")
    if doubtful := [result["response"] for result in results if result["blind_spot"]]:
        sentences.append(f"This may be far off for {join_names(doubtful)}.")
    return " ".join(sentences)


def answer(result: Json) -> str:
    """Which factors matter most and which hardly at all, in a few sentences."""
    if lack := _lack_of_answer(result):
        return lack
    ranked, sentences = _rank_factors(result), [_leaders_sentence(result)]
    ranking = _ranking(result)
    negligible = [name for name in ranked if _upper_end(ranking[name]) < _NEGLIGIBLE_INDEX]
    if len(negligible) > _MOST_MINOR_FACTORS:
        sentences.append(
            f"Under {_NEGLIGIBLE_INDEX:.0%} depends on each of {len(negligible):,} factors."
        )
    elif negligible:
        names = join_names(negligible)
        if len(negligible) > 1:
            names = f"each of {names}"
        sentences.append(f"Under {_NEGLIGIBLE_INDEX:.0%} depends on {names}.")
    if result["blind_spot"]:
        sentences.append(f"This may be far off: {result['blind_spot']}.")
    return " ".join(sentences)


def _rank_factors(result: Json) -> list[str]:
    """The factors' names, from the greatest index down. A constant response has none."""
    total = _ranking(result)
    names = [name for name, estimate in total.items() if estimate["mean"] is not None]
    return sorted(names, key=lambda name: -total[name]["mean"])


def _notable_factors(result: Json) -> list[str]:
    """The ranked factors, without the minor ones if there are many."""
    ranked, ranking = _rank_factors(result), _ranking(result)
    notable = [name for name in ranked if ranking[name]["mean"] >= _NEGLIGIBLE_INDEX]
    return notable if notable and len(ranked) - len(notable) > _MOST_MINOR_FACTORS else ranked


def _about_minor_factors(result: Json, notable: list[str]) -> list[Block]:
    minor = [name for name in _rank_factors(result) if name not in notable]
    if not minor:
        return []
    greatest = max(_upper_end(_ranking(result)[name]) for name in minor)
    return [
        f"The other {len(minor):,} factors each have under {_NEGLIGIBLE_INDEX:.0%}, and none of "
        f"their intervals goes above {100 * greatest:.2g}%."
    ]


def _leaders(result: Json) -> list[str]:
    """The factor that matters most, and all those whose intervals overlap its own."""
    ranked, total = _rank_factors(result), _ranking(result)
    return [name for name in ranked if _upper_end(total[name]) >= _lower_end(total[ranked[0]])]


def _leaders_sentence(result: Json) -> str:
    response, total, leaders = result["response"], _ranking(result), _leaders(result)
    top = _rank_factors(result)[0]
    if len(leaders) > 1:
        return f"{join_names(leaders)} matter most to {response}, in no sure order."
    in_all = f"{total[top]['mean']:.0%}"
    if "shapley" in result:
        return f"{top} matters most to {response}: its share of the variance is {in_all}."
    alone = f"{result['first'][top]['mean']:.0%}"
    text = f"{top} matters most to {response}: it explains {alone} of the variance"
    if alone == in_all:
        return f"{text}."
    return f"{text} alone, and {in_all} with its interactions."


def _lower_end(estimate: Json) -> float:
    return float(estimate["ci"][0])


def _upper_end(estimate: Json) -> float:
    return float(estimate["ci"][1])


def _confidence_level(result: Json) -> str:
    return f"{100 * result['confidence']:g}%"


def present(result: Json) -> list[Block]:
    blocks: list[Block] = [answer(result)]
    if notable := _notable_factors(result):
        blocks += [_indices_table(result, notable), *_about_minor_factors(result, notable)]
        if "shapley" in result:
            blocks.append(_ABOUT_SHAPLEY)
        blocks += _leaders_along(result["along"]) if "along" in result else [_output_table(result)]
    return [*blocks, *check_runs(result)]


def _indices_table(result: Json, ranked: list[str]) -> Listing:
    interval = f"{_confidence_level(result)} interval"
    columns: list[str] = ["factor"]
    rows: list[list[str]] = [[name] for name in ranked]
    for key in _indices_in(result):
        columns += [_TITLES[key], interval]
        for row, name in zip(rows, ranked, strict=True):
            row += _index_cells(result[key][name])
    return Listing(columns, rows)


def _index_cells(estimate: Json) -> list[Figure]:
    low, high = estimate["ci"]
    return [Figure(f"{estimate['mean']:.3f}"), Figure(f"{low:.3f} to {high:.3f}")]


def _output_table(result: Json) -> Listing:
    """The mean, standard deviation and quantiles of the response, as the factors vary."""
    output = result["output"]
    estimates = {"mean": output["mean"], "sd": output["sd"]}
    for probability, estimate in output["quantiles"].items():
        estimates[f"{float(probability):.0%} quantile"] = estimate

    # Each figure has four digits beyond those that all values of the response share.
    mean_in_sds = abs(output["mean"]["mean"]) / (output["sd"]["mean"] or 1)
    digits = 4 + int(np.log10(1 + mean_in_sds))
    rows = []
    for name, estimate in estimates.items():
        low, high = estimate["ci"]
        interval = Figure(f"{figure(low, digits)} to {figure(high, digits)}")
        rows.append([name, figure(estimate["mean"], digits), interval])
    return Listing([_heading(result), "estimate", f"{_confidence_level(result)} interval"], rows)


def _leaders_along(along: Json) -> list[Block]:
    """The stretches of a curve on which one factor has the greatest index."""
    ranking = _ranking(along)
    names = list(ranking)
    totals = np.array([ranking[name]["mean"] for name in names], np.float64)
    places = np.flatnonzero(np.isfinite(totals[0]))
    leaders = totals[:, places].argmax(axis=0)
    stretches = np.split(np.arange(len(places)), np.flatnonzero(np.diff(leaders)) + 1)
    longest = sorted(stretches, key=len, reverse=True)[:_MAX_STRETCHES]
    rows = []
    for stretch in sorted(longest, key=min):
        leader, within = leaders[stretch[0]], places[stretch]
        ends = [figure(along["at"][place]) for place in within[[0, -1]]]
        rows.append([*ends, names[leader], Figure(f"{totals[leader, within].mean():.2f}")])
    title = _TITLES[_indices_in(along)[-1]]
    return [
        "Those are for the curve as a whole. Along it, these factors matter most:",
        Listing([f"from {_heading_along(along)}", "to", "factor", f"mean {title}"], rows),
    ]


def _chart_along(result: Json, names: list[str]) -> Chart:
    along = result["along"]
    at = np.array(along["at"])
    x = axis_along(_heading_along(along), at)
    low, high = (along["quantiles"][share]["mean"] for share in ("0.05", "0.95"))
    spread: list[Mark] = [
        Band(at, low, high, series=GREY),
        Line(at, along["mean"]["mean"], series=GREY),
    ]
    panels = [Panel(spread, x, Axis(_heading(result)), "the mean, and 90% of the curves", 0.35)]
    for key in _indices_in(along):
        marks: list[Mark] = []
        for series, name in enumerate(names):
            index, ends = (np.array(along[key][name][part], np.float64) for part in ("mean", "ci"))
            marks += [
                Band(at, ends[:, 0], ends[:, 1], series=series),
                Line(at, index, name, series),
            ]
        shares = Axis("share of the variance", limits=(0, 1))
        panels.append(Panel(marks, x, shares, _TITLES[key], 0.35))
    caption = f"The indices at each place, with their {_confidence_level(result)} bands."
    if len(names) < len(result["factors"]):
        caption += f" These are the {len(names)} factors that matter most."
    return Chart("indices-along", "Along the curve", caption, panels, columns=1, role="finding")


def charts(space: Space, result: Json) -> Iterator[Chart]:
    if notable := _notable_factors(result):
        yield _indices_chart(result, notable)
        if "along" in result:  # A minor factor may matter on a short stretch.
            yield _chart_along(result, _rank_factors(result)[:_MAX_LINES])
        else:
            yield _main_effects_chart(space, result, notable[:_MAX_EFFECT_PANELS])


def section(space: Space, result: Json) -> Section:
    first, *details = present(result)
    parts = Section.of(str(first), details, [], charts(space, result), result["warnings"])
    return replace(parts, response=result["response"])


def _indices_chart(result: Json, ranked: list[str]) -> Chart:
    names, keys = ranked[:_MAX_BARS], _indices_in(result)
    marks = []
    for series, key in enumerate(keys):
        figures = np.array(
            [[result[key][name]["mean"], *result[key][name]["ci"]] for name in names]
        )
        marks.append(Bars(names, figures, _TITLES[key], series, series_count=len(keys)))
    panel = Panel(marks, x=Axis(f"share of the variance of {result['response']}"), y=Axis())
    if "shapley" in result:
        title, caption = "Shapley effects", "Each factor's share of the variance."
    else:
        title = "Sobol indices"
        caption = (
            "First-order is the share of the variance that a factor explains alone. Total adds its "
            "interactions with the others."
        )
    caption += f" The lines are {_confidence_level(result)} intervals."
    if len(ranked) > _MAX_BARS:
        caption += f" These are the greatest {_MAX_BARS}."
    return Chart("indices", title, caption, [panel], role="answer")


def _main_effects_chart(space: Space, result: Json, names: list[str]) -> Chart:
    effects = result["main_effects"]
    # The panels share one vertical axis, so that the sizes of the effects can be compared.
    band_ends = np.vstack([effects[name]["ci"] for name in names])
    y_axis = Axis(_heading(result), limits=padded(band_ends.min(), band_ends.max()))

    panels = []
    for name in names:
        factor = space.factors[space.names.index(name)]
        panels.append(Panel(_effect_marks(factor, effects[name]), axis_of(factor), y_axis))
    caption = (
        "The mean response at each value of a factor as the others vary, and its "
        f"{_confidence_level(result)} band."
    )
    if "shapley" in result:
        caption += " Factors that are correlated with it move with it."
    return Chart("main-effects", "Main effects", caption, panels, columns=3, role="finding")


def _effect_marks(factor: Factor, effect: Json) -> list[Mark]:
    """A main effect as dots with error bars if the factor has few values, or else as a curve."""
    is_category = isinstance(factor, Category)
    values = effect["values"]
    if is_category:  # The result has its labels, and the factor maps their numbers.
        labels = factor.keys["values"]
        values = [labels.index(label) for label in values]
    x = factor.to_unit(np.array(values, np.float64))
    intervals = np.array(effect["ci"])
    if is_category or 0 < factor.levels <= _MAX_DOTTED_LEVELS:
        return [Dots(x, effect["mean"], spans=intervals, joined=not is_category)]
    low, high = intervals.T
    return [Band(x, low, high), Line(x, effect["mean"])]


def _heading(result: Json) -> str:
    return with_unit(result["response"], result["unit"])


def _heading_along(along: Json) -> str:
    return with_unit(along["name"], along.get("unit"))  # An earlier release's result has none.
