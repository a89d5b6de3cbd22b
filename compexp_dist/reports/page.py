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

# The page is at most their sum, and a few kilobytes of its own: under 5 MB.
_PLOT_BYTES, _TEXT_BYTES, _ROWS, _LONGEST = 3_800_000, 900_000, 200, 20_000
_OUT_OF_ROOM = "Some {} are left out, to keep the page small. --case shows one case."
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("compexp_dist", "reports"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)


def page(title: str, answer: str, parts: Iterable[Block | Chart]) -> str:
    texts = {"title": _cut(title), "answer": _cut(answer), "version": __version__}
    return _TEMPLATES.get_template("page.html").render(texts, parts=_fitting(parts))


def fragment(parts: Iterable[Block]) -> str:
    """For a notebook, which has its own style."""
    return _TEMPLATES.get_template("parts.html").render(parts=_fitting(parts))


def _cut(text: str) -> str:
    return printable(text[:_LONGEST]) + "..." * (len(text) > _LONGEST)


def _fitting(parts: Iterable[Block | Chart]) -> Iterator[dict[str, Any]]:
    """As many as there is room for. The job that ends the page always has room."""
    room = {"plots": _PLOT_BYTES, "tables": _TEXT_BYTES}
    for part in parts:
        if isinstance(part, Code):
            yield {"kind": "command" if part.is_command else "code", "text": _cut(part.text)}
        elif room[sort := "plots" if isinstance(part, Chart) else "tables"] > 0:
            made = _made(part)
            # Escaping makes a character six bytes at most.
            room[sort] -= len(made.get("image", "")) + 6 * len(str(made | {"image": ""}))
            yield made if room[sort] > 0 else {"kind": "caution", "text": _OUT_OF_ROOM.format(sort)}


def _made(part: Block | Chart) -> dict[str, Any]:
    match part:
        case Chart():
            # A browser may have a font for what those of this machine cannot spell.
            image = drawn(part, "svg" if (is_svg := bool(missing_glyphs(part))) else "png")
            size = (
                re.findall(rb'"([\d.]+)pt"', image)[:2]
                if is_svg
                else struct.unpack(">II", image[16:24])
            )
            width, height = (round(float(side)) for side in size)
            texts = {"title": _cut(part.title), "caption": _cut(part.caption)}
            sizes = {"width": width, "height": height, "type": "svg+xml" if is_svg else "png"}
            return {"kind": "chart", "image": base64.b64encode(image).decode()} | texts | sizes
        case Listing(columns, rows):
            return {
                "kind": "table",
                "columns": list(zip(map(_cut, columns), part.is_text_column, strict=True)),
                "rows": [[_cut(cell_text(cell)) for cell in row] for row in rows[:_ROWS]],
                "more": max(len(rows) - _ROWS, 0),
            }
        case Heading(text) | Caution(text) | Code(text):
            return {"kind": type(part).__name__.lower(), "text": _cut(text)}
        case _:
            return {"kind": "text", "text": _cut(part)}
