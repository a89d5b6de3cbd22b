"""A model, in words and tables."""

from collections.abc import Callable
from typing import NamedTuple

from compexp_dist.blocks import Block, counted
from compexp_dist.column_roles import roles_table
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Report
from compexp_dist.kinds.model.report import classical, curves, emulator
from compexp_dist.kinds.model.report.plots import charts


class _Wording(NamedTuple):
    present: Callable[[Json, str], list[Block]]  # It is also given the words for the runs.
    answer: Callable[[Json], str]


_WORDINGS = {
    "emulator": _Wording(emulator.present, emulator.trust),
    "curve": _Wording(curves.present, emulator.trust),
    "kriging": _Wording(classical.present_kriging, classical.answer),
    "projection": _Wording(classical.present_projection, classical.answer),
}


def present(result: Json) -> list[Block]:
    runs = counted(result["runs"], "run")
    subject = f"of {result['response']} on {join_names(result['inputs'])}, from {runs}"
    return [*_WORDINGS[result["predictor"]].present(result, subject), *roles_table(result)]


def answer(result: Json) -> str:
    return _WORDINGS[result["predictor"]].answer(result)


REPORT = Report(present, answer, charts)
