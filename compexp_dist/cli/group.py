"""The commands, in the order of use."""

import click
from click.shell_completion import shell_complete

import compexp_dist as library
from compexp_dist.cli import calibration, data, design, effects, exports, jobs, options


class _OrderedGroup(click.Group):
    """A group whose help lists its commands in the given order, and not by the alphabet."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def completion(shell: str) -> None:
    """Print the script that completes commands in a shell.

    \b
    eval "$(compexp completion bash)"
    """
    shell_complete(
        compexp,
        ctx_args={},
        prog_name="compexp",
        complete_var="_COMPEXP_COMPLETE",
        instruction=f"{shell}_source",
    )


@click.group(
    cls=_OrderedGroup,
    commands=[
        design.design,
        jobs.new,
        jobs.plan,
        jobs.run,
        jobs.status,
        jobs.cancel,
        jobs.aggregate,
        exports.export,
        exports.report,
        data.score,
        effects.effects,
        data.fit,
        data.predict,
        data.sensitivity,
        data.probability,
        data.suggest,
        calibration.calibrate,
        data.field,
        completion,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(library.__version__, prog_name="compexp")
@options.verbose
def compexp() -> None:
    """Choose where to run a costly simulator, and predict it from those runs.

    \b
    compexp design --points 30 --factor load=1:5 --factor alloy=steel,brass -o runs.csv

    A larger search is a job, which runs on a cluster and can resume:

    \b
    compexp new strauss > job.toml
    compexp run job.toml
    compexp export runs/job.zarr -o design.csv
    """
