"""The canonical order of an array's runs, and its symmetries, by individualisation and refinement.

This follows McKay (1981). Colours are hashes, so a collision could only make the search longer:
two orders of the runs are taken for a symmetry only if they give the very same array.

The *rows* are the array's distinct runs. Refinement gives rows different colours where their
places in the array differ. While some rows are still alike, the search singles out each of them in
turn and refines again. At a *leaf* all colours differ, and so give an order of the rows. The
greatest leaf is the canonical one, and two equal leaves give a symmetry.
"""

from typing import Any, NamedTuple, cast

import numpy as np

from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.ndarrays import Array, IntArray

# Entries of `Labelling.counters`. WORK is in nanoseconds, by a model.
ROWS, COLUMNS, GENERATORS, ORBITS, WORK, _STAMP = range(6)
# The leaves that are held. A piece would be compiled anew for each plain integer that it is given.
_FIRST, BEST, _CURRENT = cast("list[int]", list(np.arange(3)))
# Entries of `Labelling.nodes`: the colour to split; whether the path's traces so far are those of
# the first leaf; and whether they are below (-1), at (0) or above (1) those of the best.
_TARGET_COLOUR, _MATCHES_FIRST, _VERSUS_BEST = range(3)
# Entries of `Labelling.colour_table`. A slot is empty unless it has the present stamp.
_SLOT_STAMP, _SLOT_COLOUR, _SLOT_COUNT = range(3)


class Labelling(NamedTuple):
    """The input, scratch arrays and output of the search.

    The caller fills `matrix` with distinct runs, and the colours at depth 0 with invariants.
    """

    counters: IntArray
    levels: IntArray  # (column,)
    matrix: Array  # (column, row)
    row_colours: IntArray  # (depth, row)
    column_colours: IntArray  # (depth, column)
    marks: IntArray  # (row,): what a symmetry must keep, such as how often a run is repeated
    generators: IntArray  # (generator, row): permutations that generate the symmetries
    orbit_sizes: IntArray  # Their product is the number of symmetries.
    row_orbits: IntArray  # This and the next are forests, whose roots are the least members.
    column_orbits: IntArray
    row_orders: IntArray  # (leaf, position)
    column_orders: IntArray  # (leaf, position)
    forms: Array  # (leaf, column, position): the array in that order of rows, levels renumbered
    paths: IntArray  # (leaf, depth): the row that was singled out
    traces: IntArray  # (leaf, depth): a hash of the colours
    nodes: IntArray  # (depth, entry): the state of each node on the current path
    row_scratch: IntArray  # (row,)
    level_scratch: IntArray  # (level,)
    colour_table: IntArray  # (slot, entry): a hash table of how many rows have each colour

    @classmethod
    def of(cls, levels: IntArray, runs: int) -> "Labelling":
        """A workspace for arrays of these levels, with up to so many runs."""
        columns, depths, leaves = len(levels), runs + 2, 3
        slots = 1 << (4 * runs).bit_length()
        return cls(
            counters=np.zeros(6, np.int64),
            levels=levels.astype(np.int64),
            matrix=np.zeros((columns, runs), np.uint8),
            row_colours=np.zeros((depths, runs), np.int64),
            column_colours=np.zeros((depths, columns), np.int64),
            marks=np.zeros(runs, np.int64),
            generators=np.zeros((runs, runs), np.int64),
            orbit_sizes=np.zeros(depths, np.int64),
            row_orbits=np.zeros(runs, np.int64),
            column_orbits=np.zeros(columns, np.int64),
            row_orders=np.zeros((leaves, runs), np.int64),
            column_orders=np.zeros((leaves, columns), np.int64),
            forms=np.zeros((leaves, columns, runs), np.uint8),
            paths=np.zeros((leaves, depths), np.int64),
            traces=np.zeros((leaves, depths), np.int64),
            nodes=np.zeros((depths, 3), np.int64),
            row_scratch=np.zeros(runs, np.int64),
            level_scratch=np.zeros(256, np.int64),
            colour_table=np.zeros((slots, 3), np.int64),
        )


def canonical_form(work: Labelling, array: Array, marks: IntArray) -> bytes:
    """Bytes that are equal for two arrays if they are of one class. The runs must be distinct."""
    columns, rows = array.shape
    work.counters[ROWS] = rows
    work.counters[COLUMNS] = columns
    work.matrix[:columns, :rows] = array
    work.marks[:rows] = marks
    _label(work)
    form = work.forms[BEST, work.column_orders[BEST, :columns], :rows]
    ordered_marks = marks[work.row_orders[BEST, :rows]].astype("<u4")
    return bytes(form.tobytes() + ordered_marks.tobytes())


@kernel
def _label(work: Labelling) -> None:
    for i in range(work.counters[ROWS]):
        work.row_colours[0, i] = scramble(work.marks[i] + 1)
    for c in range(work.counters[COLUMNS]):
        work.column_colours[0, c] = scramble(work.levels[c])
    search(work, refine(work, 0))


@inline
def scramble(value: Any) -> Any:
    """A hash, with the multipliers of SplitMix64."""
    value = (value ^ (value >> 31)) * -4658895280553007687
    value = (value ^ (value >> 29)) * -7723592293110705685
    return value ^ (value >> 32)


@inline
def compare(a: Array, b: Array, length: int) -> int:
    """-1, 0 or 1, as the start of a is lexicographically below, at or above that of b."""
    for i in range(length):
        if a[i] != b[i]:
            return 1 if a[i] > b[i] else -1
    return 0


@inline
def root(forest: IntArray, member: int) -> int:
    while forest[member] != member:
        member = forest[member]
    return member


@inline
def _join(forest: IntArray, a: int, b: int) -> bool:
    """Put two members in one tree, and return whether they were apart."""
    a, b = root(forest, a), root(forest, b)
    forest[max(a, b)] = min(a, b)
    return a != b


@inline
def _find_slot(table: IntArray, stamp: int, colour: int) -> int:
    slot = colour & (len(table) - 1)
    while table[slot, _SLOT_STAMP] == stamp and table[slot, _SLOT_COLOUR] != colour:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@inline
def _count_colours(work: Labelling, depth: int) -> int:
    """Fill the table with the rows' colours, and return how many differ."""
    work.counters[_STAMP] += 1
    table, stamp = work.colour_table, work.counters[_STAMP]
    distinct = 0
    for i in range(work.counters[ROWS]):
        colour = work.row_colours[depth, i]
        slot = _find_slot(table, stamp, colour)
        if table[slot, _SLOT_STAMP] != stamp:
            table[slot, _SLOT_STAMP] = stamp
            table[slot, _SLOT_COLOUR] = colour
            table[slot, _SLOT_COUNT] = 0
            distinct += 1
        table[slot, _SLOT_COUNT] += 1
    return distinct


@outline
def refine(work: Labelling, depth: int) -> bool:
    """Pass colours between rows and levels until no class splits. True if no two rows are alike."""
    rows, received = work.counters[ROWS], work.row_scratch
    row_colours, column_colours = work.row_colours[depth], work.column_colours[depth]
    distinct = 0
    while True:
        for i in range(rows):
            received[i] = 0
        for c in range(work.counters[COLUMNS]):
            level_sum = _pass_through_column(work, c, column_colours[c], row_colours, rows)
            column_colours[c] = scramble(level_sum + 1)
        trace = 0
        for i in range(rows):
            row_colours[i] = scramble(3 * row_colours[i] + received[i])
            trace += row_colours[i]
        work.counters[WORK] += (rows + 16) * (work.counters[COLUMNS] + 8)

        distinct_before = distinct
        distinct = _count_colours(work, depth)
        if distinct <= distinct_before or distinct == rows:
            work.traces[_CURRENT, depth] = trace + distinct
            return bool(distinct == rows)


@inline
def _pass_through_column(
    work: Labelling, c: int, column_colour: int, row_colours: IntArray, rows: int
) -> Any:
    """Colour each level of column c by its rows, and add that colour to what those rows receive.

    Returns the sum of the levels' colours.
    """
    column, received = work.matrix[c], work.row_scratch
    if work.levels[c] == 2:  # With a mask in the place of a lookup, these loops become vector code.
        sum_at_one = sum_of_all = 0
        for i in range(rows):
            sum_at_one += row_colours[i] & -np.int64(column[i])
            sum_of_all += row_colours[i]
        colour_of_zero = scramble(sum_of_all - sum_at_one + column_colour)
        colour_of_one = scramble(sum_at_one + column_colour)
        difference = colour_of_one - colour_of_zero
        for i in range(rows):
            received[i] += colour_of_zero + (difference & -np.int64(column[i]))
        return colour_of_zero + colour_of_one

    level_colours = work.level_scratch
    for level in range(work.levels[c]):
        level_colours[level] = column_colour
    for i in range(rows):
        level_colours[column[i]] += row_colours[i]
    level_sum = 0
    for level in range(work.levels[c]):
        level_colours[level] = scramble(level_colours[level])
        level_sum += level_colours[level]
    for i in range(rows):
        received[i] += level_colours[column[i]]
    return level_sum


@outline
def search(work: Labelling, is_discrete: bool) -> None:
    """Find the symmetries, and leave the canonical leaf as BEST.

    It follows `refine` at depth 0, whose result is `is_discrete`.
    """
    nodes, path = work.nodes, work.paths[_CURRENT]
    _forget_symmetries(work)
    if is_discrete:
        _write_leaf(work, 0)
        _save_leaf(work, BEST, 0)
        return

    _choose_target_colour(work, 0)
    nodes[0, _MATCHES_FIRST] = 1
    nodes[0, _VERSUS_BEST] = 0
    depth = 0
    first_path_depth = work.counters[ROWS]  # How deep the first path is still open.
    has_leaf = False
    while depth >= 0:
        row = _next_row(work, depth, depth <= first_path_depth)
        path[depth] = row
        if row < 0:
            if depth == first_path_depth:
                _record_orbit_size(work, work.paths[_FIRST, depth])
                first_path_depth -= 1
            depth -= 1
            continue

        child = depth + 1
        _single_out(work, depth, row)
        is_leaf = refine(work, child)
        _compare_traces(work, child, has_leaf)
        matches_first, versus_best = nodes[child, _MATCHES_FIRST], nodes[child, _VERSUS_BEST]
        if versus_best < 0 and not matches_first:  # No leaf below it is the best, or a symmetry.
            continue
        if not is_leaf:
            depth = child
            _choose_target_colour(work, depth)
            continue

        _write_leaf(work, child)
        if not has_leaf:
            _save_leaf(work, _FIRST, child)
            _save_leaf(work, BEST, child)
            first_path_depth = depth
            has_leaf = True
            continue
        if matches_first and _compare_leaf(work, _FIRST) == 0:
            _record_symmetry(work, _FIRST)
            depth = first_path_depth
            continue
        if versus_best == 0:
            versus_best = _compare_leaf(work, BEST)
        if versus_best > 0:
            _save_leaf(work, BEST, child)
        elif versus_best == 0:
            _record_symmetry(work, BEST)
            depth = 0  # Go back to where the two paths part.
            while path[depth] == work.paths[BEST, depth]:
                depth += 1


@inline
def _forget_symmetries(work: Labelling) -> None:
    work.counters[GENERATORS] = work.counters[ORBITS] = 0
    for i in range(work.counters[ROWS]):
        work.row_orbits[i] = i
    for c in range(work.counters[COLUMNS]):
        work.column_orbits[c] = c


@inline
def _choose_target_colour(work: Labelling, depth: int) -> None:
    """Open a node, to split its largest class of rows. The table still holds its counts."""
    largest = target = 0
    for i in range(work.counters[ROWS]):
        colour = work.row_colours[depth, i]
        slot = _find_slot(work.colour_table, work.counters[_STAMP], colour)
        count = work.colour_table[slot, _SLOT_COUNT]
        if count > largest or (count == largest and colour > target):
            largest, target = count, colour
    work.nodes[depth, _TARGET_COLOUR] = target
    work.paths[_CURRENT, depth] = -1


@outline
def _next_row(work: Labelling, depth: int, is_on_first_path: bool) -> int:
    """The next row of the target colour that is not the image of an earlier one, or else -1."""
    for row in range(work.paths[_CURRENT, depth] + 1, work.counters[ROWS]):
        if work.row_colours[depth, row] != work.nodes[depth, _TARGET_COLOUR]:
            continue
        if is_on_first_path:  # Every symmetry so far fixes the path.
            is_image = work.row_orbits[row] != row
        else:
            is_image = _maps_to_earlier_row(work, depth, row)
        if not is_image:
            return row
    return -1


@inline
def _maps_to_earlier_row(work: Labelling, depth: int, row: int) -> bool:
    """Whether a generator that fixes the path to `depth` has an earlier row in this one's cycle."""
    path = work.paths[_CURRENT]
    for g in range(work.counters[GENERATORS]):
        generator = work.generators[g]
        fixed = 0
        while fixed < depth and generator[path[fixed]] == path[fixed]:
            fixed += 1
        if fixed < depth:
            continue
        image = generator[row]
        while image > row:
            image = generator[image]
        if image < row:
            return True
    return False


@inline
def _single_out(work: Labelling, depth: int, row: int) -> None:
    """Copy the colours to the next depth, and there give `row` one of its own."""
    for i in range(work.counters[ROWS]):
        work.row_colours[depth + 1, i] = work.row_colours[depth, i]
    for c in range(work.counters[COLUMNS]):
        work.column_colours[depth + 1, c] = work.column_colours[depth, c]
    work.row_colours[depth + 1, row] = scramble(work.row_colours[depth, row] + 1)


@inline
def _compare_traces(work: Labelling, depth: int, has_leaf: bool) -> None:
    """Note how the path down to a newly refined node compares with the first and the best."""
    nodes, trace = work.nodes, work.traces[_CURRENT, depth]
    nodes[depth, _MATCHES_FIRST] = nodes[depth - 1, _MATCHES_FIRST]
    nodes[depth, _VERSUS_BEST] = nodes[depth - 1, _VERSUS_BEST]
    if not has_leaf:
        return
    if trace != work.traces[_FIRST, depth]:
        nodes[depth, _MATCHES_FIRST] = 0
    best_trace = work.traces[BEST, depth]
    if nodes[depth, _VERSUS_BEST] == 0 and trace != best_trace:
        nodes[depth, _VERSUS_BEST] = 1 if trace > best_trace else -1


@outline
def _write_leaf(work: Labelling, depth: int) -> None:
    """Make the current leaf: rows by colour, levels by their first rows, and columns sorted."""
    rows, columns = work.counters[ROWS], work.counters[COLUMNS]
    colours, form = work.row_colours[depth], work.forms[_CURRENT]
    row_order, column_order = work.row_orders[_CURRENT], work.column_orders[_CURRENT]
    for i in range(rows):
        rank = 0
        for j in range(rows):
            rank += colours[j] < colours[i]
        row_order[rank] = i

    new_levels = work.level_scratch
    for c in range(columns):
        for level in range(work.levels[c]):
            new_levels[level] = -1
        levels_seen = 0
        for i in range(rows):
            level = work.matrix[c, row_order[i]]
            if new_levels[level] < 0:
                new_levels[level] = levels_seen
                levels_seen += 1
            form[c, i] = new_levels[level]

        position = c  # An insertion sort.
        while position and compare(form[column_order[position - 1]], form[c], rows) > 0:
            column_order[position] = column_order[position - 1]
            position -= 1
        column_order[position] = c
    work.counters[WORK] += rows * (4 * columns + rows // 2)


@outline
def _compare_leaf(work: Labelling, leaf: int) -> int:
    """-1, 0 or 1, as the current leaf is below, at or above a saved one."""
    rows = work.counters[ROWS]
    for i in range(rows):
        our_mark = work.marks[work.row_orders[_CURRENT, i]]
        their_mark = work.marks[work.row_orders[leaf, i]]
        if our_mark != their_mark:
            return 1 if our_mark > their_mark else -1
    for c in range(work.counters[COLUMNS]):
        our_column = work.forms[_CURRENT, work.column_orders[_CURRENT, c]]
        their_column = work.forms[leaf, work.column_orders[leaf, c]]
        sign = compare(our_column, their_column, rows)
        if sign:
            return sign
    return 0


@outline
def _save_leaf(work: Labelling, leaf: int, depth: int) -> None:
    """Copy the current leaf, which is at `depth`, to `leaf`."""
    for i in range(work.counters[ROWS]):
        work.row_orders[leaf, i] = work.row_orders[_CURRENT, i]
    for c in range(work.counters[COLUMNS]):
        work.column_orders[leaf, c] = work.column_orders[_CURRENT, c]
        for i in range(work.counters[ROWS]):
            work.forms[leaf, c, i] = work.forms[_CURRENT, c, i]
    for d in range(depth + 1):
        work.paths[leaf, d] = work.paths[_CURRENT, d]
        work.traces[leaf, d] = work.traces[_CURRENT, d]
        work.nodes[d, _VERSUS_BEST] = 0


@outline
def _record_symmetry(work: Labelling, leaf: int) -> None:
    """Add the map from a saved leaf to the current one, which equals it, to the symmetries."""
    generator = work.generators[work.counters[GENERATORS]]
    joins_orbits = False
    for i in range(work.counters[ROWS]):
        row, image = work.row_orders[leaf, i], work.row_orders[_CURRENT, i]
        generator[row] = image
        joins_orbits |= _join(work.row_orbits, row, image)
    for c in range(work.counters[COLUMNS]):
        _join(work.column_orbits, work.column_orders[leaf, c], work.column_orders[_CURRENT, c])
    if joins_orbits:  # Else it adds nothing to the group.
        work.counters[GENERATORS] += 1


@inline
def _record_orbit_size(work: Labelling, least_row: int) -> None:
    size = 0
    for i in range(work.counters[ROWS]):
        size += root(work.row_orbits, i) == least_row
    work.orbit_sizes[work.counters[ORBITS]] = size
    work.counters[ORBITS] += 1
