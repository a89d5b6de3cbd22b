"""The answer to a goal, in words and tables. `result` has the keys of `simulate.optimum`."""

from collections.abc import Sequence

from compexp_dist.acquisition.goals import Goal, Objective
from compexp_dist.acquisition.noise import LEAST_CHANCE
from compexp_dist.blocks import Block, Caution, Figure, Listing, counted
from compexp_dist.dataset.limits import Limit
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.settings.goals import limits_in
from compexp_dist.space.factors import with_unit

_MOST_FRONT_ROWS, _MOST_FRONT_FACTORS = 30, 8
_USUAL_DIGITS, _ALL_DIGITS = 6, 17


def units_of(result: Json) -> dict[str, str]:
    return dict(result.get("units", {}))  # A `Simulation` of an earlier release has none.


def heading(name: str, result: Json) -> str:
    return with_unit(name, units_of(result).get(name))


def limits_of(result: Json) -> tuple[Limit, ...]:
    return limits_in(result.get("limits", {}))


def _quantity(name: str, value: object, result: Json) -> str:
    text = _number(name, value, result) if isinstance(value, float) else str(value)
    unit = units_of(result).get(name)
    return f"{text} {unit}" if unit else text


def _number(name: str, value: float, result: Json) -> str:
    """A value has enough digits to tell it from an end of its limit."""
    ends = result.get("limits", {}).get(name, {}).values()
    for digits in range(_USUAL_DIGITS, _ALL_DIGITS):
        text = f"{value:.{digits}g}"
        if all(
            (float(text) > end, float(text) < end) == (value > end, value < end) for end in ends
        ):
            return text
    return repr(value)


def _at(point: Json, result: Json) -> str:
    return join_names(f"{name} = {_quantity(name, value, result)}" for name, value in point.items())


def _which(entry: Json) -> str:
    return str(entry["place"]) if "place" in entry else f"run {entry['run']}"


def _extreme(objective: Objective) -> str:
    return f"{'least' if objective.aim == 'minimize' else 'greatest'} {objective.output}"


def answer(result: Json, objectives: Sequence[Objective]) -> str:
    """A sentence on the best run, the front or the limits, or "" if there is nothing to say."""
    limits = "the limit" if len(limits_of(result)) == 1 else "the limits"
    within = f" within {limits}" if limits_of(result) else ""
    if best := result["best"]:
        value = _quantity(objectives[0].output, best["value"], result)
        return (
            f"The {_extreme(objectives[0])}{within} is {value}, in {_which(best)}, "
            f"at {_at(best['point'], result)}."
        )
    if front := result.get("front"):
        *others, last = (f"the {_extreme(objective)}" for objective in objectives)
        aims = f"{', '.join(others)} and {last}"
        return f"The Pareto front{within} has {counted(len(front), 'run')}, for {aims}."
    if closest := result.get("closest"):
        return (
            f"No run meets {limits}. The closest is {_which(closest)}, "
            f"at {_at(closest['point'], result)}."
        )
    if result.get("feasible"):
        return f"{counted(result['feasible'], 'run meets', 'runs meet')} {limits}."
    return ""


def margins(result: Json) -> list[Block]:
    """The table of the best run's margins, or else the closest one's."""
    entry = result["best"] or result.get("closest")
    if not entry or not limits_of(result):
        return []
    rows = []
    for limit in limits_of(result):
        name = limit.output
        value, margin = entry["values"][name], entry["margins"][name]
        nearer_end = min((limit.low, limit.high), key=lambda end: abs(end - value))
        share = Figure(f"{100 * margin / abs(nearer_end):.3g}%") if nearer_end else None
        verdict = "met" if margin >= 0 else "broken"
        cells = [Figure(_number(name, value, result)), Figure(f"{margin:.4g}"), share, verdict]
        rows.append([heading(name, result), limit.in_words, *cells])
    return [Listing(["output", "limit", _which(entry), "margin", "of the limit", ""], rows)]


def front_table(result: Json, objectives: Sequence[Objective]) -> list[Block]:
    """A long front is thinned evenly, and keeps its two ends."""
    front = result.get("front")
    if not front:
        return []
    count = min(len(front), _MOST_FRONT_ROWS)
    listed = [front[i * (len(front) - 1) // max(count - 1, 1)] for i in range(count)]
    outputs = Goal(tuple(objectives), limits_of(result)).outputs
    factors = list(front[0]["point"])[:_MOST_FRONT_FACTORS]
    rows = []
    for entry in listed:
        values = [Figure(_number(name, entry["values"][name], result)) for name in outputs]
        identity = entry.get("place", entry.get("run"))
        rows.append([identity, *values, *(entry["point"][name] for name in factors)])
    table = Listing(["run", *(heading(name, result) for name in (*outputs, *factors))], rows)
    if count == len(front):
        return [table]
    return [table, f"These are {count} of the front's {len(front):,} runs."]


def about_noise(result: Json, objectives: Sequence[Objective]) -> list[Block]:
    noise = result.get("noise")
    if not noise:
        return []
    sizes = " and ".join(
        f"{name} by about {_quantity(name, float(f'{sd:.2g}'), result)}"
        for name, sd in noise.items()
    )
    fact = f"The runs scatter about a smooth response, as from noise or fine detail: {sizes}."
    if "front" in result:
        return [Caution(f"{fact} So the runs of the front may be partly lucky.")]
    if result["best"]:
        fact += " So the best run may be partly lucky."
    predicted = result["predicted_best"]
    if not predicted:
        chance = f" that meets the limits with a chance of {LEAST_CHANCE:.0%}"
        return [
            Caution(f"{fact} The model has no best point{chance if limits_of(result) else ''}.")
        ]
    level = f"{100 * predicted['confidence']:g}% interval"
    rows = [
        [heading(name, result), one["mean"], Figure("{:.6g} to {:.6g}".format(*one["ci"]))]
        for name, one in predicted["values"].items()
    ]
    within = ", with the limits likely to be met," if limits_of(result) else ""
    return [
        Caution(fact),
        f"By the model, the {_extreme(objectives[0])}{within} is at "
        f"{_at(predicted['point'], result)}. Without the scatter, it expects there:",
        Listing(["output", "mean", level], rows),
    ]
