"""The precision of the estimators, in the paper's tables."""

from collections.abc import Iterator

import numpy as np

from compexp_dist.blocks import Block, Figure, Heading, Listing, figure
from compexp_dist.engine.storage.objects import Json
from compexp_dist.kinds.base import with_interval
from compexp_dist.settings.fields import labels

_PRIORS = 7
_COLUMNS = ("rho", "estimator", "prior_rho", "of", "component", "distance", "statistic", "value")
METHODS = {"likelihood": "ML", "least_squares": "M + L"}


def _thousandths(value: float | None) -> Figure | None:
    return None if value is None else figure(1000 * value)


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
        for method, name in METHODS.items()
    ]
    count, level = min(f["replicates"] for f in result["simulation"]), 100 * result["confidence"]
    yield Heading(f"Estimating {parameter}: {count:,} simulated fields, {level:g}% intervals")
    yield Listing(["rho", "method", "bias", "variance", "mean squared error"], rows)


def quantities(result: Json) -> list[tuple[str, int, str]]:
    """Those that are shown: their key, their component and their name."""
    heading, names = labels(result)
    found = [("variances", 0, "the variance")]
    for key, name in (("variances", "covariance"), ("variogram_variances", "variogram")):
        found += [(key, 1, f"the {name} at {heading} {first}") for first in names[1:2]]
    return found


def present(result: Json) -> list[Block]:
    blocks: list[Block] = [
        "The variances of the estimators, times 1,000, for a true variance of 1. A row is a true "
        "rho, and a numbered column is MINQUE with that prior. "
        "--json has every component and prior."
    ]
    for key, k, name in quantities(result):
        blocks += _exact(result, key, k, f"Estimating {name}")
    for parameter in ("rho", "sigma2") if result["simulation"] else ():
        blocks += _simulated(result, parameter)
    return blocks


def answer(result: Json) -> str:
    exact, least = (np.array(f["variances"], np.float64) for f in (result, result["mivque"]))
    if np.isnan(worst := (exact / least[:, None]).max(axis=(0, 2))).any():
        return "The variances are not all computed yet."
    return (
        f"MINQUE with the prior rho = {result['prior_rho'][worst.argmin()]:g} is the safest here: "
        f"its variances are at most {worst.min():.3g} times those under the true prior."
    )


def rows(result: Json) -> Iterator[Json]:
    """One figure in each: exact ones first, and then simulated ones with their intervals."""

    def row(*values: object, ci: list[float] | None = None) -> Json:
        return dict(zip(_COLUMNS, values, strict=True)) | with_interval("value", ci)

    for i, rho in enumerate(result["rho"]):
        for key, name in (("variances", "covariance"), ("variogram_variances", "variogram")):
            tables = [
                ("minque", *pair) for pair in zip(result["prior_rho"], result[key][i], strict=True)
            ]
            tables += [(rival, None, result[rival][key][i]) for rival in ("mivque", "classical")]
            for estimator, prior, variances in tables:
                for k, pair in enumerate(zip(result["distances"], variances, strict=True)):
                    yield row(rho, estimator, prior, name, k + 1, pair[0], "variance", pair[1])
    for found in result["simulation"] or ():
        for method in METHODS:
            for name, statistics in found[method].items():
                for key, one in statistics.items():
                    yield row(
                        found["rho"], method, None, name, None, None, key, one["mean"], ci=one["ci"]
                    )
