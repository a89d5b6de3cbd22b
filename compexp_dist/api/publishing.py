"""Writing a page and its figures, of a store or of a field."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from compexp_dist.blocks import Block, Code
from compexp_dist.charts import Chart
from compexp_dist.errors import InputError
from compexp_dist.files import replacing
from compexp_dist.reports.page import page
from compexp_dist.reports.plots import drawn

FORMATS = ("png", "svg")
_LONGEST_INLINE_TABLE = 70  # In characters. A longer table gets a line for each of its keys.


@dataclass(frozen=True)
class Publication:
    """Where a report goes: a page at `output`, a file for each chart in `figures`, or both."""

    output: str | Path | None
    figures: str | Path | None
    format: str

    def __post_init__(self) -> None:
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


def as_toml(keys: Mapping[str, Any]) -> Code:
    """The keys as a job file would have them."""
    lines = []
    for key, value in keys.items():
        if isinstance(value, dict) and len(_toml_value(value)) > _LONGEST_INLINE_TABLE:
            for name, item in value.items():
                lines.append(f"{_toml_key(key)}.{_toml_key(name)} = {_toml_value(item)}")
        else:
            lines.append(f"{_toml_key(key)} = {_toml_value(value)}")
    return Code("\n".join(lines))


def _toml_key(key: str) -> str:
    is_bare = re.fullmatch(r"[\w-]+", key, re.ASCII)
    return key if is_bare else json.dumps(key, ensure_ascii=False)


def _toml_value(value: Any) -> str:
    if isinstance(value, dict):
        inner = ", ".join(f"{_toml_key(key)} = {_toml_value(item)}" for key, item in value.items())
        return f"{{ {inner} }}" if inner else "{}"
    if isinstance(value, list):
        items = []
        for position, item in enumerate(value):
            if item is None:  # An open end of a range.
                items.append("-inf" if position == 0 else "inf")
            else:
                items.append(_toml_value(item))
        return f"[{', '.join(items)}]"
    return json.dumps(value, ensure_ascii=False)
