"""The terms of a linear model, and their names.

A *term* lists the positions of the factors that it multiplies, in order. So (0, 1) is the
interaction a:b, and (0, 0) is the square a^2. The constant is no term, and every model has it.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce

import numpy as np

from compexp_dist.errors import InputError, suggestion
from compexp_dist.ndarrays import FloatArray

Term = tuple[int, ...]
Model = str | Sequence[str]  # One of `MODELS`, or the names of terms.

MODELS = ("linear", "interactions", "quadratic")
MOST_POWER = 9
_POWER = re.compile(r"(.+?)\s*\^\s*([1-9])")


def name_of(term: Term, names: Sequence[str]) -> str:
    powers = Counter(term).items()
    return ":".join(names[k] if power == 1 else f"{names[k]}^{power}" for k, power in powers)


def interactions(factors: int, order: int) -> list[Term]:
    return list(itertools.combinations(range(factors), order))


def squares(degrees: Sequence[int]) -> list[Term]:
    return [(k, k) for k, degree in enumerate(degrees) if degree > 1]


def terms_of(model: Model, names: Sequence[str], degrees: Sequence[int]) -> list[Term]:
    """The terms of a model, the simplest first. `degrees` has the highest power of each factor."""
    if isinstance(model, str) and model in MODELS:
        terms = interactions(len(names), 1)
        if model != "linear":
            terms += interactions(len(names), 2)
        return terms + squares(degrees) if model == "quadratic" else terms

    if isinstance(model, str):
        model = [model] if model in names else re.split(r"[,+]", model)
    terms = list(dict.fromkeys(_parsed(text.strip(), names) for text in model))
    if not terms:
        raise InputError("the model has no terms")
    for term in terms:
        for k, power in Counter(term).items():
            if power > degrees[k]:
                raise InputError(
                    f"the model cannot have {name_of(term, names)}, "
                    f"since {names[k]} is a category or has too few values"
                )
    return sorted(terms, key=len)


def _parsed(text: str, names: Sequence[str]) -> Term:
    if text in names:
        return (names.index(text),)
    if "*" in text and not all(part.strip(" ^123456789") in names for part in text.split(":")):
        raise InputError(f"the model has {text}; write an interaction as a:b, and a square as a^2")
    term: list[int] = []
    for part in map(str.strip, text.split(":")):
        name, power = part, 1
        if part not in names and (match := _POWER.fullmatch(part)):
            name, power = match[1], int(match[2])
        if name not in names:
            remedy = suggestion(name, [*names, *MODELS])
            raise InputError(f'the model has "{name}", which is no factor; {remedy}')
        term += [names.index(name)] * power
    return tuple(sorted(term))


@lru_cache(maxsize=32)
def contrasts(levels: int) -> FloatArray:
    """Helmert's contrasts as (level, contrast), each with a mean square of 1.

    That of two levels is -1 and then 1.
    """
    helmert = np.diag(np.arange(levels)) - np.triu(np.ones((levels, levels)), 1)
    columns = helmert[:, 1:]
    return np.asarray(columns / np.sqrt(np.mean(columns**2, axis=0)))


def products(blocks: Iterable[FloatArray]) -> FloatArray:
    """Every product of one column of each of these (run, column) blocks."""

    def of_two(left: FloatArray, right: FloatArray) -> FloatArray:
        return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)

    return reduce(of_two, blocks)


def centred_basis(columns: FloatArray, rounding: float = 1e-7) -> FloatArray:
    """An orthonormal basis of the columns less their means. Constants give none."""
    vectors, sizes, _ = np.linalg.svd(columns - columns.mean(axis=0), full_matrices=False)
    return np.asarray(vectors[:, sizes > rounding])
