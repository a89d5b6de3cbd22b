"""A field's covariance, in words and tables."""

from collections.abc import Iterator

from compexp_dist.blocks import Block, Figure, Listing, counted, figure
from compexp_dist.engine.storage.objects import Json
from compexp_dist.settings.fields import labels

METHODS = {"least_squares": "MINQUE, then least squares", "likelihood": "maximum likelihood"}


def _digits(values: list[float | None], digits: int = 5) -> list[Figure | None]:
    return [None if value is None else figure(value, digits) for value in values]


def _places(values: list[float | None]) -> list[Figure | None]:
    return [None if value is None else Figure(f"{value:.3f}") for value in values]


def _method(result: Json) -> str:
    if result["prior"] == "iterated":
        return f"MINQUE iterated {counted(result['rounds'], 'time')}"
    prior = f"prior rho = {result['prior']:g}" if result["prior"] else "identity prior"
    return f"MINQUE with the {prior}"


def _answer(result: Json) -> str:
    text = (
        f"{result['value']} has mean {figure(result['mean'], 6)} and variance "
        f"{figure(result['gamma'][0])}"
    )
    if len(result["gamma"]) < 2 or (error := result["correlation_standard_errors"][1]) is None:
        return f"{text}."
    which = "nearest plots"
    if "lags" in result:
        which = "neighbours in a " + ("column" if result["lags"][1][0] else "row")
    return (
        f"{text}. The correlation of {which} is {result['correlations'][1]:.2f} (SE {error:.2f})."
    )


def _parameters(fit: Json) -> Iterator[Figure | None]:
    for name in ("sigma2", "rho"):
        yield from _digits([fit[name]]) + _digits([fit["standard_errors"][name]], 3)


def present(result: Json) -> list[Block]:
    heading, names = labels(result)
    covariances = {
        heading: names,
        "pairs": result["pairs"],
        "covariance": _digits(result["gamma"]),
        "SE": _digits(result["standard_errors"], 3),
        "classical": _digits(result["classical"]["gamma"]),
        "correlation": _places(result["correlations"]),
        "SE ": _places(result["correlation_standard_errors"]),
    }
    variogram = {
        heading: names,
        "variogram": _digits(result["variogram"]),
        "SE": _digits(result["variogram_standard_errors"], 3),
        "classical": _digits(result["classical"]["variogram"]),
    }
    blocks: list[Block] = [
        _answer(result),
        f"{counted(result['plots'], 'plot')} in {counted(result['rows'], 'row')} and "
        f"{counted(result['columns'], 'column')}; {result['trend']} trend; {_method(result)}.",
        Listing(list(covariances), list(zip(*covariances.values(), strict=True))),
    ]
    fits = [
        [METHODS[name], *_parameters(fit)] for name, fit in result["exponential"].items() if fit
    ]
    if fits:
        blocks += [
            Listing(list(variogram), list(zip(*variogram.values(), strict=True))[1:]),
            Listing(["sigma2 rho^distance, by", "sigma2", "SE", "rho", "SE"], fits),
        ]
    return blocks
