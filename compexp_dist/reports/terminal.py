"""Text, tables and a progress bar on a terminal. Piped output is plain."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn
from rich.progress import Progress as ProgressBar
from rich.text import Text

from compexp_dist.blocks import (
    Block,
    Caution,
    Code,
    Heading,
    Listing,
    duration,
    printable,
)
from compexp_dist.reports.terminal_tables import fitting_tables

if TYPE_CHECKING:
    from compexp_dist.engine.storage.run_status import Progress

_PIPED_WIDTH = 80
_PLAIN_TEXT_WIDTH = 100
# The time between lines of progress in a pipe or a log.
_MIN_GAP_SECONDS = 10.0
_MAX_GAP_SECONDS = 600.0


def show(blocks: Sequence[Block]) -> None:
    """Print blocks on standard output, with a ? for any character that its encoding lacks."""
    console = _console(stderr=False)
    text = _render(console, blocks)
    sys.stdout.write(text.encode(console.encoding, "replace").decode(console.encoding))


def plain_text(blocks: Sequence[Block]) -> str:
    """Blocks as text without colours, whatever the terminal or notebook."""
    console = Console(
        markup=False,
        emoji=False,
        highlight=False,
        color_system=None,
        force_jupyter=False,
        width=_PLAIN_TEXT_WIDTH,
    )
    return _render(console, blocks).rstrip()


@cache
def _console(stderr: bool) -> Console:
    """The console of a standard stream. It reads no markup, since the text has users' names."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else _PIPED_WIDTH
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def _render(console: Console, blocks: Sequence[Block]) -> str:
    """The text that a console would print for the blocks, without spaces at the ends of lines."""
    with console.capture() as captured:
        for i, block in enumerate(blocks):
            if i > 0 and _needs_blank_line(above=blocks[i - 1], below=block):
                console.print()
            _print_block(console, block)
    return "".join(f"{line.rstrip()}\n" for line in captured.get().splitlines())


def _needs_blank_line(above: Block, below: Block) -> bool:
    return isinstance(above, Listing | Code) or isinstance(below, Heading | Listing | Code)


def _print_block(console: Console, block: Block) -> None:
    match block:
        case Listing():
            for i, table in enumerate(fitting_tables(block, console.width)):
                if i > 0:
                    console.print()
                console.print(table)
        case Code(text):
            console.print(f"  {printable(text)}", soft_wrap=True)
        case Heading(text):
            console.print(Text(printable(text), style="bold"))
        case Caution(text):
            console.print(Text(printable(text), style="yellow"))
        case _:
            console.print(printable(block))


class LogHandler(logging.Handler):
    """Prints the library's log on standard error, above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        message = printable(record.getMessage())
        if record.levelno >= logging.WARNING:
            text = Text(f"Warning: {message}", style="yellow")
        else:
            text = Text(message)
        _console(stderr=True).print(text, soft_wrap=True)


@contextmanager
def progress_bar() -> Iterator[Callable[["Progress"], None]]:
    """Yield a function that shows a run's progress on standard error.

    A terminal gets a bar, which is cleared afterwards. A pipe or a log gets a line now and then.
    """
    console = _console(stderr=True)
    if not console.is_interactive:
        yield _ProgressLines(console)
        return
    with ProgressBar(
        BarColumn(bar_width=30),
        TaskProgressColumn(),
        TextColumn("{task.description}"),
        console=console,
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("starting", total=None)

        def update_bar(progress: "Progress") -> None:
            description = _describe_progress(progress)
            bar.update(task, total=1, completed=progress.fraction, description=description)

        yield update_bar


class _ProgressLines:
    """Prints a run's progress as lines, less often the longer it takes."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._began = time.monotonic()
        self._next_line_at = self._began + _MIN_GAP_SECONDS
        self._has_announced_compiling = False

    def __call__(self, progress: "Progress") -> None:
        if progress.compiling and not self._has_announced_compiling:
            self._has_announced_compiling = True
            self._console.print("Compiling kernels, which later runs reuse.")
        now = time.monotonic()
        if now >= self._next_line_at and progress.done > 0:
            elapsed = now - self._began
            self._next_line_at = now + min(_MAX_GAP_SECONDS, max(_MIN_GAP_SECONDS, elapsed / 10))
            self._console.print(f"{progress.fraction:.0%}: {_describe_progress(progress)}")


def _describe_progress(progress: "Progress") -> str:
    text = f"{progress.done:,} of {progress.total:,} shards"
    if progress.compiling:
        text += ", compiling kernels"
    elif progress.seconds_left:
        text += f", about {duration(progress.seconds_left)} left"
    return text
