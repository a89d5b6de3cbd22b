"""One HTML page that needs no other file, runs no script, and stays small."""

import base64
import struct
from collections.abc import Iterable, Iterator
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2

from compexp_dist.blocks import Block, Caution, Heading, Listing, cell_text, printable
from compexp_dist.charts import Chart
from compexp_dist.reports.plots import drawn
from compexp_dist.version import __version__

# The page is at most their sum, and a few kilobytes of its own: under 5 MB.
_PLOT_BYTES, _TEXT_BYTES, _ROWS, _LONGEST = 3_800_000, 900_000, 200, 20_000
_OUT_OF_ROOM = "Some {} are left out, to keep the page small. --case shows one case."


class Code(NamedTuple):
    text: str


def page(title: str, answer: str, parts: Iterable[Block | Chart | Code]) -> str:
    surroundings = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    source = files(__package__).joinpath("page.html").read_text("utf-8")
    return surroundings.from_string(source).render(
        title=_cut(title), answer=_cut(answer), parts=_fitting(parts), version=__version__
    )


def _cut(text: str) -> str:
    return printable(text[:_LONGEST]) + "..." * (len(text) > _LONGEST)


def _fitting(parts: Iterable[Block | Chart | Code]) -> Iterator[dict[str, Any]]:
    """As many as there is room for. The job that ends the page always has room."""
    room = {"plots": _PLOT_BYTES, "tables": _TEXT_BYTES}
    for part in parts:
        if isinstance(part, Code):
            yield {"kind": "code", "text": _cut(part.text)}
        elif room[sort := "plots" if isinstance(part, Chart) else "tables"] > 0:
            made = _made(part)
            # Escaping makes a character six bytes at most.
            room[sort] -= len(made.get("image", "")) + 6 * len(str(made | {"image": ""}))
            yield made if room[sort] > 0 else {"kind": "caution", "text": _OUT_OF_ROOM.format(sort)}


def _made(part: Block | Chart) -> dict[str, Any]:
    match part:
        case Chart():
            image = drawn(part, "png")
            width, height = struct.unpack(">II", image[16:24])
            texts = {"title": _cut(part.title), "caption": _cut(part.caption)}
            sizes = {"width": width, "height": height}
            return {"kind": "chart", "image": base64.b64encode(image).decode()} | texts | sizes
        case Listing(columns, rows):
            return {
                "kind": "table",
                "columns": list(zip(map(_cut, columns), part.textual, strict=True)),
                "rows": [[_cut(cell_text(cell)) for cell in row] for row in rows[:_ROWS]],
                "more": max(len(rows) - _ROWS, 0),
            }
        case Heading(text) | Caution(text):
            return {"kind": type(part).__name__.lower(), "text": _cut(text)}
        case _:
            return {"kind": "text", "text": _cut(part)}
