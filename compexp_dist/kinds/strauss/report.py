"""The statistics of chains, in words and a table."""

import math
from collections.abc import Sequence

import numpy as np

from compexp_dist.blocks import Block, Caution, Figure, Listing, counted, figure, label
from compexp_dist.criteria.catalogue import merit
from compexp_dist.engine.storage.objects import Json

_ADVICE = {
    "disagree": "The chains have NOT converged: they disagree on {} (R-hat is 1.01 or more). "
    "Do not trust the intervals; raise sweeps, or burn_in.",
    "few_draws": "The chains have NOT converged: there are under 400 effective draws of {}. "
    "The intervals are rough; raise sweeps.",
    "never_moved": "The trace of {} never moved, so it has no error bar, and convergence is not "
    "shown. The chains are stuck, or other values are too rare to appear.",
    "undefined": "Some draws have no finite {}, so it has no mean. For entropy, raise theta.",
}


def _row(name: str, found: Json) -> list[object]:
    mean, mcse = found["mean"], found["mcse"]
    best = found["best"] and Figure(f"{found['best']['value']:.4g}")
    if mcse is None:
        return [name, mean, None, None, None, None, best]
    # To the second digit of the error, since later ones are noise.
    digits = min(15, math.floor(math.log10(abs(mean) + mcse)) - math.floor(math.log10(mcse)) + 2)
    interval = Figure(" to ".join(figure(end, digits) for end in found["ci"]))
    rhat = found["rhat"] and Figure(f"{found['rhat']:.3f}")
    return [
        name,
        figure(mean, digits),
        figure(mcse, 2),
        interval,
        round(found["ess"]),
        rhat,
        best,
    ]


def present(result: Json) -> list[Block]:
    if not result["draws"]:
        return ["No draws yet."]
    seeds = ", ".join(map(str, result["seeds"]))
    criteria, level = result["criteria"], f"{100 * result['confidence']:g}% interval"
    blocks: list[Block] = [
        f"{counted(result['chains'], 'chain')}, {counted(result['draws'], 'draw')}, seed {seeds}. "
        f"{100 * result['acceptance']:.3g}% of moves were accepted.",
        Listing(
            ["criterion", "mean", "MCSE", level, "ESS", "R-hat", "best"],
            [_row(name, found) for name, found in criteria.items()],
        ),
    ]
    if "pilot" in result:
        pilot = result["pilot"]
        blocks.insert(
            0,
            f"radius = {result['radius']:g} gave the best mean {pilot['criterion']} of the "
            f"{len(pilot['radii'])} that pilot chains tried.",
        )
    if len(result["moves"]) > 1:
        rows = [
            [move, *(Figure(f"{part:.1%}") for part in found.values())]
            for move, found in result["moves"].items()
        ]
        blocks.append(Listing(["move", "share", "accepted"], rows))
    if goal := result.get("precision"):
        aim = f"{goal['criterion']} to within {goal['half_width']:g}"
        sweeps = counted(goal["sweeps"], "sweep")
        blocks.append(
            f"The goal of {aim} was reached after {sweeps}."
            if goal["reached"]
            else Caution(
                f"The goal of {aim} was NOT reached in {sweeps}. Run again with more to go on."
            )
        )
    for verdict, advice in _ADVICE.items():
        if names := [name for name, found in criteria.items() if found["verdict"] == verdict]:
            if result["converged"]:
                blocks.append(
                    f"No draw had a close pair, so {', '.join(names)} never moved from 0."
                )
                continue
            blocks.append(Caution(advice.format(", ".join(names))))
    if names := [name for name, found in criteria.items() if found["verdict"] == "constant"]:
        blocks.append(f"The trace of {', '.join(names)} never moved, because this model fixes it.")
    blocks += map(Caution, result["notes"])
    if result["converged"]:
        blocks.append("The chains have converged.")
    return blocks


def answer(result: Json, name: str) -> str:
    found = result["criteria"].get(name)
    if not found or found["mean"] is None:
        return f"There is no mean of {name}."
    text = f"The mean {name} is {found['mean']:.4g}, and the best is {found['best']['value']:.4g}."
    return f"{text} The chains have {'' if result['converged'] else 'NOT '}converged."


def verdict(results: Sequence[Json], name: str) -> str:
    means = np.array([r["criteria"].get(name, {}).get("mean") for r in results], np.float64)
    if np.isnan(means).all():
        return ""
    best = int(merit(name, means).argmax())
    text = f" The best mean {name} is {means[best]:.4g}, at {label(results[best]['parameters'])}."
    doubtful = sum(not result["converged"] for result in results)
    return text + f" The chains have NOT converged in {counted(doubtful, 'case')}." * bool(doubtful)
