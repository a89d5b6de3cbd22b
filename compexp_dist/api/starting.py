"""A first job file."""

from compexp_dist.keywords import naming_keywords
from compexp_dist.kinds.registry import template


@naming_keywords
def new(kind: str) -> str:
    """A job file to start from.

    Parameters
    ----------
    kind
        "simulate", "optimize", "strauss", "oa", "compare", "eise" or "minque".

    Returns
    -------
    str
        The text of a commented job, which runs as it is.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> 'kind = "oa"' in cx.new("oa")
    True
    """
    return template(kind)
