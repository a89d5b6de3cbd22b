"""The matrices by which an array is reported: generators in echelon form, and their duals."""

from collections.abc import Sequence

import numpy as np

from compexp_dist.designs.orthogonal.field import field
from compexp_dist.designs.orthogonal.spec import Arrays, ArraySpec, Part
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import IntArray


def _echelon_form(generator: IntArray, part: Part) -> tuple[IntArray, list[int]]:
    """A part's block of a generator in reduced echelon form, and the block's pivot columns.

    It is reduced from the right and from the bottom, so that it ends in the identity if it can.
    """
    gf = field(part.levels)
    rows: IntArray = generator[part.rows, part.factors].astype(np.uint8)
    pivots: list[int] = []
    for column in reversed(range(rows.shape[1])):
        target = len(rows) - 1 - len(pivots)  # The lowest row that has no pivot yet.
        nonzero_rows = np.flatnonzero(rows[: target + 1, column])
        if not len(nonzero_rows):
            continue
        source = nonzero_rows[-1]
        rows[[source, target]] = rows[[target, source]]
        pivot_row = gf.multiply[gf.inverse[rows[target, column]], rows[target]]
        multiples = gf.negative[rows[:, column]]
        rows = gf.add[rows, gf.multiply[multiples][:, pivot_row]]
        rows[target] = pivot_row
        pivots.insert(0, column)
    return rows, pivots


def is_full_rank(generator: IntArray, spec: ArraySpec) -> bool:
    for part in spec.parts:
        _, pivots = _echelon_form(generator, part)
        if len(pivots) < part.rank:
            return False
    return True


def reduced(generator: IntArray, spec: ArraySpec) -> IntArray:
    """The generator in echelon form. Two span the same array exactly if they have the same."""
    echelon = generator.copy()
    for part in spec.parts:
        rows, _ = _echelon_form(generator, part)
        echelon[part.rows, part.factors] = rows
    return echelon


def reduce_from_left(generator: IntArray, spec: ArraySpec) -> IntArray:
    """The generator in the form in which the first independent factors have unit columns."""
    mirrored_spec = ArraySpec(spec.levels[::-1], spec.ranks)
    return reduced(generator[:, ::-1], mirrored_spec)[:, ::-1]


def dual(generator: IntArray, spec: ArraySpec) -> IntArray:
    """A generator of the words that are orthogonal to every run: (I | -Q') for (Q | I)."""
    words = []
    for part in spec.parts:
        factors = np.array(part.factors)
        rows, pivots = _echelon_form(generator, part)
        for column in range(len(factors)):
            if column in pivots:
                continue
            word = np.zeros(spec.factors, np.int64)
            word[factors[column]] = 1
            word[factors[pivots]] = field(part.levels).negative[rows[:, column]]
            words.append(word)
    return np.array(words, np.int64).reshape(-1, spec.factors)


def mark_unit_columns(arrays: Arrays) -> IntArray:
    """Marks by (array, factor): 1 at the first column that equals each unit vector, and else 0."""
    marks = np.zeros(arrays.columns.shape, np.int8)
    array_numbers = np.arange(len(arrays))
    for part in arrays.spec.parts:
        columns = arrays.columns[:, part.factors]
        for row in range(part.rank):
            first_match = (columns == part.levels**row).argmax(axis=1)
            marks[array_numbers, np.take(part.factors, first_match)] = 1
    return marks


def to_systematic_form(arrays: Arrays) -> Arrays:
    """Canonical arrays with each part's factors in the paper's order, (Q | I)."""
    marks = mark_unit_columns(arrays)
    order = np.empty(arrays.columns.shape, np.intp)
    for part in arrays.spec.parts:
        units_last = marks[:, part.factors].argsort(axis=1, kind="stable")
        order[:, part.factors] = np.take(part.factors, units_last)
    return Arrays(
        arrays.spec,
        np.take_along_axis(arrays.columns, order, axis=1),
        np.take_along_axis(arrays.shifts, order, axis=1),
    )


def basic_first(arrays: Arrays) -> Arrays:
    """Arrays of one number of levels, with their factors in the order (I | Q)."""
    spec = arrays.spec
    reordered = arrays[:0]
    for generator in arrays.generators:
        array = Arrays.of(spec, reduce_from_left(generator, spec).tolist())
        units_first = np.lexsort([array.columns[0], 1 - mark_unit_columns(array)[0]])
        reordered += Arrays.unshifted(spec, array.columns[:, units_first])
    return reordered


def generator_record(generator: list[list[int]], shift: list[int]) -> Json:
    """An array's record in a result: its `generator`, and its `shift` if it is a translate."""
    if any(shift):
        return {"generator": generator, "shift": shift}
    return {"generator": generator}


def array_record(arrays: Arrays, i: int) -> Json:
    """The record of array i, with its generator in echelon form."""
    generator = reduced(arrays[i : i + 1].generators[0], arrays.spec)
    return generator_record(generator.tolist(), arrays.shifts[i].tolist())


def one_line(record: Json) -> str:
    """An array's record on one line: its generator and any shift, or else its runs."""
    if "array" in record:
        return _format_rows(record["array"])
    text = _format_rows(record["generator"])
    if "shift" in record:
        text += " + " + _format_rows([record["shift"]])
    return text


def _format_rows(rows: Sequence[Sequence[int]]) -> str:
    return "; ".join(" ".join(map(str, row)) for row in rows)
