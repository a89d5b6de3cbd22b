"""The command that calibrates a model against measurements."""

from typing import Any

import click

import compexp_dist as library
from compexp_dist.cli import options, parsing
from compexp_dist.cli.output import announce_file, run_with_progress, show
from compexp_dist.reports import summaries


@click.command()
@click.argument("model", type=options.PATH)
@click.argument("measured", type=options.PATH)
@click.option(
    "--noise",
    metavar="NAME=SD",
    multiple=True,
    callback=parsing.noises,
    help="An output's sd, a share such as 1%, or a column. May be repeated.  [default: estimated]",
)
@click.option(
    "--unknowns",
    metavar="NAME,...",
    multiple=True,
    callback=parsing.names,
    help="[default: the factors that MEASURED has no column for]",
)
@click.option(
    "--fix",
    metavar="NAME=VALUE",
    multiple=True,
    callback=parsing.assignments,
    help="A factor that is known. May be repeated.",
)
@click.option(
    "--factor",
    "factors",
    metavar="NAME=VALUES",
    multiple=True,
    callback=parsing.factors,
    help="An unknown's prior, in the place of the model's. May be repeated.",
)
@options.correlations
@click.option("--discrepancy", is_flag=True, help="Allow for a smooth error of the simulator.")
@click.option("--chains", type=int, help="[default: 32]")
@click.option("--draws", type=int, help="Of each chain.  [default: until they are precise]")
@click.option("--seed", type=int, help="[default: a fresh one]")
@click.option("-o", "--output", "store", type=options.PATH, help="The store to keep the chains in.")
@click.option("--report", type=options.PATH, help="An HTML page to write.")
@options.confidence
@options.dialect
@options.cluster
@options.overwrite
@options.as_json
@options.verbose
def calibrate(model: str, measured: str, as_json: bool, **arguments: Any) -> None:
    """Find the values of a model's factors that reproduce measurements."""
    dialect = {key: arguments.pop(key) for key in ("delimiter", "decimal", "sheet")}
    measurements = {"file": measured} | options.given_only(dialect)
    arguments["unknowns"] = arguments["unknowns"] or None
    arguments["correlations"] = arguments["correlations"] or None
    case = run_with_progress(library.calibrate, model=model, measurements=measurements, **arguments)
    show(case, summaries.calibration, as_json)
    if arguments["report"]:
        announce_file(arguments["report"])
