"""A table as a solver writes it: of any length, among other text, and perhaps with several headers.

A row is read under the header that stands above it, and is never passed over for being unsound.
"""

import itertools
import re
from collections import deque
from dataclasses import replace
from pathlib import Path

from compexp_dist import files
from compexp_dist.blocks import counted
from compexp_dist.errors import InputError
from compexp_dist.tables import cells
from compexp_dist.tables.delimited import Parser, Row
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.history_lines import Entry, Scan, aligned, is_word
from compexp_dist.tables.notation import Notation
from compexp_dist.tables.reading import is_text_file, read_table
from compexp_dist.tables.table import Table

_PASSAGE_BYTES = 1 << 20
_NEIGHBOURS = 200  # The rows above one, which show its decimal mark.
_COLOUR = re.compile(r"\x1b\[[\d;]*[a-zA-Z]")


def _lines(parser: Parser, text: str) -> list[Row]:
    """A passage's lines in order, with the comments and the rows of blanks."""
    records = parser.records(_COLOUR.sub("", text))
    blanks = [Row(number, [""]) for number in records.blank_lines]
    return sorted([*records.rows, *records.comments, *blanks])


def number_in(path: Path, column: str, chosen: int | None, dialect: Dialect) -> float:
    """The number in a row, which counts from 1, or from -1 at the end. NaN if its cell is blank.

    If none is `chosen` it is the last, which must not look like a summary or a remark.
    """
    row = chosen or -1
    picked = _picked(path, column, row, dialect) if is_text_file(path) else None
    if picked is None:
        return _in_whole_table(read_table(path, dialect), column, row)
    entries, delimiter = picked
    table = _table_of(entries, str(path))
    if chosen is None and _ends_with_remark(table, is_spaced=delimiter == " "):
        raise InputError(
            f"{path}, line {table.lines[-1]} may be a row or a remark; settle that with the key row"
        )
    usual = "," if delimiter == ";" else "."
    table = replace(table, notation=Notation.of(table.columns, usual, dialect.mark) or Notation())
    if table.names.count(column) > 1:
        raise InputError(f"{path} has several columns {column}; read one of them by a pattern")
    return _last_number(table, column)


def _picked(path: Path, column: str, row: int, dialect: Dialect) -> tuple[list[Entry], str] | None:
    """The rows up to that one, and the delimiter. None if no header of words has the column."""
    source, stem = str(path), cells.key(column).partition(" ")[0]
    with files.reading(path) as file:
        passages, first_line = files.passages(file, source, _PASSAGE_BYTES), 1
        for text in passages:
            if stem in text.casefold():
                break
            first_line += text.count("\n")
        else:
            return None
        text += next(passages, "")
        delimiter = dialect.delimiter_of(text, source)
        parser = Parser(source, delimiter, passages, first_line)
        scan = Scan(source, column, is_spaced=delimiter == " ")
        kept, count = deque[Entry](maxlen=_NEIGHBOURS + max(-row, 0)), 0
        for passage in itertools.chain([text], passages):
            if row < 0 and kept and cells.is_plain(passage, b" \t,;|\n"):
                passage = _end_of(passage, parser, _NEIGHBOURS - row)
            for entry in scan.entries(_lines(parser, passage)):
                kept.append(entry)
                count += 1
                if count == row:
                    return list(kept), delimiter
    if not kept:
        return None
    if row > 0 or -row > len(kept):
        raise InputError(f"{source} has no row {row}")
    if line := scan.unfinished_table():
        raise InputError(f"{source} ends with line {line.line}, which has no numbers")
    return list(kept)[: len(kept) + row + 1], delimiter


def _end_of(numbers: str, parser: Parser, rows: int) -> str:
    """The last rows of a passage that has only numbers. The others need not be parsed."""
    lines = numbers.split("\n")
    filled = [i for i, line in enumerate(lines) if line.strip()]
    skipped = filled[-rows] if len(filled) > rows else 0
    parser.line += skipped
    return "\n".join(lines[skipped:])


def _table_of(entries: list[Entry], source: str) -> Table:
    """The last of the rows, after those like it under the same header."""
    header, last = entries[-1]
    place = f"{source}, line {last.line}"
    if not any(last.cells):
        raise InputError(f"{place} is a row of blanks")
    cuts = {row.line: aligned(header, row) for above, row in entries if above == header}
    # A row that is cut short may fit another way of cutting the header, such as at wide gaps.
    widest = max((len(cut[0]) for cut in cuts.values() if cut), default=0)
    if not (pair := cuts[last.line]) or len(pair[0]) < widest:
        raise InputError(
            f"{place} has {counted(len(last.cells), 'cell')}, which do not fit the header or "
            f"other text on line {header.line}"
        )
    names = [cells.from_text(" ".join(name.split())) for name in pair[0]]
    values = {line: cut[1] for line, cut in cuts.items() if cut and cut[0] == pair[0]}
    columns = [list(column) for column in zip(*values.values(), strict=True)]
    return Table.of(source, names, list(values), columns, "line")


def _ends_with_remark(table: Table, is_spaced: bool) -> bool:
    """Whether the last row has a number, and a word where the rows above it have none."""
    columns = table.columns if is_spaced else table.columns[:1]
    has_number = any(cells.is_number(column[-1]) for column in table.columns)
    has_new_word = any(is_word(c[-1]) and not is_word(c[0]) for c in columns)
    return len(table.lines) > 1 and has_number and has_new_word


def _in_whole_table(table: Table, column: str, row: int) -> float:
    """The same for a workbook, an array, or a text with numbers or nothing for names."""
    blanks = [line for line in table.blank_lines if line > table.lines[0]]
    lines = sorted([*table.lines, *blanks])
    table.find(column)
    if not -len(lines) <= row <= len(lines):
        raise InputError(f"{table.source} has no row {row}")
    line = lines[row - 1 if row > 0 else row]
    if line in blanks:
        raise InputError(f"{table.source}, line {line} is a row of blanks")
    return _last_number(table.only([list(table.lines).index(line)]), column)


def _last_number(table: Table, column: str) -> float:
    last = table.only([len(table.lines) - 1])
    return float(last.numbers([last.find(column)], missing=True)[0, 0])
