"""The result of an `eise` case: each design's error at each theta, and its efficiency."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compexp_dist.designs.orthogonal.forms import generator_record, one_line
from compexp_dist.designs.orthogonal.spec import WrittenArray
from compexp_dist.designs.sets import Design
from compexp_dist.engine.storage.shard_index import StageState, Status
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json, finite_list
from compexp_dist.kinds.base import ExportOptions, Recommended, Result
from compexp_dist.kinds.eise.stages import EiseCase
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.surrogates.eise.problem import noise
from compexp_dist.surrogates.eise.robustness import efficiencies, ranked, robustness

_MAX_BEST_DESIGNS = 10  # How many another job can take from the store.


class _Errors(NamedTuple):
    eise: FloatArray  # (design, theta), with NaN where a fit is ill-conditioned or not finished
    is_finished: Array  # (design,)
    noise: float  # Errors below this are due to rounding, and so count as equal.


class EiseResult(Result[EiseCase]):
    @property
    def _grid_points(self) -> int:
        return self.case.problem.lattice().points

    @cached_property
    def _errors(self) -> _Errors:
        if "score" in self.states:  # The job has taken the expanded method.
            eise = self.states["score"].assembled("eise")
            sum_of_squares = np.nansum(self.states["total"].assembled("square"))
            is_finished = _finished_designs(self.states["score"], "eise")
        else:
            eise, sum_of_squares = self._add_up_blocks()
            is_finished = _finished_designs(self.states["grid"], "squared_error")
        eise = np.where(is_finished[:, None], eise, np.nan)
        return _Errors(eise, is_finished, noise(sum_of_squares, self._grid_points))

    def _add_up_blocks(self) -> tuple[FloatArray, float]:
        """The direct method's EISE and the function's sum of squares, over the finished blocks."""
        state = self.states["grid"]
        output = state.store.outputs["squared_error"]
        points = self._grid_points
        eise = np.zeros((self.case.designs.count, len(self.case.settings.theta)))
        sum_of_squares = 0.0
        for at, shard in state.read_done(["squared_error", "squared_response"]):
            designs = output.region(at)[0]
            eise[designs] += shard["squared_error"][:, 0] / points
            if at[0] == 0:  # Every group of designs has summed the same function.
                sum_of_squares += shard["squared_response"].item()
        return eise, sum_of_squares

    @property
    def _efficiency(self) -> FloatArray:
        return efficiencies(self._errors.eise, self._errors.noise)

    def aggregate(self, confidence: float) -> Json:
        thetas = self.case.settings.theta
        eise = self._errors.eise
        efficiency = self._efficiency
        is_ill_conditioned = np.isnan(eise) & self._errors.is_finished[:, None]
        designs = [
            {
                "name": design.name,
                "runs": len(design.points),
                **_array_keys(design),
                "eise": finite_list(eise[i]),
                "efficiency": finite_list(efficiency[i]),
                "ill_conditioned": is_ill_conditioned[i].tolist(),
            }
            for i, design in enumerate(self.case.designs.between(0, len(eise)))
        ]
        return {
            "theta": thetas,
            "grid_points": self._grid_points,
            "designs": designs,
            "robustness": robustness(thetas, efficiency),
        }

    def _ranking(self, theta_index: int) -> list[int]:
        """The numbers of the designs that have an EISE at a theta, from the best."""
        return ranked(self._efficiency[:, theta_index])

    def _design_at(self, number: int) -> Design:
        return next(self.case.designs.between(number, number + 1))

    def _chosen_design(self, options: ExportOptions) -> Design:
        ranking = self._ranking(options.theta_among(self.case.settings.theta))
        return self._design_at(ranking[options.among(len(ranking))])

    def recommended(self, aggregate: Json) -> Recommended | None:
        """The safest design, which `export` knows by its rank at the first theta."""
        safest = aggregate["robustness"]["most_robust"]
        ranking = self._ranking(0)
        if not safest or safest["design"] not in ranking:
            return None
        rank = 1 + ranking.index(safest["design"])
        noun = "an orthogonal array" if self._design_at(safest["design"]).array else "a design"
        options = ExportOptions(rank=rank if rank > 1 else None)
        origin = ""
        if self.is_at_corners(options):
            options = replace(options, sampling="corner")
            origin = "As it was scored, each run is at the low corner of its cell."
        return Recommended(noun, origin, options, is_answer=False)

    def is_at_corners(self, options: ExportOptions) -> bool:
        is_default = options.sampling is None and self.case.settings.sampling == "corner"
        return is_default and self._chosen_design(options).array is not None

    def design(self, options: ExportOptions) -> FloatArray:
        options.allow(self.case.kind, "rank", "theta", "sampling", "relabel", "seed")
        design = self._chosen_design(options)
        if not design.array:
            if options.sampling or options.relabel:
                raise InputError(f"{design.name} is no array, so it has no cells to sample")
            return design.points
        settings = self.case.settings
        options = replace(
            options,
            sampling=options.sampling or settings.sampling,
            relabel=options.relabel or settings.relabel,
        )
        return options.sampled(design.array.runs(0), design.array.spec.levels, self.case)

    def best_designs(self) -> list[Json]:
        """The best at the first theta. An array whose runs were moved is given by its points."""
        runs_were_moved = self.case.sources.second_stage is not None
        records = []
        for number in self._ranking(0)[:_MAX_BEST_DESIGNS]:
            design = self._design_at(number)
            if design.array and not runs_were_moved:
                records.append(_array_keys(design))
            else:
                records.append({"points": design.points.tolist()})
        return records

    def rows(self, aggregate: Json) -> Iterable[Json]:
        for design in aggregate["designs"]:
            generator = one_line(design) if "generator" in design else None
            for i, theta in enumerate(aggregate["theta"]):
                yield {
                    "design": design["name"],
                    "runs": design["runs"],
                    "generator": generator,
                    "theta": theta,
                    "eise": design["eise"][i],
                    "efficiency": design["efficiency"][i],
                }


def _finished_designs(state: StageState, output_name: str) -> Array:
    """A mask of the designs that have no shard left, from an output whose first axis they are."""
    output = state.store.outputs[output_name]
    is_finished = np.ones(output.shape[0], np.bool_)
    for at in state.where(Status.LEFT):
        is_finished[output.region(at)[0]] = False
    return is_finished


def _array_keys(design: Design) -> Json:
    """The keys that would give a design in an entry of `designs`, or none if it is no array."""
    array = design.array
    if not array:
        return {}
    levels = list(array.spec.levels)
    if isinstance(array, WrittenArray):
        return {"levels": levels, "array": array.table.tolist()}
    is_mixed = len(set(levels)) > 1
    matrices = generator_record(array.generators[0].tolist(), array.shifts[0].tolist())
    return {"levels": levels if is_mixed else levels[0]} | matrices
