"""Columns of categories: finding them, and reading their cells as levels."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space.discrete import Category, Label
from compexp_dist.space.factors import Factor
from compexp_dist.tables import cells
from compexp_dist.tables.cells import Column
from compexp_dist.tables.table import Table

log = logging.getLogger("compexp")

MAX_CATEGORIES = 1000
_RARE, _NAMED = 3, 5  # A word is rare if another is so many times as common.
_REMARK = re.compile(
    r"(\w+[ _])?(notes?|comments?|remarks?|status|state|result|converged|ok|flag|message|name|label"
    r"|tag|id|date|day|time|file|path|host|node|machine|user|operator|author|who|by|batch|group)"
)


def values_of(table: Table, columns: Sequence[int], factors: Sequence[Factor | None]) -> FloatArray:
    """(row, column): numbers, and for a category its levels."""
    coded = [isinstance(factor, Category) for factor in factors]
    if not any(coded):
        return table.numbers(columns)
    values = np.empty((len(table.lines), len(columns)))
    values[:, np.logical_not(coded)] = table.numbers(
        np.compress(np.logical_not(coded), columns).tolist()
    )
    for i, (column, factor) in enumerate(zip(columns, factors, strict=True)):
        if isinstance(factor, Category):
            values[:, i] = _levels(table, table.columns[column], factor)
    return values


def _levels(table: Table, column: Column, factor: Category) -> list[int]:
    """An exact match wins. Failing that, case, spacing and a number's spelling do not count."""
    exact = {cells.as_text(str(label)): level for level, label in enumerate(factor.labels)}
    exact |= {str(label): level for level, label in enumerate(factor.labels)}
    alike = defaultdict(list)
    for level, label in enumerate(factor.labels):
        alike[_key(str(label))].append(level)
    texts, found = list(column), {}
    for cell in dict.fromkeys(texts):
        if len(levels := [exact[cell]] if cell in exact else alike[_key(cell)]) != 1:
            fault = f"= {cell[:60]!r} {factor.refusal}" if cell else "is missing"
            place = table.places([texts.index(cell)])
            raise InputError(f"{table.source}, {place}: {factor.name} {fault}")
        found[cell] = levels[0]
    return [found[cell] for cell in texts]


def _key(cell: str) -> str | float:
    """A spreadsheet saves 1 as 1.0, and a data frame has true as 1."""
    text = " ".join(cells.typed(cells.from_text(cell)).casefold().split())
    text = {"true": "1", "false": "0"}.get(text, text)
    return float(cells.standard(text)) if cells.is_number(text) else text


def _respelled(column: Column) -> dict[str, str]:
    """The rare spellings of a word, such as STEEL among steel, each with the usual one."""
    counts, usual, respelled = Counter(column), dict[str | float, str](), {}
    for cell, count in counts.most_common():
        commonest = usual.setdefault(_key(cell), cell)
        is_slip = count == 1 < counts[commonest] or _RARE * count < counts[commonest]
        if is_slip:
            respelled[cell] = commonest
    return respelled


def is_designed(table: Table, column: int) -> bool:
    """Whether a column of words looks like a factor: it uses a few of them, each about as often."""
    words, name = table.columns[column], table.names[column]
    if isinstance(words, cells.Codes):
        return True
    if _REMARK.fullmatch(cells.key(name)):
        return False
    if _are_balanced(Counter(words)):
        return True
    respelled = _respelled(words)
    counts = Counter(respelled.get(cell, cell) for cell in words)
    if _are_balanced(counts):
        return True
    common = Counter({word: count for word, count in counts.items() if count > 1})
    slips = [word for word in counts if word not in common]
    if len(slips) <= max(1, len(words) // 10) and _are_balanced(common):
        for slip in slips:
            if nearest := get_close_matches(slip, common, n=1, cutoff=0.75):
                raise InputError(
                    f"{table.source}, {table.places([list(words).index(slip)])}: {name} is {slip} "
                    f"only here; mend it if that is {nearest[0]}, "
                    "or choose the factors with --inputs"
                )
    return False


def _are_balanced(counts: Counter[str]) -> bool:
    if len(counts) < 2 or any(map(_is_blank, counts)):
        return False
    return min(counts.values()) >= max(2, counts.total() / len(counts) / _RARE)


def _is_blank(cell: str) -> bool:
    """A coating may well be "none"."""
    return cells.is_missing(cell) and cell != "none"


def category_in(table: Table, column: int) -> Category:
    """Of the words in a column, in their alphabetical order."""
    name, found = table.names[column], table.columns[column]
    for row in (row for row, cell in enumerate(found) if _is_blank(cell)):
        raise InputError(f"{table.source}, {table.places([row])}: {name} is missing")
    labels: list[Label]
    if isinstance(found, cells.Codes):
        labels = [
            int(code) if code.is_integer() else code for code in np.unique(found.values).tolist()
        ]
    else:
        respelled = _respelled(found)
        for rare, usual in list(respelled.items())[:_NAMED]:
            log.warning("%s: %s = %s is taken for %s", table.source, name, rare, usual)
        labels = [*sorted({cells.from_text(cell) for cell in found if cell not in respelled})]
    if len(labels) > MAX_CATEGORIES:
        raise InputError(
            f"{table.source}: {name} has {len(labels):,} different words, and the limit for a "
            f"category is {MAX_CATEGORIES:,}; leave it out of the inputs"
        )
    return Category.seen(name, labels)
