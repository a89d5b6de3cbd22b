"""The commands for jobs and their stores."""

import sys
from contextlib import nullcontext, redirect_stdout
from typing import Any

import click

import compexp_dist as library
from compexp_dist.cli import options
from compexp_dist.cli.output import followed, show
from compexp_dist.report import pages, terminal
from compexp_dist.workloads.registry import KINDS


@click.command(epilog=f"KIND is one of: {', '.join(KINDS)}.")
@click.argument("kind")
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
    show(result, pages.plan, as_json)


@click.command()
@options.job
@click.option("-o", "--output", "store", metavar="STORE", help="[default: runs/<job name>.zarr]")
@options.overrides
@options.venue
@click.option("--detach", is_flag=True, help="Return once the job is submitted.")
@options.overwrite
@options.as_json
@options.verbose
def run(as_json: bool, **arguments: Any) -> None:
    """Run or resume a job, and print its result."""
    result = followed(library.run, **arguments)
    show(result, pages.submission if arguments["detach"] else pages.aggregate, as_json)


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
    show(result, pages.status, as_json)
    return 1 if result.get("damaged") or (watch and not result["complete"]) else 0


@click.command()
@options.store
@options.as_json
@options.verbose
def cancel(store: str, as_json: bool) -> None:
    """Stop the run that is writing a store. Finished shards stay."""
    show(library.cancel(store), pages.status, as_json)


@click.command()
@click.argument("stores", nargs=-1, required=True, type=options.PATH)
@click.option("--confidence", default=0.95, show_default=True, help="The level of the intervals.")
@options.partial
@options.as_json
@options.verbose
def aggregate(stores: tuple[str, ...], as_json: bool, **arguments: Any) -> None:
    """Print the result of a store, or pool the chains of several."""
    show(library.aggregate(*stores, **arguments), pages.aggregate, as_json)


@click.command()
@options.store
@click.option("-o", "--output", required=True, type=options.PATH, help="The CSV file to write.")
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
@click.option("--family", metavar="NAME", help="Of a comparison.  [default: the best]")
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
