"""An emulator in words: how far it can be trusted, and what it has chosen."""

from compexp_dist.blocks import Block, Figure, Listing, counted
from compexp_dist.json_values import Json

TRUST = {
    "high": "can be trusted within the range of its runs",
    "moderate": "can be trusted only in part",
    "low": "cannot be trusted",
}
_WORDS = {
    "kernel": {
        "gaussian": "Gaussian: very smooth",
        "matern52": "Matern 5/2: smooth",
        "matern32": "Matern 3/2: rough",
    },
    "form": {
        "radial": "the inputs act together",
        "product": "each input has a weight of its own",
        "additive": "a sum of effects, one for each input",
    },
    "transform": {"none": "none", "shifted_log": "a logarithm, after a shift"},
    "trend": {name: name for name in ("constant", "linear", "quadratic")},
    "warped": {"false": "as given", "true": "stretched at one end"},
}
_HEADINGS = {"transform": "transform of the response", "warped": "scales of the inputs"}
_NEAR_LOG = 0.05  # A power that is nearer 0 is called the logarithm.
# A nugget is not worth a word if its sd is within this share of the RMSE, or Q2 is above this.
_SLIGHT_NUGGET, _EXACT_Q2 = 0.3, 1 - 1e-6


def trust(result: Json) -> str:
    text = f"This model of {result['response']} {TRUST[result['trust']]}"
    if result["doubts"]:
        text += f": {'; '.join(result['doubts'])}"
    return f"{text}."


def check_runs(result: Json) -> list[Block]:
    """The runs that would settle the doubt of a blind spot."""
    runs = result.get("check_runs")
    if not runs:
        return []
    rows = [
        [Figure(f"{value:.6g}") if isinstance(value, float) else value for value in run.values()]
        for run in runs
    ]
    return [
        "To check what lies between the runs, make these too, and fit the model again:",
        Listing(list(runs[0]), rows),
    ]


def accuracy(rmse: float, q2: float, coverage: float) -> str:
    share = "above 0.9999" if q2 > 0.9999 else f"of {q2:.4f}"
    return (
        f"It predicts a run that it has not seen with an RMSE of {rmse:.3g}, and a Q2 {share}. "
        f"Its 95% intervals hold {coverage:.0%} of those runs."
    )


def _choices(result: Json) -> Listing:
    rows: list[list[object]] = []
    for key, shares in result["shares"].items():
        name, share = next(iter(shares.items()))
        if name != "power":
            words = _WORDS[key][name]
        elif abs(result["power"]) < _NEAR_LOG:
            words = "the logarithm"
        else:
            words = f"the power {result['power']:.2g} (Box-Cox)"
        rows.append([_HEADINGS.get(key, key), words, Figure(f"{share:.0%}")])
    return Listing(["choice", "likeliest", "weight"], rows)


def _nugget(result: Json) -> str:
    sd = result["nugget_sd"]
    if result["repeats_differ"]:
        return f"Repeated runs differ. The noise has an sd of {sd:.2g}, and the model smooths it."
    rmse, q2, _ = result["leave_one_out"].values()
    if sd <= _SLIGHT_NUGGET * rmse or q2 > _EXACT_Q2:
        return "It needs no nugget for noise."
    return f"A nugget with an sd of {sd:.2g} stands for noise, or detail too fine for these runs."


def _structure(result: Json) -> str:
    if "inducing_points" not in result:
        processes = counted(result["members"], "Gaussian process", "Gaussian processes")
        return f"It averages {processes}, weighed by the runs."
    text = (
        f"That check is of {result['checked_runs']:,} runs, drawn at random. The model is a "
        f"Gaussian process that sees all the runs through {result['inducing_points']:,} of them"
    )
    if result["uses_neighbours"]:
        text += ", with a correction from the runs nearest to each point"
    return f"{text}."


def present(result: Json, subject: str) -> list[Block]:
    heading = f"Emulator {subject}."
    if result["leave_one_out"]["q2"] is None:
        return [heading, trust(result), *check_runs(result)]
    return [
        heading,
        trust(result),
        accuracy(**result["leave_one_out"]),
        *check_runs(result),
        f"{_structure(result)} {_nugget(result)}",
        _choices(result),
    ]
