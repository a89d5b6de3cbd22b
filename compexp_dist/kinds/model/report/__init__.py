"""A model, in words and tables."""

from compexp_dist.blocks import Block, Caution, Listing, counted
from compexp_dist.column_roles import roles_table
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Report
from compexp_dist.kinds.model.report import emulator
from compexp_dist.kinds.model.report.plots import charts

_TERMS = 25
_AUTO = "With --auto, the runs choose the model, which is usually more accurate."


def _parameters(result: Json) -> Listing:
    theta, method = result["theta"], "by " + result["method"].upper()
    if isinstance(theta, list):
        rows = [["theta", f"theta of {n}", t] for n, t in zip(result["inputs"], theta, strict=True)]
    else:
        rows = [["theta", "theta", theta]]
    rows += [[name, name, result[name]] for name in ("sigma2", "eta2") if result[name] is not None]
    is_fixed = result["sigma2"] == 0
    rows = [
        [name, value, method if key in result["estimated"] else "" if is_fixed else "given"]
        for key, name, value in rows
    ]
    if result["eta2"]:
        rows.append(["error variance", result["error_variance"], "sigma2 / eta2"])
    if result["jitter"]:
        rows.append(["jitter", result["jitter"], "added to R's diagonal"])
    likelihood = "restricted " * (result["method"] == "reml") + "log-likelihood"
    return Listing(["parameter", "value", ""], [*rows, [likelihood, result["loglik"], ""]])


def _accuracy(rmse: float | None, q2: float | None) -> str:
    if rmse is None:
        return "There is no leave-one-out error, since the trend needs every one of some runs."
    return f"Leave-one-out RMSE {rmse:.4g}" + ("." if q2 is None else f", Q2 {q2:.6f}.")


def present(result: Json) -> list[Block]:
    data = f"of {result['response']} on {join_names(result['inputs'])}"
    data += f", from {counted(result['runs'], 'run')}"
    if result["predictor"] == "emulator":
        return [f"Emulator {data}.", *emulator.present(result), *roles_table(result)]
    blocks: list[Block] = [_accuracy(**result["leave_one_out"]), _AUTO]
    if doubt := result.get("blind_spot"):
        caution = Caution.of(f"that error may be far too small: {doubt}")
        blocks[1:1] = [caution, *emulator.check_runs(result)]
    if result["predictor"] == "projection":
        blocks.insert(0, f"Projection {data}: {result['basis'].capitalize()} basis.")
    else:
        kernel = emulator.KERNELS[result["kernel"]]
        blocks.insert(0, f"Kriging {data}: {kernel} kernel, {result['trend']} trend.")
        blocks.append(_parameters(result))
    terms = list(zip(result["terms"], result["beta"], strict=True))
    blocks.append(Listing(["term", "beta"], terms[:_TERMS]))
    if len(terms) > _TERMS:
        blocks.append(f"... and {len(terms) - _TERMS:,} more, which --json lists.")
    return [*blocks, *roles_table(result)]


def answer(result: Json) -> str:
    if result["predictor"] == "emulator":
        return emulator.trust(result)
    rmse, q2 = result["leave_one_out"].values()
    text = f"This {result['predictor']} model of {result['response']}"
    if rmse is None or q2 is None:
        return f"{text} has {counted(result['runs'], 'run')}, and no leave-one-out Q2."
    return (
        f"{text} predicts a run that it has not seen with an RMSE of {rmse:.3g}, "
        f"and a Q2 of {q2:.4f}."
    )


REPORT = Report(present, answer, charts)
