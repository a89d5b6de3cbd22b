"""Writing a page and its figures, of a store or of a field."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from compexp_dist.blocks import Block, Caution, Code, Heading
from compexp_dist.charts import Chart
from compexp_dist.errors import InputError
from compexp_dist.files import check_page_name, replacing
from compexp_dist.json_values import Json
from compexp_dist.reports.page import page
from compexp_dist.reports.plots import drawn
from compexp_dist.toml_text import toml_key, toml_value

FORMATS = ("png", "svg")
_LONGEST_INLINE_TABLE = 70  # In characters. A longer table gets a line for each of its keys.


@dataclass(frozen=True)
class Publication:
    """Where a report goes: a page at `output`, a file for each chart in `figures`, or both."""

    output: str | Path | None
    figures: str | Path | None
    format: str

    def __post_init__(self) -> None:
        check_page_name(self.output)
        if self.format not in FORMATS:
            raise InputError(f'format must be "png" or "svg", not "{self.format}"')

    def write(self, title: str, answer: str, parts: Iterable[Block | Chart]) -> list[str]:
        """Write the page and the figures, and return the names of their files."""
        parts = list(parts)
        written = []
        if self.output is not None:
            text = page(title, answer, parts)
            with replacing(Path(self.output)) as file:
                file.write(text)
            written.append(str(self.output))
        if self.figures is not None:
            charts = [part for part in parts if isinstance(part, Chart)]
            for chart in charts:
                path = Path(self.figures, f"{chart.name}.{self.format}")
                with replacing(path) as file:
                    file.buffer.write(drawn(chart, self.format))
                written.append(str(path))
        return written


def parts_of_outputs(
    results: Sequence[Json],
    charts: Iterable[Iterable[Chart]],
    present: Callable[[Json], list[Block]],
) -> Iterator[Block | Chart]:
    """Each output's warnings, charts and blocks. Several outputs each get a heading."""
    for number, (result, its_charts) in enumerate(zip(results, charts, strict=True)):
        prefix = ""
        if len(results) > 1:
            prefix = f"case{number}-"
            yield Heading(result["response"])
        yield from map(Caution.of, result["warnings"])
        yield from (chart._replace(name=prefix + chart.name) for chart in its_charts)
        yield from present(result)[1:]  # Its first block is the answer, which heads the page.


def as_toml(keys: Mapping[str, Any]) -> Code:
    """The keys as a job file would have them."""
    lines = []
    for key, value in keys.items():
        if isinstance(value, dict) and len(toml_value(value)) > _LONGEST_INLINE_TABLE:
            for name, item in value.items():
                lines.append(f"{toml_key(key)}.{toml_key(name)} = {toml_value(item)}")
        else:
            lines.append(f"{toml_key(key)} = {toml_value(value)}")
    return Code("\n".join(lines))
