"""What makes a stored job another job, in words that name the key."""

import itertools
import operator
from collections.abc import Iterator
from typing import NamedTuple

from compexp_dist.blocks import shown
from compexp_dist.jobs import upgrades
from compexp_dist.jobs.job import Job
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import FINGERPRINTS

_WIDTH = 60  # A message cuts a value to so many characters.
_CONTEXT = 20  # So many characters are shown before the first that differs.


class Difference(NamedTuple):
    text: str
    key: str | None = None  # The key of the settings that the stored job has another value of.


class _Change(NamedTuple):
    key: str  # As in factors.load.range, or command[2].
    now: object  # None if this job lacks the key.
    then: object


def difference(ours: Job, theirs: Job) -> Difference | None:
    """The first thing that makes a stored job another job, and not this one or a smaller."""
    if ours.kind != theirs.kind:
        return Difference(f"its kind is {theirs.kind}")
    if len(ours.cases) != len(theirs.cases):
        return Difference(f"it has {len(theirs.cases)} cases, not {len(ours.cases)}")
    for new, old in zip(ours.cases, theirs.cases, strict=True):
        for change in _changes_in_tables(new.identity(), old.identity(), prefix=""):
            if not new.extends(*change):
                return _described(change)
        if changed := _changed_input(new.fixed_inputs, old.fixed_inputs):
            return Difference(f"{changed} has changed")
    return None


def _changes_in_tables(now: Json, then: Json, prefix: str) -> Iterator[_Change]:
    for name in now | then:
        yield from _changes(prefix + name, now.get(name), then.get(name))


def _changes(key: str, now: object, then: object) -> Iterator[_Change]:
    """The smallest parts of two values that differ."""
    if isinstance(now, dict) and isinstance(then, dict):
        yield from _changes_in_tables(now, then, f"{key}.")
        # The order counts, since that of the factors is the order of the columns.
        if now.keys() == then.keys() and list(now) != list(then):
            yield from _changes(f"the order of {key}", list(now), list(then))
    elif now == then:
        return
    elif isinstance(now, list) and isinstance(then, list) and not _are_short(now, then):
        for position in range(max(len(now), len(then))):
            entries = (_entry_at(now, position), _entry_at(then, position))
            yield from _changes(f"{key}[{position}]", *entries)
    else:
        yield _Change(key, now, then)


def _are_short(*values: object) -> bool:
    return all(len(shown(value, _WIDTH + 1)) <= _WIDTH for value in values)


def _entry_at(entries: list[object], position: int) -> object:
    return entries[position] if position < len(entries) else None


def _described(change: _Change) -> Difference:
    key, now, then = change
    if then is None or then == []:
        return Difference(f"it was made without {key} = {shown(now)}")
    if isinstance(now, str) and isinstance(then, str) and not _are_short(now, then):
        shared = itertools.takewhile(bool, map(operator.eq, now, then))
        start = sum(shared) - _CONTEXT
        if start > 0:
            now, then = f"...{now[start:]}", f"...{then[start:]}"
    instead = "" if now is None else f", not {shown(now)}"
    return Difference(f"it has {key} = {shown(then)}{instead}", key.split(".")[0])


def _changed_input(new: Json, old: Json) -> str | None:
    """What to call the first of the inputs that differs."""
    new = upgrades.comparable_inputs(new, old)
    changed = [key for key in new | old if key != FINGERPRINTS and new.get(key) != old.get(key)]
    if changed:
        is_phrase = " " in changed[0]  # Such as "the file mesh.inp". Any other is a job's key.
        return changed[0] if is_phrase else f"what {changed[0]} refers to"
    now, then = new.get(FINGERPRINTS, {}), old.get(FINGERPRINTS, {})
    return next((name for name in now | then if now.get(name) != then.get(name)), None)
