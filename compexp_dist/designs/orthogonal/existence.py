"""Whether any linear array has a given strength.

The formulas are for q^k runs, d factors and strength t. The dual of such an array is a code of
length d, dimension d - k and distance t + 1, so the bounds of coding theory apply.
"""

import math
from functools import cache

from compexp_dist.designs.orthogonal.counting import closed_form
from compexp_dist.designs.orthogonal.field import prime_of
from compexp_dist.designs.orthogonal.walk import Family, TooHardError, Walk

_PATIENCE = 2_000_000_000  # In units of `Walk.cost`: a few seconds.


@cache
def exists(family: Family) -> bool | None:
    """Whether the family has an array, or None if neither a theorem nor a short search tells."""
    verdict = exists_by_theorem(family)
    if verdict is not None:
        return verdict
    try:
        return any(len(batch.columns) for batch in Walk(family, patience=_PATIENCE).batches())
    except TooHardError:
        return None


def exists_by_theorem(family: Family) -> bool | None:
    """Whether the family has an array, or None if no theorem tells."""
    q, k, d, t = family.levels, family.rank, family.factors, family.strength
    if t > k:
        return False
    count = closed_form(family)
    if count is not None:
        return count > 0
    if t == k and d <= q + 1:  # Reed-Solomon codes.
        return True
    if t == k and (k >= q or prime_of(q) == q):  # Bush (1952); Ball (2012) for primes.
        return False
    if t == 3 and (q == 2 or k <= 4):
        return d <= _largest_cap(q, k)
    if q**k < _rao_bound(q, d, t) or d < _griesmer_bound(q, d - k, t + 1):
        return False
    if _ball_size(q, d - 1, t - 1) < q**k:  # Varshamov: a greedy choice never runs out of columns.
        return True

    # The runs at level 0 of a factor form an array with a row, a factor and a strength less.
    derived_exists = exists_by_theorem(Family(q, k - 1, d - 1, t - 1))
    if derived_exists is False:
        return False
    if q == 2 and t % 2 == 1:  # Folding that array over adds the factor and the odd strength again.
        return derived_exists
    return None


def _largest_cap(q: int, k: int) -> int:
    """The most factors at strength 3, for q = 2 or for k = 3 or 4 (Bose 1947; Qvist 1952)."""
    if q == 2:
        return int(2 ** (k - 1))
    if k == 4:
        return q * q + 1
    return q + 2 if q % 2 == 0 else q + 1


def _rao_bound(q: int, d: int, t: int) -> int:
    """The fewest runs that an array of d factors and strength t can have."""
    runs = _ball_size(q, d, t // 2)
    if t % 2 == 1:
        runs += math.comb(d - 1, t // 2) * (q - 1) ** (t // 2 + 1)
    return runs


def _griesmer_bound(q: int, dimension: int, distance: int) -> int:
    """The least length that a linear code can have: the sum of distance / q^i, each rounded up."""
    return sum(-(-distance // q**i) for i in range(dimension))


def _ball_size(q: int, length: int, radius: int) -> int:
    """The number of vectors of GF(q)^length that have at most `radius` entries other than 0."""
    return int(sum(math.comb(length, i) * (q - 1) ** i for i in range(radius + 1)))
