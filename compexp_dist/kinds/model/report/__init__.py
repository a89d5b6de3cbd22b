"""A model, in words and tables."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from compexp_dist.blocks import Block, Figure, counted, figure
from compexp_dist.column_roles import roles_table
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Report
from compexp_dist.kinds.model.report import classical, curves, emulator
from compexp_dist.kinds.model.report.plots import charts

_MOST_NAMED = 6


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


def details(result: Json) -> list[Block]:
    """How well an emulator predicts. The answer of any other model says that already."""
    errors = result["leave_one_out"]
    if "trust" not in result or errors["q2"] is None:
        return []
    return [emulator.accuracy(**errors)]


def title(results: Sequence[Json]) -> str:
    return f"Model of {join_names((result['response'] for result in results), _MOST_NAMED)}"


def headline(result: Json) -> Json:
    errors = result["leave_one_out"]
    rmse, q2, coverage = errors["rmse"], errors["q2"], errors.get("coverage")
    return {
        "runs": result["runs"],
        "trust": result.get("trust"),
        "Q2": None if q2 is None else Figure(f"{q2:.4f}"),
        "RMSE": None if rmse is None else figure(rmse, 3),
        "in its 95% intervals": None if coverage is None else Figure(f"{coverage:.0%}"),
    }


def verdict(results: Sequence[Json]) -> str:
    """Which outputs can be trusted, the worst first."""
    sentences = []
    for level, words in reversed(emulator.TRUST.items()):
        if names := [result["response"] for result in results if result["trust"] == level]:
            sentences.append(f"The model of {join_names(names, _MOST_NAMED)} {words}.")
    return " ".join(sentences)


REPORT = Report(
    present,
    answer,
    lambda stored, result: charts(stored.model, result),
    title,
    headline=headline,
    verdict=verdict,
    details=details,
)
