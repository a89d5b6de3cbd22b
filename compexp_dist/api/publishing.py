"""Writing a page and its figures, of a store or of a field."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from compexp_dist.api.views import ResultDict
from compexp_dist.blocks import Code
from compexp_dist.charts import Chart
from compexp_dist.errors import InputError
from compexp_dist.files import check_page_name, replacing
from compexp_dist.json_values import Json
from compexp_dist.reports.contents import Contents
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

    def write(self, contents: Contents) -> list[str]:
        """Write the page and the figures, and return the names of their files."""
        from compexp_dist.reports.page import page  # Matplotlib is slow to load.
        from compexp_dist.reports.plots import drawn

        parts = list(contents.parts())
        written = []
        if self.output is not None:
            text = page(contents.title, contents.answer, parts)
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


def published(
    result: Json,
    contents: Callable[[], Contents],
    report: str | Path | None,
    figures: str | Path | None,
    format: str,
) -> ResultDict:
    """The result with its view, once any page or figures that are wanted have been written."""
    if report is not None or figures is not None:
        Publication(report, figures, format).write(contents())
    return ResultDict.of(result, contents)


def title_with_source(title: str, *sources: object) -> str:
    """The title, with the names of any files or stores that the page is about."""
    names = [Path(source).name for source in sources if isinstance(source, str | Path)]
    return f"{title} ({', '.join(names)})" if names else title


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
