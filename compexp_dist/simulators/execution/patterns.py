"""Searching a program's text, in any encoding, with any line ends and of any length."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from compexp_dist.files import Encoding

WHOLE_BYTES = 1 << 26  # A longer file is searched in windows, from its end.
_WINDOW_BYTES, _OVERLAP_BYTES = 1 << 24, 1 << 21
_ANYTHING = r"\[\\s\\S\]|\[\\S\\s\]|\(\??:?\.\|\\n\)"
_GREEDY = r"[*+](?!\?)"


def _text(file: BinaryIO, start: int, stop: int, keeps_returns: bool = False) -> str:
    """Offsets that are multiples of 4 lie between the characters of UTF-16 and UTF-32."""
    file.seek(0)
    encoding = Encoding.of(file.read(4))
    file.seek(start)
    text = encoding.decoded(file.read(stop - start)).replace("\r\n", "\n")
    return text if keeps_returns else text.replace("\r", "\n")


def tail(path: Path, size: int) -> str:
    """The text of a file's last bytes."""
    with path.open("rb") as file:
        stop = file.seek(0, os.SEEK_END)
        return _text(file, max(0, stop - size + 3) // 4 * 4, stop)


def is_unbounded(pattern: str) -> bool:
    """Whether a match takes in as many lines as it can, so that no window would hold it."""
    anything = rf"{_ANYTHING}|(?<!\\)\." if re.search(r"\(\?[a-z]*s", pattern) else _ANYTHING
    return bool(re.search(rf"({anything}){_GREEDY}", pattern))


def last_match(path: Path, pattern: str) -> re.Match[str] | None:
    compiled = re.compile(pattern, re.MULTILINE)
    with path.open("rb") as file:
        for text, first, last in _windows(file, keeps_returns="\\r" in pattern or "\r" in pattern):
            latest = None
            for match in compiled.finditer(text):
                if match.start() >= first and match.end() <= last:
                    latest = match
            if latest:
                return latest
    return None


def _windows(file: BinaryIO, keeps_returns: bool) -> Iterator[tuple[str, int, int]]:
    """Texts from the last to the first, each with the span in which a match is surely whole."""
    size = file.seek(0, os.SEEK_END)
    step = _WINDOW_BYTES if size > WHOLE_BYTES else WHOLE_BYTES
    margin = _OVERLAP_BYTES // 16  # In characters, of up to 4 bytes.
    for middle in reversed(range(0, max(size, 1), step)):
        start, stop = max(0, middle - _OVERLAP_BYTES), middle + step + _OVERLAP_BYTES
        text = _text(file, start, stop, keeps_returns)
        yield text, margin if start else 0, len(text) - margin if stop < size else len(text)
