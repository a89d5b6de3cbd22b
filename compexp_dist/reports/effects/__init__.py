"""The effects of a planned experiment, in words and tables."""

import math
from collections.abc import Iterator

from compexp_dist.blocks import Block, Code, Figure, Listing, cell_text, counted, figure, label
from compexp_dist.column_roles import roles_table
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.regression.signal_to_noise import GOALS

_MOST_ROWS = 40
_MOST_ALIASES = 4
_MOST_NAMED = 8


def subject_of(result: Json) -> str:
    if result["signal_to_noise"]:
        return f"the signal-to-noise ratio of {result['response']}"
    return str(result["response"])


def ranked(result: Json) -> list[str]:
    """The terms, from the greatest mean square down."""
    sizes = {row["source"]: row["sum_of_squares"] / row["df"] for row in result["anova"][::-1]}
    return sorted(result["effects"], key=lambda name: -float(f"{sizes[name]:.9g}"))


def answer(result: Json) -> str:
    names, subject = ranked(result), subject_of(result)
    active = [name for name in names if result["effects"][name]["active"]]
    if not names:
        return f"The blocks hide every effect on {subject}."
    if result["noise"] is None:
        return f"The greatest effect on {subject} is that of {names[0]}, but none could be tested."
    if not active:
        text = f"No effect on {subject} stands out from the noise."
    elif len(active) == 1:
        text = f"The one active effect on {subject} is {active[0]}."
    else:
        text = f"The active effects on {subject} are {join_names(active, _MOST_NAMED)}."
    if (result["curvature"] or {}).get("active"):
        text += " The centre points show curvature."
    return text


def details(result: Json) -> list[Block]:
    blocks: list[Block] = [_effects_table(result)]
    if (more := len(result["effects"]) - _MOST_ROWS) > 0:
        blocks.append(f"There are {more:,} smaller effects, which --json lists.")
    return [*blocks, *_remarks(result), *_means_tables(result), *_surface(result)]


def present(result: Json) -> list[Block]:
    blocks = [answer(result), *details(result), _anova_table(result)]
    if result["repeats"]:
        blocks += ["The repeated runs, and their signal-to-noise ratios in dB:", _repeats(result)]
    return blocks + roles_table(result)


def _effects_table(result: Json) -> Listing:
    effects = {name: result["effects"][name] for name in ranked(result)[:_MOST_ROWS]}
    entries = list(effects.values())
    columns: dict[str, list[object]] = {
        "term": list(effects),
        "levels": [_levels_of(name, result) for name in effects],
        "effect": [_number(entry["effect"]) for entry in entries],
        f"{100 * result['confidence']:g}% interval": [_interval(entry) for entry in entries],
        "p": [_p_value(entry["p"]) for entry in entries],
        "active": ["yes" if entry["active"] else "" for entry in entries],
        "aliases": [join_names(entry["aliases"], _MOST_ALIASES) for entry in entries],
    }
    return Listing.from_columns(
        {heading: cells for heading, cells in columns.items() if any(cells) or heading == "term"}
    )


def _levels_of(name: str, result: Json) -> str:
    labels = result["levels"].get(name)
    if not labels:
        return ""
    if _freedom_of(name, result) > 1:
        return counted(len(labels), "level")
    return f"{cell_text(labels[0])} to {cell_text(labels[-1])}"


def _freedom_of(name: str, result: Json) -> int:
    return int(next(row["df"] for row in result["anova"] if row["source"] == name))


def _number(value: float | None) -> Figure | None:
    return None if value is None else Figure(f"{value:.5g}")


def _interval(entry: Json) -> Figure | None:
    return entry["ci"] and Figure("{:.4g} to {:.4g}".format(*entry["ci"]))


def _p_value(p: float | None) -> Figure | None:
    if p is None:
        return None
    return Figure("<0.0001" if p < 1e-4 else f"{p:.4f}")


def _remarks(result: Json) -> Iterator[str]:
    noise = result["noise"]
    if noise and not noise["sd"]:
        yield "The runs show no noise, so every effect other than 0 is active."
    elif noise and noise["method"] == "lenth":
        yield (
            "With no replicates, Lenth's method takes the smaller effects for noise. That gives "
            f"a run an sd of {figure(noise['sd'], 3)}. It assumes that most effects are slight."
        )
    elif noise:
        sd, freedom = figure(noise["sd"], 3), counted(noise["df"], "degree")
        yield f"The residuals give a run an sd of {sd}, with {freedom} of freedom."
    if curvature := result["curvature"]:
        side = "above" if curvature["effect"] >= 0 else "below"
        text = f"The centre points lie {abs(curvature['effect']):.4g} {side} the fit of the others"
        yield f"{text}." if curvature["p"] is None else f"{text} (p = {curvature['p']:.2g})."
    if confounded := result["confounded_with_blocks"]:
        yield f"The blocks hide the effect of {join_names(confounded, _MOST_NAMED)}."


def _means_tables(result: Json) -> Iterator[Block]:
    """The mean at each level, of the factors whose one effect does not tell those."""
    rows = [
        [name, cell_text(level), _number(mean)]
        for name, entry in result["effects"].items()
        if "means" in entry and _freedom_of(name, result) > 1
        for level, mean in zip(result["levels"][name], entry["means"], strict=True)
    ]
    if rows:
        yield "The effect of a factor of several levels is its greatest mean less its least."
        yield Listing(["factor", "level", "mean"], rows)


def _anova_table(result: Json) -> Listing:
    hidden = set(ranked(result)[_MOST_ROWS:])
    rows = [row for row in result["anova"] if row["source"] not in hidden]
    columns: dict[str, list[object]] = {
        "source": [row["source"] for row in rows],
        "df": [row["df"] for row in rows],
        "sum of squares": [_number(row["sum_of_squares"]) for row in rows],
        "mean square": [_number(row["sum_of_squares"] / row["df"]) for row in rows],
        "F": [_number(row["f"]) for row in rows],
        "p": [_p_value(row["p"]) for row in rows],
    }
    return Listing.from_columns({name: cells for name, cells in columns.items() if any(cells)})


def _surface(result: Json) -> Iterator[Block]:
    if equation := result["equation"]:
        lines = [f"{value:+.10g} {'' if name == '1' else name}" for name, value in equation.items()]
        yield f"In your units, the fit of {subject_of(result)} is"
        yield Code("\n".join(line.rstrip() for line in lines))
    if level := result["stationary_point"]:
        point = {name: _precise(x, result["levels"][name]) for name, x in level["point"].items()}
        text = f"It has a {level['kind']} of {level['value']:.6g} at {label(point)}."
        yield text if level["is_inside"] else f"{text} That is beyond the runs, and may be far off."


def _precise(value: float, levels: list[float]) -> float:
    """A factor's value, with five digits beyond those that all its levels share."""
    shared = math.log10(max(map(abs, levels)) / (levels[-1] - levels[0]))
    return float(f"{value:.{5 + max(int(shared), 0)}g}")


def _repeats(result: Json) -> Listing:
    statistics = ["mean", "sd", *GOALS]
    rows = [
        [*row["run"].values(), row["repeats"], *(_number(row[key]) for key in statistics)]
        for row in result["repeats"]
    ]
    return Listing([*result["repeats"][0]["run"], "repeats", *statistics], rows)
