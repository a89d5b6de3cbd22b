"""The commands that read a user's table."""

from typing import Any

import click

import compexp_dist as library
from compexp_dist.blocks import counted
from compexp_dist.cli import options, parsing
from compexp_dist.cli.output import announce_file, quieten_dask, run_with_progress, show
from compexp_dist.reports import summaries

# The arguments of `predict` that apply only to a table of points.
_TABLE_ARGUMENTS = {"points", "confidence", "delimiter", "decimal", "sheet"}


@click.command()
@click.argument("design", type=options.PATH)
@options.inputs
@click.option("--criterion", "criteria", multiple=True, help="Only this one. May be repeated.")
@click.option("--theta", default=5.0, show_default=True, help="Of the correlation, for entropy.")
@options.dialect
@options.as_json
@options.verbose
def score(as_json: bool, **arguments: Any) -> None:
    """Print every criterion of a design made anywhere."""
    options.merge_factor_into_ranges(arguments)
    show(library.score(**arguments), summaries.score, as_json)


@click.command()
@click.argument("runs", type=options.PATH, nargs=-1, required=True)
@click.option(
    "--response",
    metavar="NAME,...",
    default="",
    help="The column to predict, or with --auto several.  [default: a store's outputs]",
)
@click.option("--auto", is_flag=True, help="Let the runs choose the model. Start with this.")
@click.option("--along", metavar="NAME", help="The axis of a response that is a curve.")
@click.option(
    "-o", "--output", type=options.PATH, metavar="MODEL", help="The store to save the model in."
)
@options.inputs
@options.selection
@click.option(
    "--trend", metavar="NAME", help="constant (the default), linear, quadratic or trigonometric."
)
@click.option(
    "--frequencies",
    metavar="TOML",
    callback=parsing.toml,
    help="Of a trigonometric trend: main (the default), interactions, or a list of lists.",
)
@click.option("--kernel", metavar="NAME", help="gaussian (the default), matern32 or matern52.")
@click.option("--anisotropic", is_flag=True, help="Estimate one theta for each input.")
@click.option(
    "--theta",
    metavar="NUMBER,...",
    callback=parsing.numbers,
    help="One, or one for each input.  [default: estimated]",
)
@click.option("--sigma2", type=float, help="The variance of the process.  [default: estimated]")
@click.option(
    "--eta2",
    metavar="NUMBER|estimate",
    callback=parsing.number_or_word,
    help="Add an error term, of variance sigma2 / eta2.  [default: none, so interpolate]",
)
@click.option("--reml", is_flag=True, help="Maximise the restricted likelihood.")
@click.option("--starts", default=5, show_default=True, help="Of the search for the maximum.")
@click.option("--seed", default=0, show_default=True, help="Of the search.")
@click.option(
    "--projection",
    type=click.Choice(["fourier", "legendre"]),
    help="Project on this orthonormal basis, in the place of kriging.",
)
@click.option("--degree", type=int, help="Of that basis.  [default: 1 for fourier, else 2]")
@click.option("--centre", is_flag=True, help="Take off the mean response before projecting.")
@options.dialect
@options.cluster
@options.as_json
@options.verbose
def fit(as_json: bool, **arguments: Any) -> None:
    """Fit a surrogate model to the runs of tables and stores."""
    options.merge_factor_into_ranges(arguments)
    fit_model = library.fit  # Looking it up imports Dask, which must come first.
    quieten_dask()
    show(fit_model(**arguments), summaries.model, as_json)


@click.command()
@click.argument("model", type=options.PATH)
@click.argument("points", type=options.PATH, required=False)
@click.option(
    "-o",
    "--output",
    required=True,
    type=options.PATH,
    help="The .csv or .xlsx file, or with --grid the store.",
)
@click.option("--response", metavar="NAME", help="Only this one.  [default: all]")
@click.option("--confidence", type=float, help="Of an emulator's intervals.  [default: 0.95]")
@options.dialect
@click.option("--grid", type=int, metavar="N", help="Predict at N values of each input instead.")
@options.cluster
@options.overwrite
@options.as_json
@options.verbose
def predict(model: str, output: str, response: str | None, as_json: bool, **arguments: Any) -> None:
    """Write a model's mean and sd at the points of a table, or on a grid."""
    arguments = options.given_only(arguments)
    has_table_arguments = any(name in _TABLE_ARGUMENTS for name in arguments)
    has_grid_arguments = any(name not in _TABLE_ARGUMENTS for name in arguments)
    if "points" in arguments and not has_grid_arguments:
        counts = library.predict(model, output=output, response=response, **arguments)
        if output != "-":
            announce_file(output, counted(counts["points"], "prediction"))
        show(counts, lambda _: [], as_json)
    elif "grid" in arguments and not has_table_arguments:
        result = run_with_progress(
            library.predict_grid, model=model, output=output, response=response, **arguments
        )
        show(result, summaries.aggregate, as_json)
    else:
        raise click.UsageError("give either POINTS, or --grid and the options that follow it")


@click.command()
@click.argument("model", type=options.PATH)
@click.option("--response", metavar="NAME", help="Only this one.  [default: all]")
@options.confidence
@click.option("--seed", default=0, show_default=True, help="Of the samples.")
@options.page
@options.cluster
@options.as_json
@options.verbose
def sensitivity(as_json: bool, **arguments: Any) -> None:
    """Say which factors matter, by a model's Sobol indices or Shapley effects."""
    analyse = library.sensitivity  # Looking it up imports Dask, which must come first.
    quieten_dask()
    show(analyse(**arguments), summaries.sensitivity, as_json)


@click.command()
@click.argument("model", type=options.PATH)
@options.limits
@click.option(
    "--precision",
    type=float,
    metavar="SHARE",
    help="Of the sampling.  [default: 0.01, or a fifth of the model's error]",
)
@options.confidence
@click.option("--seed", default=0, show_default=True, help="Of the samples.")
@options.page
@options.cluster
@options.as_json
@options.verbose
def probability(as_json: bool, **arguments: Any) -> None:
    """Give the probability that a model's outputs break their limits."""
    if not arguments["limits"]:
        raise click.UsageError("give a limit, as in --limit stress=:150")
    estimate = library.probability  # Looking it up imports Dask, which must come first.
    quieten_dask()
    show(estimate(**arguments), summaries.probability, as_json)


@click.command()
@click.argument("runs", type=options.PATH, nargs=-1, required=True)
@click.option(
    "--response",
    metavar="NAME,...",
    help="The output that the goal is about, or several for a Pareto front.",
)
@click.option(
    "--goal",
    metavar="WORD,...",
    default="accuracy",
    show_default=True,
    callback=parsing.aims,
    help="accuracy everywhere, the probability of breaking the limits, or minimize or maximize. "
    "Several responses may have a word each.",
)
@options.limits
@click.option(
    "--fix",
    metavar="NAME=VALUE",
    multiple=True,
    callback=parsing.assignments,
    help="Hold a factor at this value. May be repeated.",
)
@click.option(
    "--pending",
    type=options.PATH,
    multiple=True,
    help="A table of runs that are under way. May be repeated.",
)
@click.option("--points", default=1, show_default=True, help="How many runs to choose.")
@click.option("--seed", default=0, show_default=True, help="Of the search.")
@click.option("-o", "--output", type=options.PATH, help="The .csv or .xlsx file.")
@options.inputs
@options.selection
@options.dialect
@options.as_json
@options.verbose
def suggest(as_json: bool, **arguments: Any) -> None:
    """Choose the next runs, from the tables or stores of those so far."""
    from compexp_dist.reports import batches

    output = arguments["output"]
    options.check_one_output(output, as_json)
    options.merge_factor_into_ranges(arguments)
    batch = library.suggest(**arguments)
    if output == "-":  # The library has printed the table.
        return
    space = batch._space
    result = batch.result | {"factors": batch.names, "rows": space.labelled_rows(batch._points)}
    blocks = batches.suggestion(result, space, batch._points, batch._about.origin)
    show(result, lambda _: blocks, as_json)
    if output:
        announce_file(output, counted(len(batch), "run"))


@click.command()
@click.argument("data", type=options.PATH)
@click.option(
    "--components", type=int, required=True, metavar="K", help="The nearest K distances, from 0."
)
@click.option(
    "--prior",
    default="identity",
    show_default=True,
    metavar="identity|RHO|iterated",
    callback=parsing.number_or_word,
    help="The covariance that MINQUE assumes.",
)
@click.option("--anisotropic", is_flag=True, help="Keep row lags and column lags apart.")
@click.option(
    "--spacing",
    metavar="NUMBER[,NUMBER]",
    callback=parsing.numbers,
    help="The distance between rows, then between columns.  [default: 1]",
)
@click.option("--trend", metavar="NAME", help="constant (the default) or linear.")
@click.option(
    "--likelihood/--no-likelihood",
    default=None,
    help="Fit by maximum likelihood too.  [default: up to 5,000 plots]",
)
@click.option("--treatment", metavar="NAME", help="The column of treatments in a long table.")
@click.option("--value", metavar="NAME", help="The column of yields in a long table.")
@click.option("--row", metavar="NAME", help="Its column of row numbers.  [default: row]")
@click.option("--column", metavar="NAME", help="Its column of column numbers.  [default: col]")
@click.option("--layout", type=click.Choice(["grid", "long"]), help="[default: inferred]")
@options.selection
@options.dialect
@options.page
@options.as_json
@options.verbose
def field(as_json: bool, **arguments: Any) -> None:
    """Estimate the covariance between the plots of a field trial."""
    show(library.field(**arguments), summaries.field, as_json)
