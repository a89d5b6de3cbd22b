"""The commands, in the order of use."""

import json
import sys
from collections.abc import Callable
from contextlib import nullcontext, redirect_stdout
from typing import Any

import click

import compexp_dist as library
from compexp_dist.cli import options
from compexp_dist.report import pages, terminal
from compexp_dist.workloads.registry import KINDS


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


def _show(result: dict[str, Any], page: Callable[[dict[str, Any]], Any], as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(result, allow_nan=False, indent=2))
    else:
        terminal.show(page(result))


@click.group(cls=_InOrder, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(library.__version__, prog_name="compexp")
@options.verbose
def compexp() -> None:
    """Choose where to run a costly simulator.

    \b
    compexp new strauss > job.toml
    compexp run job.toml
    compexp export runs/job.zarr -o design.csv
    """


@compexp.command(epilog=f"KIND is one of: {', '.join(KINDS)}.")
@click.argument("kind")
@options.verbose
def new(kind: str) -> None:
    """Print a commented job file to start from."""
    click.echo(library.new(kind), nl=False)


@compexp.command()
@options.job
@options.overrides
@options.as_json
@options.verbose
def plan(as_json: bool, **arguments: Any) -> None:
    """Check a job, and estimate what it will cost."""
    with redirect_stdout(sys.stderr):  # The user's module may print as it is imported.
        result = library.plan(**arguments)
    _show(result, pages.plan, as_json)


@compexp.command()
@options.job
@click.option("-o", "--output", "store", metavar="STORE", help="[default: runs/<job name>.zarr]")
@options.overrides
@click.option("--workers", type=int, help="Cores of this machine to use.  [default: all]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
@click.option(
    "--scheduler-file", type=click.Path(), help="Run on the scheduler that wrote this file."
)
@click.option("--cluster", metavar="FILE.toml", help="Start the cluster that this file describes.")
@click.option("--detach", is_flag=True, help="Return once the job is submitted.")
@click.option("--overwrite", is_flag=True, help="Discard what the store holds, and start again.")
@options.as_json
@options.verbose
def run(as_json: bool, **arguments: Any) -> None:
    """Run or resume a job, and print its result."""
    try:
        launch = library.run
        options.quieten_dask()
        with terminal.progress_bar() as progress, redirect_stdout(sys.stderr):
            result = launch(**arguments, progress=progress)
    except KeyboardInterrupt as interrupt:
        click.echo(f"Interrupted. {' '.join(getattr(interrupt, '__notes__', []))}", err=True)
        raise click.exceptions.Exit(130) from None
    _show(result, pages.submission if arguments["detach"] else pages.aggregate, as_json)


@compexp.command()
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
    _show(result, pages.status, as_json)
    return 1 if result.get("damaged") or (watch and not result["complete"]) else 0


@compexp.command()
@options.store
@options.as_json
@options.verbose
def cancel(store: str, as_json: bool) -> None:
    """Stop the run that is writing a store. Finished shards stay."""
    _show(library.cancel(store), pages.status, as_json)


@compexp.command()
@click.argument("stores", nargs=-1, required=True, type=click.Path(readable=False))
@click.option("--confidence", default=0.95, show_default=True, help="The level of the intervals.")
@options.partial
@options.as_json
@options.verbose
def aggregate(stores: tuple[str, ...], as_json: bool, **arguments: Any) -> None:
    """Print the result of a store, or pool the chains of several."""
    _show(library.aggregate(*stores, **arguments), pages.aggregate, as_json)


@compexp.command()
@options.store
@click.option(
    "-o", "--output", required=True, type=click.Path(readable=False), help="The CSV file to write."
)
@click.option("--case", type=int, help="Which case, from 0.  [default: 0]")
@click.option("--rank", type=int, help="Which design, from 1, the best.  [default: 1]")
@click.option(
    "--by", metavar="CRITERION", help="What ranks the chains' designs.  [default: mindist]"
)
@click.option("--chain", type=int, help="Take the final design of this chain, from 0.")
@click.option("--theta", type=float, help="Rank at this theta of the job.  [default: the first]")
@click.option("--with-existing", is_flag=True, help="Put the job's existing points first.")
@click.option(
    "--sampling",
    type=click.Choice(["corner", "centre", "random", "latin"]),
    help="Where an array's run lies in its cell.  [default: corner]",
)
@click.option("--relabel", is_flag=True, help="First permute the array's levels at random.")
@click.option("--seed", type=int, help="For --sampling and --relabel.  [default: the job's]")
@click.option("--scores", is_flag=True, help="Write the scores of every array of a search instead.")
@options.partial
@options.verbose
def export(
    store: str, output: str, scores: bool, case: int | None, partial: bool, **choice: Any
) -> None:
    """Write a design as CSV, in the factors' units."""
    if not scores:
        runs, factors = library.export(store, output, case=case, partial=partial, **choice).shape
        click.echo(f"Wrote {runs} runs of {factors} factors to {output}.", err=True)
    elif any(value is not None and value is not False for value in choice.values()):
        raise click.UsageError("--scores writes every array, so it takes no choice of design")
    else:
        library.export_scores(store, output, case=case, partial=partial)


@compexp.command()
@click.argument("design", type=click.Path(readable=False))
@options.ranges
@click.option("--criterion", "criteria", multiple=True, help="Only this one. May be repeated.")
@click.option("--theta", default=5.0, show_default=True, help="Of the correlation, for entropy.")
@options.delimiter
@options.decimal
@options.as_json
@options.verbose
def score(as_json: bool, **arguments: Any) -> None:
    """Print every criterion of a design made anywhere."""
    _show(library.score(**arguments), pages.score, as_json)
