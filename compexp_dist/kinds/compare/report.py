"""A comparison of families, in words and tables."""

from collections.abc import Iterator

from compexp_dist.blocks import Block, Caution, Figure, Listing, counted, figure
from compexp_dist.engine.storage.objects import Json


def _span(ends: list[float] | None, digits: int = 3) -> Figure | None:
    """With more digits, if the ends would look alike."""
    if not ends:
        return None
    digits = next((n for n in range(digits, 12) if len({figure(e, n) for e in ends}) > 1), digits)
    return Figure(" to ".join(figure(end, digits) for end in ends))


def _answer(result: Json) -> str:
    best, *others = result["ranking"]
    text = (
        f"{best} has the lowest median test RMSE, "
        f"{figure(result['designs'][best]['rmse']['median'])}"
    )
    tied = [name for name in others if name not in result["designs"][best]["better_than"]]
    if tied:
        return (
            f"{text}, but these replicates cannot tell its lead over {', '.join(tied)} from noise."
        )
    return text + (", and its lead is beyond noise." if others else ".")


def _ranks(result: Json, names: list[str]) -> str:
    ranks = [result["designs"][name]["rank"] for name in names]
    is_run = len(ranks) > 2 and ranks[-1] - ranks[0] == len(ranks) - 1
    return f"{ranks[0]} to {ranks[-1]}" if is_run else ", ".join(map(str, ranks))


def _integrals(result: Json) -> Iterator[Block]:
    rows = [
        [name, figure(found["mean"]), _span(found["ci"], 4), figure(found["variance"], 3)]
        for name, design in result["designs"].items()
        if (found := design["integral"])
    ]
    if rows:
        truth = "" if result["integral"] is None else f", which is {figure(result['integral'])}"
        yield (
            f"The mean response of a design estimates the function's integral{truth}. "
            "A family that favours the faces of the cube is biased, however low its variance."
        )
        yield Listing(
            ["family", "mean", f"{100 * result['confidence']:g}% interval", "variance"], rows
        )


def present(result: Json) -> list[Block]:
    designs, level = result["designs"], f"{100 * result['confidence']:g}%"
    failures: list[Block] = [
        Caution(f"{name}: {count:,} of {design['replicates']:,} fits failed, since {reason}.")
        for name, design in designs.items()
        for reason, count in design["failures"].items()
    ]
    if not result["ranking"]:
        return ["No fit has succeeded.", *failures]
    ranked = [(name, designs[name], designs[name]["rmse"]) for name in result["ranking"]]
    errors = [
        [
            d["rank"],
            name,
            figure(rmse["median"]),
            _span(rmse["median_ci"]),
            Figure(_ranks(result, d["better_than"])),
        ]
        for name, d, rmse in ranked
    ]
    spreads = [
        [
            name,
            d["runs"],
            _span(rmse["quartiles"]),
            d["r2"] and figure(d["r2"]["median"]),
            d["failed"],
        ]
        for name, d, rmse in ranked
    ]
    spreads += [
        [n, d["runs"], None, None, d["failed"]] for n, d in designs.items() if not d["rmse"]
    ]
    replicates = counted(min(design["replicates"] for design in designs.values()), "replicate")
    return [
        _answer(result),
        f"Function: {result['function']}. Surrogate: {result['surrogate']}. {replicates}, and "
        f"{result['test_points']:,} test points. The last column gives the ranks that a family "
        f"beats beyond noise, at {level} confidence for all pairs together.",
        Listing(["rank", "family", "median RMSE", f"{level} interval", "beats"], errors),
        Listing(["family", "runs", "quartiles of RMSE", "median R2", "failed"], spreads),
        *failures,
        *_integrals(result),
    ]
