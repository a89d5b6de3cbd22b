"""Searching a program's text, in any encoding, with any line ends and of any length.

A long file is searched in *windows*, from its end. They overlap, so that a match that is cut by the
edge of one window is whole in the next.
"""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from compexp_dist.files import Encoding

WHOLE_BYTES = 1 << 26  # A file up to this size is one window.
_WINDOW_BYTES = 1 << 24
_OVERLAP_BYTES = 1 << 21  # A window has so many more on each side.
# The most bytes that a character takes. Its multiples lie between the units of UTF-16 and UTF-32.
_CHARACTER_BYTES = 4

# These match parts of the user's pattern.
_ANY_CHARACTER = r"\[\\s\\S\]|\[\\S\\s\]|\(\??:?\.\|\\n\)"  # [\s\S] or (.|\n)
_DOT = r"(?<!\\)\."
_DOTALL_FLAG = r"\(\?[a-z]*s"
_GREEDY = r"[*+](?!\?)"


class _Window(NamedTuple):
    """Some text of a file. A match that lies between `start` and `stop` is surely whole."""

    text: str
    start: int
    stop: int


def tail(path: Path, size: int) -> str:
    """The text of a file's last bytes, at most `size` of them."""
    with path.open("rb") as file:
        stop = file.seek(0, os.SEEK_END)
        start = max(0, stop - size)
        start += -start % _CHARACTER_BYTES  # Up to the next multiple.
        return _read_text(file, start, stop)


def is_unbounded(pattern: str) -> bool:
    """Whether a match takes in as many lines as it can, so that no window would hold it."""
    anything = f"{_ANY_CHARACTER}|{_DOT}" if re.search(_DOTALL_FLAG, pattern) else _ANY_CHARACTER
    return bool(re.search(f"({anything}){_GREEDY}", pattern))


class Search:
    """Searches of one file. If that is one window, it is read and decoded only once."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.is_whole = path.stat().st_size <= WHOLE_BYTES
        self._whole: dict[bool, list[_Window]] = {}  # By whether it keeps carriage returns.

    def last_match(self, pattern: str) -> re.Match[str] | None:
        compiled = re.compile(pattern, re.MULTILINE)
        names_returns = "\\r" in pattern or "\r" in pattern
        with self._path.open("rb") as file:
            for window in self._windows(file, keeps_returns=names_returns):
                last = None
                for match in compiled.finditer(window.text):
                    if window.start <= match.start() and match.end() <= window.stop:
                        last = match
                if last:
                    return last
        return None

    def _windows(self, file: BinaryIO, keeps_returns: bool) -> Iterable[_Window]:
        if not self.is_whole:
            return _windows_from_end(file, keeps_returns)
        if keeps_returns not in self._whole:
            self._whole[keeps_returns] = list(_windows_from_end(file, keeps_returns))
        return self._whole[keeps_returns]


def _windows_from_end(file: BinaryIO, keeps_returns: bool) -> Iterator[_Window]:
    size = file.seek(0, os.SEEK_END)
    step = _WINDOW_BYTES if size > WHOLE_BYTES else WHOLE_BYTES
    # A match is not trusted within so many characters of a cut: up to a quarter of the overlap.
    margin = _OVERLAP_BYTES // (4 * _CHARACTER_BYTES)
    for offset in reversed(range(0, max(size, 1), step)):
        first_byte = max(0, offset - _OVERLAP_BYTES)
        end_byte = offset + step + _OVERLAP_BYTES
        text = _read_text(file, first_byte, end_byte, keeps_returns)
        start = margin if first_byte > 0 else 0
        stop = len(text) - margin if end_byte < size else len(text)
        yield _Window(text, start, stop)


def _read_text(file: BinaryIO, start: int, stop: int, keeps_returns: bool = False) -> str:
    """The text between two offsets. A lone carriage return ends a line, unless `keeps_returns`."""
    file.seek(0)
    encoding = Encoding.of(file.read(_CHARACTER_BYTES))
    file.seek(start)
    text = encoding.decoded(file.read(stop - start)).replace("\r\n", "\n")
    return text if keeps_returns else text.replace("\r", "\n")
