"""Filling a run's values into text. Only braces around a known name are touched.

Such a *placeholder* is {name} for the value with every digit, or {name:.3f} as Python formats it.
{name!} stands for the text {name}. ${name} is left alone in a script that sets that variable.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from compexp_dist.errors import InputError
from compexp_dist.files import Encoding

Point = Mapping[str, Any]  # Each value by its name, as the user would write it.

_NUMBER_FORMAT = re.compile(r"[+#]?\d*(\.\d+)?[deEfFgG]")
# The start of a format: its fill and alignment, its sign and flags, and then its width.
_FORMAT_WIDTH = re.compile(r"(?:.?[<>=^])?+[+-]?z?#?0?(?P<width>[1-9]\d*)")
_SCRIPT_COMMENT = re.compile(r"(?m)(^|\s)#.*")
_START_OF_STATEMENT = r"(?:^|[;&(]|\b(?:then|do|export|local|readonly|my)\b)[ \t]*(?:while +)?"


class FieldOverflowError(Exception):
    """A value runs into the next field of a fixed width, which the program would misread."""


class Placeholder(NamedTuple):
    name: str
    format: str  # As Python has them, or empty.
    follows_dollar: bool = False
    touches_next: bool = False  # Whether another placeholder begins where it ends.

    def __str__(self) -> str:
        inside = f"{self.name}:{self.format}" if self.format else self.name
        return "{" + inside + "}"

    @property
    def may_be_shell_variable(self) -> bool:
        """Whether it may be a script's own ${name}, or ${name:-default} or the like."""
        return self.follows_dollar and not _NUMBER_FORMAT.fullmatch(self.format)

    @property
    def width(self) -> float:
        """The number of characters that its format makes room for, or infinity if it says none."""
        match = _FORMAT_WIDTH.match(self.format)
        return int(match["width"]) if match else math.inf

    def written(self, value: Any) -> str:
        """The text that is filled in for a value."""
        if isinstance(value, bool) and not self.format:
            return str(value).lower()
        if isinstance(value, float) and value.is_integer() and self.format.endswith("d"):
            value = int(value)  # A formula such as n / 2 gives a float.
        try:
            return format(value, self.format)
        except ValueError as error:
            raise InputError(f"{self} cannot write {value!r}: {error}") from error


def filled(text: str, point: Point) -> str:
    """The text with the point's values at its placeholders."""
    return "".join(
        part if isinstance(part, str) else part.written(point[part.name])
        for part in _split_at_placeholders(text, point)
    )


def placeholders_in(text: str, names: Iterable[str]) -> list[Placeholder]:
    return [part for part in _split_at_placeholders(text, names) if isinstance(part, Placeholder)]


def _split_at_placeholders(text: str, names: Iterable[str]) -> Iterator[str | Placeholder]:
    """The text, cut into what stays and what is filled in."""
    names = sorted(names, key=len, reverse=True)
    any_name = "|".join(map(re.escape, names))
    braces = re.compile(rf"\{{(?P<name>{any_name})(?P<escape>!)?(?::(?P<format>[^{{}}\s]+))?\}}")
    script_variables = {name for name in names if "${" + name in text and _is_set_in(text, name)}
    end = 0
    for match in braces.finditer(text):
        yield text[end : match.start()]
        end = match.end()
        name = match["name"]
        placeholder = Placeholder(
            name,
            match["format"] or "",
            follows_dollar=text.endswith("$", 0, match.start()),
            touches_next=bool(braces.match(text, end)),
        )
        if match["escape"]:
            yield match[0].replace(f"{name}!", name, 1)
        elif placeholder.may_be_shell_variable and name in script_variables:
            yield match[0]
        else:
            yield placeholder
    yield text[end:]


def _is_set_in(script: str, variable: str) -> bool:
    """Whether a script sets a variable, as a shell, Tcl or Perl would."""
    name = re.escape(variable)
    setting = rf"{name}=|\${name} *=|(?:set|setenv|for|foreach|read(?: -\w+)*|variable) +{name}\b"
    code = _SCRIPT_COMMENT.sub("", script)
    return bool(re.search(rf"{_START_OF_STATEMENT}(?:{setting})", code, re.MULTILINE))


class Template(NamedTuple):
    """A file's text, which gives the same bytes back wherever it is not filled in."""

    name: str
    text: str
    encoding: Encoding

    @classmethod
    def of(cls, name: str, content: bytes) -> "Template":
        """The template in these bytes: UTF-16 or UTF-32, UTF-8 if any of it is, or Windows-1252."""
        encoding = Encoding.of(content[:4])
        if encoding.name != "utf-8":
            with suppress(UnicodeDecodeError):  # Then it is a binary file.
                body = content.removeprefix(encoding.mark)
                return cls(name, body.decode(encoding.name, _lossless(encoding.name)), encoding)
        has_utf8 = not content.decode("utf-8", "ignore").isascii()
        codec = "utf-8" if has_utf8 or content.isascii() else "cp1252"
        return cls(name, content.decode(codec, _lossless(codec)), Encoding(codec, mark=b""))

    def encoded(self, text: str) -> bytes:
        """Any text in the template's encoding, which must be able to hold it."""
        codec, mark = self.encoding
        try:
            return mark + text.encode(codec, _lossless(codec))
        except UnicodeEncodeError as error:
            raise InputError(
                f"the template of {self.name} is in Windows-1252 or Latin-1, which cannot hold "
                f"{text[error.start : error.end]!r}; save it as UTF-8"
            ) from error

    def content_at(self, point: Point) -> bytes:
        """The file's content for a run at this point."""
        texts = []
        for part in _split_at_placeholders(self.text, point):
            if isinstance(part, str):
                texts.append(part)
                continue
            text = part.written(point[part.name])
            if part.touches_next and len(text) > part.width:
                raise FieldOverflowError(
                    f"it was not started, since {text} overflows {part} in {self.name}"
                )
            texts.append(text)
        return self.encoded("".join(texts))


def _lossless(codec: str) -> str:
    """The error handler with which what is not valid in a codec is written back as it was read."""
    return "surrogateescape" if codec in ("utf-8", "cp1252") else "surrogatepass"
