"""Mixing where the potential is nearly a hard core.

A close pair then seldom forms, and in a tight design it takes hundreds of sweeps to part. So the
chain samples a law in which a design with any close pair is e^relief times as likely, and a sweep
that ends in such a design counts only with the chance e^-relief. The sweeps that count have exactly
the model's law, and among them a close pair forms more often and parts sooner.
"""

import math

from compexp_dist.compiled.jit import inline
from compexp_dist.designs.strauss.model import Model
from compexp_dist.ndarrays import FloatArray

# What a chain has seen in burn-in, from its first design with no close pair on: the sweeps without
# one, and those with one, each weighted by its chance to count.
_APART, _CLOSE = range(2)
VISITS = 2

_MOST_RELIEF = 7.0
HARD_FROM = 4.7  # beta, for a gamma just below 0.01. Relief leaves a close pair at least this dear.
_SPARE_SWEEPS = 3.0  # Those that do not count, for each that has no close pair.
# In burn-in, the hardest cores get at least this relief, so that the pairs of the start can part.
_BURN_IN_RELIEF = 2.0


def most_relief(model: Model) -> float:
    """0 for a model that is no hard core."""
    main, *others = model.potentials
    is_flat = main.alpha == 0 and not others
    return min(max(main.beta - HARD_FROM, 0.0), _MOST_RELIEF) if is_flat else 0.0


@inline
def relief_of(visits: FloatArray, most: float, is_burn_in: bool) -> float:
    odds = visits[_APART] / (visits[_CLOSE] + 0.5)
    least = max(most - _MOST_RELIEF + _BURN_IN_RELIEF, 0.0) if is_burn_in else 0.0
    return min(max(math.log(_SPARE_SWEEPS * odds + 1e-9), least), most)


@inline
def visit(visits: FloatArray, has_close_pair: bool, relief: float) -> None:
    if not has_close_pair:
        visits[_APART] += 1
    elif visits[_APART]:
        visits[_CLOSE] += math.exp(-relief)


@inline
def relieved(allowance: float, energy: float, relief: float) -> float:
    """The rise in U that is allowed, given that in max(U - relief, 0)."""
    if allowance + max(energy - relief, 0.0) < 0:
        return -math.inf
    return allowance + max(relief - energy, 0.0)
