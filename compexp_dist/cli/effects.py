"""The command that analyses a planned experiment."""

from typing import Any

import click

import compexp_dist as library
from compexp_dist.cli import options
from compexp_dist.cli.output import show
from compexp_dist.reports import summaries


@click.command()
@click.argument("runs", type=options.PATH, nargs=-1, required=True)
@click.option(
    "--response",
    metavar="NAME,...",
    default="",
    help="The column to analyse, or several.  [default: a store's outputs]",
)
@options.model("all that the runs can estimate")
@click.option("--block", metavar="NAME", help="The column of blocks.  [default: block, if any]")
@click.option(
    "--signal-to-noise",
    type=click.Choice(["larger", "smaller", "nominal"]),
    help="Analyse this ratio of each run's repeats instead.",
)
@options.confidence
@options.inputs
@options.selection
@options.dialect
@options.page
@options.as_json
@options.verbose
def effects(as_json: bool, **arguments: Any) -> None:
    """Analyse a factorial design, a Taguchi array or a response surface."""
    options.merge_factor_into_ranges(arguments)
    show(library.effects(**arguments), summaries.effects, as_json)
