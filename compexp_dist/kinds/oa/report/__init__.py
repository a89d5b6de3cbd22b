"""A search of orthogonal arrays, in words and tables."""

from collections.abc import Iterator

from compexp_dist.blocks import Block, Caution, Heading, Listing, counted, duration
from compexp_dist.designs.orthogonal.forms import one_line
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Report
from compexp_dist.kinds.eise.report import robustness_blocks
from compexp_dist.kinds.oa.report.plots import at_first_theta, charts
from compexp_dist.kinds.oa.result.wording import SURFACES

_MAX_ROWS = 20
_MAX_ROWS_PER_THETA = 3
_MAX_GENERATOR_CHARACTERS = 200
_MAX_WORD_LENGTH = 6
_MAX_ALIAS_CHAINS = 70
_MAX_EFFECTS_PER_CHAIN = 12
_ROMAN_NUMERALS = ("", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X")
_UNFINISHED = Caution("The search is not finished: a better array may exist.")


def present(aggregate: Json) -> list[Block]:
    if aggregate.get("name") in SURFACES:
        return [answer(aggregate)]
    blocks = list(_describe_search(aggregate))
    if not aggregate["best"]:
        return [*blocks, Caution(aggregate.get("advice") or "No array qualifies.")]
    rank_by = aggregate["rank_by"]
    if "by_theta" in aggregate:
        blocks += _tables_by_theta(aggregate)
    else:
        blocks.append(_leader_table(aggregate["best"][:_MAX_ROWS], rank_by))
    blocks.append("The search measures each array with its runs at their cells' low corners.")
    if aggregate["ill_conditioned"]:
        blocks.append(
            Caution(
                f"R is ill-conditioned for {counted(aggregate['ill_conditioned'], 'array')}. "
                f"There they have no {rank_by}, and rank last, by mindist. A larger theta helps."
            )
        )
    if rank_by == "aberration" and aggregate["best"][0].get("generators"):
        blocks += _describe_fraction(aggregate["best"][0])
    return blocks


def answer(aggregate: Json) -> str:
    if not aggregate["best"]:
        return aggregate.get("advice") or "No array has been found yet."
    if aggregate.get("name") in SURFACES:
        noun, _ = SURFACES[aggregate["name"]]
        return f"It is {noun} of {aggregate['follow_up']['runs']:,} runs, which needs no search."
    best = aggregate["best"][0]
    rank_by = aggregate["rank_by"]
    facts = f"{aggregate['runs']:,} runs, strength {best['strength']}"
    if best.get(rank_by) is not None:
        facts += f", and {rank_by} = {best[rank_by]:.6g}"
    return f"The best array by {rank_by}{at_first_theta(aggregate)} has {facts}."


def notes(aggregate: Json) -> list[str]:
    if not aggregate["best"] or aggregate.get("name") in SURFACES:
        return []
    best = aggregate["best"][0]
    factors = len(best["word_length_pattern"])
    if best["strength"] == 1 and factors > 1:
        return [
            "This array has only strength 1: some pairs of factors do not show every pair of "
            "levels equally often, so their effects cannot be told apart. More runs or fewer "
            'factors avoid it, and array = "smallest" finds the fewest runs that do.'
        ]
    return []


def _describe_search(aggregate: Json) -> Iterator[Block]:
    """Say what was searched, and whether a better array may have been missed."""
    if aggregate["family"] == "all":
        return _describe_general_search(aggregate)
    if aggregate.get("bounded"):
        return _describe_bounded_search(aggregate)
    return _describe_linear_search(aggregate)


def _describe_linear_search(aggregate: Json) -> Iterator[Block]:
    searched = aggregate["searched"]
    yield f"{_arrays_in_classes(searched)}, of strength {aggregate['strength']} or more."
    if not aggregate["exhaustive"]:
        yield _UNFINISHED
    elif aggregate["closed_form"] is not None:
        yield "The count equals the closed form, so no array was missed."
    if aggregate["arrays"] != searched["arrays"]:
        yield f"{_arrays_in_classes(aggregate)} can fit the model."
    if aggregate["scored"] > aggregate["classes"]:
        yield f"{aggregate['scored']:,} orders or translates of them were scored."


def _arrays_in_classes(counts: Json) -> str:
    arrays = counted(counts["arrays"], "array")
    classes = counted(counts["classes"], "class", "classes")
    return f"{arrays} in {classes}"


def _describe_bounded_search(aggregate: Json) -> Iterator[Block]:
    if aggregate["exhaustive"]:
        yield "No regular fraction has less aberration than the first. The others are near it."
    else:
        yield Caution("The search could not rule out every other fraction: a better one may exist.")


def _describe_general_search(aggregate: Json) -> Iterator[Block]:
    if "series" in aggregate:
        yield from _describe_classes(aggregate)
    elif aggregate.get("budget"):
        arrays = counted(aggregate["scored"], "array")
        yield Caution(
            "This is not exhaustive: a better array may exist. "
            f"It scored {arrays} in a budget of {duration(aggregate['budget'])}."
        )
    orders = aggregate.get("orders")
    if orders and orders["each"] > 1 and aggregate["best"]:
        if orders["exhaustive"]:
            yield f"Each was scored in all {orders['each']:,} orders of its levels that matter."
        else:
            yield Caution(
                f"Each was scored in {orders['each']:,} orders of its levels, which is not all: "
                "a better order may exist. The key orders raises that."
            )


def _describe_classes(aggregate: Json) -> Iterator[Block]:
    """Say how many classes there are, and list them by the number of factors until none is left."""
    strength = aggregate["strength"]
    total = counted(aggregate["classes"], "class", "classes")
    yield f"{total} of arrays, linear or not, of strength {strength} or more."
    if aggregate["exhaustive"]:
        yield "A double count confirms that each class was met once."
    else:
        yield _UNFINISHED
    classes = dict(enumerate(aggregate["series"], 1))  # By the number of factors.
    rows = [
        [factors, classes[factors]]
        for factors in range(strength + 1, len(classes) + 1)
        if classes[factors] or classes[factors - 1]
    ]
    if len(rows) > 1:
        yield Listing(["factors", "classes"], rows)


def _leader_table(leaders: list[Json], rank_by: str) -> Listing:
    first = leaders[0]
    shows_generator = "generator" in first and len(one_line(first)) <= _MAX_GENERATOR_CHARACTERS
    columns: dict[str, list[object]] = {"rank": list(range(1, len(leaders) + 1))}
    if shows_generator:
        columns["generator"] = [one_line(leader) for leader in leaders]
    columns["strength"] = [leader["strength"] for leader in leaders]
    if rank_by == "aberration":
        columns["words by length"] = [_pattern_text(leader) for leader in leaders]
        # A generator and a pattern leave no room for the mindist.
        criteria = ["entropy"] if shows_generator else ["entropy", "mindist"]
    else:
        criteria = [rank_by, "entropy", "mindist"]
    for name in criteria:
        columns[name] = [leader[name] for leader in leaders]
    return Listing(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def _pattern_text(leader: Json) -> str:
    """The start of a word-length pattern, whose counts need not be whole for a general array."""
    pattern = leader["word_length_pattern"]
    counts = [str(count) if isinstance(count, int) else f"{count:.4g}" for count in pattern]
    return _join_first(counts, _MAX_WORD_LENGTH, " ")


def _join_first(texts: list[str], limit: int, separator: str) -> str:
    """Join at most `limit` texts, with dots for the rest."""
    if len(texts) > limit:
        texts = [*texts[:limit], "..."]
    return separator.join(texts)


def _tables_by_theta(aggregate: Json) -> Iterator[Block]:
    for ranking in aggregate["by_theta"]:
        yield Heading(f"theta = {ranking['theta']:g}")
        yield _leader_table(ranking["best"][:_MAX_ROWS_PER_THETA], aggregate["rank_by"])
    robustness = aggregate["robustness"]
    names = _array_names(robustness["designs"], aggregate["by_theta"])
    yield from robustness_blocks(robustness, aggregate["theta"], names, among="those kept")


def _array_names(arrays: list[Json], rankings: list[Json]) -> list[str]:
    """Name each array by its generator, or if it has none, by its first rank in the rankings."""
    ranks: dict[str, str] = {}
    for ranking in rankings:
        for rank, leader in enumerate(ranking["best"], 1):
            ranks.setdefault(one_line(leader), f"rank {rank} at theta {ranking['theta']:g}")
    return [one_line(array) if "generator" in array else ranks[one_line(array)] for array in arrays]


def roman(resolution: int) -> str:
    return _ROMAN_NUMERALS[resolution] if resolution < len(_ROMAN_NUMERALS) else str(resolution)


def _describe_fraction(best: Json) -> Iterator[Block]:
    """Give a regular fraction's resolution, generators and aliases, in the letters of textbooks."""
    yield Heading(f"The best array as a fraction of resolution {roman(best['resolution'])}")
    generators = ", ".join(best["generators"])
    yield f"Its factors are lettered in order, and signs are left out. Generators: {generators}."
    chains = best["aliases"]
    if chains is None:  # The effects are too many to list.
        return
    if not chains:
        yield "No main effect or two-factor interaction is aliased with another."
        return
    yield "These effects of one or two factors are aliased, and so cannot be told apart:"
    for chain in chains[:_MAX_ALIAS_CHAINS]:
        yield _join_first(chain, _MAX_EFFECTS_PER_CHAIN, " = ")
    if len(chains) > _MAX_ALIAS_CHAINS:
        yield f"... and {len(chains) - _MAX_ALIAS_CHAINS:,} more, which --json lists."


REPORT = Report(present, answer, charts, title=lambda cases: "Orthogonal array", notes=notes)
