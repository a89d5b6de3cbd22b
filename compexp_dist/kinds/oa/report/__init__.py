"""A search, in words, tables and charts."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from compexp_dist.blocks import Block, Caution, Heading, Listing, counted, duration
from compexp_dist.charts import GREY, Axis, Chart, Dots, Histogram, Line, Mark, Panel
from compexp_dist.charts.designs import MOST_DOTS, projections, thinned
from compexp_dist.designs.orthogonal.entropy import entropy
from compexp_dist.designs.orthogonal.forms import written
from compexp_dist.designs.orthogonal.scoring import Scoring
from compexp_dist.designs.orthogonal.spacing import spacing
from compexp_dist.designs.orthogonal.walk import TooHardError
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import ExportOptions, Report
from compexp_dist.kinds.eise.report import robustness_blocks
from compexp_dist.kinds.oa.result import OaResult
from compexp_dist.kinds.oa.stages.linear import LinearEnumeration
from compexp_dist.ndarrays import FloatArray

_ROWS, _ROWS_FOR_EACH_THETA = 20, 3
_LONGEST_GENERATOR, _CHAINS, _ALIASES = 200, 70, 12
_NUMERALS = ("", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X")
_SECONDS, _MOST_PASSED, _BINS = 2.0, 500_000, 60


def _listing(best: list[Json], rank_by: str) -> Listing:
    is_linear = "generator" in best[0] and len(written(best[0])) <= _LONGEST_GENERATOR
    names = list(dict.fromkeys([rank_by, "entropy", "mindist"]))[
        : 3 - (rank_by == "aberration" and is_linear)
    ]

    def cell(found: Json, name: str) -> object:
        if name != "aberration":
            return found[name]
        words = [w if isinstance(w, int) else f"{w:.4g}" for w in found["word_length_pattern"]]
        return " ".join(map(str, words[:6])) + " ..." * (len(words) > 6)

    rows = [
        [rank, *[written(found)] * is_linear, found["strength"], *(cell(found, n) for n in names)]
        for rank, found in enumerate(best, 1)
    ]
    headings = (name.replace("aberration", "words by length") for name in names)
    return Listing(["rank", *["generator"] * is_linear, "strength", *headings], rows)


def _counts(found: Json) -> str:
    return f"{counted(found['arrays'], 'array')} in {counted(found['classes'], 'class', 'classes')}"


def _of_linear_search(result: Json) -> Iterator[Block]:
    yield f"{_counts(result['searched'])}, of strength {result['strength']} or more."
    if not result["exhaustive"]:
        yield Caution("The search is not finished: a better array may exist.")
    elif result["closed_form"] is not None:
        yield "The count equals the closed form, so no array was missed."
    if result["arrays"] != result["searched"]["arrays"]:
        yield f"{_counts(result)} can fit the model."
    if result["scored"] > result["classes"]:
        yield f"{result['scored']:,} orders or translates of them were scored."


def _of_bounded_search(result: Json) -> Iterator[Block]:
    if result["exhaustive"]:
        yield "No regular fraction has less aberration than the first. The others are near it."
    else:
        yield Caution("The search could not rule out every other fraction: a better one may exist.")


def _of_general_search(result: Json) -> Iterator[Block]:
    if "series" in result:
        classes = counted(result["classes"], "class", "classes")
        yield f"{classes} of arrays, linear or not, of strength {result['strength']} or more."
        if result["exhaustive"]:
            yield "A double count confirms that each class was met once."
        else:
            yield Caution("The search is not finished: a better array may exist.")
        first = result["strength"]
        rows = [
            [k, n]
            for k, n in enumerate(result["series"], 1)
            if k > first and (n or result["series"][k - 2])
        ]
        yield from [Listing(["factors", "classes"], rows)] * (len(rows) > 1)
    elif result.get("budget"):
        yield Caution(
            f"This is not exhaustive: a better array may exist. It scored "
            f"{counted(result['scored'], 'array')} in a budget of {duration(result['budget'])}."
        )
    if (orders := result.get("orders")) and orders["each"] > 1 and result["best"]:
        if orders["exhaustive"]:
            yield f"Each was scored in all {orders['each']:,} orders of its levels that matter."
        else:
            yield Caution(
                f"Each was scored in {orders['each']:,} orders of its levels, which is not all: "
                "a better order may exist. The key orders raises that."
            )


def _fraction(best: Json) -> Iterator[Block]:
    """In the letters of textbooks."""
    if not best.get("generators"):
        return
    numeral = (
        _NUMERALS[best["resolution"]] if best["resolution"] < len(_NUMERALS) else best["resolution"]
    )
    yield Heading(f"The best array as a fraction of resolution {numeral}")
    words = ", ".join(best["generators"])
    yield f"Its factors are lettered in order, and signs are left out. Generators: {words}."
    if chains := best["aliases"]:
        yield "These effects of one or two factors are aliased, and so cannot be told apart:"
        yield from (
            " = ".join(chain[:_ALIASES]) + " = ..." * (len(chain) > _ALIASES)
            for chain in chains[:_CHAINS]
        )
        yield from [f"... and {len(chains) - _CHAINS:,} more, which --json lists."] * (
            len(chains) > _CHAINS
        )
    elif chains is not None:
        yield "No main effect or two-factor interaction is aliased with another."


def _names(designs: list[Json], result: Json) -> list[str]:
    """An array without a generator goes by its place in a ranking."""
    places: dict[str, str] = {}
    for ranking in result["by_theta"]:
        for rank, found in enumerate(ranking["best"], 1):
            places.setdefault(written(found), f"rank {rank} at theta {ranking['theta']:g}")
    return [written(d) if "generator" in d else places[written(d)] for d in designs]


def present(result: Json) -> list[Block]:
    of_search = _of_bounded_search if result.get("bounded") else _of_linear_search
    blocks = list((_of_general_search if result["family"] == "all" else of_search)(result))
    if not result["best"]:
        return [*blocks, Caution(result.get("advice") or "No array qualifies.")]
    for ranking in result.get("by_theta", ()):
        blocks += [
            Heading(f"theta = {ranking['theta']:g}"),
            _listing(ranking["best"][:_ROWS_FOR_EACH_THETA], result["rank_by"]),
        ]
    if robust := result.get("robustness"):
        names = _names(robust["designs"], result)
        blocks += robustness_blocks(robust, result["theta"], names, "those kept")
    else:
        blocks.append(_listing(result["best"][:_ROWS], result["rank_by"]))
    blocks.append("The search measures each array with its runs at their cells' low corners.")
    if result["ill_conditioned"]:
        blocks.append(
            Caution(
                f"R is ill-conditioned for {counted(result['ill_conditioned'], 'array')}. "
                "There they have no "
                f"{result['rank_by']}, and rank last, by mindist. A larger theta helps."
            )
        )
    return blocks + list(_fraction(result["best"][0]) if result["rank_by"] == "aberration" else ())


def answer(result: Json) -> str:
    if not result["best"]:
        return result.get("advice") or "No array has been found yet."
    best, name = result["best"][0], result["rank_by"]
    value = f", and {name} = {best[name]:.6g}" if best.get(name) is not None else ""
    at = f" at theta = {result['theta'][0]:g}" * ("by_theta" in result)
    size = f"{result['runs']:,} runs, strength {best['strength']}"
    return f"The best array by {name}{at} has {size}{value}."


def charts(stored: OaResult, result: Json) -> Iterator[Chart]:
    if not (best := result["best"]):
        return
    name, theta = result["rank_by"], result["theta"][0]
    at = f" at theta = {theta:g}" * ("by_theta" in result)
    design = stored.design(
        about.choice if (about := stored.recommended(result)) else ExportOptions()
    )
    yield projections(f"The best array{at}", design, stored.case.space, shaded=True)
    values, counts = (
        np.array(result["distribution"][key], np.float64) for key in ("values", "counts")
    )
    if counts.sum() > 1 or (result["family"] == "linear" and len(values)):
        is_log = name in ("eise", "imse") and values[0] > 0 and values[-1] > 20 * values[0]
        heights, edges = np.histogram(np.log(values) if is_log else values, _BINS, weights=counts)
        marks: list[Mark] = [Histogram(np.exp(edges) if is_log else edges, heights.tolist())]
        if best[0].get(name) is not None:
            marks.append(Line([best[0][name]] * 2, [0, heights.max()], "the best", 1, dashed=True))
        panel = Panel(
            marks, Axis(name.replace("aberration", "shortest words"), is_log), Axis("count")
        )
        caption = (
            f"Of the {round(counts.sum()):,} arrays that were scored{at}: one for each class, "
            "order or translate."
        )
        yield Chart("distribution", f"The distribution of {name}", caption, [panel])
    kept = np.array([[array["mindist"], array["entropy"]] for array in best], np.float64)
    if np.isfinite(kept[:, 1]).any() and "name" not in result:
        others, which = _others(stored, theta)
        marks = [Dots(others[:, 0], others[:, 1], which, GREY)] if len(others) else []
        marks.append(Dots(kept[:, 0], kept[:, 1], f"the best {len(kept)} by {name}", 1))
        panel = Panel(marks, Axis("mindist"), Axis(f"entropy: ln det R at theta = {theta:g}"))
        caption = "Arrays towards the top right are better by both."
        yield Chart("distance-determinant", "Distance against determinant", caption, [panel])


def _others(stored: OaResult, theta: float) -> tuple[FloatArray, str]:
    """The mindist and entropy of more arrays: the kept scores, or what a short search gives."""
    if type(method := stored.case.method) is not LinearEnumeration:
        return np.empty((0, 2)), ""
    if stored.case.settings.keep_scores:
        rows = stored.scores()[1]
        found = np.array([row[2:4] for row in rows], np.float64).reshape(-1, 2)
        return found[thinned(len(found))], "the others"
    candidates, parts, passed = method.search.candidates, [np.empty((0, 2))], 0
    room = min(MOST_DOTS, _SECONDS / Scoring("entropy", (theta,), 1).seconds(candidates.spec))
    reached = min(candidates.estimated_classes * candidates.translates, _MOST_PASSED)
    stride, deadline = math.ceil(reached / room) or 1, time.monotonic() + 10 * _SECONDS
    with suppress(TooHardError):
        for arrays, _ in candidates.chunks(patience=int(1e9 * _SECONDS)):
            if len(some := arrays[np.arange(-passed % stride, len(arrays), stride)]):
                parts.append(np.column_stack([spacing(some).mindist, entropy(some, theta)]))
            if (passed := passed + len(arrays)) > 2 * reached + room or time.monotonic() > deadline:
                break
        else:
            return np.vstack(parts), "a sample of the others" if stride > 1 else "the others"
    return np.vstack(parts), "a sample of the first that were searched"


def notes(result: Json) -> list[str]:
    text = (
        "This array has only strength 1: some pairs of factors do not show every pair of levels "
        "equally often, so their effects cannot be told apart. More runs or fewer factors avoid "
        'it, and array = "smallest" finds the fewest runs that do.'
    )
    best = result["best"][:1]
    return [text for array in best if array["strength"] == 1 < len(array["word_length_pattern"])]


REPORT = Report(present, answer, charts, notes=notes)
