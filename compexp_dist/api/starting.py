"""A first job file."""

from compexp_dist.kinds.registry import template


def new(kind: str) -> str:
    """The text of a commented job file of this kind, which runs as it is."""
    return template(kind)
