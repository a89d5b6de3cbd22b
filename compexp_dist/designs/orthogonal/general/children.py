"""The candidates for the next column of the node at depth k, and which of them need to be tried.

A node inherits those of its parent that keep the strength with its own last column. Candidates that
a symmetry of the node maps to each other give the same class, so only one of each orbit is tried.
`extension` says what it is for a column to be *sorted*.
"""

import numpy as np

from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.compiled.simd import count_bits
from compexp_dist.designs.orthogonal.general.extension import has_greater_counts, sort_column
from compexp_dist.designs.orthogonal.general.labelling import (
    GENERATORS,
    WORK,
    Labelling,
    compare,
    root,
)
from compexp_dist.designs.orthogonal.general.path import (
    BEGIN,
    END,
    GROUPS,
    HAS_ALL,
    LAST_COLUMN,
    NEXT,
    PRIMES,
    PRODUCT_COLUMNS,
    PRODUCT_RUNS,
    PRODUCTS,
    STOP,
    Path,
    Pool,
    divide,
)
from compexp_dist.ndarrays import Array, IntArray


@outline
def add_products(path: Path, pool: Pool, k: int) -> int:
    """Multiply the parent's products by each level of the node's last column, and return their end.

    Those that deeper nodes multiply again come first, and are the node's own. Those of t - 1
    columns follow, and serve only as constraints for `inherit`.
    """
    masks, levels = pool.masks[path.frames[k, LAST_COLUMN]], path.levels[k - 1]
    parent_products = end = path.frames[k - 1, PRODUCTS]
    if path.strength == 1:
        path.frames[k, PRODUCTS] = end
        return int(end)

    for is_handed_down in (True, False):
        for product in range(parent_products):
            columns = path.product_sizes[product, PRODUCT_COLUMNS] + 1
            if (columns < path.strength - 1) != is_handed_down:
                continue
            runs = path.product_sizes[product, PRODUCT_RUNS] // levels
            for level in range(levels - 1):
                for w in range(masks.shape[1]):
                    path.products[end, w] = path.products[product, w] & masks[level, w]
                path.product_sizes[end, PRODUCT_RUNS] = runs
                path.product_sizes[end, PRODUCT_COLUMNS] = columns
                end += 1
        if is_handed_down:
            path.frames[k, PRODUCTS] = end
    return int(end)


@outline
def inherit(path: Path, pool: Pool, k: int, products_end: int) -> None:
    """List the parent's candidates whose levels share each of the new products' runs evenly."""
    frames, lists, masks, levels = path.frames, pool.lists, pool.masks, path.levels[k]
    begin = frames[k, BEGIN]
    # The first filter reads the parent's list, and later ones filter the node's own in place.
    source, source_end = frames[k - 1, BEGIN], frames[k - 1, END]
    if path.strength == 1:  # There is no filter to copy it.
        for i in range(source_end - source):
            lists[begin + i] = lists[source + i]
        source, source_end = begin, begin + source_end - source

    for product in range(frames[k - 1, PRODUCTS], products_end):
        quota = path.product_sizes[product, PRODUCT_RUNS] // levels
        for level in range(levels - 1):
            first_word = path.products[product, 0]
            end = begin
            for i in range(source, source_end):
                candidate = lists[i]
                runs = count_bits(masks[candidate, level, 0] & first_word)
                for w in range(1, masks.shape[2]):
                    runs += count_bits(masks[candidate, level, w] & path.products[product, w])
                lists[end] = candidate  # With no branch: the next overwrites it if it fails.
                end += runs == quota
            source, source_end = begin, end
    frames[k, END] = source_end


@outline
def choose_representatives(
    path: Path, pool: Pool, work: Labelling, k: int, extensions: IntArray
) -> None:
    """List one sorted candidate of each orbit, as those to try.

    `extensions` gets the number of all the columns that extend the node, modulo each prime.
    """
    frame, lists = path.frames[k], pool.lists
    candidate_count = frame[END] - frame[BEGIN]
    for p in range(len(PRIMES)):
        extensions[p] = candidate_count if frame[HAS_ALL] else 0
    has_equal_runs = frame[GROUPS] < path.columns.shape[1]
    if not has_equal_runs and not work.counters[GENERATORS]:
        frame[NEXT], frame[STOP] = frame[BEGIN], frame[END]
        return

    begin = end = frame[END]
    for i in range(frame[BEGIN], frame[END]):
        if has_equal_runs and not _is_sorted(path, k, pool.columns[lists[i]]):
            continue
        lists[end] = lists[i]
        end += 1
        if not frame[HAS_ALL]:
            for p in range(len(PRIMES)):
                extensions[p] = (extensions[p] + _count_unsorted(path, work, k, p)) % PRIMES[p]
    work.counters[WORK] += 20 * candidate_count
    frame[NEXT] = begin
    frame[STOP] = _keep_first_of_orbits(path, pool, work, k, begin, end)


@outline
def _is_sorted(path: Path, k: int, column: Array) -> bool:
    for i in range(1, len(column)):
        if column[i] < column[i - 1] and not path.starts[k, i]:
            return False
    in_order = path.spare_columns[0]
    _sort(path, k, column, in_order)
    return compare(column, in_order, len(column)) == 0


@inline
def _sort(path: Path, k: int, column: Array, out: Array) -> None:
    sort_column(column, path.starts[k], path.levels[k], path.level_counts, path.level_order, out)


@outline
def _count_unsorted(path: Path, work: Labelling, k: int, p: int) -> int:
    """How many columns sort to the one that `_is_sorted` has just seen, modulo prime p."""
    groups, level_counts = path.frames[k, GROUPS], path.level_counts
    count = 1
    for group in range(groups):  # A multinomial coefficient for each.
        count = count * path.factorials[p, work.marks[group]] % PRIMES[p]
        for level in range(path.levels[k]):
            count = count * path.inverse_factorials[p, level_counts[level, group]] % PRIMES[p]

    # Levels with the same counts have no order, so m of them in a row divide it by m!.
    tied_levels = 0
    for level in range(path.levels[k]):
        if level == 0 or has_greater_counts(level_counts, level - 1, level, groups):
            tied_levels = 1
        else:
            tied_levels += 1
        count = divide(path, p, count, tied_levels)
    return int(count)


@kernel
def estimate_unsorted(columns: Array, starts: Array, levels: int) -> float:
    """At least the number of columns that these sorted ones stand for, and seldom many more."""
    total = 0.0
    level_counts = np.zeros(levels, np.int64)
    for column in columns:
        arrangements = 1.0  # The product of the groups' multinomial coefficients.
        group_size = 0
        for i in range(len(column)):
            if starts[i]:
                group_size = 0
                for level in range(levels):
                    level_counts[level] = 0
            level_counts[column[i]] += 1
            group_size += 1
            arrangements *= group_size / level_counts[column[i]]
        total += arrangements
    return total


@outline
def _keep_first_of_orbits(
    path: Path, pool: Pool, work: Labelling, k: int, begin: int, end: int
) -> int:
    """Filter a lexicographic list of sorted candidates in place, and return its new end."""
    lists, count = pool.lists, end - begin
    groups, runs = path.frames[k, GROUPS], path.columns.shape[1]
    orbits = lists[end : end + count]  # A forest, in the free space after the list.
    for i in range(count):
        orbits[i] = i
    first_runs = work.row_scratch  # By group.
    first_runs[0] = 0
    for group in range(1, groups):
        first_runs[group] = first_runs[group - 1] + work.marks[group - 1]

    permuted, image = path.spare_columns[0], path.spare_columns[1]
    for g in range(work.counters[GENERATORS]):
        generator = work.generators[g]
        for i in range(count):
            column = pool.columns[lists[begin + i]]
            for group in range(groups):
                for j in range(work.marks[group]):
                    permuted[first_runs[generator[group]] + j] = column[first_runs[group] + j]
            _sort(path, k, permuted, image)
            partner = _find_in_list(pool, begin, count, image)
            a, b = root(orbits, i), root(orbits, partner)
            orbits[i] = orbits[partner] = orbits[a] = orbits[b] = min(a, b)
        work.counters[WORK] += 20 * count * runs

    new_end = begin
    for i in range(count):
        if orbits[i] == i:
            lists[new_end] = lists[begin + i]
            new_end += 1
    return new_end


@inline
def _find_in_list(pool: Pool, begin: int, count: int, column: Array) -> int:
    """The position of a column in a list that is in lexicographic order, by bisection."""
    low, high = 0, count - 1
    while low < high:
        middle = (low + high) // 2
        if compare(pool.columns[pool.lists[begin + middle]], column, len(column)) < 0:
            low = middle + 1
        else:
            high = middle
    return low
