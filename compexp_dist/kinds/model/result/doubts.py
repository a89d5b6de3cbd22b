"""Warnings about a model's factors, for any answer that lets them vary."""

from collections.abc import Iterator

from compexp_dist.errors import join_names
from compexp_dist.kinds.model.description import Description
from compexp_dist.tables.ranges import FROM_EXTREMES


def doubts_of_factors(description: Description, figures: str) -> Iterator[str]:
    """Where the factors that are varied may not be those that were meant. `figures` names the
    answer, in the plural."""
    for name, labels in description.unrun.items():
        yield f"{name} never takes {join_names(map(str, labels))} here, since no run has"
    for name, value in description.joint.held.items():
        yield f"{name} is held at {value}, as the runs' job now has it"
    if description.constants:
        yield f"{join_names(description.constants)} is constant in the runs, and so it is here"
    if names := [role["column"] for role in description.roles if role["reason"] == FROM_EXTREMES]:
        yield (
            f"the runs' own extremes stand for the range of {join_names(names)}; the {figures} "
            "depend on the ranges and distributions, so give fit those with --factors"
        )
