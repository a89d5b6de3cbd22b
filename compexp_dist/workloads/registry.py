"""Every kind of job. A kind is imported only when it is used."""

from importlib import import_module
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from compexp_dist.errors import InputError, suggestion

if TYPE_CHECKING:
    from compexp_dist.workloads.case import Case

KINDS = {
    "strauss": "StraussCase",
    "oa": "ArrayCase",
    "eise": "EiseCase",
}


def _package(kind: object) -> str:
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f'kind = "{kind}" is not known; {suggestion(str(kind), KINDS)}')
    return f"compexp_dist.workloads.{kind}"


def case_type(kind: object) -> "type[Case[Any]]":
    found: type[Case[Any]] = getattr(import_module(f"{_package(kind)}.case"), KINDS[str(kind)])
    return found


def template(kind: str) -> str:
    return files(_package(kind)).joinpath("template.toml").read_text("utf-8")
