"""What an array confounds, in words. `array` is as `confounding.described` gives it."""

from compexp_dist.blocks import Block, Figure, Listing, cell_text
from compexp_dist.designs.orthogonal.general.size import exponents
from compexp_dist.json_values import Json
from compexp_dist.kinds.oa.report import roman

_MOST_CHAINS, _MOST_TERMS_IN_A_CHAIN, _MOST_WORD_LENGTHS = 20, 8, 6
_MEANINGS = {
    1: "some factor does not have its levels equally often",
    2: "some main effects are confounded with each other",
    3: "main effects are clear of each other, but not of all interactions",
    4: "main effects are clear of each other and of interactions of two factors",
    5: "main effects and interactions of two factors are all clear of each other",
}


def about_resolution(array: Json) -> str:
    resolution = array["resolution"]
    if resolution is None:
        return "It is a full factorial, so no effect is confounded with another."
    return f"Its resolution is {roman(resolution)}: {_MEANINGS[min(resolution, 5)]}."


def aliases(array: Json) -> list[Block]:
    blocks: list[Block] = []
    if chains := array["aliases"]:
        in_part = ", wholly or in part," if max(array["levels"]) > 2 else ""
        blocks.append(f"The runs cannot tell these effects{in_part} from their aliases.")
        rows = [[term, _first_of(others)] for term, *others in chains[:_MOST_CHAINS]]
        blocks.append(Listing(["effect", "aliases"], rows))
        if len(chains) > _MOST_CHAINS:
            blocks.append(f"There are {len(chains) - _MOST_CHAINS:,} more, which --json lists.")
    if partial := array["partial_aliasing"]:
        blocks.append(f"Main effects are partly aliased, by correlations of up to {partial:.2f}.")
    return blocks


def _first_of(terms: list[str]) -> str:
    text = ", ".join(terms[:_MOST_TERMS_IN_A_CHAIN])
    return f"{text}, ..." if len(terms) > _MOST_TERMS_IN_A_CHAIN else text


def scores(array: Json) -> list[Block]:
    words = array["word_length_pattern"][:_MOST_WORD_LENGTHS]
    efficiency = array["d_efficiency"]
    rows = [
        [f"words of length 1 to {len(words)}", Figure(" ".join(map(cell_text, words)))],
        ["D-efficiency for main effects", efficiency["main_effects"]],
        ["D-efficiency with interactions", efficiency["interactions"]],
    ]
    levels = exponents(array["levels"])
    opening = f"As an array, it has the levels {levels} and strength {array['strength']}."
    return [
        f"{opening} {about_resolution(array)}",
        Listing(["measure", "value"], rows),
        *aliases(array),
    ]
