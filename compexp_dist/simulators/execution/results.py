"""What a run gave, in a form that does not depend on what the job's outputs are called.

A *cell* is one output of one run: a finite number, or the reason why there is none.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from compexp_dist.errors import join_names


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


Cell = float | Missing
Cells = dict[str, Cell] | str  # By output, or else why the whole run has failed.


def cell_of(number: float) -> Cell:
    if math.isfinite(number):
        return number
    return Missing("is NaN" if math.isnan(number) else "is infinite")


def cell_in_json(entry: Any) -> Cell:
    return Missing(*entry) if isinstance(entry, list | tuple) else float(entry)


class Returned(NamedTuple):
    """What a function returned. Among its numbers, None stands for anything but one number."""

    named: dict[str, Cell | None] | None = None  # If it has names, as a mapping does.
    ordered: list[Cell | None] | None = None  # If it has an order, as a tuple does.
    shown: str = ""  # How it prints, for a message.

    def cells(self, names: Sequence[str]) -> Cells:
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
        return json.dumps({key: value for key, value in vars(self).items() if value})

    @classmethod
    def of_json(cls, text: str) -> Self:
        fields = json.loads(text)
        for name in ("cells", "unread"):
            if name in fields:
                fields[name] = {key: cell_in_json(entry) for key, entry in fields[name].items()}
        if "returned" in fields:
            named, ordered, shown = fields["returned"]
            fields["returned"] = Returned(
                named and {name: _optional_cell(entry) for name, entry in named.items()},
                ordered and list(map(_optional_cell, ordered)),
                shown,
            )
        return cls(**fields)


def _optional_cell(entry: Any) -> Cell | None:
    return None if entry is None else cell_in_json(entry)
