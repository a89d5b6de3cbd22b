"""The command that gives a design without a job file."""

from pathlib import Path
from typing import Any

import click

import compexp_dist as library
from compexp_dist.blocks import counted
from compexp_dist.cli import options, parsing
from compexp_dist.cli.output import announce_file, run_with_progress, show
from compexp_dist.errors import InputError
from compexp_dist.files import check_table_name

# The name of the library's function for each --kind.
_FUNCTIONS = {"optimize": "optimal_design", "strauss": "strauss_design", "oa": "orthogonal_array"}
# The options that apply to only one kind.
_KIND_OF_OPTION = {
    "criterion": "optimize",
    "method": "optimize",
    "model": "optimize",
    "array": "oa",
    "levels": "oa",
    "sampling": "oa",
    "shuffle": "oa",
    "blocks": "oa",
    "fold": "oa",
    "center_points": "oa",
}


@click.command()
@click.option("--points", "--runs", type=int, help="The number of runs.")
@click.option(
    "--array",
    metavar="NAME",
    help="Or an array: L4 to L81, PB4 to PB100, smallest, central-composite, box-behnken or "
    "definitive-screening.",
)
@options.factor
@click.option("-o", "--output", type=options.PATH, help="The .csv or .xlsx file to write.")
@click.option(
    "--mixture",
    metavar="NAME,...",
    multiple=True,
    callback=parsing.names,
    help="The factors that add up to --total.",
)
@click.option("--total", type=float, help="Of the mixture.  [default: 1]")
@options.correlations
@click.option("--existing", type=options.PATH, help="Runs that you have. New ones go between them.")
@click.option("--criterion", metavar="NAME", help="What to optimise.  [default: prediction]")
@options.model("none")
@click.option("--method", metavar="NAME", help="Or a plain design: sobol, halton or latin.")
@click.option("--seed", type=int, help="The same seed gives the same design.  [default: drawn]")
@click.option(
    "--kind",
    type=click.Choice(list(_FUNCTIONS)),
    help="A kind of job, with that kind's defaults.  [default: oa with --array or --levels]",
)
@click.option("--levels", metavar="N,...", callback=parsing.numbers, help="Of an orthogonal array.")
@click.option("--blocks", type=int, metavar="N", help="Share an array's runs among so many blocks.")
@click.option("--fold", is_flag=True, help="Add its mirror image, to separate aliased effects.")
@click.option(
    "--center-points",
    "--centre-points",
    type=int,
    metavar="N",
    help="Add so many to each block.  [default: 0, or 1 for a response surface]",
)
@options.sampling("ends")
@options.shuffle
@options.overrides
@click.option("--store", type=options.PATH, help="Keep the search here, to resume or report it.")
@options.cluster
@options.overwrite
@options.as_json
@options.verbose
def design(
    kind: str | None,
    points: int | None,
    factor: dict[str, Any],
    mixture: list[str],
    total: float | None,
    overrides: dict[str, Any],
    output: str | None,
    as_json: bool,
    **keys: Any,
) -> None:
    """Choose the runs to make, with no job file.

    \b
    compexp design --points 30 --factor load=1:5 --factor alloy=steel,brass -o runs.csv
    """
    from compexp_dist.jobs.document import overridden

    for flag in ("shuffle", "fold"):
        keys[flag] = keys[flag] or None  # Like every other option that is not given.
    if kind is None and (keys["levels"] is not None or keys["array"] is not None):
        kind = "oa"

    if (points is None) == (keys["array"] is None):
        raise click.UsageError("give either --points or --array")
    if not factor and "factors" not in overrides and keys["array"] in (None, "smallest"):
        raise click.UsageError("name each factor with --factor, as in --factor load=1:5")
    if total is not None and not mixture:
        raise click.UsageError("--total needs --mixture")
    _check_options_suit_kind(keys, kind or "optimize")
    options.check_one_output(output, as_json)

    keys["runs" if kind == "oa" else "points"] = points
    keys["factors"] = factor or None
    keys["correlations"] = keys["correlations"] or None
    if mixture:
        keys["mixture"] = {"factors": mixture, "total": 1 if total is None else total}
    keys = overridden({key: value for key, value in keys.items() if value is not None}, overrides)
    if output:
        check_table_name(output)
        _refuse_overwrite(Path(output), keys)

    make_design = getattr(library, _FUNCTIONS[kind]) if kind else library.design
    _save_and_show(run_with_progress(make_design, **keys), output, as_json)


def _check_options_suit_kind(keys: dict[str, Any], kind: str) -> None:
    for option, its_kind in _KIND_OF_OPTION.items():
        if keys[option] is not None and kind != its_kind:
            raise click.UsageError(
                f"--{option} applies only to --kind {its_kind}, and this is {kind}"
            )


def _refuse_overwrite(output: Path, keys: dict[str, Any]) -> None:
    """Refuse an output that is the file of the existing runs, or of those to start from."""
    for key in ("existing", "start"):
        source = keys.get(key)
        if isinstance(source, dict):
            source = source.get("file")
        if not isinstance(source, str):
            continue
        if Path(source).exists() and output.exists() and output.samefile(source):
            raise InputError(
                f"{output} holds the {key} runs, which would be lost; choose another name"
            )


def _save_and_show(design: "library.Design", output: str | None, as_json: bool) -> None:
    """Print a design's summary. Its runs go to the file `output`, or else are printed too."""
    from compexp_dist.reports import overview

    if output:
        design.save(output)
    if output == "-":  # Standard output has the table, and must have nothing else.
        return

    run_count = len(design)
    factor_count = len(design.names)
    blocks = overview.present(design.summary)
    rows = design._space.runs(design.unit) if as_json else []
    if not as_json and not output:
        blocks.append(overview.runs(design._space, design.unit, run_count, factor_count))
    show(design.summary | {"rows": rows}, lambda _: blocks, as_json)
    if output:
        noun = "column" if "blocks" in design.summary else "factor"
        announce_file(output, f"{counted(run_count, 'run')} of {counted(factor_count, noun)}")
