"""The commands for jobs and their stores."""

import functools
import sys
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import Any

import click

import compexp_dist as library
from compexp_dist.blocks import Block
from compexp_dist.cli import options
from compexp_dist.cli.output import run_with_progress, show
from compexp_dist.json_values import Json
from compexp_dist.kinds.registry import KINDS
from compexp_dist.reports import summaries, terminal


def _complete_kind(context: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
    return [kind for kind in KINDS if kind.startswith(typed)]


@click.command(epilog=f"KIND is one of: {', '.join(KINDS)}.")
@click.argument("kind", shell_complete=_complete_kind)
@options.verbose
def new(kind: str) -> None:
    """Print a commented job file to start from."""
    click.echo(library.new(kind), nl=False)


@click.command()
@options.job
@options.overrides
@options.as_json
@options.verbose
def plan(as_json: bool, **arguments: Any) -> None:
    """Check a job, and estimate what it will cost."""
    with redirect_stdout(sys.stderr):  # The user's module may print as it is imported.
        result = library.plan(**arguments)
    show(result, summaries.plan, as_json)


@click.command()
@options.job
@click.option(
    "-o",
    "--output",
    "store",
    type=options.PATH,
    metavar="STORE",
    help="[default: runs/<job name>.zarr]",
)
@options.overrides
@options.cluster
@click.option("--detach", is_flag=True, help="Return once the job is submitted.")
@options.overwrite
@click.option("--retry-failed", is_flag=True, help="Run a simulator again where it has failed.")
@options.as_json
@options.verbose
def run(as_json: bool, **arguments: Any) -> None:
    """Run or resume a job, and print its result."""
    result = run_with_progress(library.run, **arguments)
    if arguments["detach"]:
        show(result, summaries.submission, as_json)
        return
    from compexp_dist.api.running import store_of

    store = store_of(arguments["job"], arguments["store"])
    show(result, functools.partial(_present_store, store), as_json)


def _present_store(store: str | Path | tuple[str, ...], result: Json) -> list[Block]:
    """The result of some stores. A case that has a design opens with a recommendation of it."""
    from compexp_dist.api.recommending import openings

    return summaries.aggregate(result, openings(store, result))


@click.command()
@options.store
@click.option("--verify", is_flag=True, help="Read every checksum. Exit with 1 on damage.")
@click.option(
    "--watch", is_flag=True, help="Follow the run until it ends. Exit with 1 if it stops short."
)
@options.as_json
@options.verbose
def status(as_json: bool, watch: bool, **arguments: Any) -> int:
    """Show the shards that are done, failed and left."""
    with terminal.progress_bar() if watch else nullcontext() as progress:
        result = library.status(**arguments, watch=progress)
    show(result, summaries.status, as_json)
    has_stopped_short = watch and not result["complete"]
    return 1 if result.get("damaged") or has_stopped_short else 0


@click.command()
@options.store
@options.as_json
@options.verbose
def cancel(store: str, as_json: bool) -> None:
    """Stop the run that is writing a store. Finished shards stay."""
    show(library.cancel(store), summaries.status, as_json)


@click.command()
@options.stores
@options.confidence
@options.partial
@options.as_json
@options.verbose
def aggregate(stores: tuple[str, ...], as_json: bool, **arguments: Any) -> None:
    """Print the result of a store, or pool the chains of several."""
    result = library.aggregate(*stores, **arguments)
    show(result, functools.partial(_present_store, stores), as_json)
