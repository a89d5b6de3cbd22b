"""One HTML page that needs no other file, runs no script, and stays small."""

import base64
import re
import struct
from collections.abc import Iterable, Iterator
from typing import Any

import jinja2

from compexp_dist.blocks import Block, Caution, Code, Heading, Listing, cell_text, printable
from compexp_dist.charts import Chart
from compexp_dist.reports.plots import drawn, missing_glyphs
from compexp_dist.version import __version__

_Fields = dict[str, Any]  # What the template parts.html reads of one part.

# A page has at most these bytes, and a few kilobytes of its own: under 5 MB in all.
_ROOM_BYTES = {"plots": 3_800_000, "tables": 900_000}  # Paragraphs count as tables.
_MAX_ROWS = 200
_MAX_TEXT_LENGTH = 20_000
_MAX_ESCAPED_BYTES = 6  # What one character can take in HTML.
_OUT_OF_ROOM = "Some {} are left out, to keep the page small. --case shows one case."
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("compexp_dist", "reports"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)


def page(title: str, answer: str, parts: Iterable[Block | Chart]) -> str:
    """A whole HTML document."""
    return _TEMPLATES.get_template("page.html").render(
        title=_page_text(title),
        answer=_page_text(answer),
        version=__version__,
        parts=_parts_that_fit(parts),
    )


def fragment(parts: Iterable[Block | Chart]) -> str:
    """The HTML of the parts alone, for a notebook, which has its own style."""
    return _TEMPLATES.get_template("parts.html").render(parts=_parts_that_fit(parts))


def _page_text(text: str) -> str:
    """A text made printable, and cut if it is very long. The templates escape it."""
    if len(text) > _MAX_TEXT_LENGTH:
        text = text[:_MAX_TEXT_LENGTH] + "..."
    return printable(text)


def _parts_that_fit(parts: Iterable[Block | Chart]) -> Iterator[_Fields]:
    """The fields of as many parts as there is room for.

    Plots and tables each have their own room. A warning stands for the first part that is left out.
    """
    room = dict(_ROOM_BYTES)
    for part in parts:
        if isinstance(part, Code):  # It needs no room, so the job that ends a page is never lost.
            yield _fields_of(part)
            continue
        category = "plots" if isinstance(part, Chart) else "tables"
        if room[category] <= 0:
            continue
        fields = _fields_of(part)
        room[category] -= _size_bound(fields)
        if room[category] > 0:
            yield fields
        else:
            yield {"kind": "caution", "text": _OUT_OF_ROOM.format(category)}


def _size_bound(fields: _Fields) -> int:
    """The most bytes that a part can take in the page. An image is in base 64, and not escaped."""
    image = fields.get("image", "")
    other_fields = fields | {"image": ""}
    return len(image) + _MAX_ESCAPED_BYTES * len(str(other_fields))


def _fields_of(part: Block | Chart) -> _Fields:
    match part:
        case Chart():
            return _chart_fields(part)
        case Listing():
            return _table_fields(part)
        case Heading(text):
            return {"kind": "heading", "text": _page_text(text)}
        case Caution(text):
            return {"kind": "caution", "text": _page_text(text)}
        case Code(text, is_command):
            return {"kind": "command" if is_command else "code", "text": _page_text(text)}
        case _:
            return {"kind": "text", "text": _page_text(part)}


def _table_fields(table: Listing) -> _Fields:
    headings = map(_page_text, table.columns)
    return {
        "kind": "table",
        "columns": list(zip(headings, table.is_text_column, strict=True)),
        "rows": [[_page_text(cell_text(cell)) for cell in row] for row in table.rows[:_MAX_ROWS]],
        "more": max(len(table.rows) - _MAX_ROWS, 0),
    }


def _chart_fields(chart: Chart) -> _Fields:
    if missing_glyphs(chart):  # SVG leaves its text to the browser, which may have a font for it.
        image_type = "svg+xml"
        image = drawn(chart, "svg")
        width, height = _svg_size(image)
    else:
        image_type = "png"
        image = drawn(chart, "png")
        width, height = _png_size(image)
    return {
        "kind": "chart",
        "title": _page_text(chart.title),
        "caption": _page_text(chart.caption),
        "image": base64.b64encode(image).decode(),
        "type": image_type,
        "width": width,
        "height": height,
    }


def _svg_size(image: bytes) -> tuple[int, int]:
    """The width and height in points, which are the first two lengths in Matplotlib's SVG."""
    width, height = re.findall(rb'"([\d.]+)pt"', image)[:2]
    return round(float(width)), round(float(height))


def _png_size(image: bytes) -> tuple[int, int]:
    """The width and height in pixels, which follow the first 16 bytes of any PNG."""
    width, height = struct.unpack_from(">II", image, offset=16)
    return width, height
