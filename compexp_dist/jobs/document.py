"""A job file as a table: its overrides, and the cases that it stands for."""

import copy
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from compexp_dist.errors import InputError
from compexp_dist.files import MAX_DEPTH
from compexp_dist.settings.validation import plain

MAX_CASES = 10_000

Document = dict[str, Any]
_WHOLE = ("factors",)  # A table that is replaced, and not merged key by key.


def overridden(document: Document, overrides: Mapping[str, Any]) -> Document:
    """A key that is set holds in every case, so it is no longer varied."""
    document = copy.deepcopy(document)
    for key, value in overrides.items():
        cases = document.get("case")
        for table in (document.get("vary"), *(cases if isinstance(cases, list) else ())):
            _remove(table, key)
        _assign(document, key, plain(value))
    return document


def _remove(table: object, key: str) -> None:
    if isinstance(table, dict):
        table.pop(key, None)
        head, _, rest = key.partition(".")
        if rest and isinstance(table.get(head), dict):
            _remove(table[head], rest)
            if not table[head]:
                del table[head]


def _assign(table: Document, key: str, value: Any) -> None:
    *parents, last = key.split(".")
    if len(parents) > MAX_DEPTH:
        raise InputError(f"the key {key[:40]}... has too many dots; the limit is {MAX_DEPTH}")
    for depth, parent in enumerate(parents, 1):
        if not isinstance(inner := table.get(parent, {}), dict):
            raise InputError(
                f"{key} cannot be set, because {'.'.join(parents[:depth])} is no table"
            )
        table[parent] = table = dict(inner)
    table[last] = value


def _leaves(table: Document, whole: tuple[str, ...], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict) and value and prefix + key not in whole:
            yield from _leaves(value, whole, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def cases(document: Document) -> list[tuple[Document, Document]]:
    """The parameters and the keys of each case: each [[case]] with each combination of [vary]."""
    common = {key: value for key, value in document.items() if key not in ("kind", "vary", "case")}
    vary, tables = document.get("vary", {}), document.get("case", [{}])
    if not isinstance(vary, dict):
        raise InputError("vary must be a table of lists, under one [vary] heading")
    if not isinstance(tables, list) or not tables or not all(isinstance(t, dict) for t in tables):
        raise InputError("case must be one or more tables, each under a [[case]] heading")
    axes = dict(_leaves(vary, ()))
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise InputError(
                f"vary.{key} must be a list of at least one value; a fixed key goes above [vary]"
            )
    if (count := len(tables) * math.prod(map(len, axes.values()))) > MAX_CASES:
        raise InputError(f"the job has {count:,} cases, and the limit is {MAX_CASES:,}; split it")
    found = []
    for table, combination in itertools.product(tables, itertools.product(*axes.values())):
        parameters, keys = dict(_leaves(table, _WHOLE)), dict(common)
        for key in parameters.keys() & axes.keys():
            raise InputError(f"{key} is in both [vary] and a [[case]]; keep one")
        parameters |= dict(zip(axes, combination, strict=True))
        if "kind" in parameters:
            raise InputError("kind cannot differ between cases; write a job file for each kind")
        for key, value in parameters.items():
            _assign(keys, key, value)
        found.append((parameters, keys))
    return found
