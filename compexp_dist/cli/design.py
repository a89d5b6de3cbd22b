"""The command that gives a design without a job file."""

from pathlib import Path
from typing import Any

import click

import compexp_dist as library
from compexp_dist.blocks import counted
from compexp_dist.cli import options
from compexp_dist.cli.output import run_with_progress, show
from compexp_dist.errors import InputError

_FUNCTIONS = {"optimize": "optimal_design", "strauss": "strauss_design", "oa": "orthogonal_array"}
_ONLY_FOR = {
    "criterion": "optimize",
    "method": "optimize",
    "array": "oa",
    "levels": "oa",
    "sampling": "oa",
    "shuffle": "oa",
}


@click.command()
@click.option("--points", "--runs", type=int, help="The number of runs.")
@click.option("--array", metavar="NAME", help="Or an array: L4 to L81, PB4 to PB100, or smallest.")
@options.factor
@click.option("-o", "--output", type=options.PATH, help="The .csv or .xlsx file to write.")
@click.option(
    "--mixture",
    metavar="NAME,...",
    multiple=True,
    callback=options.names,
    help="The factors that add up to --total.",
)
@click.option("--total", type=float, help="Of the mixture.  [default: 1]")
@click.option("--existing", type=options.PATH, help="Runs that you have. New ones go between them.")
@click.option("--criterion", metavar="NAME", help="What to optimise.  [default: prediction]")
@click.option("--method", metavar="NAME", help="Or a plain design: sobol, halton or latin.")
@click.option("--seed", type=int, help="The same seed gives the same design.  [default: drawn]")
@click.option(
    "--kind",
    type=click.Choice(list(_FUNCTIONS)),
    help="A kind of job, with that kind's defaults.  [default: oa with --array or --levels]",
)
@click.option("--levels", metavar="N,...", callback=options.numbers, help="Of an orthogonal array.")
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
    from compexp_dist.reports import overview

    if (points is None) == (keys["array"] is None):
        raise click.UsageError("give either --points or --array")
    if not factor and "factors" not in overrides and keys["array"] in (None, "smallest"):
        raise click.UsageError("name each factor with --factor, as in --factor load=1:5")
    if total is not None and not mixture:
        raise click.UsageError("--total needs --mixture")
    if kind is None and (keys["levels"] is not None or keys["array"] is not None):
        kind = "oa"
    function = getattr(library, _FUNCTIONS[kind] if kind else "design")
    kind = kind or "optimize"
    keys["shuffle"] = keys["shuffle"] or None
    for option, only in _ONLY_FOR.items():
        if keys[option] is not None and kind != only:
            raise click.UsageError(f"--{option} applies only to --kind {only}, and this is {kind}")
    if output == "-" and as_json:
        raise click.UsageError("-o - and --json both print; give one")
    keys |= {"runs" if kind == "oa" else "points": points, "factors": factor or None}
    keys |= (
        {"mixture": {"factors": mixture, "total": 1 if total is None else total}} if mixture else {}
    )
    keys = overridden({key: value for key, value in keys.items() if value is not None}, overrides)
    if output:
        _spare(Path(output), keys)
    found = run_with_progress(function, **keys)
    if output:
        found.save(output)
    if output == "-":
        return
    blocks, rows = overview.present(found.summary), []
    if as_json:
        rows = found._space.runs(found.unit)
    elif not output:
        blocks.append(overview.runs(found._space, found.unit, len(found), len(found.names)))
    show(found.summary | {"rows": rows}, lambda _: blocks, as_json)
    if output:
        size = f"{counted(len(found), 'run')} of {counted(len(found.names), 'factor')}"
        click.echo(f"Wrote {size} to {output}.", err=True)


def _spare(output: Path, keys: dict[str, Any]) -> None:
    for key in ("existing", "start"):
        given = keys[key].get("file") if isinstance(keys.get(key), dict) else keys.get(key)
        is_there = isinstance(given, str) and Path(given).exists() and output.exists()
        if is_there and output.samefile(str(given)):
            raise InputError(
                f"{output} holds the {key} runs, which would be lost; choose another name"
            )
