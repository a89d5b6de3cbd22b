"""What is shown to people, in no particular medium.

A result is presented as a list of blocks: paragraphs, headings, tables, warnings and code. The
package `reports` renders them on a terminal or as a page. The functions here put numbers and names
into words.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

_TIME_UNITS = (("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60))


class Heading(NamedTuple):
    text: str


class Figure(str):
    """A number that is already formatted. A table aligns it as a number, and not as text."""


class Listing(NamedTuple):
    """A table. A cell that is None is a missing value."""

    columns: Sequence[str]
    rows: Sequence[Sequence[object]]

    @classmethod
    def from_columns(cls, columns: Mapping[str, Sequence[object]]) -> "Listing":
        """A table from the cells under each heading."""
        return cls(list(columns), list(zip(*columns.values(), strict=True)))

    @property
    def is_text_column(self) -> list[bool]:
        """Whether each column holds words, and not figures."""
        return [any(type(row[i]) is str for row in self.rows) for i in range(len(self.columns))]


class Caution(NamedTuple):
    """A paragraph that is highlighted as a warning."""

    text: str

    @classmethod
    def of(cls, warning: str) -> "Caution":
        """A warning from the log, as a sentence.

        The warning gets a prefix, and no capital, since it may begin with a name of the user's.
        """
        return cls(f"Warning: {warning}.")


class Code(NamedTuple):
    """A command or the text of a file, which is never wrapped, so that it can be copied."""

    text: str
    is_command: bool = False


Block = str | Heading | Listing | Caution | Code  # A plain string is a paragraph.


def printable(text: str) -> str:
    """The text with an escape sequence for each unprintable character, apart from newlines.

    A name from a user's file must not steer the terminal, or hide in a page.
    """
    return "".join(char if char.isprintable() or char == "\n" else _escape(char) for char in text)


def _escape(char: str) -> str:
    return ascii(char).strip("'")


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
    """A number to `digits` significant digits, with its trailing zeros: 0.5000, or 25,500.

    A large number has an exponent only from ten million on.
    """
    text = f"{value:#.{digits}g}".rstrip(".")
    rounded = float(text)
    # From here on, the format "g" would use an exponent or leave out the thousands' separator.
    least_large = 10 ** min(digits, 3)
    if least_large <= abs(rounded) < 1e7:
        whole_digits = len(str(int(abs(value))))
        decimals = max(digits - whole_digits, 0)
        text = f"{rounded:,.{decimals}f}"
    return Figure(text)


def short(value: float, digits: int) -> str:
    """A number to `digits` significant digits, in few characters: 2.55e7, and not 25500000."""
    scientific = f"{value:.{digits - 1}e}"
    mantissa, exponent = scientific.split("e")
    if "." in mantissa:
        mantissa = mantissa.rstrip("0").rstrip(".")
    with_exponent = f"{mantissa}e{int(exponent)}"

    rounded = float(scientific) + 0  # Adding 0 turns -0.0 into 0.0.
    plain = f"{rounded:.15g}"
    # Up to five characters, the plain form is the easier to read, even if it is the longer.
    if "e" in plain or len(plain) > max(5, len(with_exponent)):
        return with_exponent
    return plain


def shown(value: Any, width: int = 60) -> str:
    """A value much as a job file would have it, cut to `width` characters."""
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= width else text[: width - 3] + "..."


def label(parameters: Mapping[str, Any]) -> str:
    """Keys and their values in one line: `radius = 0.1, alpha = 0`."""
    return ", ".join(f"{key} = {shown(value, width=40)}" for key, value in parameters.items())


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A count and its noun: `1 run`, or `1,200 runs`."""
    if count == 1:
        return f"{count:,} {noun}"
    return f"{count:,} {plural or noun + 's'}"


def with_runs(name: str, runs: int) -> str:
    """A design's name and then its number of runs, unless the name already begins with that."""
    size = counted(runs, "run")
    return name if name.startswith((size, f"{runs} runs")) else f"{name} ({size})"


def other_sizes(runs: int, rival_runs: Iterable[int]) -> str:
    """A caveat that the best design has more `runs` than some of its rivals.

    The caveat begins with a space, to follow another sentence. It is empty if no rival is smaller.
    """
    smaller = [size for size in rival_runs if size < runs]
    if not smaller:
        return ""
    least, most = min(smaller), max(smaller)
    sizes = f"{least:,}" if least == most else f"{least:,} to {most:,}"
    return f" It costs more: {counted(runs, 'run')}, against {sizes}."


def duration(seconds: float) -> str:
    """A time in the largest unit of which it has at least two: `90 s`, or `2.5 h`."""
    for unit, unit_seconds in _TIME_UNITS:
        if seconds >= 2 * unit_seconds:
            return f"{seconds / unit_seconds:.3g} {unit}"
    if seconds >= 10:
        return f"{seconds:.0f} s"
    return f"{max(seconds, 0.1):.1f} s"


def span_in_words(first: float, last: float) -> str:
    """A span that is short beside its ends, as one of dates is, gets more digits."""
    digits = 6 if last - first > 1e-3 * abs(last) else 15
    return f"{first:.{digits}g} to {last:.{digits}g}"
