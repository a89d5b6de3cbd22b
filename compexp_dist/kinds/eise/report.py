"""The errors of designs, in words and tables."""

from compexp_dist.blocks import Block, Caution, Figure, Listing, counted
from compexp_dist.engine.storage.objects import Json
from compexp_dist.settings.arrays import written

_ROWS, _COLUMNS, _EFFICIENCY_COLUMNS = 12, 4, 8


def leading(designs: list[Json], count: int) -> list[Json]:
    """Each theta's winner, then those whose worst efficiency is highest, in the job's order."""
    scores = [[value or 0.0 for value in design["efficiency"]] for design in designs]
    order = sorted(range(len(designs)), key=lambda i: (max(scores[i]) < 1, -min(scores[i])))
    return [designs[i] for i in sorted(order[:count])]


def _cell(design: Json, t: int) -> Figure | None:
    if design["eise"][t] is None:
        return Figure("ill-cond.") if design["ill_conditioned"][t] else None
    return Figure(f"{design['eise'][t]:#.4g} {design['efficiency'][t]:4.0%}")


def robustness_blocks(
    found: Json, thetas: list[float], names: list[str], among: str
) -> list[Block]:
    """Table 1 of Jourdan and Collombier: a row for each range of theta that has one winner."""
    if not (safest := found["most_robust"]):
        return []
    rows = []
    for span in found["ranges"]:
        efficiencies = found["efficiency"][found["winners"].index(span["design"])]
        cells = [None if e is None else Figure(f"{e:.0%}") for e in efficiencies]
        rows.append(
            [
                " to ".join(dict.fromkeys(f"{theta:g}" for theta in span["theta"])),
                names[span["design"]],
                *cells,
            ]
        )
    shown = slice(2 + _EFFICIENCY_COLUMNS)
    return [
        Listing(
            ["theta", "best", *(f"at {theta:g}" for theta in thetas)][shown],
            [row[shown] for row in rows],
        ),
        f"Of {among}, {names[safest['design']]} has the highest worst efficiency, "
        f"{safest['worst_efficiency']:.0%}.",
    ]


def present(result: Json) -> list[Block]:
    designs, thetas = result["designs"], result["theta"]
    first = leading(designs, _ROWS)
    blocks: list[Block] = [
        f"EISE and efficiency of {counted(len(designs), 'design')} on "
        f"{result['grid_points']:,} points."
    ]
    if len(first) < len(designs):
        blocks.append(f"These {len(first)} lead, and --json lists all.")
    for start in range(0, len(thetas), _COLUMNS):
        shown = range(len(thetas))[start : start + _COLUMNS]
        rows = [[design["name"], *(_cell(design, t) for t in shown)] for design in first]
        blocks.append(Listing(["design", *(f"theta {thetas[t]:g}" for t in shown)], rows))
    if arrays := [[d["name"], written(d)] for d in first if "generator" in d]:
        blocks.append(Listing(["design", "generator"], arrays))
    if len(designs) > 1 and len(thetas) > 1:
        blocks += robustness_blocks(
            result["robustness"], thetas, [design["name"] for design in designs], "all"
        )
    if flagged := sum(sum(design["ill_conditioned"]) for design in designs):
        blocks.append(
            Caution(
                f"R is ill-conditioned in {counted(flagged, 'fit')}, "
                "which rounding would spoil, so they "
                "have no EISE. Raise theta, or remove points that nearly coincide."
            )
        )
    return blocks


def answer(result: Json) -> str:
    if not (safest := result["robustness"]["most_robust"]):
        return "No design has an EISE."
    design, thetas = result["designs"][safest["design"]], result["theta"]
    among = f"Of {counted(len(result['designs']), 'design')}, {design['name']}"
    if len(thetas) == 1:
        return f"{among} has the least EISE, {design['eise'][0]:.4g}."
    return (
        f"{among} is the safest: its efficiency is at least {safest['worst_efficiency']:.0%} "
        f"at each theta from {min(thetas):g} to {max(thetas):g}."
    )
