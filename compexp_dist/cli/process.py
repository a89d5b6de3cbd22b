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
from compexp_dist.errors import CompexpError
from compexp_dist.reports.terminal import LogHandler

log = logging.getLogger("compexp")


def main() -> None:
    # Importing Dask, Numba and SciPy makes millions of objects that last, and no garbage.
    gc.set_threshold(200_000, 20, 50)
    warnings.simplefilter("ignore")
    log.addHandler(LogHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    code = _exit_code()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    if code == 130:
        os._exit(code)  # Shards that are still running would hold up a normal exit.
    gc.freeze()
    sys.exit(code)


def _exit_code() -> int:
    try:
        return int(compexp.main(prog_name="compexp", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except KeyboardInterrupt:
        return 130
    except click.Abort as abort:  # Click takes any EOFError for the user's Ctrl-D.
        return _reported(abort.__cause__) if isinstance(abort.__cause__, EOFError) else 130
    except Exception as error:
        return _reported(error)


def _reported(error: Exception) -> int:
    if log.isEnabledFor(logging.DEBUG):
        traceback.print_exception(error)
    if isinstance(error, CompexpError):
        click.echo(f"Error: {printable(str(error))}", err=True)
        for note in getattr(error, "__notes__", ()):
            click.echo(note, err=True)
        return error.exit_code
    click.echo(f"Error: {type(error).__name__}: {error}. Add -v for the traceback.", err=True)
    return 1
