"""How a file is written: what the user has said of it, and the delimiter that its data show.

The delimiter is found by a vote. Comments and quoted cells are masked first, so that the signs
within them do not count. Each of the last lines that has numbers then votes for the delimiter that
cuts it into numbers, and for the width that this gives. Its vote weighs the share of its cells that
are numbers. So a title with a date in it has little say, and several titles seldom agree.
"""

import itertools
import re
from collections import defaultdict
from dataclasses import dataclass, replace

from compexp_dist.errors import InputError
from compexp_dist.space import Space
from compexp_dist.tables import cells

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|"}
_DECIMAL_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}
_ONE_COLUMN = ";"  # The delimiter of a table with one column. Any sign that is in no number does.
_VOTING_LINES = 200
_SAMPLED_CELLS = 40  # A line votes by its first so many cells.

# The start of a comment. A spreadsheet's #N/A or #DIV/0! is a cell, though it may begin a line.
COMMENT = re.compile(r"[ \t]*(%|#(?!N/A|[A-Z/0]+[!?]))")
# A narrow space between a number's thousands.
GROUPING_SPACE = re.compile(rf"(?<=\d)[{cells.NARROW_SPACES}](?=\d{{3}}(?!\d))")
_COMMENT_OR_QUOTED = re.compile(
    rf'^{COMMENT.pattern}.*|(?<![^,;|\s])"(?P<cell>(?:[^"]++|"")*+)"(?![^,;|\s])', re.MULTILINE
)
_ONE_OR_TWO_NUMBERS = re.compile(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?")
_DAY_AND_YEAR = re.compile(r"\d, +\d{4}\b")


@dataclass(frozen=True)
class Dialect:
    """What the user has said about a file. The rest is inferred."""

    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None  # Only a workbook has sheets.
    only_words: bool = False  # Whether the table may have no numbers to show where its data are.

    def for_space(self, space: Space | None) -> "Dialect":
        """The dialect for a table of these factors, which has only words if all are categories."""
        return replace(self, only_words=bool(space and space.categories.all()))

    @property
    def mark(self) -> str | None:
        """The decimal mark, "." or ",", if the user has named one."""
        if self.decimal is None:
            return None
        if self.decimal not in _DECIMAL_MARKS:
            raise InputError(f'decimal must be "point" or "comma", not "{self.decimal}"')
        return _DECIMAL_MARKS[self.decimal]

    def delimiter_of(self, text: str, source: str) -> str:
        """The delimiter that the user has named, or else the one that a file's text shows."""
        delimiter = DELIMITERS.get(self.delimiter or "", self.delimiter)
        if not delimiter and self.only_words:
            delimiter = _delimiter_between_words(text)
        if not delimiter:
            delimiter = _delimiter_between_numbers(text, source, self.mark)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise InputError(
                f"the delimiter must be one character, or one of {', '.join(DELIMITERS)}"
            )
        return delimiter


def usual_decimal_mark(delimiter: str) -> str:
    """The decimal mark of most files with this delimiter."""
    return "," if delimiter == ";" else "."


def split_at(text: str, delimiter: str) -> list[str]:
    """The text cut at each delimiter. A space stands for any run of white space."""
    return text.split() if delimiter == " " else text.split(delimiter)


def _masked_lines(text: str) -> list[str]:
    return _COMMENT_OR_QUOTED.sub(_mask, text).split("\n")


def _mask(match: re.Match[str]) -> str:
    """What stands in for a quoted cell or a comment.

    A cell becomes a plain number or a plain word. A comment without numbers may be a header, so
    it keeps its commas.
    """
    if match["cell"] is not None:
        return "0.0" if cells.is_number(match["cell"].strip()) else "q"
    comment = match[0]
    has_number = re.search(r"\b\d", comment)
    return "" if has_number else "#" + "," * comment.count(",")


def _delimiter_between_words(text: str) -> str | None:
    """The sign that every line has equally often, or None if the lines disagree."""
    lines = [line for line in _masked_lines(text) if line.strip("#,")]
    signs = [sign for sign in ",;\t|" if any(sign in line for line in lines)]
    if not signs:
        return _ONE_COLUMN
    for sign in signs:
        if len({line.count(sign) for line in lines}) == 1:
            return sign
    return None


def _delimiter_between_numbers(text: str, source: str, mark: str | None) -> str:
    """The delimiter that wins the vote. `mark` is the decimal mark, if the user has named one."""
    if not text.isascii():
        text = cells.normalize_signs(GROUPING_SPACE.sub("", text))
    masked = _masked_lines(text)
    sample = [line.strip(" ") for line in masked if line.strip(" \t,;#")][-_VOTING_LINES:]
    votes: dict[tuple[str, int], float] = defaultdict(float)
    voters, abstainers = [], []
    for line in reversed(sample):  # A tie goes to the last line.
        if delimiter := _delimiter_of_line(line, mark):
            texts = split_at(line, delimiter)
            votes[delimiter, len(texts)] += _count_numbers(texts) / min(len(texts), _SAMPLED_CELLS)
            voters.append(line)
        else:
            abstainers.append(line)
    if not votes:
        return next((sign for sign in ";|\t," if sign in "".join(sample)), " ")

    delimiter, width = max(votes, key=votes.__getitem__)
    if delimiter == "," and mark is None:
        _refuse_ambiguous_comma([line.strip() for line in masked if line.strip()], source)
    if delimiter == " " and abstainers and mark != ",":
        header = abstainers[0]  # The last line that has no numbers.
        if _header_shows_commas(header, voters, width):
            return ","
    return delimiter


def _header_shows_commas(header: str, rows: list[str], spaced_width: int) -> bool:
    """Whether a header fits the rows when all are cut at commas, and not when cut at spaces.

    In a row such as `run 1,5`, only the header can tell a delimiter from a decimal comma.
    """
    commas = header.count(",")
    fits_commas = commas > 0 and all(row.count(",") == commas for row in rows)
    return fits_commas and len(header.split()) != spaced_width


def _delimiter_of_line(line: str, mark: str | None) -> str | None:
    """The delimiter that cuts this line into numbers, if any does."""
    commas_may_delimit = mark != ","
    words = _first_cells(line, None)
    for sign in ";|\t":
        if sign in line and _cuts_into_numbers(line, sign, words, commas_may_delimit):
            return sign

    has_numbers_between_commas = "," in line and _count_numbers(_first_cells(line, ",")) > 0
    # As in `0,5 0,25`, whose commas are all within numbers.
    has_decimal_commas = len(words) > 1 and all(_is_number(word) for word in words if "," in word)
    if has_numbers_between_commas and commas_may_delimit and not has_decimal_commas:
        return ","
    if _count_numbers(words):
        return " " if len(words) > 1 else _ONE_COLUMN
    return "," if has_numbers_between_commas else None


def _cuts_into_numbers(line: str, sign: str, words: list[str], commas_may_delimit: bool) -> bool:
    """Whether a sign gives a line some numbers, and no fewer than commas would find in the rest.

    `words` are the line's cells if it is cut at white space.
    """
    texts = _first_cells(line, sign)
    count = _count_numbers(texts)
    if sign == "\t" and len(words) > len(texts) and _count_numbers(words) == len(words):
        return False  # Tabs and spaces together align the numbers.
    if not commas_may_delimit:
        return count > 0
    unread = [text for text in texts if "," in text and not _is_number(text)]
    count_by_commas = sum(_count_numbers(_first_cells(text, ",")) for text in unread)
    return count >= max(count_by_commas, 1)


def _first_cells(line: str, separator: str | None) -> list[str]:
    return line.split(separator, _SAMPLED_CELLS)[:_SAMPLED_CELLS]


def _count_numbers(texts: list[str]) -> int:
    return sum(map(_is_number, texts[:_SAMPLED_CELLS]))


def _is_number(text: str) -> bool:
    """Whether a cell is a number. One that ends with a comma was more likely cut wrongly."""
    text = text.strip()
    return cells.is_number(text) and not text.endswith(",")


def _refuse_ambiguous_comma(lines: list[str], source: str) -> None:
    """Refuse rows such as `1,5`, unless a header with a comma shows that they have two cells."""
    rows = list(itertools.takewhile(_ONE_OR_TWO_NUMBERS.fullmatch, reversed(lines)))
    line_above = lines[-len(rows) - 1] if len(rows) < len(lines) else ""
    if "," in line_above and not _DAY_AND_YEAR.search(line_above):
        return
    if ambiguous := [row for row in rows if "," in row]:
        raise InputError(
            f"{source}: {ambiguous[0][:40]} may be two whole numbers or one with a decimal comma; "
            "settle it with --delimiter comma or --decimal comma"
        )
