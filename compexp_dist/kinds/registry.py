"""Every kind of job. A part of a kind is imported only when it is used."""

from importlib import import_module
from importlib.resources import files
from typing import TYPE_CHECKING, Any, cast

from compexp_dist.errors import InputError, suggestion

if TYPE_CHECKING:
    from compexp_dist.kinds.base import Case, Report, Result

KINDS = ("strauss", "oa", "eise", "optimize", "compare", "minque", "simulate", "calibrate")
# Kinds that only a store can have: commands make them, and no job file may name them.
_MADE_BY_COMMANDS = ("model", "grid")


def _package(kind: object, stored: bool = True) -> str:
    known_kinds = KINDS + _MADE_BY_COMMANDS if stored else KINDS
    if kind not in known_kinds:
        raise InputError(f'kind = "{kind}" is not known; {suggestion(str(kind), KINDS)}')
    return f"compexp_dist.kinds.{kind}"


def template(kind: str) -> str:
    """The text of a kind's starter job."""
    package = _package(kind, stored=False)
    return files(package).joinpath("template.toml").read_text("utf-8")


def case_type(kind: object, stored: bool = True) -> "type[Case[Any]]":
    """The class of a kind's cases. `stored` says that a store names it, and not a job file."""
    module = import_module(f"{_package(kind, stored)}.stages")
    return cast("type[Case[Any]]", getattr(module, f"{str(kind).title()}Case"))


def result_type(kind: str) -> "type[Result[Any]]":
    module = import_module(f"{_package(kind)}.result")
    return cast("type[Result[Any]]", getattr(module, f"{kind.title()}Result"))


def report_of(kind: str) -> "Report":
    return cast("Report", import_module(f"{_package(kind)}.report").REPORT)
