"""What commands print."""

import json
import logging
import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from typing import Any, TypeVar

import click

from compexp_dist.blocks import Block
from compexp_dist.json_values import Json
from compexp_dist.reports import terminal

T = TypeVar("T")

EXIT_INTERRUPTED = 130  # The shell's code for a command that Ctrl-C has ended.
_DASK_LOGGERS = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")


def show(result: Json, present: Callable[[Json], Sequence[Block]], as_json: bool) -> None:
    """Print a result on standard output: as JSON, or as the blocks that `present` makes of it."""
    if as_json:
        click.echo(json.dumps(result, allow_nan=False, indent=2))
    else:
        terminal.show(present(result))


def announce_file(path: str, contents: str = "") -> None:
    """Say that a file was written, on standard error, so that standard output is only results."""
    click.echo(f"Wrote {contents} to {path}." if contents else f"Wrote {path}.", err=True)


def quieten_dask() -> None:
    """Silence Dask's loggers, unless -v is given.

    Dask sets their levels when it is imported, so this has to be called after that.
    """
    if logging.getLogger("compexp").isEnabledFor(logging.DEBUG):
        return
    for name in _DASK_LOGGERS:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)


def run_with_progress(launch: Callable[..., T], **arguments: Any) -> T:
    """Call a function that runs shards, under a progress bar.

    Whatever the user's code prints meanwhile goes to standard error.
    """
    quieten_dask()
    try:
        with terminal.progress_bar() as progress, redirect_stdout(sys.stderr):
            return launch(**arguments, progress=progress)
    except KeyboardInterrupt as interrupt:
        notes = getattr(interrupt, "__notes__", [])
        click.echo(f"Interrupted. {' '.join(notes)}", err=True)
        raise click.exceptions.Exit(EXIT_INTERRUPTED) from None
