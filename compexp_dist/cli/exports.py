"""The commands that write files from a store."""

from pathlib import Path
from typing import Any

import click

import compexp_dist as library
from compexp_dist.blocks import counted
from compexp_dist.cli import options
from compexp_dist.cli.output import announce_file
from compexp_dist.files import MODEL_FORMATS


@click.command()
@options.stores
@click.option(
    "-o",
    "--output",
    required=True,
    type=options.PATH,
    help="The .csv or .xlsx file. For a model, a .py module or an .html page with sliders.",
)
@click.option("--case", type=int, help="Which case, from 0.  [default: 0]")
@click.option("--rank", type=int, help="Which design, from 1, the best.  [default: 1]")
@click.option(
    "--by", metavar="CRITERION", help="What ranks the chains' designs.  [default: mindist]"
)
@click.option("--chain", type=int, help="Take the final design of this chain, from 0.")
@click.option("--theta", type=float, help="Rank at this theta of the job.  [default: the first]")
@click.option("--with-existing", is_flag=True, help="Put the job's existing points first.")
@options.sampling("corner")
@click.option("--relabel", is_flag=True, help="First permute the array's levels at random.")
@options.shuffle
@click.option("--seed", type=int, help="For those three.  [default: the job's]")
@click.option("--family", metavar="NAME", help="Of a comparison.  [default: the best]")
@click.option("--front", is_flag=True, help="Of a simulator's runs, only the Pareto front.")
@click.option("--scores", is_flag=True, help="Write the scores of every array of a search instead.")
@click.option("--results", is_flag=True, help="Write the result table of every case instead.")
@click.option("--curves", is_flag=True, help="Write a simulator's curves as a long table instead.")
@click.option("--files", is_flag=True, help="Write each run's kept files to a folder instead.")
@click.option("--draws", is_flag=True, help="Write the chains instead, as .nc or .zarr for ArviZ.")
@click.option("--response", metavar="NAME", help="Of a model, only this output.")
@options.limits
@click.option("--confidence", type=float, help="The level of a model's bands.  [default: 0.95]")
@options.partial
@options.verbose
def export(
    stores: tuple[str, ...],
    output: str,
    scores: bool,
    results: bool,
    curves: bool,
    files: bool,
    draws: bool,
    case: int | None,
    partial: bool,
    response: str | None,
    limits: dict[str, dict[str, float]],
    confidence: float | None,
    **choice: Any,
) -> None:
    """Write a design, runs or results as a table, or a model as a module or a page."""
    chooses_design = bool(options.given_only(choice))
    of_model = options.given_only(
        {"response": response, "limits": limits or None, "confidence": confidence}
    )
    if Path(output).suffix.lower() in MODEL_FORMATS and not files:
        if any([scores, results, curves, draws, chooses_design, case is not None, stores[1:]]):
            raise click.UsageError(
                "a .py or .html file holds one model, and takes only --response, --limit and "
                "--confidence; for a page of results, use `compexp report`"
            )
        library.export_model(stores[0], output, **of_model)
        announce_file(output, "the model")
        return
    if of_model:
        raise click.UsageError(
            "--response, --limit and --confidence go with a model's .py or .html file"
        )
    if [scores, results, curves, files, draws, chooses_design].count(True) > 1:
        raise click.UsageError(
            "--draws, --scores, --results, --curves and --files each take no other choice, "
            "such as --front"
        )
    if len(stores) > 1 and (scores or curves or files):
        raise click.UsageError("--scores, --curves and --files take one store")
    store = stores[0]
    if draws:
        library.export_draws(stores, output, case=case, partial=partial)
        announce_file(output)
    elif files:
        announce_file(output, counted(library.export_files(store, output, case=case), "file"))
    elif curves:
        library.export_curves(store, output, case=case)
        announce_file(output)
    elif scores:
        library.export_scores(store, output, case=case, partial=partial)
        announce_file(output)
    elif results:
        library.export_results(stores, output, case=case, partial=partial)
        announce_file(output)
    else:
        runs, factors = library.export(stores, output, case=case, partial=partial, **choice).shape
        from compexp_dist.engine.storage.store import Store  # It is loaded by now.

        rows = counted(runs, "draw" if Store.open(store).job["kind"] == "calibrate" else "run")
        announce_file(output, f"{rows} of {counted(factors, 'factor')}")


@click.command()
@options.stores
@click.option("-o", "--output", type=options.PATH, help="The HTML file to write.")
@options.figures
@click.option("--case", type=int, help="Only this case, from 0.")
@options.confidence
@options.partial
@options.verbose
def report(stores: tuple[str, ...], **arguments: Any) -> None:
    """Write one page of tables and plots, of a store, a model or pooled chains."""
    for file in library.report(stores, **arguments):
        announce_file(file)
