"""Whether a candidate column is accepted, as one step down the tree of classes.

A child is accepted if its new column is the one that a canonical rule would take off again, and is
the first of its orbit under the parent's symmetries (McKay 1998). So each class is met once, with
no table of those that were seen. The first of those tests is here, and the second in `children`.

The rule takes off one of the columns with the fewest levels: that with the top score, then with the
top colour after refinement, and then the last in the canonical order. Throughout, the parent has k
columns, and the candidate becomes column k.
"""

from compexp_dist.compiled.jit import inline, outline
from compexp_dist.compiled.simd import count_bits
from compexp_dist.designs.orthogonal.general import labelling
from compexp_dist.designs.orthogonal.general.labelling import (
    BEST,
    COLUMNS,
    GENERATORS,
    ORBITS,
    ROWS,
    Labelling,
    compare,
    root,
    scramble,
)
from compexp_dist.designs.orthogonal.general.path import (
    GROUPS,
    LAST_COLUMN,
    PLANES,
    PRIMES,
    Path,
    Pool,
    divide,
    write_pairs,
)


@inline
def has_top_score(path: Path, pool: Pool, k: int, candidate: int, accepts_all: bool) -> bool:
    """Score the child's columns, and return whether none with its levels beats the new one.

    This turns most candidates away.
    """
    if not pool.has_pairs[candidate]:
        write_pairs(pool, candidate)
    new_score = _score_in_child(path, pool, k, candidate, k)
    path.scores[k + 1, k] = new_score
    for c in range(k - 1, -1, -1):
        score = _score_in_child(path, pool, k, candidate, c)
        path.scores[k + 1, c] = score
        if score > new_score and path.levels[c] == path.levels[k] and not accepts_all:
            return False
    return True


@inline
def _score_in_child(path: Path, pool: Pool, k: int, candidate: int, c: int) -> int:
    """The score of column c, which may be the new one, once the candidate is added.

    Only the pairs of runs that agree in both c and the candidate change it.
    """
    is_new = c == k
    in_pool = candidate if is_new else path.frames[c + 1, LAST_COLUMN]
    score = 0 if is_new else path.scores[k, c]
    for plane in range(path.frames[k, PLANES]):
        pairs = 0
        for w in range(pool.pairs.shape[1]):
            pairs += count_bits(
                path.planes[k, plane, w] & pool.pairs[candidate, w] & pool.pairs[in_pool, w]
            )
        agreement = path.plane_agreements[k, plane]
        old_hash = 0 if is_new else path.hashes[agreement]
        score += pairs * (path.hashes[agreement + path.strides[k]] - old_hash)
    return int(score)


@outline
def is_canonical(path: Path, pool: Pool, work: Labelling, k: int, candidate: int) -> bool:
    """Whether the rule would take off a candidate that has the top score.

    If so, `work` has the child's symmetries.
    """
    _add_column(path, pool, work, k, candidate)
    is_discrete = labelling.refine(work, 0)
    colours = work.column_colours[0]
    is_tied = False
    for c in range(k):
        if _ties_on_score(path, k, c):
            if colours[c] > colours[k]:
                return False
            is_tied |= colours[c] == colours[k]
    if is_discrete and not is_tied:
        work.counters[GENERATORS] = work.counters[ORBITS] = 0
        return True

    labelling.search(work, is_discrete)
    taken_off = k
    for position in range(k + 1):
        c = work.column_orders[BEST, position]
        if _ties_on_score(path, k, c) and colours[c] == colours[k]:
            taken_off = c
    orbit = root(work.column_orbits, taken_off)
    for c in range(k + 1):
        if root(work.column_orbits, c) == orbit and (c == k or _are_equal(path, c, k)):
            return True
    return False


@outline
def count_parents(path: Path, pool: Pool, work: Labelling, k: int, candidate: int) -> int:
    """The number of ways in which the child would be met with no rule.

    `work` then has its symmetries.
    """
    _add_column(path, pool, work, k, candidate)
    labelling.search(work, labelling.refine(work, 0))
    parents = 0
    for c in range(k + 1):
        if work.column_orbits[c] == c and can_leave_out(path, k, c):
            parents += 1
    return max(parents, 1)


@inline
def can_leave_out(path: Path, k: int, c: int) -> bool:
    """Whether column c has as many levels as the new one, and repeats no earlier column."""
    if path.levels[c] != path.levels[k]:
        return False
    is_repeat = False
    for earlier in range(c):
        is_repeat |= _are_equal(path, c, earlier)
    return not is_repeat


@inline
def write_weight(path: Path, work: Labelling, depth: int) -> None:
    """Set a node's `Path.weights`, from the symmetries in `work` and those of its equal runs."""
    groups = work.counters[ROWS]
    for p in range(len(PRIMES)):
        weight = 1
        for orbit in range(work.counters[ORBITS]):
            weight = divide(path, p, weight, work.orbit_sizes[orbit])
        if groups < path.columns.shape[1]:
            for group in range(groups):
                weight = weight * path.inverse_factorials[p, work.marks[group]] % PRIMES[p]
        path.weights[depth, p] = weight


@inline
def _add_column(path: Path, pool: Pool, work: Labelling, k: int, candidate: int) -> None:
    """Add the candidate to the path, and load the child's distinct runs and colours into `work`."""
    column, stride = pool.columns[candidate], path.strides[k]
    runs = len(column)
    first_runs = work.row_scratch  # By group.
    groups = 0
    for i in range(runs):
        path.columns[k, i] = column[i]
        before, after = path.agreements[k, i], path.agreements[k + 1, i]
        hash_sum = 0
        for j in range(runs):
            after[j] = before[j] + stride * (column[j] == column[i])
            hash_sum += path.hashes[after[j]]
        starts_group = path.starts[k, i] or column[i] != column[i - 1]
        path.starts[k + 1, i] = starts_group
        if starts_group:
            work.row_colours[0, groups] = scramble(hash_sum)
            work.marks[groups] = 0
            first_runs[groups] = i
            groups += 1
        work.marks[groups - 1] += 1

    for c in range(k + 1):
        work.column_colours[0, c] = scramble(path.scores[k + 1, c] + path.levels[c])
        for group in range(groups):
            work.matrix[c, group] = path.columns[c, first_runs[group]]
    work.counters[ROWS] = groups
    work.counters[COLUMNS] = k + 1
    path.frames[k + 1, GROUPS] = groups
    path.frames[k + 1, LAST_COLUMN] = candidate


@inline
def _ties_on_score(path: Path, k: int, c: int) -> bool:
    """Whether column c has the levels and the score of the new one."""
    return bool(path.levels[c] == path.levels[k] and path.scores[k + 1, c] == path.scores[k + 1, k])


@inline
def _are_equal(path: Path, a: int, b: int) -> bool:
    """Whether two columns are the same, which they can be only at strength 1."""
    if path.strength > 1:
        return False
    return compare(path.columns[a], path.columns[b], path.columns.shape[1]) == 0
