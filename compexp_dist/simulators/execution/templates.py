"""Filling a run's values into text. Only braces around a factor's name are touched."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from compexp_dist.errors import InputError

Point = Mapping[str, Any]


def _placeholders(names: Iterable[str]) -> re.Pattern[str]:
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    return re.compile(rf"\{{({known})(?::([^{{}}\s]+))?\}}")


def filled(text: str, point: Point) -> str:
    """{name} is the value with every digit, and {name:.3f} is as Python formats it."""

    def written(match: re.Match[str]) -> str:
        value, form = point[match[1]], match[2] or ""
        try:
            return format(
                str(value).lower() if isinstance(value, bool) and not form else value, form
            )
        except ValueError as error:
            raise InputError(f"{match[0]} cannot write {value!r}: {error}") from error

    return _placeholders(point).sub(written, text)


def named_in(text: str, names: Iterable[str]) -> set[str]:
    return {match[1] for match in _placeholders(names).finditer(text)}


def decoded(content: bytes) -> str:
    """Whatever its encoding and line ends, `encoded` gives the same bytes back."""
    return content.decode("utf-8", "surrogateescape")


def encoded(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")
