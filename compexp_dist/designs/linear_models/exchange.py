"""Coordinate exchange (Meyer and Nachtsheim 1995), with a temperature.

A *sweep* offers each run every candidate of each group in turn. A is the inverse of X'X, and B is
A W A for the region's moments W. If the row f gives way to g, det X'X is multiplied by
r = (1 + g'Ag)(1 - f'Af) + (f'Ag)^2, and the average variance tr(A W) falls by
((1 - f'Af) g'Bg + 2 f'Ag f'Bg - (1 + g'Ag) f'Bf) / r.
"""

import math
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.compiled.random import uniform
from compexp_dist.ndarrays import Array, FloatArray, IntArray

_WINDOW = 24  # While it is warm, a group offers only so many of its candidates.
_LEAST_RATIO = 1e-4  # A worse exchange might leave the matrix singular.
_LEAST_GAIN = 1e-9
_HOPELESS = 8.0  # An exchange that loses so many temperatures is never made.


class Tables(NamedTuple):
    """The candidates of all groups. A run's row is the product of its candidates' `parts`."""

    parts: FloatArray  # (candidate, column)
    firsts: IntArray  # Each group's first candidate, and then the number of all.
    coarse: IntArray  # (group,)
    columns: IntArray  # (group, place): those that depend on the group,
    widths: IntArray  # and how many they are.


class State(NamedTuple):
    chosen: IntArray  # (run, group): the candidates.
    matrices: FloatArray  # A, and for the I criterion B.
    variance: FloatArray  # Its one entry is tr(A W).
    # The rest is room to work in.
    row: FloatArray
    rest: FloatArray  # The row's columns that depend on a group, without that group's part.
    change: FloatArray  # From those columns to a candidate's.
    products: FloatArray  # Each matrix times a row,
    forms: FloatArray  # and the row times that.

    @classmethod
    def of(cls, chosen: IntArray, matrices: FloatArray, variance: float) -> "State":
        count, width, _ = matrices.shape
        row, rest, change = np.empty((3, width))
        work = row, rest, change, np.empty((count, width)), np.empty(count)
        return cls(chosen, matrices, np.array([variance]), *work)


@inline
def _fill_row(tables: Tables, state: State, run: int) -> None:
    for j in range(len(state.row)):
        state.row[j] = 1.0
    for candidate in state.chosen[run]:
        for j in range(len(state.row)):
            state.row[j] *= tables.parts[candidate, j]


@outline
def _multiply(state: State) -> None:
    """Fill in the `products` and the `forms` of the row."""
    row, products = state.row, state.products
    for m in range(len(products)):
        for j in range(len(row)):
            products[m, j] = 0.0
        for i in range(len(row)):
            entry = row[i]
            if entry != 0:
                for j in range(len(row)):
                    products[m, j] += entry * state.matrices[m, i, j]
        state.forms[m] = 0.0
        for j in range(len(row)):
            state.forms[m] += row[j] * products[m, j]


@outline
def _add_row(state: State, sign: float) -> None:
    """Add the row to the design, or with a `sign` of -1 take it out."""
    _multiply(state)
    matrices, products = state.matrices, state.products
    scale = sign / (1 + sign * state.forms[0])
    for i in range(len(state.row)):
        of_a = scale * products[0, i]
        for j in range(len(state.row)):
            matrices[0, i, j] -= of_a * products[0, j]
        if len(matrices) > 1:
            of_b = scale * (products[1, i] - of_a * state.forms[1])
            for j in range(len(state.row)):
                matrices[1, i, j] -= of_a * products[1, j] + of_b * products[0, j]
    if len(matrices) > 1:
        state.variance[0] -= scale * state.forms[1]


@inline
def _forms(tables: Tables, state: State, group: int, m: int) -> tuple[float, float]:
    """f'Mg and g'Mg, for the matrix M, the row f and its changed form g."""
    linear, quadratic = 0.0, 0.0
    for a in range(tables.widths[group]):
        i, inner = tables.columns[group, a], 0.0
        for b in range(a):
            inner += state.matrices[m, i, tables.columns[group, b]] * state.change[b]
        quadratic += state.change[a] * (2 * inner + state.matrices[m, i, i] * state.change[a])
        linear += state.change[a] * state.products[m, i]
    return state.forms[m] + linear, state.forms[m] + 2 * linear + quadratic


@inline
def _gain(tables: Tables, state: State, group: int, candidate: int) -> float:
    """By how much a candidate raises ln det X'X, or lowers p ln tr(A W)."""
    for a in range(tables.widths[group]):
        j = tables.columns[group, a]
        state.change[a] = state.rest[a] * tables.parts[candidate, j] - state.row[j]
    fag, gag = _forms(tables, state, group, 0)
    ratio = (1 + gag) * (1 - state.forms[0]) + fag**2
    if ratio < _LEAST_RATIO:
        return -math.inf
    if len(state.matrices) == 1:
        return math.log(ratio)
    fbg, gbg = _forms(tables, state, group, 1)
    fall = ((1 - state.forms[0]) * gbg + 2 * fag * fbg - (1 + gag) * state.forms[1]) / ratio
    return -len(state.row) * math.log(max(1 - fall / state.variance[0], 1e-12))


@outline
def _choose(
    tables: Tables, state: State, run: int, group: int, temperature: float, random: Array
) -> int:
    """A candidate, with a probability that is proportional to exp(gain / temperature)."""
    for a in range(tables.widths[group]):
        state.rest[a] = 1.0
        for other in range(len(tables.widths)):
            if other != group:
                state.rest[a] *= tables.parts[state.chosen[run, other], tables.columns[group, a]]
    first, present = tables.firsts[group], state.chosen[run, group]
    count = tables.firsts[group + 1] - first
    if temperature > 0:
        count = min(tables.coarse[group], _WINDOW)
        if tables.coarse[group] > count:
            first += int(uniform(random) * (tables.coarse[group] - count + 1))

    choice, best, total_weight = present, _LEAST_GAIN, 1.0
    for candidate in range(first, first + count):
        gain = _gain(tables, state, group, candidate) if candidate != present else -math.inf
        if temperature == 0:
            if gain > best:
                choice, best = candidate, gain
        elif gain > -_HOPELESS * temperature:
            weight = math.exp(min(gain / temperature, 200.0))
            total_weight += weight
            if uniform(random) * total_weight < weight:
                choice = candidate
    return int(choice)


@kernel
def sweep(tables: Tables, state: State, temperatures: FloatArray, random: Array) -> None:
    """Make a sweep at each temperature. One at 0 that changes nothing is the last."""
    for temperature in temperatures:
        has_changed = False
        for run in range(len(state.chosen)):
            _fill_row(tables, state, run)
            _multiply(state)
            for group in range(len(tables.widths)):
                present = state.chosen[run, group]
                choice = _choose(tables, state, run, group, temperature, random)
                if choice != present:
                    has_changed = True
                    for candidate, sign in ((choice, 1.0), (present, -1.0)):
                        state.chosen[run, group] = candidate
                        _fill_row(tables, state, run)
                        _add_row(state, sign)
                    state.chosen[run, group] = choice
                    _fill_row(tables, state, run)
                    _multiply(state)
        if temperature == 0 and not has_changed:
            return
