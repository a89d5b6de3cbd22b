"""Whether any array has a given strength."""

import math
from functools import cache

from compexp_dist.designs.orthogonal.counting import closed_form
from compexp_dist.designs.orthogonal.field import prime_of
from compexp_dist.designs.orthogonal.walk import Family, TooHardError, Walk

_PATIENCE = 2_000_000_000  # A walk's cost: a few seconds.


@cache
def exists(family: Family) -> bool | None:
    """None if neither a theorem nor a short search settles it."""
    if (known := by_theorem(family)) is not None:
        return known
    try:
        return any(len(batch.columns) for batch in Walk(family, patience=_PATIENCE).batches())
    except TooHardError:
        return None


def by_theorem(family: Family) -> bool | None:
    """The dual is a code of length d, dimension d - k and distance t + 1, and has its bounds."""
    q, k, d, t = family.levels, family.rank, family.factors, family.strength
    if t > k:
        return False
    if (count := closed_form(family)) is not None:
        return count > 0
    if t == k and d <= q + 1:  # Reed-Solomon codes.
        return True
    if t == k and (k >= q or prime_of(q) == q):  # Bush (1952); Ball (2012) for primes.
        return False
    if t == 3 and (q == 2 or k <= 4):  # The largest caps: Bose (1947), Qvist (1952).
        return bool(d <= (2 ** (k - 1) if q == 2 else q * q + 1 if k == 4 else q + 2 - q % 2))
    rao = _ball(q, d, t // 2) + t % 2 * math.comb(d - 1, t // 2) * (q - 1) ** (t // 2 + 1)
    griesmer = sum(-(-(t + 1) // q**i) for i in range(d - k))
    if rao > q**k or griesmer > d:
        return False
    if _ball(q, d - 1, t - 1) < q**k:  # Varshamov: a greedy choice never runs out of columns.
        return True
    if q == 2 and t % 2:  # Folding over adds a factor and an odd strength, and can be undone.
        return by_theorem(Family(2, k - 1, d - 1, t - 1))
    # Deleting a factor's other levels leaves an array with a row, a factor and a strength less.
    return False if by_theorem(Family(q, k - 1, d - 1, t - 1)) is False else None


def _ball(q: int, length: int, radius: int) -> int:
    return int(sum(math.comb(length, i) * (q - 1) ** i for i in range(radius + 1)))
