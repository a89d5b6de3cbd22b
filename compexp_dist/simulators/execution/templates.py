"""Filling a run's values into text. Only braces around a factor's name are touched."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from compexp_dist.errors import InputError
from compexp_dist.files import Encoding

Point = Mapping[str, Any]

_NUMBER_FORMAT = re.compile(r"[+#]?\d*(\.\d+)?[deEfFgG]")
_WIDTH = re.compile(r"(?:.?[<>=^])?+[+-]?z?#?0?([1-9]\d*)")


class OverflowingError(Exception):
    """A value runs into the next field of a fixed width, which the program would misread."""


class Placeholder(NamedTuple):
    name: str
    format: str  # As Python has them, or empty.
    follows_dollar: bool = False
    touches_next: bool = False  # Whether another placeholder begins where it ends.

    def __str__(self) -> str:
        return f"{{{self.name}:{self.format}}}" if self.format else f"{{{self.name}}}"

    @property
    def may_be_shell_variable(self) -> bool:
        return self.follows_dollar and not _NUMBER_FORMAT.fullmatch(self.format)

    @property
    def width(self) -> float:
        """The characters that its format makes room for."""
        digits = _WIDTH.match(self.format)
        return int(digits[1]) if digits else math.inf

    def written(self, value: Any) -> str:
        if isinstance(value, bool) and not self.format:
            return str(value).lower()
        try:
            return format(value, self.format)
        except ValueError as error:
            raise InputError(f"{self} cannot write {value!r}: {error}") from error


def _parts(text: str, names: Iterable[str]) -> Iterator[str | Placeholder]:
    """The text, cut into what stays and what is filled in."""
    names = sorted(names, key=len, reverse=True)
    known = "|".join(map(re.escape, names))
    braces = re.compile(rf"\{{({known})(!)?(?::([^{{}}\s]+))?\}}")
    assigned = {name for name in names if "${" + name in text and _is_assigned(name, text)}
    end = 0
    for match in braces.finditer(text):
        placeholder = Placeholder(
            match[1],
            match[3] or "",
            follows_dollar=text[match.start() - 1 : match.start()] == "$",
            touches_next=bool(braces.match(text, match.end())),
        )
        yield text[end : match.start()]
        end = match.end()
        if match[2]:
            yield match[0].replace(f"{match[1]}!", match[1], 1)
        elif placeholder.may_be_shell_variable and placeholder.name in assigned:
            yield match[0]
        else:
            yield placeholder
    yield text[end:]


def _is_assigned(name: str, text: str) -> bool:
    """Whether a script sets a variable of that name, as in a shell, Tcl or Perl."""
    name = re.escape(name)
    statement = r"(?:^|[;&(]|\b(?:then|do|export|local|readonly|my)\b)[ \t]*"
    setting = rf"{name}=|\${name} *=|(?:set|setenv|for|foreach|read(?: -\w+)*|variable) +{name}\b"
    code = re.sub(r"(?m)(^|\s)#.*", "", text)
    return bool(re.search(rf"{statement}(?:while +)?(?:{setting})", code, re.MULTILINE))


def filled(text: str, point: Point) -> str:
    """{name} is the value with every digit, and {name:.3f} is as Python formats it.

    {name!} stands for the text {name}. ${name} is left alone in a script that sets that variable.
    """
    parts = _parts(text, point)
    return "".join(p if isinstance(p, str) else p.written(point[p.name]) for p in parts)


def placeholders_in(text: str, names: Iterable[str]) -> list[Placeholder]:
    return [part for part in _parts(text, names) if isinstance(part, Placeholder)]


class Template(NamedTuple):
    """A file's text, which gives the same bytes back wherever it is not filled in."""

    name: str
    text: str
    encoding: Encoding

    @classmethod
    def of(cls, name: str, content: bytes) -> "Template":
        encoding = Encoding.of(content[:4])
        if encoding.name != "utf-8":
            with suppress(UnicodeDecodeError):  # Then it is a binary file.
                body = content.removeprefix(encoding.mark)
                return cls(name, body.decode(encoding.name, "surrogatepass"), encoding)
        has_utf8 = not content.decode("utf-8", "ignore").isascii()
        codec = "utf-8" if has_utf8 or content.isascii() else "cp1252"
        return cls(name, content.decode(codec, "surrogateescape"), Encoding(codec, b""))

    def encoded(self, text: str) -> bytes:
        codec, mark = self.encoding
        errors = "surrogateescape" if codec in ("utf-8", "cp1252") else "surrogatepass"
        try:
            return mark + text.encode(codec, errors)
        except UnicodeEncodeError as error:
            raise InputError(
                f"the template of {self.name} is in Windows-1252 or Latin-1, which cannot hold "
                f"{text[error.start : error.end]!r}; save it as UTF-8"
            ) from error

    def content_at(self, point: Point) -> bytes:
        texts = []
        for part in _parts(self.text, point):
            if isinstance(part, str):
                texts.append(part)
                continue
            text = part.written(point[part.name])
            if part.touches_next and len(text) > part.width:
                raise OverflowingError(
                    f"it was not started, since {text} overflows {part} in {self.name}"
                )
            texts.append(text)
        return self.encoded("".join(texts))
