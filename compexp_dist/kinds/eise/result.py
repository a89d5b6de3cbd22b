"""The result of an `eise` case: each design's error at each theta, and its efficiency."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compexp_dist.designs.orthogonal.forms import reported, written
from compexp_dist.designs.orthogonal.spec import WrittenArray
from compexp_dist.designs.sets import Design, designs_between
from compexp_dist.engine.storage.shard_index import Status
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json, finite_list
from compexp_dist.kinds.base import ExportOptions, Recommended, Result
from compexp_dist.kinds.eise.stages import EiseCase
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.surrogates.eise.problem import noise
from compexp_dist.surrogates.eise.robustness import efficiencies, ranked, robustness

_BEST_DESIGNS = 10


class _Errors(NamedTuple):
    eise: FloatArray  # (design, theta)
    finished: Array  # (design,)
    noise: float


class EiseResult(Result[EiseCase]):
    @cached_property
    def _errors(self) -> _Errors:
        points, count = self.case.problem.lattice().points, self.case.designs.count
        sums, finished = np.zeros((count, len(self.case.settings.theta))), np.ones(count, np.bool_)
        if last := self.states.get("score"):
            square = np.nansum(self.states["total"].assembled("square"))
            output, sums = last.store.outputs["eise"], last.assembled("eise")
        else:
            last, square = self.states["grid"], 0.0
            output = last.store.outputs["squared_error"]
            for at, found in last.read_done(["squared_error", "squared_response"]):
                sums[output.region(at)[0]] += found["squared_error"][:, 0] / points
                square += found["squared_response"].item() * (at[0] == 0)
        for at in last.where(Status.LEFT):
            finished[output.region(at)[0]] = False
        return _Errors(np.where(finished[:, None], sums, np.nan), finished, noise(square, points))

    def aggregate(self, confidence: float) -> Json:
        (errors, finished, floor), thetas = self._errors, self.case.settings.theta
        efficiency = efficiencies(errors, floor)
        designs = [
            {"name": design.name, "runs": len(design.points), **_matrices(design)}
            | {"eise": finite_list(errors[i]), "efficiency": finite_list(efficiency[i])}
            | {"ill_conditioned": (np.isnan(errors[i]) & finished[i]).tolist()}
            for i, design in enumerate(designs_between(self.case.designs.entries, 0, len(errors)))
        ]
        return {
            "theta": thetas,
            "grid_points": self.case.problem.lattice().points,
            "designs": designs,
            "robustness": robustness(thetas, efficiency),
        }

    def _ranked(self, t: int) -> list[int]:
        return ranked(efficiencies(self._errors.eise, self._errors.noise)[:, t])

    def _design(self, number: int) -> Design:
        return next(designs_between(self.case.designs.entries, number, number + 1))

    def _chosen(self, choice: ExportOptions) -> Design:
        order = self._ranked(choice.theta_among(self.case.settings.theta))
        return self._design(order[choice.among(len(order))])

    def recommended(self, aggregate: Json) -> Recommended | None:
        safest, order = aggregate["robustness"]["most_robust"], self._ranked(0)
        if not safest or safest["design"] not in order:
            return None
        rank, design = 1 + order.index(safest["design"]), self._design(safest["design"])
        noun = "an orthogonal array" if design.array else "a design"
        choice, origin = ExportOptions(rank if rank > 1 else None), ""
        if self.is_at_corners(choice):
            choice = replace(choice, sampling="corner")
            origin = "As it was scored, each run is at the low corner of its cell."
        return Recommended(noun, origin, choice, is_answer=False)

    def is_at_corners(self, choice: ExportOptions) -> bool:
        is_default = choice.sampling is None and self.case.settings.sampling == "corner"
        return is_default and self._chosen(choice).array is not None

    def design(self, choice: ExportOptions) -> FloatArray:
        choice.allow(self.case.kind, "rank", "theta", "sampling", "relabel", "seed")
        s, (name, points, _, array) = self.case.settings, self._chosen(choice)
        if array:
            choice = replace(
                choice, sampling=choice.sampling or s.sampling, relabel=choice.relabel or s.relabel
            )
            return choice.sampled(array.runs(0), array.spec.levels, self.case)
        if choice.sampling or choice.relabel:
            raise InputError(f"{name} is no array, so it has no cells to sample")
        return points

    def best_designs(self) -> list[Json]:
        best = map(self._design, self._ranked(0)[:_BEST_DESIGNS])
        is_moved = self.case.sources.second_stage is not None
        return [({} if is_moved else _matrices(d)) or {"points": d.points.tolist()} for d in best]

    def rows(self, aggregate: Json) -> Iterable[Json]:
        for design in aggregate["designs"]:
            which = {"design": design["name"], "runs": design["runs"]}
            which["generator"] = written(design) if "generator" in design else None
            for t, theta in enumerate(aggregate["theta"]):
                yield which | {"theta": theta} | {k: design[k][t] for k in ("eise", "efficiency")}


def _matrices(design: Design) -> Json:
    """An array as the job gave it, in the keys of an entry of `designs`."""
    if not (array := design.array):
        return {}
    levels = list(array.spec.levels)
    if isinstance(array, WrittenArray):
        return {"levels": levels, "array": array.table.tolist()}
    found = reported(array.generators[0].tolist(), array.shifts[0].tolist())
    return {"levels": levels if len(set(levels)) > 1 else levels[0]} | found
