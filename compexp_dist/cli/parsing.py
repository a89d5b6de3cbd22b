"""Click's callbacks that turn the text of an option into its value.

Each gets the option's text, or None if it is absent. An option that may be repeated gives a tuple
of texts instead. A mistake raises `click.BadParameter`.
"""

import csv
import re
from typing import Any

import click
from click import Context, Parameter

from compexp_dist.files import parse_toml

_FACTOR_FORMS = "NAME=LOW:HIGH, NAME=LOW:HIGH:log, NAME=LOW:HIGH:int or NAME=VALUE,VALUE,..."
# As in `acquisition`, which is slow to import.
_AIMS = ("accuracy", "minimize", "maximize", "probability")
_RANGE_MODIFIERS = {"log", "linear", "int", "integer"}
_NUMBER = re.compile(r"[+-]?(?!0\d)(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Two mistakes that would otherwise pass for a list of values: 1,5:2,5 and 1:5,speed=2:3.
_RANGE_WITH_DECIMAL_COMMAS = re.compile(r"-?\d+(,\d+)?:-?\d+(,\d+)?(:\w+)*")
_ANOTHER_FACTOR = re.compile(r"\w+=-?[\d.]+:-?\d")


def toml(context: Context, parameter: Parameter, text: str | None) -> Any:
    """Parse a TOML value, or a bare word."""
    return None if text is None else _toml_value(text, argument=text)


def names(context: Context, parameter: Parameter, arguments: tuple[str, ...]) -> list[str]:
    """Parse names between commas. One that has a comma itself is quoted, as in a CSV file."""
    rows = csv.reader(arguments, skipinitialspace=True)
    return [name for row in rows for name in row]


def numbers(context: Context, parameter: Parameter, text: str | None) -> float | list[float] | None:
    """Parse one number, or a list of several."""
    if text is None:
        return None
    try:
        values = [float(part) for part in text.strip("[]").split(",")]
    except ValueError as error:
        raise click.BadParameter(f"{text} is not a number, or numbers between commas") from error
    return values[0] if len(values) == 1 else values


def number_or_word(context: Context, parameter: Parameter, text: str | None) -> float | str | None:
    if text is None:
        return None
    try:
        return float(text)
    except ValueError:
        return text


def overrides(context: Context, parameter: Parameter, arguments: tuple[str, ...]) -> dict[str, Any]:
    """Parse each KEY=VALUE, whose value is TOML or a bare word."""
    values = {}
    for argument in arguments:
        key, equals, text = map(str.strip, argument.partition("="))
        if not key or not equals:
            raise click.BadParameter(f"{argument} is not KEY=VALUE")
        values[key] = _toml_value(text, argument)
    return values


def aims(context: Context, parameter: Parameter, text: str) -> list[str]:
    """Parse the words of a goal, between commas."""
    words = [word.strip() for word in text.split(",")]
    return [click.Choice(_AIMS).convert(word, parameter, context) for word in words]


def assignments(
    context: Context, parameter: Parameter, arguments: tuple[str, ...]
) -> dict[str, str]:
    """Parse each NAME=VALUE. The value stays text, since only its factor knows what it is."""
    values = {}
    for argument in arguments:
        name, equals, text = map(str.strip, argument.partition("="))
        if not (name and equals and text):
            raise click.BadParameter(f"{argument} is not NAME=VALUE")
        if name in values:
            raise click.BadParameter(f"{name} is given twice")
        values[name] = text
    return values


def noises(
    context: Context, parameter: Parameter, arguments: tuple[str, ...]
) -> dict[str, float | str]:
    """Parse each NAME=SD, whose value is a number or else text."""
    texts = assignments(context, parameter, arguments)
    return {name: float(text) if _is_number(text) else text for name, text in texts.items()}


def limits(
    context: Context, parameter: Parameter, arguments: tuple[str, ...]
) -> dict[str, dict[str, float]]:
    """Parse each NAME=MIN:MAX, which may lack one end, into the keys of a job's limit."""
    keys: dict[str, dict[str, float]] = {}
    for argument in arguments:
        name, _, text = map(str.strip, argument.rpartition("="))
        ends = [end.strip() for end in text.split(":")]
        if (
            not name
            or len(ends) != 2
            or not any(ends)
            or not all(map(_is_number, filter(None, ends)))
        ):
            raise click.BadParameter(f"{argument} is not NAME=:MAX, NAME=MIN: or NAME=MIN:MAX")
        ends_by_key = {
            key: float(end) for key, end in zip(("min", "max"), ends, strict=True) if end
        }
        if twice := ends_by_key.keys() & keys.setdefault(name, {}).keys():
            raise click.BadParameter(f"the {min(twice)} of {name} is given twice")
        keys[name] |= ends_by_key
    return keys


def correlations(
    context: Context, parameter: Parameter, arguments: tuple[str, ...]
) -> list[dict[str, Any]]:
    """Parse each NAME,NAME,...=VALUE into the keys of a job's correlation."""
    keys = []
    for argument in arguments:
        text, _, value = argument.rpartition("=")
        correlated = _split_at_commas(text)
        if len(correlated) < 2 or not _is_number(value):
            raise click.BadParameter(f"{argument} is not NAME,NAME=VALUE, as in load,wind=0.5")
        keys.append({"factors": correlated, "value": float(value)})
    return keys


def ranges(context: Context, parameter: Parameter, arguments: tuple[str, ...]) -> dict[str, Any]:
    """Parse each NAME=LOW:HIGH or NAME=LOW:HIGH:log. A column's name may have an = of its own."""
    range_by_name = {}
    for argument in arguments:
        name, _, text = argument.rpartition("=")
        try:
            low, high, *modifiers = text.split(":")
            range_by_name[name] = (float(low), float(high), *modifiers)
        except ValueError as error:
            raise click.BadParameter(
                f"{argument} is not NAME=LOW:HIGH or NAME=LOW:HIGH:log"
            ) from error
    return range_by_name


def factors(context: Context, parameter: Parameter, arguments: tuple[str, ...]) -> dict[str, Any]:
    """Parse each NAME=VALUES into the form that the factor would have in a job."""
    factor_by_name = {}
    for argument in arguments:
        name, equals, text = map(str.strip, argument.partition("="))
        if not equals:
            raise click.BadParameter(f"{argument} is not {_FACTOR_FORMS}")
        if name in factor_by_name:
            raise click.BadParameter(f"{name} is given twice")
        factor_by_name[name] = _factor(text, argument)
    return factor_by_name


# In each of these, `text` is the part to parse, and `argument` the whole that an error quotes.


def _toml_value(text: str, argument: str) -> Any:
    try:
        return parse_toml(f"value = {text}", argument)["value"]
    except ValueError as error:
        if text.startswith(("[", "{", '"', "'")) or not text:
            raise click.BadParameter(f"the value in {argument[:80]} is not valid TOML") from error
        return text  # A bare word, whose quotes the shell has removed.


def _factor(text: str, argument: str) -> Any:
    if text.startswith(("{", "[")):
        return _toml_value(text, argument)
    if len(_split_at_commas(text)) > 1:
        return _list_factor(text, argument)
    return _range_factor(text, argument)


def _list_factor(text: str, argument: str) -> dict[str, Any]:
    """A factor such as steel,brass or 1,2,4. Its values are numbers only if all of them are."""
    words = _split_at_commas(text)
    has_split_parentheses = any(word.count("(") != word.count(")") for word in words)
    if has_split_parentheses or any(_ANOTHER_FACTOR.match(word) for word in words):
        raise click.BadParameter(
            f"{argument} is no list of values. Write a range as load=1:5, a distribution in {{ }}, "
            "and a --factor for each factor"
        )
    if _RANGE_WITH_DECIMAL_COMMAS.fullmatch(text):
        raise click.BadParameter(f"{argument} is part range and part list; write 1.5, and not 1,5")
    if all(map(_is_number, words)):
        return {"values": [float(word) for word in words]}
    return {"values": words}


def _range_factor(text: str, argument: str) -> list[float | str]:
    """A factor such as 1:5 or 1:1000:log."""
    parts = text.split(":")
    if len(parts) < 2 or not all(map(_is_number, parts[:2])):
        raise click.BadParameter(f"{argument} is not {_FACTOR_FORMS}")
    low, high, *modifiers = parts
    if unknown := set(modifiers) - _RANGE_MODIFIERS:
        raise click.BadParameter(
            f"in {argument}, only log or int may follow the range, not {min(unknown)}"
        )
    return [float(low), float(high), *modifiers]


def _split_at_commas(text: str) -> list[str]:
    cells = next(csv.reader([text], skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _is_number(text: str) -> bool:
    """Whether a text is a plain number. A code such as 007 is not, and nor is nan or inf."""
    return _NUMBER.fullmatch(text.strip()) is not None
