"""Showing what the columns of a user's table were taken for."""

from collections.abc import Sequence

from compexp_dist.blocks import Block, Listing
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json

_SHOWN = 40


def _range(role: Json) -> str:
    if "values" in role:
        return join_names(map(str, role["values"]), 6)
    if "distribution" in role or "range" not in role:
        return str(role.get("distribution", ""))
    low, high = role["range"]
    return f"{low:.6g} to {high:.6g}{', log' * (role['scale'] == 'log')}"


def roles_table(result: Json) -> list[Block]:
    """Nothing for a model whose store does not record them."""
    roles = result.get("roles", [])
    columns = {
        "column": [role["column"] for role in roles[:_SHOWN]],
        "taken as": [role["role"] for role in roles[:_SHOWN]],
        "range": list(map(_range, roles[:_SHOWN])),
        "why": [role["reason"] for role in roles[:_SHOWN]],
    }
    filled = {heading: texts for heading, texts in columns.items() if any(texts)}
    blocks: list[Block] = [Listing(list(filled), list(zip(*filled.values(), strict=True)))]
    if len(roles) > _SHOWN:
        blocks.append(f"... and {len(roles) - _SHOWN:,} more, which --json lists.")
    return blocks if roles else []


def roles_line(source: str, roles: Sequence[Json]) -> str:
    """For a command whose result is about something else."""
    groups: dict[str, list[str]] = {}
    for role in roles:
        notes = ", ".join(filter(None, [_range(role), role["reason"]]))
        name = (role["column"] or "the first") + f" ({notes})" * bool(notes)
        groups.setdefault(role["role"], []).append(name)
    parts = (f"{taken} = {join_names(names)}" for taken, names in groups.items())
    return f"Columns of {source}: {'; '.join(parts)}."
