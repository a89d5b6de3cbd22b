"""How a file is written: what the user has said of it, and the delimiter that its data show."""

import itertools
import re
from collections import defaultdict
from dataclasses import dataclass, replace

from compexp_dist.errors import InputError
from compexp_dist.space import Space
from compexp_dist.tables import cells

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|"}
_ONE_COLUMN = ";"  # Any sign would do that is in no number.
# A spreadsheet's #N/A or #DIV/0! is a cell, though it may begin a line.
COMMENT = re.compile(r"[ \t]*(%|#(?!N/A|[A-Z/0]+[!?]))")
_COMMENT_OR_QUOTED = re.compile(
    rf'^{COMMENT.pattern}.*|(?<![^,;|\s])"(?P<cell>(?:[^"]++|"")*+)"(?![^,;|\s])', re.MULTILINE
)
GROUPING_SPACE = re.compile(rf"(?<=\d)[{cells.NARROW_SPACES}](?=\d{{3}}(?!\d))")
_ONE_OR_TWO = re.compile(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?")
_LINES, _CELLS = 200, 40  # Of the sample.


@dataclass(frozen=True)
class Dialect:
    """What the user has said about a file. The rest is inferred."""

    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None  # Of a workbook.
    only_words: bool = False  # Whether the table may have no numbers to show where its data are.

    def for_space(self, space: Space | None) -> "Dialect":
        return replace(self, only_words=bool(space and space.categories.all()))

    @property
    def mark(self) -> str | None:
        marks = {None: None, "point": ".", ".": ".", "comma": ",", ",": ","}
        if self.decimal not in marks:
            raise InputError(f'decimal must be "point" or "comma", not "{self.decimal}"')
        return marks[self.decimal]

    def delimiter_of(self, text: str, source: str) -> str:
        found = DELIMITERS.get(self.delimiter or "", self.delimiter)
        found = found or (_between_words(text) if self.only_words else None)
        found = found or _inferred(text, source, self.mark)
        if len(found) != 1 or found in '"\r\n':
            raise InputError(
                f"the delimiter must be one character, or one of {', '.join(DELIMITERS)}"
            )
        return found


def _masked(match: re.Match[str]) -> str:
    """Of a comment, only the commas between words are left, which may be those of a header."""
    if match["cell"] is None:
        return "" if re.search(r"\b\d", match[0]) else "#" + "," * match[0].count(",")
    return "0.0" if cells.is_number(match["cell"].strip()) else "q"


def _between_words(text: str) -> str | None:
    """The sign that every line has equally often. A table of one column has none."""
    lines = [line for line in _COMMENT_OR_QUOTED.sub(_masked, text).split("\n") if line.strip("#,")]
    for sign in ",;\t|":
        if len({line.count(sign) for line in lines}) == 1 and sign in lines[0]:
            return sign
    return None if any(sign in "".join(lines) for sign in ",;\t|") else _ONE_COLUMN


def _inferred(text: str, source: str, mark: str | None) -> str:
    """Each line that has numbers votes for a delimiter and a width, with its share of numbers.

    So a title with a date in it has little say, and several titles seldom agree.
    """
    text = text if text.isascii() else cells.typed(GROUPING_SPACE.sub("", text))
    masked = _COMMENT_OR_QUOTED.sub(_masked, text).split("\n")
    lines = [line.strip(" ") for line in masked if line.strip(" \t,;#")][-_LINES:]
    votes, voters = defaultdict[tuple[str, int], float](float), list[str]()
    for line in reversed(lines):  # A tie goes to the last.
        if delimiter := _splitting(line, mark):
            found = _split(line, delimiter)
            votes[delimiter, len(found)] += _numbers(found) / len(found[:_CELLS])
            voters.append(line)
    if not votes:
        return next((sign for sign in ";|\t," if sign in "".join(lines)), " ")
    delimiter, width = max(votes, key=votes.__getitem__)
    if delimiter == "," and mark is None:
        _refuse_if_one_or_two([line.strip() for line in masked if line.strip()], source)
    if delimiter == " " and len(voters) < len(lines) and mark != ",":
        # In `run 1,5`, only the header can tell a delimiter from a decimal comma.
        header = next(line for line in reversed(lines) if line not in voters)
        is_alike = "," in header and {line.count(",") for line in voters} == {header.count(",")}
        return "," if is_alike and len(header.split()) != width else " "
    return delimiter


def _split(line: str, delimiter: str) -> list[str]:
    return line.split(delimiter.strip(" ") or None)


def _numbers(found: list[str]) -> int:
    return sum(cells.is_number(c.strip()) and c.strip()[-1] != "," for c in found[:_CELLS])


def _splitting(line: str, mark: str | None) -> str | None:
    """The delimiter that cuts this line into numbers, if any does."""
    by_comma = _numbers(line.split(",", _CELLS)) if "," in line and mark != "," else 0
    words = line.split(None, _CELLS)[:_CELLS]
    for sign in filter(line.__contains__, ";|\t"):
        found = line.split(sign, _CELLS)[:_CELLS]
        is_aligned = sign == "\t" and _numbers(found) < _numbers(words) == len(words) > len(found)
        unread = (cell for cell in found if "," in cell and not _numbers([cell]) and mark != ",")
        rivals = sum(_numbers(cell.split(",", _CELLS)) for cell in unread)
        if _numbers(found) >= max(rivals, 1) and not is_aligned:
            return sign
    is_spaced = len(words) > 1 and all(_numbers([word]) for word in words if "," in word)
    if by_comma and not is_spaced:
        return ","
    if not _numbers(words):
        return "," if "," in line and _numbers(line.split(",", _CELLS)) else None
    return " " if len(words) > 1 else _ONE_COLUMN


def _refuse_if_one_or_two(lines: list[str], source: str) -> None:
    data = list(itertools.takewhile(_ONE_OR_TWO.fullmatch, reversed(lines)))
    above = lines[: len(lines) - len(data)][-1:] or [""]
    is_headed = "," in above[0] and not re.search(r"\d, +\d{4}\b", above[0])  # Not by a date.
    if not is_headed and (doubtful := [line for line in data if "," in line]):
        raise InputError(
            f"{source}: {doubtful[0][:40]} may be two whole numbers or one with a decimal comma; "
            "settle it with --delimiter comma or --decimal comma"
        )
