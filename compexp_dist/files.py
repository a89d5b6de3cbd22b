"""Users' files: their text whichever way it was saved, and writing that loses nothing."""

import codecs
import io
import re
import sys
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from compexp_dist.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROLS = [chr(code) for code in range(32) if not 9 <= code <= 13 and code != 27]
_BINARY_SHARE = 0.08  # Of control characters. A remark may hold a stray one, or a colour's escape.
_MAX_TOML_BYTES, _LONGEST_LINE = 2_000_000, 10_000_000
MAX_DEPTH = 32  # Of tables and lists within each other.
_KEY_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+(?:{_KEY_PART})[ \t]*+){{{MAX_DEPTH + 1}}}")


@contextmanager
def reading(path: Path, limit: int | None = None) -> Iterator[io.BufferedReader]:
    try:
        if limit and path.is_file() and (size := path.stat().st_size) > limit:
            raise _too_large(path, limit, f"{size:,} bytes")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _too_large(path: Path | str, limit: int, size: str = "more") -> InputError:
    return InputError(f"{path} is too large: the limit is {limit:,} bytes, and it has {size}")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252"), error.end


def _as_windows_1252_or_replaced(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("compexp-cp1252", _as_windows_1252)
codecs.register_error("compexp-cp1252-replace", _as_windows_1252_or_replaced)


class Encoding(NamedTuple):
    name: str
    mark: bytes  # The byte-order mark that the file begins with, if any.

    @classmethod
    def of(cls, start: bytes) -> "Encoding":
        """The form of Unicode that a file's first bytes show. By default it is UTF-8."""
        for mark, name in _MARKS:
            if start.startswith(mark):
                return cls(name, mark)
        if start[:2].count(0) == 1:
            return cls("utf-16-le" if start[0] else "utf-16-be", b"")
        return cls("utf-8", b"")

    def decoded(self, content: bytes) -> str:
        """Any part of the file, without failing. What is not UTF-8 is Windows-1252."""
        errors = "compexp-cp1252-replace" if self.name == "utf-8" else "replace"
        return content.removeprefix(self.mark).decode(self.name, errors)


def passages(
    file: io.BufferedReader, name: str, size: int, limit: int | None = None
) -> Iterator[str]:
    """Whole lines, about `size` characters at a time, each ending with \\n.

    The file is Unicode, with or without a byte-order mark. What is not UTF-8 is Windows-1252.
    """
    encoding, mark = Encoding.of(file.peek(4))
    file.read(len(mark))
    count = 0
    refusal = InputError(f"{name} is not a text file in UTF-8, UTF-16 or Windows-1252")
    errors = "compexp-cp1252" if encoding == "utf-8" and not mark else "strict"
    with io.TextIOWrapper(file, encoding, errors) as lines:
        try:
            while text := lines.read(size):
                text += (rest := lines.readline(_LONGEST_LINE))
                text = text.rstrip("\x1a")  # DOS marked the end of a file so.
                controls = sum(text.count(sign) for sign in _CONTROLS if sign in text)
                if controls > max(1, _BINARY_SHARE * len(text)):
                    raise refusal
                if len(rest) == _LONGEST_LINE:
                    raise InputError(
                        f"{name} has a line of over {_LONGEST_LINE:,} characters, which is the "
                        "limit; a table may have too many columns"
                    )
                if limit and (count := count + len(text)) > limit:
                    raise _too_large(name, limit)
                yield text
        except UnicodeDecodeError:
            raise refusal from None


def read_toml(path: Path) -> dict[str, Any]:
    with reading(path, _MAX_TOML_BYTES) as file:
        text = "".join(passages(file, str(path), _MAX_TOML_BYTES, _MAX_TOML_BYTES))
    return parse_toml(text, str(path))


def parse_toml(text: str, path: str) -> dict[str, Any]:
    # The parser needs memory that grows with the square of a key's depth.
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}, line {line}: a key has too many dots; the limit is {MAX_DEPTH}")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply; the limit is {MAX_DEPTH}") from None
    except ValueError as error:
        cause = str(error).replace("at end of document", f"at line {len(text.splitlines())}")
        hint = "; write a path with / or in 'single quotes'" * ("hex" in cause or "scaped" in cause)
        raise InputError(f"{path} is not valid TOML: {cause}{hint}") from error


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A file is replaced whole or not at all. The name - stands for standard output."""
    if str(path) == "-":
        yield sys.stdout
        return
    with drafting(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        yield file


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Where to write what is to take the place of `path` once it is whole."""
    try:
        if path.exists() and not path.is_file():  # A pipe or a device is not to be replaced.
            yield path
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.resolve().with_name(f".{uuid.uuid4().hex}.partial")
        try:
            yield draft
            draft.replace(path.resolve())
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
