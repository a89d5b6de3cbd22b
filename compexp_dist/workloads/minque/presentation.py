"""The precision of the estimators, in the paper's tables."""

from collections.abc import Iterator

from compexp_dist.blocks import Block, Figure, Heading, Listing
from compexp_dist.engine.objects import Json
from compexp_dist.workloads.plots import labels

_PRIORS = 7
_METHODS = {"likelihood": "ML", "least_squares": "M + L"}


def _thousandths(value: float | None) -> Figure | None:
    return None if value is None else Figure(f"{1000 * value:#.4g}".removesuffix("."))


def _exact(result: Json, key: str, k: int, title: str) -> Iterator[Block]:
    priors = result["prior_rho"][:_PRIORS]
    rows = [
        [rho, *(_thousandths(found[k]) for found in [*by_prior[:_PRIORS], mivque, classical])]
        for rho, by_prior, mivque, classical in zip(
            result["rho"], result[key], result["mivque"][key], result["classical"][key], strict=True
        )
    ]
    yield Heading(title)
    yield Listing(["rho", *(f"{prior:g}" for prior in priors), "MIVQUE", "classical"], rows)


def _with_interval(found: Json) -> Figure:
    return Figure(f"{1000 * found['mean']:.1f} +- {1000 * (found['ci'][1] - found['mean']):.1f}")


def _simulated(result: Json, parameter: str) -> Iterator[Block]:
    rows = [
        [found["rho"], name, *map(_with_interval, found[method][parameter].values())]
        for found in result["simulation"]
        for method, name in _METHODS.items()
    ]
    count, level = min(f["replicates"] for f in result["simulation"]), 100 * result["confidence"]
    yield Heading(f"Estimating {parameter}: {count:,} simulated fields, {level:g}% intervals")
    yield Listing(["rho", "method", "bias", "variance", "mean squared error"], rows)


def present(result: Json) -> list[Block]:
    heading, names = labels(result)
    blocks: list[Block] = [
        "The variances of the estimators, times 1,000, for a true variance of 1. A row is a true "
        "rho, and a numbered column is MINQUE with that prior. "
        "--json has every component and prior."
    ]
    blocks += _exact(result, "variances", 0, "Estimating the variance")
    for key, quantity in (("variances", "covariance"), ("variogram_variances", "variogram")):
        if len(names) > 1:
            blocks += _exact(result, key, 1, f"Estimating the {quantity} at {heading} {names[1]}")
    for parameter in ("rho", "sigma2") if result["simulation"] else ():
        blocks += _simulated(result, parameter)
    return blocks
