"""What any array confounds, in the names of its factors. Arrays are (factor, run).

A *term* is a main effect, or an interaction of two factors such as a:b. Two terms are *aliased* if
they share a contrast, so that the runs cannot tell that part of one from the other.
"""

import itertools
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from compexp_dist.designs.orthogonal.general import patterns
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.regression.terms import centred_basis, contrasts, products

_MOST_RUNS, _MOST_FACTORS, _MOST_AGREEMENTS = 5000, 256, 10**6
_MOST_CONTRASTS = 4000
_ROUNDING = 1e-9


def can_describe(runs: int, levels: Sequence[int]) -> bool:
    agreements = math.prod(count + 1 for count in Counter(levels).values())
    return runs <= _MOST_RUNS and len(levels) <= _MOST_FACTORS and agreements <= _MOST_AGREEMENTS


def described(array: Array, levels: Sequence[int], names: Sequence[str]) -> Json:
    """The `resolution` is None for a full factorial, and `aliases` if the terms are too many."""
    words = patterns.pattern(array, levels)
    strength = patterns.strength_of(words)
    can_list = patterns.model_terms(levels, interactions=True) <= _MOST_CONTRASTS
    aliases, partial = _aliases(array, levels, names) if can_list else (None, None)
    efficiencies = {
        model: float(patterns.d_efficiencies(array[None], levels, has_interactions)[0])
        for model, has_interactions in (("main_effects", False), ("interactions", True))
    }
    return {
        "levels": list(levels),
        "strength": strength,
        "resolution": strength + 1 if strength < len(levels) else None,
        "word_length_pattern": words,
        "d_efficiency": efficiencies,
        "aliases": aliases,
        "partial_aliasing": partial,
    }


def _bases(array: Array, levels: Sequence[int], names: Sequence[str]) -> dict[str, FloatArray]:
    """An orthonormal basis of each term's centred contrasts, as (run, contrast)."""
    blocks = {
        name: contrasts(q)[column] for name, q, column in zip(names, levels, array, strict=True)
    }
    for first, second in itertools.combinations(names, 2):
        blocks[f"{first}:{second}"] = products([blocks[first], blocks[second]])
    bases = {}
    for term, block in blocks.items():
        basis = centred_basis(block, _ROUNDING)
        if basis.size:  # Else its two factors are one, which their own terms show.
            bases[term] = basis
    return bases


def _aliases(
    array: Array, levels: Sequence[int], names: Sequence[str]
) -> tuple[list[list[str]], float]:
    """Lists of a term and those that it is aliased with, and the greatest correlation between a
    contrast of a main effect and one of another term that is not aliased with it."""
    bases = _bases(array, levels, names)
    terms, sizes = list(bases), np.array([basis.shape[1] for basis in bases.values()])
    starts = sizes.cumsum() - sizes
    stacked = np.hstack(list(bases.values()))
    chains: list[list[str]] = []
    listed: set[int] = set()
    partial = 0.0
    for term, basis in enumerate(bases.values()):
        is_main = terms[term] in names
        cosines = basis.T @ stacked
        squares = np.add.reduceat(np.square(cosines).sum(axis=0), starts)
        aliased = []
        for other in np.flatnonzero(squares > (_ROUNDING if is_main else 1 - _ROUNDING)).tolist():
            if other > term:
                block = cosines[:, starts[other] : starts[other] + sizes[other]]
                correlation = np.linalg.norm(block, 2 if min(block.shape) > 1 else None)
                if correlation > 1 - _ROUNDING:
                    aliased.append(other)
                elif is_main:
                    partial = max(partial, float(correlation))
        if aliased and term not in listed:
            chains.append([terms[number] for number in (term, *aliased)])
            if sizes[term] == 1:  # A term of several contrasts may share each with other terms.
                listed.update(other for other in aliased if sizes[other] == 1)
    return chains, round(partial, 12)
