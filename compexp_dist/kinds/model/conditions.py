"""A table that asks a model about other conditions than its runs had."""

from collections.abc import Iterator

from compexp_dist.kinds.model.description import Description
from compexp_dist.tables.categories import level_finder
from compexp_dist.tables.table import Table


def unmet_conditions(description: Description, table: Table) -> Iterator[str]:
    """A warning for each column that has another value of a constant of the runs' job."""
    for name, value in description.conditions.items():
        if not (table.has_header and table.has(name)):
            continue
        find_levels = level_finder([value])
        cells = set(table.notation.standard(table.columns[table.find(name)]))
        if any(cell and not find_levels(cell) for cell in cells):
            yield (
                f"{table.source} has another {name} than the {value} of every run, and the model "
                f"takes no account of that; to vary {name}, make it a factor of the job"
            )
