"""What commands print."""

import json
import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from typing import Any, TypeVar

import click

from compexp_dist.blocks import Block
from compexp_dist.cli import options
from compexp_dist.json_values import Json
from compexp_dist.reports import terminal

T = TypeVar("T")


def show(result: Json, page: Callable[[Json], Sequence[Block]], as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(result, allow_nan=False, indent=2))
    else:
        terminal.show(page(result))


def run_with_progress(launch: Callable[..., T], **arguments: Any) -> T:
    """Call a function that runs shards, under a progress bar."""
    options.quieten_dask()
    try:
        with terminal.progress_bar() as progress, redirect_stdout(sys.stderr):
            return launch(**arguments, progress=progress)
    except KeyboardInterrupt as interrupt:
        click.echo(f"Interrupted. {' '.join(getattr(interrupt, '__notes__', []))}", err=True)
        raise click.exceptions.Exit(130) from None
