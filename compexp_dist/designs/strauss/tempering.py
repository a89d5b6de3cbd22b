"""Mixing where the potential is nearly a hard core.

A close pair then seldom forms, and in a tight design it takes hundreds of sweeps to part. So the
chain samples a law whose energy is max(U - discount, 0), in which a design with any close pair is
e^discount times as likely. A sweep that ends in such a design counts only with the chance
e^-discount. The sweeps that count have exactly the model's law, and among them a close pair forms
more often and parts sooner.

The discount follows from how seldom the chain had a close pair in burn-in, and is fixed after it.
"""

import math

from compexp_dist.compiled.jit import inline
from compexp_dist.designs.strauss.model import Model
from compexp_dist.ndarrays import FloatArray

# The entries of `visits`, which counts sweeps of burn-in from the first without a close pair on.
_APART = 0  # The sweeps that ended without a close pair.
_CLOSE = 1  # The sweeps that ended with one, each weighted by its chance to count.
VISITS = 2

# The beta above which a potential is a hard core: that of a gamma just below 0.01. After the
# discount, a close pair still has at least this energy.
HARD_CORE_BETA = 4.7
_DISCOUNT_CAP = 7.0
_CLOSE_PER_APART = 3.0  # The aim: so many sweeps with a close pair for each one without.
# In burn-in, the hardest cores get at least this discount, so that the pairs of the start can part.
_BURN_IN_DISCOUNT = 2.0


def greatest_discount(model: Model) -> float:
    """The greatest discount that a chain may use. It is 0 unless the model is a lone hard core."""
    main, *margins = model.potentials
    if main.alpha != 0 or margins:
        return 0.0
    return min(max(main.beta - HARD_CORE_BETA, 0.0), _DISCOUNT_CAP)


@inline
def current_discount(visits: FloatArray, max_discount: float, is_burn_in: bool) -> float:
    """The discount that would give `_CLOSE_PER_APART`, as far as its limits allow."""
    odds_apart = visits[_APART] / (visits[_CLOSE] + 0.5)
    wanted = math.log(_CLOSE_PER_APART * odds_apart + 1e-9)  # The odds start at 0.
    min_discount = max(max_discount - _DISCOUNT_CAP + _BURN_IN_DISCOUNT, 0.0) if is_burn_in else 0.0
    return min(max(wanted, min_discount), max_discount)


@inline
def count_visit(visits: FloatArray, has_close_pair: bool, discount: float) -> None:
    if not has_close_pair:
        visits[_APART] += 1
    elif visits[_APART]:
        visits[_CLOSE] += math.exp(-discount)


@inline
def tempered_allowance(allowance: float, energy: float, discount: float) -> float:
    """Turn an allowed rise in max(U - discount, 0) into an allowed rise in U, which is `energy`."""
    if allowance + max(energy - discount, 0.0) < 0:
        return -math.inf  # The tempered energy would have to fall below 0.
    return allowance + max(discount - energy, 0.0)
