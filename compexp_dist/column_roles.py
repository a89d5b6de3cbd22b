"""Showing what the columns of a user's table were taken for.

A role describes one column. It has the column's name, what it was taken as and why, and for a
factor its range, values or distribution.
"""

from collections.abc import Sequence

from compexp_dist.blocks import Block, Listing
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json

_MAX_ROWS = 40


def roles_table(result: Json) -> list[Block]:
    """A table of a result's roles, or nothing for a model whose store does not record them."""
    roles = result.get("roles", [])
    if not roles:
        return []
    listed_roles = roles[:_MAX_ROWS]
    columns = {
        "column": [role["column"] for role in listed_roles],
        "taken as": [role["role"] for role in listed_roles],
        "range": [_describe_range(role) for role in listed_roles],
        "why": [role["reason"] for role in listed_roles],
    }
    filled_columns = {heading: cells for heading, cells in columns.items() if any(cells)}
    blocks: list[Block] = [Listing.from_columns(filled_columns)]
    if len(roles) > _MAX_ROWS:
        blocks.append(f"... and {len(roles) - _MAX_ROWS:,} more, which --json lists.")
    return blocks


def roles_line(source: str, roles: Sequence[Json]) -> str:
    """The roles in one sentence, for the log of a command whose result is about something else."""
    columns_by_role: dict[str, list[str]] = {}
    for role in roles:
        column = role["column"] or "the first"
        notes = [note for note in (_describe_range(role), role["reason"]) if note]
        if notes:
            column += f" ({', '.join(notes)})"
        columns_by_role.setdefault(role["role"], []).append(column)
    clauses = [f"{role} = {join_names(columns)}" for role, columns in columns_by_role.items()]
    return f"Columns of {source}: {'; '.join(clauses)}."


def _describe_range(role: Json) -> str:
    """A factor's values, distribution or range. The text is empty for any other column."""
    if "values" in role:
        return join_names(map(str, role["values"]), most=6)
    if "distribution" in role:
        return str(role["distribution"])
    if "range" not in role:
        return ""
    low, high = role["range"]
    text = f"{low:.6g} to {high:.6g}"
    if role["scale"] == "log":
        text += ", log"
    return text
