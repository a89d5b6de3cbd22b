"""The life of the process: exit codes, errors without tracebacks, and a quick start and end."""

import gc
import logging
import os
import signal
import sys
import traceback
import warnings
from contextlib import suppress

import click

from compexp_dist.blocks import printable
from compexp_dist.cli.group import compexp
from compexp_dist.cli.output import EXIT_INTERRUPTED
from compexp_dist.errors import CompexpError
from compexp_dist.keywords import keep_options
from compexp_dist.reports.terminal import LogHandler

log = logging.getLogger("compexp")


def main() -> None:
    # Importing Dask, Numba and SciPy makes millions of objects that last, and no garbage.
    gc.set_threshold(200_000, 20, 50)
    keep_options()
    warnings.simplefilter("ignore")
    log.addHandler(LogHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # It then acts as Ctrl-C does.

    exit_code = _run_command()

    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    if exit_code == EXIT_INTERRUPTED:
        os._exit(exit_code)  # Shards that are still running would hold up a normal exit.
    gc.freeze()  # The collection at exit then skips the imported libraries' objects.
    sys.exit(exit_code)


def _run_command() -> int:
    """Run the command on the command line, print any error, and return the exit code."""
    try:
        return int(compexp.main(prog_name="compexp", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED
    except click.Abort as abort:
        if isinstance(abort.__cause__, EOFError):  # Click takes any EOFError for Ctrl-D.
            return _report_error(abort.__cause__)
        if notes := getattr(abort.__cause__, "__notes__", []):
            click.echo(f"Interrupted. {' '.join(notes)}", err=True)
        return EXIT_INTERRUPTED
    except Exception as error:
        return _report_error(error)


def _report_error(error: Exception) -> int:
    """Print an error, with its traceback only under -v, and return the exit code for it."""
    if log.isEnabledFor(logging.DEBUG):
        traceback.print_exception(error)
    if isinstance(error, CompexpError):
        click.echo(f"Error: {printable(str(error))}", err=True)
        for note in getattr(error, "__notes__", ()):
            click.echo(note, err=True)
        return error.exit_code
    click.echo(f"Error: {type(error).__name__}: {error}. Add -v for the traceback.", err=True)
    return 1
