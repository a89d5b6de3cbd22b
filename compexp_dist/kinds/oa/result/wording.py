"""How the best array was chosen, and what was added to it, in words."""

from compexp_dist.blocks import counted
from compexp_dist.designs.classical import surfaces
from compexp_dist.designs.orthogonal.general.size import exponents
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.settings.general_arrays import SMALLEST

# The noun for each response surface design, and what it is for.
SURFACES = {
    surfaces.CENTRAL_COMPOSITE: ("a central composite design", "It fits a quadratic model."),
    surfaces.BOX_BEHNKEN: ("a Box-Behnken design", "It fits a quadratic model, with no corner."),
    surfaces.DEFINITIVE_SCREENING: (
        "a definitive screening design",
        "Its main effects are clear of all squares and interactions of two factors.",
    ),
}
_MOST_NAMED = 8


def describe_origin(aggregate: Json) -> str:
    """A sentence that says what the best array is, and how it was chosen."""
    levels = aggregate["levels"]
    is_mixed = len(set(levels)) > 1
    levels_text = f"the levels {exponents(levels)}" if is_mixed else f"{levels[0]} levels"
    subject = "Its first half" if aggregate.get("follow_up", {}).get("reversed") else "It"
    opening = f"{subject} has {levels_text} and strength {aggregate['best'][0]['strength']}"

    if aggregate.get("name") == SMALLEST:
        return f"{opening}, in the fewest runs found."
    if aggregate.get("name"):
        return f"{opening}, and is from {aggregate['name']}."
    if not aggregate["exhaustive"]:
        return f"{opening}, and is the best by {aggregate['rank_by']} that was found."

    if aggregate["family"] == "all":
        rivals = counted(aggregate["classes"], "class", "classes")
    elif aggregate["arrays"]:
        rivals = counted(aggregate["arrays"], "array")
    else:  # Bounds have ruled out the others, and no formula counts them.
        rivals = "all linear arrays"
    return f"{opening}, and is the best by {aggregate['rank_by']} of {rivals}."


def additions(follow_up: Json, factors: int) -> list[str]:
    sentences = []
    if names := follow_up["reversed"]:
        which = "every factor" if len(names) == factors else join_names(names)
        sentences.append(f"Its fold-over reverses {which}.")
    if count := follow_up["center_points"]:
        sentences.append(f"It has {counted(count, 'centre point')}.")
    if follow_up["blocks"] > 1:
        clauses = [
            f"{verb} {join_names(follow_up[key], _MOST_NAMED)}"
            for verb, key in (("hide", "confounded"), ("blur", "partly_confounded"))
            if follow_up[key]
        ]
        outcome = ", and ".join(clauses) or "hide no main effect, nor any interaction of two"
        sentences.append(f"Its {follow_up['blocks']} blocks {outcome}.")
    return sentences
