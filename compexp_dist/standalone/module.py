"""A model as the text of a Python module that needs only NumPy."""

import ast
import json
import textwrap
import warnings
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.blocks import printable
from compexp_dist.errors import CompexpError, join_names
from compexp_dist.files import reading
from compexp_dist.json_values import Json
from compexp_dist.standalone import numpy_code, record
from compexp_dist.standalone.exported import TEMPLATES, ExportedModel
from compexp_dist.version import __version__

_MOST_NUMBERS = 5_000_000  # About 100 MB.
_CHECKED_POINTS = 32
_LINE_WIDTH = 100
# The files of `numpy_code` that each type of predictor needs, besides model and process.
_FILES = {
    "Kriging": ["classical"],
    "Projection": ["classical"],
    "Ensemble": ["ensemble"],
    "Curve": ["ensemble", "curve"],
}


class _Section(NamedTuple):
    title: str
    imports: list[str]
    code: str

    @classmethod
    def of(cls, name: str) -> "_Section":
        """A file of `numpy_code`, without its imports of the others."""
        text = files(numpy_code).joinpath(f"{name}.py").read_text("utf-8")
        tree = ast.parse(text)
        imports = [node for node in tree.body if isinstance(node, ast.Import | ast.ImportFrom)]
        lines = [line for line in map(ast.unparse, imports) if numpy_code.__name__ not in line]
        code = "\n".join(text.splitlines()[imports[-1].end_lineno :]).strip()
        return cls(str(ast.get_docstring(tree)), lines, code)


def module_text(exported: ExportedModel) -> str:
    """The module, once it has been run and has given the store's numbers."""
    exported.check_numbers(_MOST_NUMBERS, "a module", "export one output with --response")
    types = [fitted["predictor"]["type"] for fitted in exported.fitted]
    names = dict.fromkeys(["model", "process", *(name for one in types for name in _FILES[one])])
    sections = list(map(_Section.of, names))
    text = TEMPLATES.get_template("module.py.jinja").render(
        docstring=_docstring(exported),
        imports=_imports(sections),
        factors=_literal({factor.name: record.factor_keys(factor) for factor in exported.space}),
        constants=_literal(record.constants_of(exported.models[0])),
        constraints=repr(record.constraints_of(exported.models[0])),
        mixture=repr(record.mixture_keys(exported.space)),
        outputs=_literal(exported.outputs),
        confidence=float(exported.confidence),
        sections=sections,
        fitted=_wrapped(json.dumps(exported.fitted, allow_nan=False)),
        types=types,
    )
    _check(text, exported)
    return text


def is_exported_module(path: Path) -> bool:
    with reading(path) as file:
        return b"\nMODEL = Model(\n    Factors(" in file.read()


def _imports(sections: list[_Section]) -> str:
    lines = {"import json", *(line for section in sections for line in section.imports)}
    lines.remove("import numpy as np")
    in_order = sorted(lines, key=lambda line: (line.startswith("from"), line))
    return "\n".join(
        ["from __future__ import annotations", "", *in_order, "", "import numpy as np"]
    )


def _literal(table: Json) -> str:
    """A dict with a line for each entry. `repr` keeps any name or category as text."""
    lines = []
    for name, value in table.items():
        line = f"    {name!r}: {value!r},"
        if len(line) > _LINE_WIDTH and isinstance(value, dict):
            line = f"    {name!r}: {textwrap.indent(_literal(value), '    ').lstrip()},"
        lines.append(line)
    return "\n".join(["{", *lines, "}"]) if lines else "{}"


def _wrapped(text: str) -> str:
    """JSON without spaces in its strings, in lines. `textwrap` would take minutes."""
    lines, start = [], 0
    while len(text) - start > _LINE_WIDTH:
        end = text.rindex(" ", start, start + _LINE_WIDTH)
        lines.append(text[start:end])
        start = end + 1
    return "\n".join([*lines, text[start:]])


def _docstring(exported: ExportedModel) -> str:
    space, name = exported.space, exported.name
    (centre,) = space.runs(exported.models[0].centre[None])
    example = {
        factor: [float(f"{value:.6g}") if isinstance(value, float) else value]
        for factor, value in zip(space.names, centre, strict=True)
    }
    module = name if name.isidentifier() else "model"
    outputs = join_names(model.description.heading for model in exported.models)
    title = exported.models[0].description.title
    paragraphs = [
        *([_paragraph(title)] if title else []),
        _paragraph(f"Predicts {outputs} from {join_names(factor.heading for factor in space)}."),
        f"    import {module}\n    points = {example!r}\n    {module}.predict(points)\n"
        f"    low, high = {module}.predict_interval(points)",
        *(_paragraph(keys["verdict"]) for keys in exported.outputs.values()),
        f"It needs Python 3.10 and NumPy. compexp {__version__} wrote it.",
    ]
    text = printable("\n\n".join(paragraphs))
    return text.replace("\\", "\\\\").replace('"', '\\"') + "\n"


def _paragraph(text: str) -> str:
    return textwrap.fill(text, _LINE_WIDTH - len('"""'))


def _check(text: str, exported: ExportedModel) -> None:
    module: dict[str, Any] = {"__name__": "exported"}
    exec(compile(text, f"{exported.name}.py", "exec"), module)
    space, values = exported.space, exported.check_values(_CHECKED_POINTS)
    points = {one.name: one.labelled(column) for one, column in zip(space, values.T, strict=True)}
    for model in exported.models:
        expected, tolerances = exported.expected(model, values)
        with warnings.catch_warnings(action="ignore"):
            try:
                mean = module["predict"](points, response=model.response)
                ends = module["predict_interval"](points, response=model.response)
                agrees = (np.abs([mean, *ends] - expected) <= tolerances).all()
            except np.linalg.LinAlgError:
                agrees = False
        if not agrees:
            raise CompexpError(
                f"rounding keeps plain code from giving the numbers of the model of "
                f"{model.response}, so nothing is written; fit it with a rougher kernel or a "
                "nugget, or hand on a table from `compexp predict`"
            )
