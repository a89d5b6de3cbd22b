"""A kriging model or a projection in words: its error, its parameters and its coefficients."""

from compexp_dist.blocks import Block, Caution, Listing, counted
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.report.emulator import check_runs

_MOST_TERMS = 25
_KERNELS = {"gaussian": "Gaussian", "matern32": "Matern 3/2", "matern52": "Matern 5/2"}


def answer(result: Json) -> str:
    rmse, q2 = result["leave_one_out"].values()
    subject = f"This {result['predictor']} model of {result['response']}"
    if rmse is None or q2 is None:
        return f"{subject} has {counted(result['runs'], 'run')}, and no leave-one-out Q2."
    return (
        f"{subject} predicts a run that it has not seen with an RMSE of {rmse:.3g}, "
        f"and a Q2 of {q2:.4f}."
    )


def present_kriging(result: Json, subject: str) -> list[Block]:
    heading = f"Kriging {subject}: {_KERNELS[result['kernel']]} kernel, {result['trend']} trend."
    return [heading, *_accuracy(result), _parameters(result), *_coefficients(result)]


def present_projection(result: Json, subject: str) -> list[Block]:
    heading = f"Projection {subject}: {result['basis'].capitalize()} basis."
    return [heading, *_accuracy(result), *_coefficients(result)]


def _accuracy(result: Json) -> list[Block]:
    rmse, q2 = result["leave_one_out"].values()
    if rmse is None:
        text = "There is no leave-one-out error, since the trend needs every one of some runs."
    elif q2 is None:
        text = f"Leave-one-out RMSE {rmse:.4g}."
    else:
        text = f"Leave-one-out RMSE {rmse:.4g}, Q2 {q2:.6f}."
    blocks: list[Block] = [text]
    if doubt := result.get("blind_spot"):
        blocks += [Caution.of(f"that error may be far too small: {doubt}"), *check_runs(result)]
    return [*blocks, "With --auto, the runs choose the model, which is usually more accurate."]


def _parameters(result: Json) -> Listing:
    def source(parameter: str) -> str:
        if parameter in result["estimated"]:
            return f"by {result['method'].upper()}"
        return "given" if result["sigma2"] else ""  # Without variance, none of them matters.

    if isinstance(result["theta"], list):
        pairs = zip(result["inputs"], result["theta"], strict=True)
        rows = [[f"theta of {name}", theta, source("theta")] for name, theta in pairs]
    else:
        rows = [["theta", result["theta"], source("theta")]]
    rows.append(["sigma2", result["sigma2"], source("sigma2")])
    if result["eta2"]:
        rows.append(["eta2", result["eta2"], source("eta2")])
        rows.append(["error variance", result["error_variance"], "sigma2 / eta2"])
    if result["jitter"]:
        rows.append(["jitter", result["jitter"], "added to R's diagonal"])
    likelihood = "restricted log-likelihood" if result["method"] == "reml" else "log-likelihood"
    rows.append([likelihood, result["loglik"], ""])
    return Listing(["parameter", "value", ""], rows)


def _coefficients(result: Json) -> list[Block]:
    rows = list(zip(result["terms"], result["beta"], strict=True))
    blocks: list[Block] = [Listing(["term", "beta"], rows[:_MOST_TERMS])]
    if len(rows) > _MOST_TERMS:
        blocks.append(f"... and {len(rows) - _MOST_TERMS:,} more, which --json lists.")
    return blocks
