"""Every kind of job. A kind is imported only when it is used."""

from collections.abc import Mapping
from importlib import import_module
from importlib.resources import files
from types import ModuleType
from typing import TYPE_CHECKING, Any

from compexp_dist.errors import InputError, suggestion

if TYPE_CHECKING:
    from compexp_dist.kinds.base import Case

KINDS = {
    "strauss": "StraussCase",
    "oa": "ArrayCase",
    "eise": "EiseCase",
    "optimize": "OptimizeCase",
    "compare": "CompareCase",
    "minque": "MinqueCase",
}
_MADE_BY_COMMANDS = {"model": "ModelCase", "grid": "GridCase"}


def _package(kind: object, known: Mapping[str, str]) -> str:
    if not isinstance(kind, str) or kind not in known:
        raise InputError(f'kind = "{kind}" is not known; {suggestion(str(kind), KINDS)}')
    return f"compexp_dist.kinds.{kind}"


def case_type(kind: object, stored: bool = True) -> "type[Case[Any]]":
    """Of a store, or else of a job file."""
    known = KINDS | _MADE_BY_COMMANDS if stored else KINDS
    module = import_module(f"{_package(kind, known)}.case")
    found: type[Case[Any]] = getattr(module, known[str(kind)])
    return found


def template(kind: str) -> str:
    return files(_package(kind, KINDS)).joinpath("template.toml").read_text("utf-8")


def charts_of(kind: str) -> ModuleType:
    """It has `charts(case, accounts, result)`, and perhaps `across(results)` for several cases."""
    part = "report" if kind in ("optimize", "grid") else "charts"
    return import_module(f"{_package(kind, KINDS | _MADE_BY_COMMANDS)}.{part}")
