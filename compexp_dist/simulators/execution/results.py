"""What a run gave, in a form that does not depend on what the job's outputs are called.

A *cell* is one output of one run: a finite number, a curve, or the reason why there is none.
"""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from compexp_dist.dataset.curves import Curve, decoded, encoded
from compexp_dist.errors import InputError, join_names
from compexp_dist.ndarrays import FloatArray


class Missing(NamedTuple):
    text: str  # It follows the output's name, as in "is NaN".
    is_fault: bool = True  # If not, the run may well have given it, but that was not recorded.

    @classmethod
    def because(cls, reason: object) -> Self:
        return cls(f"is missing: {reason}")

    @classmethod
    def unrecorded(cls, reason: str) -> Self:
        return cls(f"is missing: {reason}", is_fault=False)

    @property
    def reason(self) -> str:
        return self.text.removeprefix("is missing: ")


Cell = float | Curve | Missing
Cells = dict[str, Cell] | str  # By output, or else why the whole run has failed.


def cell_of(number: float) -> Cell:
    if math.isfinite(number):
        return number
    return Missing("is NaN" if math.isnan(number) else "is infinite")


def curve_cell(axis: FloatArray, values: FloatArray, along: str) -> Cell:
    try:
        return Curve.checked(axis, values, along)
    except InputError as error:
        return Missing(str(error))


def cell_as_json(cell: Cell) -> object:
    if isinstance(cell, Curve):
        return cell.as_json()
    return list(cell) if isinstance(cell, Missing) else cell


def cell_in_json(entry: Any) -> Cell:
    if isinstance(entry, dict):
        return Curve.of_json(entry)
    return Missing(*entry) if isinstance(entry, list | tuple) else float(entry)


class Returned(NamedTuple):
    """What a function returned. Among its numbers, None stands for anything but one number."""

    named: dict[str, Cell | None] | None = None  # If it has names, as a mapping does.
    ordered: list[Cell | None] | None = None  # If it has an order, as a tuple does.
    shown: str = ""  # How it prints, for a message.

    # The named entries that are rows of numbers. One that was too long to keep is None.
    arrays: dict[str, FloatArray | None] | None = None

    def cells(self, names: Sequence[str], curves: Mapping[str, str]) -> Cells:
        """`curves` has the name of the axis of each output that is one."""
        if curves and self.named is None:
            name, along = next(iter(curves.items()))
            return f'it returned {self.shown}, and not {{"{along}": ..., "{name}": ...}}'
        if curves:
            return {name: self.named_cell(name, curves.get(name)) for name in names}
        return self._numbers(names)

    def named_cell(self, name: str, along: str | None) -> Cell:
        named, arrays = self.named or {}, self.arrays or {}
        if along is None:
            cell = named.get(name, NOT_RETURNED)
            return Missing.because("it was not one number") if cell is None else cell
        for wanted in (name, along):
            if wanted not in named:
                return Missing.because(f"{wanted} was not returned")
            if wanted not in arrays and (self.arrays is not None or named[wanted] is not None):
                return Missing.because(f"{wanted} was no row of real numbers")
        axis, values = arrays.get(along), arrays.get(name)
        if axis is None or values is None:
            return Missing.unrecorded("it was not kept when the run was made")
        return curve_cell(axis, values, along)

    def within(self, most_values: float, needed: Collection[str]) -> Self:
        """The same with the needed arrays, and the others as far as they have so many values."""
        if not self.arrays:
            return self
        arrays = dict(self.arrays)
        for name, array in arrays.items():
            if name not in needed and array is not None:
                if len(array) > most_values:
                    arrays[name] = None
                else:
                    most_values -= len(array)
        return self._replace(arrays=arrays)

    def _numbers(self, names: Sequence[str]) -> Cells:
        named, ordered = self.named or {}, self.ordered
        if ordered is not None and not all(name in named for name in names):
            entries = ordered
        elif any(name in named for name in names):
            entries = [named.get(name, NOT_RETURNED) for name in names]
        else:
            return f"it returned {join_names(named)}, and outputs names {join_names(names)}"
        cells = [entry for entry in entries if entry is not None]
        if len(cells) == len(entries) == len(names):
            return dict(zip(names, cells, strict=True))
        return (
            f"it returned {self.shown}, and not one number for each of outputs: {join_names(names)}"
        )


NOT_RETURNED = Missing.because("it was not returned")


@dataclass(frozen=True)
class RunResult:
    failure: str | None = None  # The cause, if the simulator did not end well.
    returned: Returned | None = None
    # By `Outputs.key_of`. A function's are here only if it is not known what it `returned`.
    cells: Mapping[str, Cell] = field(default_factory=dict)
    kept: Mapping[str, int] = field(default_factory=dict)  # Each kept file's compressed length.
    unread: Mapping[str, Missing] = field(default_factory=dict)  # Why a file gives no new output.
    token: str = ""  # It is written in the run's folder too, if that is kept.

    def as_json(self) -> str:
        fields = {key: value for key, value in vars(self).items() if value}
        if self.returned and self.returned.arrays is None:
            fields["returned"] = self.returned[:-1]
        return json.dumps(fields, default=_as_json)

    @classmethod
    def of_json(cls, text: str) -> Self:
        fields = json.loads(text)
        for name in ("cells", "unread"):
            if name in fields:
                fields[name] = {key: cell_in_json(entry) for key, entry in fields[name].items()}
        if "returned" in fields:
            named, ordered, shown, *rest = fields["returned"]
            arrays = (
                {name: _optional_array(text) for name, text in rest[0].items()} if rest else None
            )
            fields["returned"] = Returned(
                named and {name: _optional_cell(entry) for name, entry in named.items()},
                ordered and list(map(_optional_cell, ordered)),
                shown,
                arrays,
            )
        return cls(**fields)


def _optional_cell(entry: Any) -> Cell | None:
    return None if entry is None else cell_in_json(entry)


def _optional_array(text: str | None) -> FloatArray | None:
    return None if text is None else decoded(text)


def _as_json(value: Curve | FloatArray) -> object:
    return value.as_json() if isinstance(value, Curve) else encoded(value)
