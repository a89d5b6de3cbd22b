"""The errors of designs, in words, tables and charts."""

from collections.abc import Iterator

import numpy as np

from compexp_dist.blocks import (
    Block,
    Caution,
    Figure,
    Listing,
    counted,
    other_sizes,
    with_runs,
)
from compexp_dist.charts import GREY, Axis, Chart, Dots, Line, Mark, Panel
from compexp_dist.charts.designs import projections, thinned
from compexp_dist.designs.orthogonal.forms import one_line
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Report
from compexp_dist.kinds.eise.result import EiseResult
from compexp_dist.ndarrays import FloatArray

_MAX_ROWS = 12
_THETAS_PER_TABLE = 4
_MAX_ROBUSTNESS_THETAS = 8
_MAX_LABELLED_CURVES = 6
_MAX_GREY_CURVES = 60
_MAX_THETA_TICKS = 7


def details(aggregate: Json) -> list[Block]:
    designs = aggregate["designs"]
    leaders = [designs[i] for i in _leader_indices(designs, _MAX_ROWS)]
    blocks: list[Block] = [
        f"EISE and efficiency of {counted(len(designs), 'design')} on "
        f"{aggregate['grid_points']:,} points."
    ]
    if len(leaders) < len(designs):
        blocks.append(f"These {len(leaders)} lead, and --json lists all.")
    return [*blocks, *_error_tables(leaders, aggregate["theta"])]


def present(aggregate: Json) -> list[Block]:
    designs, thetas, blocks = aggregate["designs"], aggregate["theta"], details(aggregate)
    leaders = [designs[i] for i in _leader_indices(designs, _MAX_ROWS)]
    generators = [[design["name"], one_line(design)] for design in leaders if "generator" in design]
    if generators:
        blocks.append(Listing(["design", "generator"], generators))
    if len(designs) > 1 and len(thetas) > 1:
        blocks += robustness_blocks(aggregate["robustness"], thetas, _names(designs), among="all")
    ill_conditioned = sum(sum(design["ill_conditioned"]) for design in designs)
    if ill_conditioned:
        blocks.append(
            Caution(
                f"R is ill-conditioned in {counted(ill_conditioned, 'fit')}, which rounding would "
                "spoil, so they have no EISE. Raise theta, or remove points that nearly coincide."
            )
        )
    return blocks


def answer(aggregate: Json) -> str:
    safest = aggregate["robustness"]["most_robust"]
    if not safest:
        return "No design has an EISE."
    designs = aggregate["designs"]
    thetas = aggregate["theta"]
    winner = designs[safest["design"]]
    efficiency = safest["worst_efficiency"]
    at_each_theta = f"at each theta from {min(thetas):g} to {max(thetas):g}"
    if len(thetas) == 1:
        verdict = f"has the least EISE, {winner['eise'][0]:.4g}"
    elif efficiency == 1:
        verdict = f"is the best {at_each_theta}"
    else:
        verdict = f"is the safest: its efficiency is at least {efficiency:.0%} {at_each_theta}"
    name = with_runs(winner["name"], winner["runs"])
    caveat = other_sizes(winner["runs"], (design["runs"] for design in designs))
    return f"Of {counted(len(designs), 'design')}, {name} {verdict}.{caveat}"


def _leader_indices(designs: list[Json], count: int) -> list[int]:
    """Pick each theta's winner, then those of the highest worst efficiency, in the job's order."""

    def precedence(i: int) -> tuple[bool, float]:
        efficiencies = [efficiency or 0.0 for efficiency in designs[i]["efficiency"]]
        never_wins = max(efficiencies) < 1
        return never_wins, -min(efficiencies)

    order = sorted(range(len(designs)), key=precedence)
    return sorted(order[:count])


def _names(designs: list[Json]) -> list[str]:
    """The designs' names, with their sizes if those differ."""
    if len({design["runs"] for design in designs}) == 1:
        return [design["name"] for design in designs]
    return [with_runs(design["name"], design["runs"]) for design in designs]


def _error_tables(designs: list[Json], thetas: list[float]) -> Iterator[Listing]:
    """A row for each design and a column for each theta, cut into tables that fit a terminal."""
    for start in range(0, len(thetas), _THETAS_PER_TABLE):
        columns = range(start, min(start + _THETAS_PER_TABLE, len(thetas)))
        headings = ["design", "runs", *(f"theta {thetas[column]:g}" for column in columns)]
        rows = [
            [design["name"], design["runs"], *(_error_cell(design, column) for column in columns)]
            for design in designs
        ]
        yield Listing(headings, rows)


def _error_cell(design: Json, theta_index: int) -> Figure | None:
    eise = design["eise"][theta_index]
    if eise is None:
        return Figure("ill-cond.") if design["ill_conditioned"][theta_index] else None
    return Figure(f"{eise:#.4g} {design['efficiency'][theta_index]:4.0%}")


def robustness_blocks(
    robustness: Json, thetas: list[float], names: list[str], among: str
) -> list[Block]:
    """Make Table 1 of Jourdan and Collombier: a row for each range of theta that has one winner."""
    safest = robustness["most_robust"]
    if not safest:
        return []
    headings = ["theta", "best", *(f"at {theta:g}" for theta in thetas[:_MAX_ROBUSTNESS_THETAS])]
    rows = []
    for theta_range in robustness["ranges"]:
        winner = theta_range["design"]
        efficiencies = robustness["efficiency"][robustness["winners"].index(winner)]
        cells = map(_percentage, efficiencies[:_MAX_ROBUSTNESS_THETAS])
        low, high = (f"{theta:g}" for theta in theta_range["theta"])
        rows.append([low if low == high else f"{low} to {high}", names[winner], *cells])
    return [
        Listing(headings, rows),
        f"Of {among}, {names[safest['design']]} has the highest worst efficiency, "
        f"{safest['worst_efficiency']:.0%}.",
    ]


def _percentage(efficiency: float | None) -> Figure | None:
    return None if efficiency is None else Figure(f"{efficiency:.0%}")


def charts(result: EiseResult, aggregate: Json) -> Iterator[Chart]:
    thetas = aggregate["theta"]
    scored = [design for design in aggregate["designs"] if _has_eise(design)]
    if not scored:
        return
    yield _errors_chart(scored, thetas)
    if recommended := result.recommended(aggregate):
        title = "The safest design" if len(thetas) > 1 else "The best design"
        yield projections(title, result.design(recommended.choice), result.case.space, shaded=True)


def _has_eise(design: Json) -> bool:
    return any(eise is not None for eise in design["eise"])


def _errors_chart(designs: list[Json], thetas: list[float]) -> Chart:
    """Plot the leading designs by name, in front of a sample of the others in grey."""
    leader_indices = _leader_indices(designs, _MAX_LABELLED_CURVES)
    leaders = [designs[i] for i in leader_indices]
    others = [design for i, design in enumerate(designs) if i not in leader_indices]
    others = others[thinned(len(others), _MAX_GREY_CURVES)]
    panels = [
        _panel_against_theta("eise", "EISE", thetas, leaders, others),
        _panel_against_theta("efficiency", "efficiency", thetas, leaders, others),
    ]
    caption = "Efficiency is the least EISE at a theta over the design's own."
    return Chart("errors", "Error against theta", caption, panels, role="answer")


def _panel_against_theta(
    key: str, label: str, thetas: list[float], leaders: list[Json], others: list[Json]
) -> Panel:
    order = np.argsort(thetas)
    rising_thetas = np.array(thetas)[order]

    def curve(design: Json) -> FloatArray:
        return np.array(design[key], np.float64)[order]

    marks: list[Mark] = []
    for design in others:
        if len(thetas) > 1:
            marks.append(Line(rising_thetas, curve(design), "others", GREY, faint=True))
        else:
            marks.append(Dots(rising_thetas, curve(design), "others", GREY))
    for series, design in enumerate(leaders):
        name = with_runs(design["name"], design["runs"])
        marks.append(Dots(rising_thetas, curve(design), name, series, joined=True))

    is_log = key == "eise" and bool(np.nanmin([curve(design) for design in leaders]) > 0)
    ticks = {theta: f"{theta:g}" for theta in thetas} if len(thetas) <= _MAX_THETA_TICKS else None
    return Panel(marks, Axis("theta", log=True, ticks=ticks), Axis(label, log=is_log))


REPORT = Report(
    present,
    answer,
    charts,
    title=lambda cases: "Prediction error of designs",
    details=details,
)
