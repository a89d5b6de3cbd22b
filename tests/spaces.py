"""Factors of every type."""

from compexp_dist.settings.factors import SpaceKeys

TYPED = {
    "load": [1, 5],
    "blades": {"range": [3, 9], "type": "integer"},
    "mesh": {"values": [0.5, 1, 2, 4]},
    "alloy": {"values": ["steel", "brass", "titanium"]},
    "wind": {"distribution": "normal", "mean": 8, "sd": 2, "range": [0, 20]},
}
# The parts of a mixture.
PARTS = {"sand": [0.1, 0.6], "clay": [0.1, 0.5], "silt": [0, 0.7]}
MIXTURE = {"factors": list(PARTS), "total": 1}
# The keys of a short search for a design.
QUICK = {"seed": 1, "starts": 1, "iterations": 20_000}


def some(*names):
    """The keys of those factors of TYPED that are named."""
    return {name: TYPED[name] for name in names}


def space(factors, mixture=None):
    return SpaceKeys.model_validate({"factors": factors, "mixture": mixture}).space
