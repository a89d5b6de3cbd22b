"""How runs stand against a goal, as JSON. A job's result and `suggest` both have these keys."""

from collections.abc import Callable

import numpy as np

from compexp_dist.acquisition.goals import Goal
from compexp_dist.acquisition.noise import Estimate
from compexp_dist.acquisition.standings import Standings
from compexp_dist.json_values import Json, finite
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.settings.goals import keys_of_limits
from compexp_dist.space import Space


def standings_in_json(standings: Standings, identify: Callable[[int], Json]) -> Json:
    """`identify` gives the key that tells the user which run a row is."""
    goal = standings.goal

    def entries(rows: IntArray) -> list[Json]:
        pairs = zip(rows.tolist(), _entries(standings, rows), strict=True)
        return [identify(row) | entry for row, entry in pairs]

    keys: Json = {"best": None}
    if goal.seeks_front:
        keys["front"] = entries(standings.front)
    elif goal.seeks_optimum and len(standings.front):
        (best,) = entries(standings.front[:1])
        keys["best"] = best | {"value": best["values"][goal.objectives[0].output]}
    if goal.limits:
        feasible = int(standings.is_feasible.sum())
        keys |= {"limits": keys_of_limits(goal.limits), "feasible": feasible, "closest": None}
        if not feasible and standings.counts.any():
            (keys["closest"],) = entries(standings.shortfalls.argsort(kind="stable")[:1])
    return keys


def _entries(standings: Standings, rows: IntArray) -> list[Json]:
    if not len(rows):
        return []
    runs = standings.runs.only(rows).in_scope()
    entries = []
    for i, point in enumerate(_points(runs.space, runs.values)):
        values = {name: finite(float(output.values[i])) for name, output in runs.outputs.items()}
        entries.append({"point": point, "values": values})
        if standings.margins:
            by_output = standings.margins.items()
            entries[-1]["margins"] = {name: float(margins[rows[i]]) for name, margins in by_output}
    return entries


def _points(space: Space, values: FloatArray) -> list[Json]:
    return [dict(zip(space.names, row, strict=True)) for row in space.labelled_rows(values)]


def estimate_in_json(estimated: Estimate, goal: Goal, space: Space, confidence: float) -> Json:
    """The keys `noise` and `predicted_best`, or neither if no output shows noise."""
    noise = {
        name: sd for name, sd in zip(goal.outputs, estimated.noise.tolist(), strict=True) if sd
    }
    if not noise:
        return {}
    predicted = None
    if np.isfinite(estimated.point).all():
        figures = zip(
            estimated.means.tolist(), estimated.intervals(confidence).tolist(), strict=True
        )
        values = [{"mean": mean, "ci": ends} for mean, ends in figures]
        predicted = {
            "point": _points(space, estimated.point[None])[0],
            **values[0],
            "confidence": confidence,
            "values": dict(zip(goal.outputs, values, strict=True)),
        }
    return {"noise": noise, "predicted_best": predicted}
