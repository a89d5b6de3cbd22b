"""Users' files: their text whichever way it was saved, and writing that loses nothing."""

import codecs
import io
import re
import sys
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from compexp_dist.errors import InputError

MAX_DEPTH = 32  # How deeply a TOML file may nest its tables and lists.

# The mark of UTF-32-LE begins with that of UTF-16-LE, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LONGEST_MARK = 4  # In bytes.
_DOS_END_OF_FILE = "\x1a"
# Text has few control characters besides white space, and the escape that begins a colour.
_CONTROL_CHARACTERS = [chr(code) for code in range(32) if chr(code) not in "\t\n\v\f\r\x1b"]
_MAX_CONTROL_SHARE = 0.08  # A file with more is binary. A remark may hold a stray one.
_MAX_LINE_LENGTH = 10_000_000

MODEL_FORMATS = (".py", ".html")
# The suffixes that promise a format. Any other name may hold any text.
_FORMAT = re.compile(
    r"\.(csv|tsv|xls[xm]?|ods|parquet|feather|arrow|jsonl?|xml|ya?ml|toml|np[yz]|mat|h5|hdf5|nc|zarr"
    r"|pkl|pickle|joblib|rds|rdata|db|sqlite|gz|zip|onnx|pmml|fmu|pt|py|ipynb|js|c|cpp|m|jl"
    r"|html?|md|tex|pdf|docx|pptx|png|svg|jpe?g)"
)

_MAX_TOML_BYTES = 2_000_000
_KEY_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""  # Bare, or in either kind of quotes.
_TOO_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+(?:{_KEY_PART})[ \t]*+){{{MAX_DEPTH + 1}}}")


@contextmanager
def reading(path: Path, limit: int | None = None) -> Iterator[io.BufferedReader]:
    """Open a user's file as bytes. Raises InputError if it is unreadable, or over `limit` bytes."""
    try:
        if limit and path.is_file():
            size = path.stat().st_size
            if size > limit:
                raise _too_large_error(path, limit, f"{size:,} bytes")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _too_large_error(path: Path | str, limit: int, size: str = "more") -> InputError:
    return InputError(f"{path} is too large: the limit is {limit:,} bytes, and it has {size}")


def _decode_as_windows_1252(error: UnicodeError, errors: str) -> tuple[str, int]:
    """A codec's error handler, which reads the bytes that are not UTF-8 as Windows-1252.

    `errors` says what to do with a byte that Windows-1252 lacks too.
    """
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors), error.end


codecs.register_error("compexp-cp1252", partial(_decode_as_windows_1252, errors="strict"))
codecs.register_error("compexp-cp1252-replace", partial(_decode_as_windows_1252, errors="replace"))


class Encoding(NamedTuple):
    name: str
    mark: bytes  # The byte-order mark that the file begins with, if any.

    @classmethod
    def of(cls, start: bytes) -> "Encoding":
        """The form of Unicode that a file's first bytes show. By default it is UTF-8."""
        for mark, name in _BYTE_ORDER_MARKS:
            if start.startswith(mark):
                return cls(name, mark)
        # In UTF-16, one of the two bytes of an ASCII character is 0.
        if start[:2].count(0) == 1:
            return cls("utf-16-be" if start[0] == 0 else "utf-16-le", b"")
        return cls("utf-8", b"")

    def decoded(self, content: bytes) -> str:
        """Decode any part of the file, without ever failing. What is not UTF-8 is Windows-1252."""
        errors = "compexp-cp1252-replace" if self.name == "utf-8" else "replace"
        return content.removeprefix(self.mark).decode(self.name, errors)


def passages(
    file: io.BufferedReader, name: str, size: int, limit: int | None = None
) -> Iterator[str]:
    """Yield a file's text in whole lines, about `size` characters at a time. Lines end with \\n.

    The file is Unicode, with or without a byte-order mark. What is not UTF-8 is Windows-1252.
    Raises InputError, with the file's `name`, if it is not text or has over `limit` characters.
    """
    encoding = Encoding.of(file.peek(_LONGEST_MARK))
    file.read(len(encoding.mark))
    may_be_windows_1252 = encoding.name == "utf-8" and not encoding.mark
    errors = "compexp-cp1252" if may_be_windows_1252 else "strict"
    not_text = InputError(f"{name} is not a text file in UTF-8, UTF-16 or Windows-1252")

    characters_read = 0
    with io.TextIOWrapper(file, encoding.name, errors) as lines:
        try:
            while text := lines.read(size):
                rest_of_line = lines.readline(_MAX_LINE_LENGTH)
                text = (text + rest_of_line).rstrip(_DOS_END_OF_FILE)
                if _looks_binary(text):
                    raise not_text
                if len(rest_of_line) == _MAX_LINE_LENGTH:
                    raise InputError(
                        f"{name} has a line of over {_MAX_LINE_LENGTH:,} characters, which is the "
                        "limit; a table may have too many columns"
                    )
                characters_read += len(text)
                if limit and characters_read > limit:
                    raise _too_large_error(name, limit)
                yield text
        except UnicodeDecodeError:
            raise not_text from None


def _looks_binary(text: str) -> bool:
    # Most are absent, and looking for a character is quicker than counting it.
    controls = sum(text.count(char) for char in _CONTROL_CHARACTERS if char in text)
    return controls > max(1, _MAX_CONTROL_SHARE * len(text))


def read_toml(path: Path) -> dict[str, Any]:
    with reading(path, limit=_MAX_TOML_BYTES) as file:
        text = "".join(passages(file, str(path), size=_MAX_TOML_BYTES, limit=_MAX_TOML_BYTES))
    return parse_toml(text, str(path))


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """Parse TOML, or raise an InputError that names the text's `source`."""
    # The parser needs memory that grows with the square of a key's depth.
    if deep_key := _TOO_DEEP_KEY.search(text):
        line = text.count("\n", 0, deep_key.start()) + 1
        raise InputError(
            f"{source}, line {line}: a key has too many dots; the limit is {MAX_DEPTH}"
        )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{source} is nested too deeply; the limit is {MAX_DEPTH}") from None
    except ValueError as error:
        cause = str(error).replace("at end of document", f"at line {len(text.splitlines())}")
        # "Invalid hex value", "Unescaped" or "Escaped": the backslashes of a path on Windows.
        if "hex" in cause or "scaped" in cause:
            cause += "; write a path with / or in 'single quotes'"
        raise InputError(f"{source} is not valid TOML: {cause}") from error


def check_table_name(path: str | Path | None) -> None:
    _check_format(path, (".csv", ".tsv", ".xlsx"), "a table is written as .csv, .tsv or .xlsx")


def check_page_name(path: str | Path | None) -> None:
    _check_format(path, (".html", ".htm"), "a page is written as .html, which a browser can print")


def _check_format(path: str | Path | None, suffixes: tuple[str, ...], remedy: str) -> None:
    """Refuse a name that promises another format than the file would have."""
    suffix = Path(path or "").suffix
    if _FORMAT.fullmatch(suffix.lower()) and suffix.lower() not in suffixes:
        raise InputError(f"{path} cannot be a {suffix} file: {remedy}")


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Open a text file that replaces `path` whole or not at all. The name - is standard output."""
    if str(path) == "-":
        yield sys.stdout
        return
    with drafting(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        yield file


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Yield the path of a draft, which replaces `path` if the block ends without an error."""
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
