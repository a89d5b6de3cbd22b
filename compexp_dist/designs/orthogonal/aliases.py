"""A regular fraction in the usual letters: its generators, and its effects that are aliased.

E = AB^2C says that the level of E is that of A, plus twice that of B, plus that of C.
"""

import itertools
import string
from collections import defaultdict

import numpy as np

from compexp_dist.designs.orthogonal import forms
from compexp_dist.designs.orthogonal.field import field
from compexp_dist.designs.orthogonal.spec import ArraySpec, Part
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import IntArray

# The letter I stands for the identity, so no factor has it.
_LETTERS = (string.ascii_uppercase + string.ascii_lowercase).replace("I", "").replace("i", "")
_MAX_EFFECTS = 20_000


def described(generator: IntArray, spec: ArraySpec) -> Json:
    """A fraction's `generators` and `aliases`, in letters.

    The aliases are the sets of main effects and two-factor interactions that cannot be told apart,
    or None if there are too many such effects to list.
    """
    names = _factor_names(spec.factors)
    reduced = forms.reduce_from_left(generator, spec)
    can_list_effects = spec.factors**2 * max(spec.levels) / 2 <= _MAX_EFFECTS
    equations: dict[int, str] = {}
    chains = []
    for part in spec.parts:
        columns = dict(zip(part.factors, reduced[part.rows, part.factors].T, strict=True))
        equations |= _defining_equations(part, columns, names)
        if can_list_effects:
            chains += _alias_chains(part, columns, names)
    return {
        "generators": [equations[factor] for factor in sorted(equations)],
        "aliases": chains if can_list_effects else None,
    }


def _factor_names(factors: int) -> list[str]:
    if factors <= len(_LETTERS):
        return list(_LETTERS[:factors])
    return [f"F{factor + 1}" for factor in range(factors)]


def _effect_name(powers: dict[int, int], names: list[str]) -> str:
    """The name of an effect, such as AB^2C or F1:F2^2, from the power of each of its factors."""
    terms = []
    for factor, power in sorted(powers.items()):
        if power == 1:
            terms.append(names[factor])
        elif power > 1:
            terms.append(f"{names[factor]}^{power}")
    separator = ":" if len(names[0]) > 1 else ""
    return separator.join(terms)


def _defining_equations(
    part: Part, columns: dict[int, IntArray], names: list[str]
) -> dict[int, str]:
    """An equation such as E = AB^2C for each factor of a part that is not a basic one.

    `columns` has each factor's column of the reduced generator, and a basic factor leads a row.
    """
    basic_factors = []
    for row in range(part.rank):
        basic_factors.append(next(factor for factor in part.factors if columns[factor][row]))
    equations = {}
    for factor, column in columns.items():
        if factor not in basic_factors:
            powers = dict(zip(basic_factors, column.tolist(), strict=True))
            equations[factor] = f"{names[factor]} = {_effect_name(powers, names)}"
    return equations


def _alias_chains(part: Part, columns: dict[int, IntArray], names: list[str]) -> list[list[str]]:
    """The sets of a part's effects that are aliased: their columns are multiples of each other."""
    gf = field(part.levels)
    effects = {_effect_name({factor: 1}, names): column for factor, column in columns.items()}
    for first, second in itertools.combinations(columns, 2):
        for power in range(1, part.levels):
            name = _effect_name({first: 1, second: power}, names)
            effects[name] = gf.add[columns[first], gf.multiply[power, columns[second]]]

    chains = defaultdict(list)  # By the column, scaled so that its first entry other than 0 is 1.
    chains[np.zeros(part.rank, np.uint8).tobytes()].append("I")
    for name, column in effects.items():
        leading_entry = column[np.argmax(column > 0)]
        scaled = gf.multiply[gf.inverse[leading_entry], column]
        chains[scaled.tobytes()].append(name)
    return [chain for chain in chains.values() if len(chain) > 1]
