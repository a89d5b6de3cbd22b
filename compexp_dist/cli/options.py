"""The options that commands share, each defined once."""

import logging
import tomllib
from typing import Any

import click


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


def _parse_overrides(
    context: click.Context, _: click.Parameter, items: tuple[str, ...]
) -> dict[str, Any]:
    overrides = {}
    for item in items:
        key, equals, text = (part.strip() for part in item.partition("="))
        if not key or not equals:
            raise click.BadParameter(f"{item} is not KEY=VALUE")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except ValueError as error:
            if text.startswith(("[", "{", '"', "'")) or not text:
                raise click.BadParameter(f"the value in {item} is not valid TOML") from error
            overrides[key] = text  # A bare word, whose quotes the shell has eaten.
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
job = click.argument("job", type=click.Path(readable=False))
store = click.argument("store", type=click.Path(readable=False))
overrides = click.option(
    "--set",
    "overrides",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_parse_overrides,
    help="Replace a key of the job, with a TOML value. May be repeated.",
)
partial = click.option("--partial", is_flag=True, help="Use an unfinished store as it is.")
ranges = click.option(
    "--range",
    "ranges",
    metavar="NAME=LOW:HIGH[:log]",
    multiple=True,
    callback=_parse_ranges,
    help="The range of a column. May be repeated.",
)
delimiter = click.option(
    "--delimiter", metavar="NAME", help="comma, semicolon, tab or space.  [default: inferred]"
)
decimal = click.option(
    "--decimal",
    type=click.Choice(["point", "comma"]),
    help="The decimal mark.  [default: inferred]",
)
