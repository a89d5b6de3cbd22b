"""The options that commands share, each defined once."""

import csv
import logging
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import click

from compexp_dist.files import parse_toml

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

PATH = click.Path(readable=False)  # The library says why a path cannot be read.
_DECIMAL_COMMAS = re.compile(r"-?\d+(,\d+)?:-?\d+(,\d+)?(:\w+)*")
_ANOTHER_FACTOR = re.compile(r"\w+=-?[\d.]+:-?\d")
_FACTOR_FORMS = "NAME=LOW:HIGH, NAME=LOW:HIGH:log, NAME=LOW:HIGH:int or NAME=VALUE,VALUE,..."


def _be_verbose(context: click.Context, _: click.Parameter, verbose: bool) -> None:
    if verbose:
        logging.getLogger("compexp").setLevel(logging.DEBUG)


def quieten_dask() -> None:
    """Dask sets its loggers' levels on import, so this comes after."""
    if not logging.getLogger("compexp").isEnabledFor(logging.DEBUG):
        for name in (
            "distributed",
            "distributed.client",
            "tornado",
            "tornado.application",
            "asyncio",
        ):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)


def _toml_value(text: str, item: str) -> Any:
    try:
        return parse_toml(f"value = {text}", item)["value"]
    except ValueError as error:
        if text.startswith(("[", "{", '"', "'")) or not text:
            raise click.BadParameter(f"the value in {item[:80]} is not valid TOML") from error
        return text  # A bare word, whose quotes the shell has eaten.


def toml(context: click.Context, _: click.Parameter, text: str | None) -> Any:
    return None if text is None else _toml_value(text, text)


def names(context: click.Context, _: click.Parameter, items: tuple[str, ...]) -> list[str]:
    return [name for row in csv.reader(items, skipinitialspace=True) for name in row]


def numbers(context: click.Context, _: click.Parameter, text: str | None) -> Any:
    """One number, or a list of several."""
    try:
        found = [] if text is None else [float(part) for part in text.strip("[]").split(",")]
    except ValueError as error:
        raise click.BadParameter(f"{text} is not a number, or numbers between commas") from error
    return found[0] if len(found) == 1 else found or None


def number_or_word(context: click.Context, _: click.Parameter, text: str | None) -> Any:
    try:
        return text and float(text)
    except ValueError:
        return text


def _together(*options: Decorator) -> Decorator:
    return lambda command: reduce(lambda inner, option: option(inner), options[::-1], command)


def _parse_overrides(
    context: click.Context, _: click.Parameter, items: tuple[str, ...]
) -> dict[str, Any]:
    overrides = {}
    for item in items:
        key, equals, text = (part.strip() for part in item.partition("="))
        if not key or not equals:
            raise click.BadParameter(f"{item} is not KEY=VALUE")
        overrides[key] = _toml_value(text, item)
    return overrides


def _parse_ranges(
    context: click.Context, _: click.Parameter, items: tuple[str, ...]
) -> dict[str, Any]:
    ranges = {}
    for item in items:
        name, _equals, bounds = item.rpartition("=")
        try:
            low, high, *scale = bounds.split(":")
            ranges[name] = (float(low), float(high), *scale)
        except ValueError as error:
            raise click.BadParameter(f"{item} is not NAME=LOW:HIGH or NAME=LOW:HIGH:log") from error
    return ranges


def _parse_factors(
    context: click.Context, _: click.Parameter, items: tuple[str, ...]
) -> dict[str, Any]:
    factors = {}
    for item in items:
        name, equals, text = (part.strip() for part in item.partition("="))
        if not equals or name in factors:
            fault = f"{name} is given twice" if equals else f"{item} is not {_FACTOR_FORMS}"
            raise click.BadParameter(fault)
        factors[name] = _factor(text, item)
    return factors


def _factor(text: str, item: str) -> Any:
    if text.startswith(("{", "[")):
        return _toml_value(text, item)
    if len(values := [v.strip() for v in next(csv.reader([text], skipinitialspace=True))]) > 1:
        numbers = list(map(_number, values))
        if any(v.count("(") != v.count(")") or _ANOTHER_FACTOR.match(v) for v in values):
            raise click.BadParameter(
                f"{item} is no list of values. Write a range as load=1:5, a distribution in {{ }}, "
                "and a --factor for each factor"
            )
        if _DECIMAL_COMMAS.fullmatch(text):
            raise click.BadParameter(f"{item} is part range and part list; write 1.5, and not 1,5")
        return {"values": values if None in numbers else numbers}
    low, *rest = text.split(":")
    if None in (ends := [_number(end) for end in (low, *rest[:1])]) or not rest:
        raise click.BadParameter(f"{item} is not {_FACTOR_FORMS}")
    if unknown := set(rest[1:]) - {"log", "linear", "int", "integer"}:
        raise click.BadParameter(
            f"in {item}, only log or int may follow the range, not {min(unknown)}"
        )
    return [*ends, *rest[1:]]


def _number(text: str) -> float | None:
    """A code such as 007 is a word."""
    return (
        float(text)
        if re.fullmatch(r"[+-]?(?!0\d)(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text.strip())
        else None
    )


def sampling(default: str) -> Decorator:
    return click.option(
        "--sampling",
        type=click.Choice(["corner", "centre", "ends", "random", "latin"]),
        help=f"Where an array's run lies in its cell.  [default: {default}]",
    )


shuffle = click.option("--shuffle", is_flag=True, help="Put the runs in a random order.")
factor = click.option(
    "--factor",
    metavar="NAME=VALUES",
    multiple=True,
    callback=_parse_factors,
    help="A range 1:5, 1:1000:log or 3:9:int, a list steel,brass or 1,2,4, or a factor's keys "
    "in { }. May be repeated.",
)
verbose = click.option(
    "-v",
    "--verbose",
    is_flag=True,
    expose_value=False,
    is_eager=True,
    callback=_be_verbose,
    help="Show tracebacks and Dask's log.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
job = click.argument("job", type=PATH)
store = click.argument("store", type=PATH)
overrides = click.option(
    "--set",
    "overrides",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_parse_overrides,
    help="Replace a key of the job, with a TOML value. May be repeated.",
)
partial = click.option("--partial", is_flag=True, help="Use an unfinished store as it is.")
inputs = _together(
    click.option(
        "--factors",
        type=PATH,
        metavar="JOB|STORE",
        help="Take the factors' names, types and ranges from this job file or store.",
    ),
    click.option(
        "--inputs",
        metavar="NAME,...",
        multiple=True,
        callback=names,
        help="The columns that are factors.  [default: all but counters and remarks]",
    ),
    click.option(
        "--range",
        "ranges",
        metavar="NAME=LOW:HIGH[:log]",
        multiple=True,
        callback=_parse_ranges,
        help="The range of a column. May be repeated.",
    ),
    factor,
)
selection = _together(
    click.option(
        "--missing",
        metavar="CODE",
        multiple=True,
        help="What stands for a missing value, such as -9999. May be repeated.",
    ),
    click.option(
        "--where",
        metavar="NAME=VALUE",
        multiple=True,
        help="Only the rows with this value in this column. May be repeated.",
    ),
)
dialect = _together(
    click.option(
        "--delimiter", metavar="NAME", help="comma, semicolon, tab or space.  [default: inferred]"
    ),
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="The decimal mark.  [default: inferred]",
    ),
    click.option("--sheet", metavar="NAME", help="Of a workbook that has several tables."),
)
cluster = _together(
    click.option("--workers", type=int, help="Cores of this machine to use.  [default: all]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler."),
    click.option("--scheduler-file", type=PATH, help="Run on the scheduler that wrote this file."),
    click.option(
        "--cluster", metavar="FILE.toml", help="Start the cluster that this file describes."
    ),
)
overwrite = click.option(
    "--overwrite", is_flag=True, help="Discard what the store holds, and start again."
)
confidence = click.option(
    "--confidence", default=0.95, show_default=True, help="The level of the intervals."
)
figures = _together(
    click.option("--figures", type=PATH, metavar="DIR", help="Save each plot in this folder."),
    click.option("--format", type=click.Choice(["png", "svg"]), default="png", help="Of those."),
)
page = _together(
    click.option(
        "-o", "--report", type=PATH, metavar="FILE.html", help="Write a page with plots too."
    ),
    figures,
)
