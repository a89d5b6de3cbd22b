"""A job file as a table: its overrides, and the cases that it stands for."""

import copy
import itertools
import math
from collections.abc import Mapping
from typing import Any

from compexp_dist.errors import InputError
from compexp_dist.files import MAX_DEPTH
from compexp_dist.settings.validation import plain

MAX_CASES = 10_000

Document = dict[str, Any]
_WHOLE_TABLES = ("factors",)  # A [[case]] replaces these, and merges the others key by key.


def overridden(document: Document, overrides: Mapping[str, Any]) -> Document:
    """The document with these keys set. Each holds in every case, so it is no longer varied."""
    document = copy.deepcopy(document)
    for key, value in overrides.items():
        _remove(document.get("vary"), key)
        if isinstance(document.get("case"), list):
            for table in document["case"]:
                _remove(table, key)
        _assign(document, key, plain(value))
    return document


def _remove(table: object, key: str) -> None:
    """Remove a key with dots, whether it is written as one or as tables. No table is left empty."""
    if not isinstance(table, dict):
        return
    table.pop(key, None)
    head, _, rest = key.partition(".")
    if rest and isinstance(table.get(head), dict):
        _remove(table[head], rest)
        if not table[head]:
            del table[head]


def _assign(table: Document, key: str, value: Any) -> None:
    """Set a key with dots. The tables on its way are copied, since other cases share them."""
    *parents, last = key.split(".")
    if len(parents) > MAX_DEPTH:
        raise InputError(f"the key {key[:40]}... has too many dots; the limit is {MAX_DEPTH}")
    for depth, parent in enumerate(parents, 1):
        inner = table.get(parent, {})
        if not isinstance(inner, dict):
            raise InputError(
                f"{key} cannot be set, because {'.'.join(parents[:depth])} is no table"
            )
        table[parent] = dict(inner)
        table = table[parent]
    table[last] = value


def _flattened(table: Document, whole: tuple[str, ...] = (), prefix: str = "") -> Document:
    """The table with dots in its keys in the place of inner tables, apart from the `whole` ones."""
    flat = {}
    for key, value in table.items():
        if isinstance(value, dict) and value and prefix + key not in whole:
            flat.update(_flattened(value, whole, f"{prefix}{key}."))
        else:
            flat[prefix + key] = value
    return flat


def cases(document: Document) -> list[tuple[Document, Document]]:
    """The parameters and the keys of each case: each [[case]] with each combination of [vary]."""
    varied, case_tables = _varied_keys(document), _case_tables(document)
    for key, values in varied.items():
        if not isinstance(values, list) or not values:
            raise InputError(
                f"vary.{key} must be a list of at least one value; a fixed key goes above [vary]"
            )
    count = len(case_tables) * math.prod(map(len, varied.values()))
    if count > MAX_CASES:
        raise InputError(f"the job has {count:,} cases, and the limit is {MAX_CASES:,}; split it")

    shared = {key: value for key, value in document.items() if key not in ("kind", "vary", "case")}
    all_cases = []
    for table, combination in itertools.product(case_tables, itertools.product(*varied.values())):
        parameters = _flattened(table, _WHOLE_TABLES)
        if twice := [key for key in parameters if key in varied]:
            raise InputError(f"{twice[0]} is in both [vary] and a [[case]]; keep one")
        parameters |= dict(zip(varied, combination, strict=True))
        if "kind" in parameters:
            raise InputError("kind cannot differ between cases; write a job file for each kind")
        keys = dict(shared)
        for key, value in parameters.items():
            _assign(keys, key, value)
        all_cases.append((parameters, keys))
    return all_cases


def _varied_keys(document: Document) -> Document:
    vary = document.get("vary", {})
    if not isinstance(vary, dict):
        raise InputError("vary must be a table of lists, under one [vary] heading")
    return _flattened(vary)


def _case_tables(document: Document) -> list[Document]:
    tables = document.get("case", [{}])
    if not isinstance(tables, list) or not tables or not all(isinstance(t, dict) for t in tables):
        raise InputError("case must be one or more tables, each under a [[case]] heading")
    return tables
