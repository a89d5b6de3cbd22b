"""Columns of categories: finding them, and reading their cells as levels.

A category's *labels* are its words, and a *level* is the index of a label.
"""

import logging
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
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
_RARITY = 3  # A word is rare if another is more than so many times as common.
_ROWS_PER_TYPO = 10  # A column with more lone words than one in so many rows is no category.
_TYPO_SIMILARITY = 0.75  # Between a typo and the word that was meant, on difflib's scale.
_MOST_WARNINGS = 5
_NAME_OF_REMARK = re.compile(
    r"(\w+[ _])?(notes?|comments?|remarks?|status|state|result|converged|ok|flag|message|name|label"
    r"|tag|id|date|day|time|file|path|host|node|machine|user|operator|author|who|by|batch|group)"
)


def values_of(table: Table, columns: Sequence[int], factors: Sequence[Factor | None]) -> FloatArray:
    """The values of these columns as (row, column): numbers, and for a category its levels."""
    numeric = [i for i, factor in enumerate(factors) if not isinstance(factor, Category)]
    if len(numeric) == len(factors):
        return table.numbers(columns)
    values = np.empty((len(table.lines), len(columns)))
    values[:, numeric] = table.numbers([columns[i] for i in numeric])
    for i, (column, factor) in enumerate(zip(columns, factors, strict=True)):
        if isinstance(factor, Category):
            values[:, i] = _levels_of(table, table.columns[column], factor)
    return values


def _levels_of(table: Table, column: Column, factor: Category) -> list[int]:
    find_levels = level_finder(factor.labels)
    texts = list(column)
    level_of = {}
    for cell in dict.fromkeys(texts):
        matches = find_levels(cell)
        if len(matches) != 1:
            fault = f"= {cell[:60]!r} {factor.refusal}" if cell else "is missing"
            raise InputError(f"{table.location([texts.index(cell)])}: {factor.name} {fault}")
        level_of[cell] = matches[0]
    return [level_of[cell] for cell in texts]


def level_finder(labels: Sequence[Label]) -> Callable[[str], list[int]]:
    """A function that lists the levels which a text may mean.

    An exact match with a label wins. Failing that, case, spacing and a number's spelling do not
    count.
    """
    texts = list(map(str, labels))
    exact = {cells.escape_formula(text): level for level, text in enumerate(texts)}
    exact |= {text: level for level, text in enumerate(texts)}
    by_key = defaultdict(list)
    for level, text in enumerate(texts):
        by_key[_label_key(text)].append(level)
    return lambda text: [exact[text]] if text in exact else by_key[_label_key(text)]


def _label_key(cell: str) -> str | float:
    """The form in which labels are compared.

    A number is compared by value, since a spreadsheet saves 1 as 1.0 and a frame has true as 1.
    """
    text = unicodedata.normalize("NFC", cells.normalize_signs(cells.from_text(cell)))
    text = " ".join(text.casefold().split())
    text = cells.BOOLEAN_DIGITS.get(text, text)
    return float(cells.python_spelling(text)) if cells.is_number(text) else text


def _rare_spellings(column: Column) -> dict[str, str]:
    """A map from each rare spelling of a word to the usual one, as from STEEL to steel."""
    counts = Counter(column)
    usual_by_key: dict[str | float, str] = {}
    spellings = {}
    for cell, count in counts.most_common():
        usual = usual_by_key.setdefault(_label_key(cell), cell)
        is_lone = count == 1 and counts[usual] > 1
        if is_lone or _RARITY * count < counts[usual]:
            spellings[cell] = usual
    return spellings


def looks_like_category(table: Table, column: int) -> bool:
    """Whether a column of words looks like a factor: it has a few of them, each about as often.

    A column that would look so but for a typo is refused.
    """
    words = table.columns[column]
    if isinstance(words, cells.Codes):
        return True
    if _NAME_OF_REMARK.fullmatch(cells.key(table.names[column])):
        return False
    if _are_balanced(Counter(words)):
        return True
    usual = _rare_spellings(words)
    counts = Counter(usual.get(word, word) for word in words)
    if _are_balanced(counts):
        return True
    _refuse_typo(table, column, counts)
    return False


def _typos(counts: Counter[str]) -> dict[str, str]:
    """Each word that occurs once and is nearly one of the common, balanced words, with that one."""
    common = Counter({word: count for word, count in counts.items() if count > 1})
    lone = [word for word in counts if word not in common]
    if len(lone) > max(1, counts.total() // _ROWS_PER_TYPO) or not _are_balanced(common):
        return {}
    nearest = {word: get_close_matches(word, common, 1, _TYPO_SIMILARITY) for word in lone}
    return {word: matches[0] for word, matches in nearest.items() if matches}


def _describe_typo(table: Table, column: int, typo: str, meant: str) -> str:
    row = list(table.columns[column]).index(typo)
    return (
        f"{table.location([row])}: {table.names[column]} is {typo} only here; "
        f"mend it if that is {meant}"
    )


def _refuse_typo(table: Table, column: int, counts: Counter[str]) -> None:
    if typos := _typos(counts):
        first = next(iter(typos))
        description = _describe_typo(table, column, first, typos[first])
        raise InputError(f"{description}, or choose the factors with --inputs")


def _warn_of_typos(table: Table, column: int, counts: Counter[str]) -> None:
    for typo, meant in list(_typos(counts).items())[:_MOST_WARNINGS]:
        log.warning("%s", _describe_typo(table, column, typo, meant))


def _are_balanced(counts: Counter[str]) -> bool:
    """Whether there are several words, and none is blank, lone, or rare beside the average."""
    if len(counts) < 2 or any(map(_is_blank, counts)):
        return False
    average = counts.total() / len(counts)
    return min(counts.values()) >= max(2, average / _RARITY)


def _is_blank(cell: str) -> bool:
    """Whether a cell of a category is missing. A coating may well be "none", so that is a label."""
    return cells.is_missing(cell) and cell != "none"


def category_in(table: Table, column: int) -> Category:
    """The category whose labels are the words of a column, in alphabetical order."""
    name = table.names[column]
    words = table.columns[column]
    if blank_rows := [row for row, word in enumerate(words) if _is_blank(word)]:
        raise InputError(f"{table.location(blank_rows[:1])}: {name} is missing")
    labels: list[Label]
    if isinstance(words, cells.Codes):
        codes = np.unique(words.values).tolist()
        labels = [int(code) if code.is_integer() else code for code in codes]
    else:
        rare_spellings = _rare_spellings(words)
        for rare, usual in list(rare_spellings.items())[:_MOST_WARNINGS]:
            log.warning("%s: %s = %s is taken for %s", table.source, name, rare, usual)
        _warn_of_typos(table, column, Counter(rare_spellings.get(word, word) for word in words))
        labels = [*sorted({cells.from_text(word) for word in words if word not in rare_spellings})]
    if len(labels) > MAX_CATEGORIES:
        raise InputError(
            f"{table.source}: {name} has {len(labels):,} different words, and the limit for a "
            f"category is {MAX_CATEGORIES:,}; leave it out of the inputs"
        )
    return Category.seen(name, labels)


def fixed_value(factor: Factor, given: Label, remedy: str = "") -> float:
    """The value at which the user holds a factor. `remedy` ends the error if it has none such."""
    text = str(given)
    if isinstance(factor, Category):
        levels = level_finder(factor.labels)(text)
        if len(levels) == 1:
            return float(levels[0])
    elif cells.is_number(text):
        value = np.array([float(cells.python_spelling(text))])
        if factor.takes(value).all():
            return float(value[0])
    else:
        raise InputError(f"{factor.name} is a number, and cannot be fixed at {text!r}")
    raise InputError(f"{factor.name} cannot be fixed at {text}, which {factor.refusal}{remedy}")
