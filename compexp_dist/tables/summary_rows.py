"""Rows at the foot of a table that sum up the others, such as their mean."""

from collections import Counter
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.tables import cells
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.table import Table

_FEWEST_RUNS = 2  # So many rows at the top are never a summary.
_LABEL_COLUMNS = 3  # A summary's label is its row name, or in one of so many first columns.
_COMPARED_ROWS = 200
_ROUNDING = 0.01  # A summary may be off by this share of its own size plus its column's range.

_STANDARD_DEVIATIONS = (np.std, partial(np.std, ddof=1))
# Each label, with the statistics that it may stand for.
_STATISTICS: dict[str, tuple[Callable[[FloatArray], Any], ...]] = {
    **dict.fromkeys(("mean", "average", "avg"), (np.mean,)),
    **dict.fromkeys(("sum", "total", "totals", "grand total"), (np.sum,)),
    **dict.fromkeys(("sd", "std", "stdev", "std dev"), _STANDARD_DEVIATIONS),
    **dict.fromkeys(("min", "minimum"), (np.min,)),
    **dict.fromkeys(("max", "maximum"), (np.max,)),
    "median": (np.median,),
    "count": (len,),
}


def leave_out_summary_rows(roles: Roles) -> None:
    """Drop from `roles.table` those of its last rows that are labelled as a statistic and hold it.

    A run that is only named max therefore stays.
    """
    table = roles.table
    labels = _labels_at_foot(table)
    run_count = len(table.lines) - len(labels)
    if not labels or _are_categories(table, labels.values(), run_count):
        return
    columns = [table.notation.numbers(column) for column in table.columns]
    summaries = [
        row for row in sorted(labels) if _holds_statistic(columns, row, labels[row], run_count)
    ]
    if summaries:
        roles.warn(f"{table.location(summaries)}: a summary of the other rows is left out")
        roles.table = table.only(row for row in range(len(table.lines)) if row not in summaries)


def _labels_at_foot(table: Table) -> dict[int, str]:
    """The last rows, as far up as each is labelled as a statistic, with their labels."""
    labels = {}
    for row in reversed(range(_FEWEST_RUNS, len(table.lines))):
        label = _label_of(table, row)
        if label is None:
            break
        labels[row] = label
    return labels


def _label_of(table: Table, row: int) -> str | None:
    """The statistic that a row is labelled as, if any."""
    for column in (table.row_names, *table.columns[:_LABEL_COLUMNS]):
        if column:
            label = cells.key(column[row].rstrip(".:"))
            if label in _STATISTICS:
                return label
    return None


def _are_categories(table: Table, labels: Collection[str], run_count: int) -> bool:
    """Whether any of the labels recurs, as it would if a factor had the values min, mean, max."""
    rows_above = range(run_count)[-_COMPARED_ROWS:]
    counts = Counter([*labels, *(_label_of(table, row) for row in rows_above)])
    return any(counts[label] > 1 for label in labels)


def _holds_statistic(columns: list[FloatArray], row: int, label: str, run_count: int) -> bool:
    """Whether a row has numbers, and each is that statistic of the runs in its column."""
    agreements = []
    for values in columns:
        stated = values[row]
        runs = values[:run_count]
        runs = runs[np.isfinite(runs)]
        if np.isfinite(stated) and len(runs) > 1:
            computed = np.array([statistic(runs) for statistic in _STATISTICS[label]])
            tolerance = _ROUNDING * (np.ptp(runs) + abs(stated))
            agreements.append(np.abs(computed - stated).min() <= tolerance)
    return bool(agreements) and all(agreements)
