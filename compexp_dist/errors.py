"""The errors that users meet. Each carries the exit code of the command line."""

import logging
from collections.abc import Callable, Iterable
from difflib import get_close_matches

Warn = Callable[[str], None]  # Tells the user of a doubt that does not stop the work.

_MAX_NAME_LENGTH = 60


class CompexpError(Exception):
    """The base of every error whose message is written for the user."""

    exit_code = 1


class InputError(CompexpError, ValueError):
    """A job, table, option or path was refused before any work."""

    exit_code = 2


class NoRowsError(InputError):
    """A table has no row of data."""


class RunError(CompexpError):
    """A run stopped short. Its finished shards are in the store."""


class MachineError(RunError):
    """The machine has spoiled a simulator's run, as by a full disk. That is no result."""


class CutOffError(RunError):
    """A simulator's run was ended from outside, with the processes around it."""


class StoreError(CompexpError):
    """A store is incomplete or damaged, or cannot be read or written."""


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence}")


def describe(error: BaseException) -> str:
    """An error's message, after the name of its type unless the message is one of ours."""
    if isinstance(error, CompexpError):
        return str(error)
    return f"{type(error).__name__}: {error}"


def join_names(names: Iterable[str], most: int = 20) -> str:
    """The first `most` names between commas, and a count of the rest. A long name is cut."""
    names = list(names)
    text = ", ".join(map(_shorten, names[:most]))
    if len(names) > most:
        text += f" and {len(names) - most:,} more"
    return text


def _shorten(name: str) -> str:
    if len(name) <= _MAX_NAME_LENGTH:
        return name
    return name[: _MAX_NAME_LENGTH - 3] + "..."


def suggestion(word: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among the `known` ones: the nearest, or else a list."""
    choices = list(known)
    if nearest := get_close_matches(word.lower(), choices, n=1):
        return f"did you mean {nearest[0]}?"
    return f"choose from {join_names(choices, most=40)}"


def log_warning(text: str) -> None:
    """The `Warn` for a doubt that nothing else needs to record."""
    logging.getLogger("compexp").warning("%s", text)
