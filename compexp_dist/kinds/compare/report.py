"""A comparison of families, in words, tables and box plots."""

from collections import Counter
from collections.abc import Iterator, Sequence

from compexp_dist.blocks import (
    Block,
    Caution,
    Figure,
    Listing,
    counted,
    figure,
    other_sizes,
    with_runs,
)
from compexp_dist.charts import Axis, Boxes, Chart, Mark, Panel
from compexp_dist.charts.designs import abscissa, with_spans
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Report
from compexp_dist.kinds.compare.result import CompareResult

_PLOTTED_CRITERIA = ("mindist", "minimax", "maxpro", "centered_l2")
_MOST_PANELS = 6
_MOST_DIGITS = 11
_EXACT_R2 = 1 - 1e-6  # From here up, a surrogate interpolates its design.


def answer(result: Json) -> str:
    if not result["ranking"]:
        return "No fit has succeeded."
    best_name, *other_names = result["ranking"]
    best = result["designs"][best_name]
    text = (
        f"{with_runs(best_name, best['runs'])} has the lowest median test RMSE, "
        f"{figure(best['rmse']['median'])}"
    )
    if tied := [name for name in other_names if name not in best["better_than"]]:
        text += f", but these replicates cannot tell its lead over {', '.join(tied)} from noise"
    elif other_names:
        text += ", and its lead is beyond noise"
    other_runs = [result["designs"][name]["runs"] for name in other_names]
    return f"{text}.{other_sizes(best['runs'], other_runs)}"


def present(result: Json) -> list[Block]:
    families = result["designs"]
    failures = [
        Caution(f"{name}: {count:,} of {family['replicates']:,} fits failed, since {reason}.")
        for name, family in families.items()
        for reason, count in family["failures"].items()
    ]
    if not result["ranking"]:
        return [answer(result), *failures]
    integrals = _integral_blocks(result, _level(result))
    return [answer(result), *details(result), _spread_table(result), *failures, *integrals]


def _level(result: Json) -> str:
    return f"{100 * result['confidence']:g}%"


def details(result: Json) -> list[Block]:
    if not result["ranking"]:
        return []
    level, families = _level(result), result["designs"].values()
    replicates = counted(min(family["replicates"] for family in families), "replicate")
    return [
        f"Function: {result['function']}. Surrogate: {result['surrogate']}. {replicates}, and "
        f"{result['test_points']:,} test points. The last column gives the ranks that a family "
        f"beats beyond noise, at {level} confidence for all pairs together.",
        _ranking_table(result, level),
    ]


def _ranking_table(result: Json, level: str) -> Listing:
    families = result["designs"]
    rows = []
    for name in result["ranking"]:
        family = families[name]
        median = figure(family["rmse"]["median"])
        interval = _interval_text(family["rmse"]["median_ci"])
        beaten = _ranks_text([families[other]["rank"] for other in family["better_than"]])
        rows.append([family["rank"], name, family["runs"], median, interval, beaten])
    return Listing(["rank", "family", "runs", "median RMSE", f"{level} interval", "beats"], rows)


def _spread_table(result: Json) -> Listing:
    """The ranked families come first, and then those that have no fit."""
    families = result["designs"]
    rows = []
    for name in result["ranking"]:
        family = families[name]
        quartiles = _interval_text(family["rmse"]["quartiles"])
        r2 = figure(family["r2"]["median"]) if family["r2"] else None
        rows.append([name, family["runs"], quartiles, r2, family["failed"]])
    for name, family in families.items():
        if not family["rmse"]:
            rows.append([name, family["runs"], None, None, family["failed"]])
    return Listing(["family", "runs", "quartiles of RMSE", "median R2", "failed"], rows)


def _integral_blocks(result: Json, level: str) -> list[Block]:
    rows = []
    for name, family in result["designs"].items():
        if integral := family["integral"]:
            interval = _interval_text(integral["ci"], least_digits=4)
            variance = figure(integral["variance"], 3)
            rows.append([name, family["runs"], figure(integral["mean"]), interval, variance])
    if not rows:
        return []
    truth = "" if result["integral"] is None else f", which is {figure(result['integral'])}"
    return [
        f"The mean response of a design estimates the function's integral{truth}. "
        "A family that favours the faces of the cube is biased, however low its variance.",
        Listing(["family", "runs", "mean", f"{level} interval", "variance"], rows),
    ]


def _interval_text(ends: list[float] | None, least_digits: int = 3) -> Figure | None:
    """An interval as "low to high", with more digits if its ends would look alike."""
    if not ends:
        return None
    low, high = ends
    for digits in range(least_digits, _MOST_DIGITS + 1):
        if figure(low, digits) != figure(high, digits):
            break
    else:
        digits = least_digits
    return Figure(f"{figure(low, digits)} to {figure(high, digits)}")


def _ranks_text(ranks: list[int]) -> Figure:
    """Rising ranks as "2, 4, 5", or as "2 to 5" if three or more are consecutive."""
    if len(ranks) > 2 and ranks[-1] - ranks[0] == len(ranks) - 1:
        return Figure(f"{ranks[0]} to {ranks[-1]}")
    return Figure(", ".join(map(str, ranks)))


def charts(stored: CompareResult, result: Json) -> Iterator[Chart]:
    families = {}  # By their labels, best first.
    for name in result["ranking"]:
        family = result["designs"][name]
        families[with_runs(name, family["runs"])] = family

    errors = {label: family["rmse"] for label, family in families.items()}
    fits = {label: family["r2"] for label, family in families.items()}
    panels = _box_panels("test RMSE", errors)
    if any(r2 and r2["range"][0] < _EXACT_R2 for r2 in fits.values()):
        panels += _box_panels("R2 on the design", fits)
    if panels:
        caption = (
            "A box spans the quartiles, and its whiskers the extremes. "
            "The best family is at the top."
        )
        yield Chart("errors", "Prediction and fit", caption, panels, columns=1, role="answer")

    recorded = stored.case.settings.criteria or []
    criteria = [name for name in _PLOTTED_CRITERIA if name in recorded] or recorded[:4]
    panels = []
    for criterion in criteria:
        scores = {label: family["criteria"][criterion] for label, family in families.items()}
        panels += _box_panels(criterion, scores)
    if panels:
        caption = "In the same order."
        yield Chart("criteria", "The designs' own criteria", caption, panels, columns=1)


def _box_panels(axis_label: str, distributions: dict[str, Json | None]) -> list[Panel]:
    """One panel with a box for each family that has a distribution, or no panel if none has."""
    boxes = {}
    for label, distribution in distributions.items():
        if distribution:
            least, most = distribution["range"]
            lower_quartile, upper_quartile = distribution["quartiles"]
            boxes[label] = [least, lower_quartile, distribution["median"], upper_quartile, most]
    if not boxes:
        return []
    least = min(map(min, boxes.values()))
    most = max(map(max, boxes.values()))
    x_axis = Axis(axis_label, log=0 < 4 * least < most)
    return [Panel([Boxes(list(boxes), list(boxes.values()))], x_axis, Axis())]


def charts_across_cases(cases: Sequence[Json]) -> Iterator[Chart]:
    """Each family's error against one varied key, with a panel for each value of the others."""
    x_axis, positions, titles = abscissa(cases)
    cases_by_title: dict[str, list[tuple[float, Json]]] = {}
    for position, title, case in zip(positions, titles, cases, strict=True):
        cases_by_title.setdefault(title, []).append((position, case))
    families = dict.fromkeys(name for case in cases for name in case["designs"])

    panels = []
    for title in list(cases_by_title)[:_MOST_PANELS]:
        marks: list[Mark] = []
        for series, name in enumerate(families):
            marks += with_spans(_median_rows(name, cases_by_title[title]), name, series, x_axis)
        if marks:
            panels.append(Panel(marks, x_axis, Axis("median test RMSE"), title))
    if panels:
        yield Chart(
            "cases",
            f"The error against {x_axis.label}",
            "With its interval.",
            panels,
            role="answer",
        )


def _median_rows(family: str, cases: Sequence[tuple[float, Json]]) -> list[list[float]]:
    """A row of position, median error and the interval's ends for each case that has a fit."""
    rows = []
    for position, case in cases:
        if rmse := case["designs"].get(family, {}).get("rmse"):
            median = rmse["median"]
            low, high = rmse["median_ci"] or (median, median)
            rows.append([position, median, low, high])
    return rows


def headline(result: Json) -> Json:
    if not result["ranking"]:
        return {"best family": None}
    best_name, *other_names = result["ranking"]
    best = result["designs"][best_name]
    return {
        "best family": best_name,
        "runs": best["runs"],
        "median RMSE": best["rmse"]["median"],
        "beats": f"{len(best['better_than'])} of {len(other_names)}",
    }


def verdict_across_cases(cases: Sequence[Json]) -> str:
    """Which family wins the most cases."""
    wins = Counter(case["ranking"][0] for case in cases if case["ranking"])
    if not wins:
        return ""
    family, count = wins.most_common(1)[0]
    return f"{family} has the lowest median RMSE in {count:,} of {len(cases):,} cases."


REPORT = Report(
    present,
    answer,
    charts,
    title=lambda cases: "Comparison of design families",
    headline=headline,
    details=details,
    verdict=verdict_across_cases,
    across=charts_across_cases,
)
