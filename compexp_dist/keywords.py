"""Messages for a Python caller, with keywords in the place of the command line's options.

The code and the stores name options, such as --overwrite. A message is reworded only as it leaves
a public function, or reaches the log.
"""

import functools
import logging
import re
import shlex
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from compexp_dist.errors import CompexpError, RunError

P = ParamSpec("P")
R = TypeVar("R")

_FLAGS = (
    *("auto", "centre", "detach", "front", "overwrite", "partial", "relabel", "retry-failed"),
    *("shuffle", "with-existing"),
)
# The options that take a value, with the words that a message may give for it. Any takes a number.
_WORDS = {
    "by": r"\w+(?= was not)",
    "decimal": "point|comma",
    "delimiter": "comma",
    "eta2": "estimate",
    "factors": r"JOB\.toml",
    "goal": "minimize|maximize|probability",
    "kernel": r"matern\d\d",
    "layout": "grid|long",
    "sampling": "ends",
    "trend": "linear",
}
_OTHERS = (
    *("case", "chain", "column", "components", "family", "figures", "inputs", "missing", "model"),
    *("output", "pending", "points", "projection", "rank", "response", "row", "seed", "sheet"),
    *("spacing", "theta", "treatment", "value", "where"),
)
_RENAMED = {"criterion": "criteria", "factor": "ranges", "limit": "limits", "range": "ranges"}
_FUNCTIONS = {name: f"export_{name}" for name in ("curves", "files", "results", "scores")}
_PHRASES = {
    "compexp fit --auto": "fit(auto=True)",
    "fit --auto": "fit(auto=True)",
    "--factor or --factors": "ranges= or factors=",
    "--range NAME=LOW:HIGH": "ranges={NAME: (LOW, HIGH)}",
    "--limit stress=:150": 'limits={"stress": {"max": 150}}',
    "--inputs NAME,...": "inputs=[NAME, ...]",
    "its path with -o": "its path as store=",
    "the same command": "the same call",
}

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[+-]?\d+)?\b"
_ARGUMENT = r"(?:'[^']*'|\"'\"|[^\s;'\"\\])+"  # One word of the shell, as `shlex.quote` writes it.
_ASSIGNMENT = rf"(?='[^']*=|[^\s;']*=){_ARGUMENT}"
# Text in quotes is the user's own or a whole command, and text after the name of an error is that
# error's own. Both stay as they are.
_PART = re.compile(
    r'`[^`]*`|"[^"\n]*"|\w(?:Error|Exception)\b.*'
    rf"|(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})"
    rf"|(?P<repeated>--(?P<table>where|range) {_ASSIGNMENT}(?: --(?P=table) {_ASSIGNMENT})*)"
    rf"|(?<=give )--inputs (?P<inputs>{_ARGUMENT})"
    rf"|(?<=with )-o (?P<store>{_ARGUMENT})(?<![,.])"
    rf"|(?<![^\s(])--(?P<option>[a-z][a-z\d-]*)(?: (?P<value>{_NUMBER}|[\w.]*\w(?: was not)?))?"
)

_is_command_line = False


def keep_options() -> None:
    """Leave all messages as they are, since this process is a command."""
    global _is_command_line
    _is_command_line = True


def with_keywords(message: str) -> str:
    """The message as a Python caller should read it."""
    return message if _is_command_line else _PART.sub(_reworded, message)


def _reworded(part: re.Match[str]) -> str:
    if part["phrase"]:
        return _PHRASES[part["phrase"]]
    if part["repeated"]:
        return _as_mapping(part["table"], shlex.split(part["repeated"])[1::2])
    if part["inputs"]:
        return f"inputs={shlex.split(part['inputs'])[0].split(',')}"
    if part["store"]:
        return f"store={shlex.split(part['store'])[0]!r}"
    if part["option"]:
        return _as_keyword(part["option"], part["value"]) or part[0]
    return part[0]


def _as_mapping(option: str, assignments: list[str]) -> str:
    entries: dict[str, Any] = {}
    for assignment in assignments:
        name, _, value = assignment.rpartition("=")
        if ends := re.fullmatch(rf"({_NUMBER}):({_NUMBER}):log", value):
            entries[name] = (float(ends[1]), float(ends[2]), "log")
        else:
            entries[name] = value
    return f"{_RENAMED.get(option, option)}={entries}"


def _as_keyword(option: str, next_word: str | None) -> str | None:
    """An option and the word after it, which may be its value. None if it is not ours."""
    rest = f" {next_word}" if next_word else ""
    keyword = _RENAMED.get(option, option.replace("-", "_"))
    if option in _FLAGS:
        return f"{keyword}=True{rest}"
    if option in _FUNCTIONS:
        return f"{_FUNCTIONS[option]}{rest}"
    if option not in (*_WORDS, *_OTHERS, *_RENAMED):
        return None
    if next_word and re.fullmatch(_NUMBER, next_word):
        return f"missing=[{next_word}]" if option == "missing" else f"{keyword}={next_word}"
    if next_word and option in _WORDS and (word := re.match(rf"(?:{_WORDS[option]})\b", next_word)):
        return f'{keyword}="{word[0]}"{next_word[word.end() :]}'
    return f"{keyword}={rest}"


def naming_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Reword the errors of a public function. A RunError quotes a simulator, but for its notes."""

    @functools.wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> R:
        try:
            return function(*arguments, **keywords)
        except (CompexpError, KeyboardInterrupt) as error:
            if len(error.args) == 1 and not isinstance(error, RunError):
                error.args = (with_keywords(str(error)),)
            if notes := getattr(error, "__notes__", None):
                error.__notes__ = list(map(with_keywords, notes))
            raise

    return call


def _reword_record(record: logging.LogRecord) -> bool:
    message = record.getMessage()
    if (reworded := with_keywords(message)) != message:
        record.msg, record.args = reworded, ()
    return True


logging.getLogger("compexp").addFilter(_reword_record)
