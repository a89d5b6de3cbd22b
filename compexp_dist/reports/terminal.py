"""Text, tables and a progress bar on a terminal. Piped output is plain."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn
from rich.progress import Progress as Bar
from rich.table import Table
from rich.text import Text

from compexp_dist.blocks import (
    Block,
    Caution,
    Code,
    Heading,
    Listing,
    cell_text,
    duration,
    printable,
)

if TYPE_CHECKING:
    from compexp_dist.engine.storage.run_status import Progress

_PIPED_EVERY_SECONDS = 10.0


@cache
def _console(stderr: bool) -> Console:
    is_terminal = (sys.stderr if stderr else sys.stdout).isatty()
    return Console(
        stderr=stderr, markup=False, emoji=False, highlight=False, width=None if is_terminal else 80
    )


def _table(listing: Listing) -> Table:
    table = Table(box=None, pad_edge=False)
    for name, is_text in zip(listing.columns, listing.is_text_column, strict=True):
        table.add_column(printable(name), justify="left" if is_text else "right", overflow="fold")
    for row in listing.rows:
        table.add_row(*map(cell_text, row))
    return table


def show(blocks: Sequence[Block]) -> None:
    console = _console(stderr=False)
    text = _rendered(console, blocks)
    sys.stdout.write(text.encode(console.encoding, "replace").decode(console.encoding))


def plain_text(blocks: Sequence[Block]) -> str:
    plain: dict[str, Any] = {"color_system": None, "force_jupyter": False, "width": 100}
    return _rendered(Console(markup=False, emoji=False, highlight=False, **plain), blocks).rstrip()


def _rendered(console: Console, blocks: Sequence[Block]) -> str:
    with console.capture() as captured:
        for i, block in enumerate(blocks):
            is_apart = isinstance(block, Heading | Listing | Code)
            if i and (is_apart or isinstance(blocks[i - 1], Listing | Code)):
                console.print()
            if isinstance(block, Listing):
                console.print(_table(block))
            elif isinstance(block, Code):
                console.print(f"  {printable(block.text)}", soft_wrap=True)
            elif isinstance(block, Heading | Caution):
                console.print(
                    Text(printable(block.text), "bold" if isinstance(block, Heading) else "yellow")
                )
            else:
                console.print(printable(block))
    return "".join(f"{line.rstrip()}\n" for line in captured.get().splitlines())


class LogHandler(logging.Handler):
    """The library's log, on standard error and above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        is_warning = record.levelno >= logging.WARNING
        text = ("Warning: " if is_warning else "") + printable(record.getMessage())
        _console(stderr=True).print(Text(text, "yellow" if is_warning else ""), soft_wrap=True)


def _words(progress: "Progress") -> str:
    left = f", about {duration(progress.seconds_left)} left" if progress.seconds_left else ""
    left = ", compiling kernels" if progress.compiling else left
    return f"{progress.done:,} of {progress.total:,} shards{left}"


@contextmanager
def progress_bar() -> Iterator[Callable[["Progress"], None]]:
    """Into a pipe or a log, a line now and then instead."""
    console, began = _console(stderr=True), time.monotonic()
    if not console.is_interactive:
        due, has_compiled = began + _PIPED_EVERY_SECONDS, False

        def line(progress: "Progress") -> None:
            nonlocal due, has_compiled
            if progress.compiling and not has_compiled:
                has_compiled = True
                console.print("Compiling kernels, which later runs reuse.")
            if (now := time.monotonic()) >= due and progress.done:
                due = now + min(600, max(_PIPED_EVERY_SECONDS, (now - began) / 10))
                console.print(f"{progress.fraction:.0%}: {_words(progress)}")

        yield line
        return
    columns = BarColumn(30), TaskProgressColumn(), TextColumn("{task.description}")
    with Bar(
        *columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False
    ) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda p: bar.update(task, total=1, completed=p.fraction, description=_words(p))
