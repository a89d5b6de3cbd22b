"""A search, in words and tables."""

from compexp_dist.blocks import Block, Caution, Heading, Listing, counted
from compexp_dist.engine.storage.objects import Json
from compexp_dist.kinds.eise.report import robustness_blocks
from compexp_dist.settings.arrays import written

_ROWS, _ROWS_FOR_EACH_THETA = 20, 3


def _listing(best: list[Json], rank_by: str) -> Listing:
    names = list(dict.fromkeys([rank_by, "entropy", "mindist"]))[: 3 - (rank_by == "aberration")]

    def cell(found: Json, name: str) -> object:
        if name != "aberration":
            return found[name]
        words = found["word_length_pattern"]
        return " ".join(map(str, words[:6])) + " ..." * (len(words) > 6)

    rows = [
        [rank, written(found), found["strength"], *(cell(found, name) for name in names)]
        for rank, found in enumerate(best, 1)
    ]
    return Listing(
        [
            "rank",
            "generator",
            "strength",
            *(n.replace("aberration", "words by length") for n in names),
        ],
        rows,
    )


def _counts(found: Json) -> str:
    return f"{counted(found['arrays'], 'array')} in {counted(found['classes'], 'class', 'classes')}"


def present(result: Json) -> list[Block]:
    blocks: list[Block] = [
        f"{_counts(result['searched'])}, of strength {result['strength']} or more."
    ]
    if not result["exhaustive"]:
        blocks.append(Caution("The search is not finished: a better array may exist."))
    elif result["closed_form"] is not None:
        blocks.append("The count equals the closed form, so no array was missed.")
    if result["arrays"] != result["searched"]["arrays"]:
        blocks.append(f"{_counts(result)} can fit the model.")
    if result["scored"] > result["classes"]:
        blocks.append(f"{result['scored']:,} orders or translates of them were scored.")
    if not result["best"]:
        return [*blocks, Caution(result.get("advice", "No array qualifies."))]
    for ranking in result.get("by_theta", ()):
        blocks += [
            Heading(f"theta = {ranking['theta']:g}"),
            _listing(ranking["best"][:_ROWS_FOR_EACH_THETA], result["rank_by"]),
        ]
    if robust := result.get("robustness"):
        blocks += robustness_blocks(
            robust, result["theta"], list(map(written, robust["designs"])), "those kept"
        )
    else:
        blocks.append(_listing(result["best"][:_ROWS], result["rank_by"]))
    if result["ill_conditioned"]:
        blocks.append(
            Caution(
                f"R is ill-conditioned for {counted(result['ill_conditioned'], 'array')}. "
                "There they have no "
                f"{result['rank_by']}, and rank last, by mindist. A larger theta helps."
            )
        )
    return blocks


def answer(result: Json) -> str:
    if not result["best"]:
        return "No array qualifies." if result["exhaustive"] else "No array has been found yet."
    best, name = result["best"][0], result["rank_by"]
    value = f", with {best[name]:.6g}" if best.get(name) is not None else ""
    at = f" at theta = {result['theta'][0]:g}" * ("by_theta" in result)
    among = counted(result["arrays"], "array")
    return f"Of {among}, the best by {name}{at} has the generator {written(best)}{value}."
