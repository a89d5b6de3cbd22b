"""The performance page, in which each suite has a table between two marks."""

from collections.abc import Sequence
from pathlib import Path

from benchmarks.harness.processes import ROOT
from benchmarks.harness.table import PAGE_HEADER, Row

PAGE = ROOT / "docs" / "performance.md"
END = "<!-- end -->"


def mark_of(suite: str) -> str:
    return f"<!-- make bench ONLY={suite} -->"


def write_table(suite: str, rows: Sequence[Row], machine: str, page: Path = PAGE) -> None:
    """Replace the suite's table, and leave the rest of the page as it is."""
    before, mark, rest = page.read_text().partition(mark_of(suite))
    if not mark:
        raise ValueError(f"{page} lacks {mark_of(suite)}")
    lines = [PAGE_HEADER, *(row.for_page() for row in rows if not row.is_detail)]
    table = "\n".join(lines)
    source = f"From `make bench ONLY={suite}` on {machine}."
    page.write_text(f"{before}{mark}\n\n{table}\n\n{source}\n\n{rest[rest.index(END) :]}")
