"""A posterior in words and tables."""

import math
from collections.abc import Iterator

from compexp_dist.blocks import Block, Caution, Figure, Listing, counted, figure
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Report
from compexp_dist.kinds.calibrate.report.plots import charts
from compexp_dist.space.factors import with_unit

_NOTABLE_WIDENING = 1.5
_MOST_DIGITS, _MOST_SHARES = 15, 4


def answer(result: Json) -> str:
    if not result["draws"]:
        return "No draws yet."
    if result["outputs_conflict"]:
        return (
            f"NO setting of the unknowns fits {join_names(result['outputs'])} at once, so do not "
            "trust the posterior."
        )
    if not result["fits"]:
        misfits = [name for name, output in result["outputs"].items() if not output["fits"]]
        where = " within the runs" if result["extrapolated"] else ""
        return (
            f"NO setting of the unknowns{where} fits the measurements of {join_names(misfits)}, "
            "so do not trust the posterior."
        )
    if not result["converged"]:
        return "The chains have NOT converged, so do not trust the posterior."
    has_discrepancy = any(output["discrepancy"] for output in result["outputs"].values())
    fit = f"The model fits the measurements{', with a discrepancy' if has_discrepancy else ''}."
    return " ".join([fit, *_what_is_learned(result)])


def _what_is_learned(result: Json) -> Iterator[str]:
    tied = {name for group in result["tied"] for name in group}
    names: dict[str, list[str]] = {"pinned": [], "narrowed": [], "unchanged": []}
    for name, unknown in result["posterior"].items():
        if name not in tied and not unknown["modes"]:
            names[unknown["learned"]].append(name)
    if names["pinned"]:
        yield f"They pin down {join_names(names['pinned'])}."
    if names["narrowed"]:
        yield f"They narrow {join_names(names['narrowed'])} somewhat."
    if unchanged := names["unchanged"]:
        before = "it was" if len(unchanged) == 1 else "they were"
        yield f"They leave {join_names(unchanged)} as {before}."
    for *others, last in result["tied"]:
        yield f"{join_names(others)} and {last} are only known together."
    for name, unknown in result["posterior"].items():
        if modes := unknown["modes"]:
            places = " or ".join(f"{mode['median']:.4g} ({mode['share']:.0%})" for mode in modes)
            yield f"{name} has {len(modes)} modes: near {places}."


def details(result: Json) -> list[Block]:
    if not result["draws"]:
        return []
    return [_posterior_table(result), *map(Caution, _doubts(result))]


def notes(result: Json) -> list[str]:
    """What someone who looks only at the figures must be told."""
    is_sound = result["fits"] and result["converged"]
    return _doubts(result) if is_sound else [answer(result), *_doubts(result)]


def _doubts(result: Json) -> list[str]:
    cautions = [text for name in result["outputs"] for text in _doubts_of_output(name, result)]
    for name, unknown in result["posterior"].items():
        if end := unknown["presses"]:
            cautions.append(
                f"The posterior of {name} presses on the {end} end of its prior, so the truth may "
                "lie beyond. Widen that range, with runs there."
            )
    if names := result["extrapolated"]:
        cautions.append(
            f"The posterior of {join_names(names)} reaches beyond the runs, where the model "
            "extrapolates. Add runs there, as `suggest` on this store does."
        )
    return cautions


def _doubts_of_output(name: str, result: Json) -> Iterator[str]:
    output = result["outputs"][name]
    remedy = "Check the units and the ranges, or set discrepancy = true."
    if output["discrepancy"]:
        remedy = "Check the units and the ranges."
    if output["is_too_far"]:
        noise = "the noise" if output["given_noise"] else "a small noise"
        yield (
            f"At best, {name} is missed by an RMSE of {output['rmse']:.3g}. That is "
            f"{output['misfit']:.2g} times what {noise} and the emulator's error explain. {remedy}"
        )
    elif output["has_pattern"]:
        yield (
            f"The misses of {name}, with an RMSE of {output['rmse']:.3g}, follow a pattern, which "
            f"noise would not. {remedy}"
        )
    elif output["rests_on_extrapolation"]:
        yield (
            f"At best, {name} is missed by an RMSE of {output['rmse']:.3g}. Only the model's own "
            f"error beyond its runs explains that. {remedy}"
        )
    if output["is_noise_guessed"]:
        yield (
            f"{name} has too few measurements to show its noise, so the intervals rest on a "
            "guess. Give its sd in noise."
        )
    if output["trust"] == "low":
        yield f"The model of {name} cannot be trusted, so neither can the posterior. Add runs."
    elif output["blind_spot"]:
        yield f"The model of {name} may be far off: {output['blind_spot']}."


def _posterior_table(result: Json) -> Listing:
    rows = [
        [with_unit(name, unknown["unit"]), *_cells(unknown), Figure(f"{unknown['width']:.1%}")]
        for name, unknown in result["posterior"].items()
    ]
    for name, output in result["outputs"].items():
        for key in ("noise", "discrepancy"):
            if output[key]:
                rows.append(
                    [with_unit(f"sd of {name}'s {key}", output["unit"]), *_cells(output[key]), None]
                )
    interval = f"{100 * result['confidence']:g}% interval"
    return Listing(["unknown", "mean", "sd", interval, "ESS", "R-hat", "width of prior"], rows)


def _cells(estimate: Json) -> list[object]:
    ess = estimate["ess"] and round(estimate["ess"])
    rhat = estimate["rhat"] and Figure(f"{estimate['rhat']:.3f}")
    mean, sd = estimate["mean"], estimate["sd"]
    if mean is None:
        shares = sorted(estimate.get("shares", {}).items(), key=lambda pair: -pair[1])
        listed = ", ".join(f"{label} {share:.0%}" for label, share in shares[:_MOST_SHARES])
        return [None, None, Figure(listed), ess, rhat]
    # The digits go down to the second of the sd.
    digits = 2 + math.floor(math.log10(abs(mean) + sd)) - math.floor(math.log10(sd)) if sd else 6
    digits = min(digits, _MOST_DIGITS)
    interval = Figure(" to ".join(figure(end, digits) for end in estimate["ci"]))
    return [figure(mean, digits), figure(sd, 2), interval, ess, rhat]


def present(result: Json) -> list[Block]:
    if not result["draws"]:
        return [answer(result)]
    blocks = [answer(result), *details(result)]
    for name, output in result["outputs"].items():
        if result["fits"] and output["emulator_widening"] > _NOTABLE_WIDENING:
            blocks.append(
                f"The error of the model of {name} makes the posterior about "
                f"{output['emulator_widening']:.2g} times as wide as the noise alone would. "
                "`suggest` on this store gives the runs that lower it most."
            )
    if any(output["discrepancy"] for output in result["outputs"].values()):
        blocks.append(
            "Any part of the discrepancy that a change of the unknowns could mimic is put down to "
            "them. If the simulator has a large error of that kind, the intervals miss the truth."
        )
    return [*blocks, _about_chains(result)]


def _about_chains(result: Json) -> Block:
    text = f"{counted(result['chains'], 'chain')} have made {counted(result['draws'], 'draw')}"
    if not result["converged"]:
        return Caution(
            f"{text}, and have NOT converged: that takes an R-hat under 1.01 and an ESS of 400 for "
            "each parameter. Raise draws, and run the job again to go on."
        )
    goal = result.get("precision")
    if goal and not goal["reached"]:
        return Caution(f"{text}, and have converged, but are short of the precision. Raise draws.")
    return f"{text}, and have converged."


def headline(result: Json) -> Json:
    means = {f"mean {name}": unknown["mean"] for name, unknown in result["posterior"].items()}
    return means | {key: "yes" if result[key] else "NO" for key in ("fits", "converged")}


REPORT = Report(
    present,
    answer,
    charts,
    title=lambda cases: "Calibration",
    headline=headline,
    notes=notes,
    details=details,
)
