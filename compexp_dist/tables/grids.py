"""A table that is a map of a field. People label its rows and columns, in many ways."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.tables import cells
from compexp_dist.tables.table import Table

MAX_CELLS = 25_000_000
ROW_HEADINGS = ("row", "rows")
_NUMBERED = re.compile(r"(\D*?)(\d{1,9})")
_MARGINS = {"all", "average", "mean", "sum", "total", "totals", "grand total"}
_VALUES = re.compile(r"yield|\b(yld|value|response|weight|height|biomass|grain|straw)\b")
_LABELS = re.compile(
    r"(entry|plot|block|rep|replicate|gen|genotype|variety|cultivar|line|treatment|trt|year|site|"
    r"loc|location|env|trial|range|rows?|id|no|number|index)([ _.]?(id|no\.?|number|code))?"
)
_IF_YIELDS = "; if it holds yields, give --layout grid"
_COMPARED = 50  # columns
_TELLING = 4  # So many yields are seldom evenly spaced by chance.


def plain(table: Table) -> FloatArray:
    """Every cell is a yield."""
    if not table.names:
        raise InputError(f"{table.source} has no columns of yields")
    for line in table.gaps:
        raise InputError(
            f"{table.source}, line {line} has only blank cells, which may be missing plots or a "
            "mere gap; write NA in them, or remove the line"
        )
    names = [f"the yield in column {i + 1}" for i in range(len(table.names))]
    return replace(table, names=names).numbers(range(len(names)), missing=True)


def labelled(table: Table, warn: Callable[[str], None], has_rows: bool) -> tuple[FloatArray, bool]:
    """And whether the first column holds labels. It does if the table `has_rows` by name.

    Labels that are numbered place their rows or columns, so a gap in them is missing plots.
    """
    if not table.names:
        return plain(table), False
    if table.has_header and not has_rows:
        _refuse_named_values(table)
    across = table.names if table.has_header else None
    first = [column[0] for column in table.columns]
    is_blank_or_text = not first[0] or not (cells.is_number(first[0]) or cells.is_missing(first[0]))
    numbers = [cell for cell in first[1:] if cells.key(cell) not in _MARGINS]
    has_corner = is_blank_or_text and _is_ordered(numbers, 2)
    has_corner |= cells.is_word(first[0]) and _is_even(numbers)
    if not first[0]:  # It may be a missing plot, before yields that happen to rise.
        has_corner &= _is_numbering(numbers) or _is_ordered(table.columns[0][1:], _TELLING)
    if across is None and (has_corner or _is_numbering(first)):
        warn(
            f"{table.source}, {table.places([0])} numbers the columns, and is left out{_IF_YIELDS}"
        )
        across, table = first, table.only(range(1, len(table.lines)))
    down, column = table.row_names or None, table.columns[0]
    is_text = not any(cells.is_number(cell) or cells.is_missing(cell) for cell in column)
    heading = first[0] if across is first else table.corner
    groups_rows = bool(_LABELS.fullmatch(cells.key(heading))) and _are_codes(column)
    is_headed = (across is first and has_corner) or has_rows or groups_rows
    has_labels = (
        not down and len(table.names) > 1 and (is_headed or is_text or _is_numbering(column))
    )
    if has_labels:
        if not (has_rows or is_text):
            warn(f"{table.source}: the first column labels the rows, and is left out{_IF_YIELDS}")
        table = table.of_columns(range(1, len(table.names)))
        down, across = column, across and across[1:]
        if groups_rows and cells.key(heading) not in ROW_HEADINGS and len(set(down)) < len(down):
            down = [""] * len(down)  # Such as replicates, which say nothing of a row's place.
    for label in [*(down or ()), *(across or ())]:
        if cells.key(label) in _MARGINS:
            raise InputError(f"{table.source}: {label} heads no plots; remove its row or column")
    if table.has_header:
        _refuse_named_values(table)
        _refuse_named_labels(table)
    grid, steps = plain(table), np.diff(table.lines)
    for row in np.flatnonzero(steps > steps.min())[:1].tolist() if len(steps) else ():
        warn(
            f"{table.source} has a gap above {table.places([row + 1])}, and the rows on both sides "
            "are taken for one field; give each trial its own file, or --layout grid if it is one"
        )
    for name, labels, values in (("row", across, grid), ("column", down, grid.T)):
        if not labels and _stands_out(values):
            raise InputError(
                f"{table.source}: the first {name} looks more like labels than yields; "
                "remove it, or give --layout grid if it is yields"
            )
    if not table.has_header and (coded := _coded_column(grid)) is not None:
        raise InputError(
            f"{table.source}: column {coded + 1 + has_labels} looks more like labels than yields; "
            "remove it, or give --layout grid if it is yields"
        )
    places = _places(down, len(grid), table.source), _places(across, grid.shape[1], table.source)
    if (shape := [int(along.max()) + 1 for along in places])[0] * shape[1] > MAX_CELLS:
        raise InputError(f"{table.source}: its labels span over {MAX_CELLS:,} plots; check them")
    placed = np.full(shape, np.nan)
    placed[np.ix_(*places)] = grid
    return placed, has_labels


def _are_alike(names: Sequence[str]) -> bool:
    """As the headings of plots are: A, B, C, or yield 1, yield 2. But x, y, z are no such thing."""
    keys = list(map(cells.key, names))
    stems = {re.sub(r"\d+|\b[a-z]\b|_[a-z]$", "", key) for key in keys}
    return len(stems) == 1 and keys[:2] != ["x", "y"]


def _not_a_grid(table: Table, fact: str) -> InputError:
    return InputError(
        f"{table.source} {fact}, but no columns named row and col that say where each plot lies; "
        "add them, name them with --row and --column, or give --layout grid if all are yields"
    )


def _refuse_named_values(table: Table) -> None:
    found = [name for name in table.names if _VALUES.search(cells.key(name))]
    if 0 < len(found) < len(table.names) and not _are_alike(
        table.names[1:] if found[1:] else table.names
    ):
        raise _not_a_grid(table, f"has a column {found[0]}")


def _refuse_named_labels(table: Table) -> None:
    """By its name, or by values that are unlike those of every other column."""
    if _are_alike(table.names):
        return
    for name in filter(lambda name: _LABELS.fullmatch(cells.key(name)), table.names):
        raise _not_a_grid(table, f"has a column of labels, {name}")
    values = [x[np.isfinite(x)] for x in map(table.notation.numbers, table.columns[:_COMPARED])]
    for i, x in enumerate(values):
        rest = np.concatenate([x[:0], *values[:i], *values[i + 1 :]])
        if min(len(x), len(rest)) < _TELLING:
            continue
        is_apart = x.max() < rest.min() or x.min() > rest.max()
        is_whole = len(x) >= 2 * _TELLING and not (x % 1).any() and np.mean(rest % 1 > 0) > 0.5
        if is_apart or is_whole:
            raise _not_a_grid(table, f"has a column unlike the others, {table.names[i]}")


def _are_codes(column: Sequence[str]) -> bool:
    """Whether they are whole numbers that recur or count, as those of blocks do."""
    numbers = cells.whole_numbers(column)
    return numbers is not None and bool(len(np.unique(numbers)) > np.ptp(numbers))


def _coded_column(grid: FloatArray) -> int | None:
    """The first or the last, if it has such codes, far outside the range of the other columns."""
    for i in (0, grid.shape[1] - 1) if len(grid) >= _TELLING else ():
        codes, rest = grid[:, i], np.delete(grid, i, axis=1)
        rest = rest[np.isfinite(rest)]
        if len(rest) < 2 * len(codes) or not _are_codes(cells.Numbers(codes)):
            continue
        if max(rest.min() - codes.max(), codes.min() - rest.max()) > np.ptp(rest) / 2:
            return i
    return None


def _steps(labels: Sequence[str]) -> FloatArray:
    return np.diff(cells.numbers(labels))


def _is_ordered(labels: Sequence[str], least: int) -> bool:
    if len(labels) < least or (numbers := cells.whole_numbers(labels)) is None:
        return False
    return bool(
        numbers.min() >= 0 and (((steps := np.diff(numbers)) > 0).all() or (steps < 0).all())
    )


def _is_even(labels: Sequence[str]) -> bool:
    """As distances are."""
    if len(labels) < 3 or not all(map(cells.is_number, labels)):
        return False
    return bool(np.ptp(steps := _steps(labels)) < 1e-9 * abs(steps[0]))


def _is_numbering(labels: Sequence[str]) -> bool:
    """Evenly spaced. A few are so only if they count from 0 or 1."""
    if not _is_ordered(labels, 3) or np.ptp(steps := _steps(labels)):
        return False
    return len(labels) >= _TELLING or (
        abs(steps[0]) == 1 and bool(cells.numbers(labels).min() <= 1)
    )


def _stands_out(grid: FloatArray) -> bool:
    """Whether the first row is in order, and mostly outside the range of the others."""
    first, others = grid[0], grid[1:][np.isfinite(grid[1:])]
    if len(first) < _TELLING or len(others) < 2 * len(first):
        return False
    is_ordered = (np.diff(first) > 0).all() or (np.diff(first) < 0).all()
    return bool(is_ordered and np.mean((first < others.min()) | (first > others.max())) > 0.5)


def _places(labels: Sequence[str] | None, count: int, source: str) -> IntArray:
    """From labels such as 5, 10, 20 or R1, R10, R2. Any others are in the order of the file."""
    if labels and (whole := cells.whole_numbers(labels)) is not None:
        labels = cells.Numbers(whole)
    found = [match for label in labels or () if (match := _NUMBERED.fullmatch(label))]
    if len(found) < max(count, 2) or len({match[1] for match in found}) > 1:
        return np.arange(count)
    numbers = np.array([int(match[2]) for match in found])
    for number, times in zip(*np.unique(numbers, return_counts=True), strict=True):
        if times > 1:
            raise InputError(f"{source} has {times} rows or columns numbered {number}")
    numbers -= numbers.min()
    return np.asarray(numbers // np.gcd.reduce(numbers))
