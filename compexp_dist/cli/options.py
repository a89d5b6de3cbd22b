"""The options that commands share, each defined once."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

import click

from compexp_dist.cli import parsing

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

PATH = click.Path(readable=False)  # The library says why a path cannot be read.


def given_only(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that the user has given. Click passes None or False for the others."""
    return {
        name: value for name, value in arguments.items() if value is not None and value is not False
    }


def merge_factor_into_ranges(arguments: dict[str, Any]) -> None:
    """Join --factor to --range, since the library takes both as its one argument `ranges`."""
    arguments["ranges"] |= arguments.pop("factor")


def check_one_output(output: str | None, as_json: bool) -> None:
    """Refuse to print both a table and JSON on standard output."""
    if output == "-" and as_json:
        raise click.UsageError("-o - and --json both print; give one")


def _be_verbose(context: click.Context, parameter: click.Parameter, verbose: bool) -> None:
    if verbose:
        logging.getLogger("compexp").setLevel(logging.DEBUG)


def _together(*options: Decorator) -> Decorator:
    """One decorator that adds several options, which --help lists in this order."""

    def add_options(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add_options


def sampling(default: str) -> Decorator:
    """The option --sampling. `default` is only for its help, since the library applies it."""
    return click.option(
        "--sampling",
        type=click.Choice(["corner", "centre", "ends", "random", "latin"]),
        help=f"Where an array's run lies in its cell.  [default: {default}]",
    )


def model(default: str) -> Decorator:
    return click.option(
        "--model",
        metavar="NAME|TERM,...",
        help=f"linear, interactions, quadratic, or terms as in a,b,a:b,a^2.  [default: {default}]",
    )


shuffle = click.option("--shuffle", is_flag=True, help="Put the runs in a random order.")
factor = click.option(
    "--factor",
    metavar="NAME=VALUES",
    multiple=True,
    callback=parsing.factors,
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
stores = click.argument("stores", nargs=-1, required=True, type=PATH)
overrides = click.option(
    "--set",
    "overrides",
    metavar="KEY=VALUE",
    multiple=True,
    callback=parsing.overrides,
    help="Replace a key of the job, with a TOML value. May be repeated.",
)
partial = click.option("--partial", is_flag=True, help="Use an unfinished store as it is.")

# Which columns of a table are factors, and their ranges.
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
        callback=parsing.names,
        help="The columns that are factors.  [default: all but counters and remarks]",
    ),
    click.option(
        "--range",
        "ranges",
        metavar="NAME=LOW:HIGH[:log]",
        multiple=True,
        callback=parsing.ranges,
        help="The range of a column. May be repeated.",
    ),
    factor,
)
# Which of its rows count.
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
# How its file is laid out.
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

# Where to run.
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


limits = click.option(
    "--limit",
    "limits",
    metavar="NAME=MIN:MAX",
    multiple=True,
    callback=parsing.limits,
    help="What an output must stay within, as in stress=:150 or life=1e6:. May be repeated.",
)
correlations = click.option(
    "--correlation",
    "correlations",
    metavar="NAME,...=VALUE",
    multiple=True,
    callback=parsing.correlations,
    help="Between each pair of these factors, as in load,wind=0.5. May be repeated.",
)
