"""What is shown to people, in no particular medium."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple


class Heading(NamedTuple):
    text: str


class Figure(str):
    """A number that is already formatted."""


class Listing(NamedTuple):
    """A table. None is a missing value."""

    columns: Sequence[str]
    rows: Sequence[Sequence[object]]

    @property
    def is_text_column(self) -> list[bool]:
        """Whether each column holds words, and not figures."""
        return [any(type(row[i]) is str for row in self.rows) for i in range(len(self.columns))]


class Caution(NamedTuple):
    text: str

    @classmethod
    def of(cls, warning: str) -> "Caution":
        """A line of the log, which may begin with a user's name for something."""
        return cls(f"Warning: {warning}.")


class Code(NamedTuple):
    """It is never wrapped, so that it can be copied."""

    text: str
    is_command: bool = False


Block = str | Heading | Listing | Caution | Code


def printable(text: str) -> str:
    """A name from a file must not steer the terminal, or hide in a page."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def cell_text(value: object) -> str:
    match value:
        case None:
            return "-"
        case float():
            return f"{value:.6g}"
        case int():
            return f"{value:,}"
        case _:
            return printable(str(value))


def figure(value: float, digits: int = 4) -> Figure:
    """To so many significant digits, and with no exponent below ten million."""
    text = f"{value:#.{digits}g}".rstrip(".")
    is_large = 10 ** min(digits, 3) <= abs(float(text)) < 1e7
    return Figure(
        f"{float(text):,.{max(digits - len(str(int(abs(value)))), 0)}f}" if is_large else text
    )


def short(value: float, digits: int) -> str:
    """To so many significant digits, in the fewest signs: 2.55e7, and not 25500000."""
    rounded = float(scientific := f"{value:.{digits - 1}e}") + 0
    mantissa, power = scientific.split("e")
    compact = f"{mantissa.rstrip('0').rstrip('.') if '.' in mantissa else mantissa}e{int(power)}"
    plain = f"{rounded:.15g}"
    return compact if "e" in plain or len(plain) > max(5, len(compact)) else plain


def shown(value: Any, width: int = 60) -> str:
    """A value much as a job file would have it, cut to a width."""
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= width else text[: width - 3] + "..."


def label(parameters: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {shown(value, 40)}" for key, value in parameters.items())


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def with_runs(name: str, runs: int) -> str:
    size = counted(runs, "run")
    return name if name.startswith((size, f"{runs} runs")) else f"{name} ({size})"


def other_sizes(runs: int, every: Iterable[int]) -> str:
    """What must be said of a winner with so many runs, after a space, if others have fewer."""
    if not (fewer := sorted({size for size in every if size < runs})):
        return ""
    sizes = " to ".join(f"{size:,}" for size in dict.fromkeys([fewer[0], fewer[-1]]))
    return f" It costs more: {counted(runs, 'run')}, against {sizes}."


def duration(seconds: float) -> str:
    for unit, size in (("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{max(seconds, 0.1):.1f} s"
