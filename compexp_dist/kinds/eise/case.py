"""An `eise` job: the mean squared error of each design at each theta, and its efficiency."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from compexp_dist.blocks import Block
from compexp_dist.designs.sets import Design, Entry, SecondStage, each
from compexp_dist.engine.stage import Stage
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import StageStates, State
from compexp_dist.errors import InputError
from compexp_dist.kinds import eise_problem as targets
from compexp_dist.kinds.base import Case, Choice, even_size, finite, pieces
from compexp_dist.kinds.eise import report as presentation
from compexp_dist.kinds.eise.settings import EiseSettings
from compexp_dist.kinds.eise.stages import sources
from compexp_dist.kinds.eise.stages.errors import Fit, Grid, Problem, Score
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.settings import functions as surface
from compexp_dist.settings.arrays import reported, written
from compexp_dist.settings.schema import factors_of
from compexp_dist.space.factors import Factor
from compexp_dist.surrogates.eise.robustness import robustness
from compexp_dist.surrogates.trend import Trend

MAX_FITS = 5_000_000
_SHARING = 8  # Fits that share each evaluation of a built-in function.
_UNSHARDED_SECONDS = 60.0  # The most that designs off the summed cells may add to a shard.
_OFFERED = 10


class _Errors(NamedTuple):
    eise: FloatArray  # (design, theta)
    finished: Array  # (design,)
    noise: float


class EiseCase(Case[EiseSettings]):
    kind, schema = "eise", EiseSettings

    @property
    def is_random(self) -> bool:
        return self.settings.relabel or self.settings.sampling in ("random", "latin")

    @classmethod
    def resolve(cls, settings: EiseSettings, folder: Path) -> Json:
        count = len(factors_of(settings.factors or sources.dimension(settings.designs, folder)))
        targets.check_grid(settings.grid, count)
        inputs: Json = {"factors": count, "designs": []} | surface.resolve(
            settings.function, count, folder
        )
        case, total = cls(settings, inputs, {}, folder), 0
        for i, keys in enumerate(settings.designs):
            try:
                inputs["designs"].append(case._sources.resolve(keys, folder))
                for entry in case._sources.entries(keys, inputs["designs"][i], i):
                    case._check_estimable(entry)
                    total += entry.count
            except InputError as error:
                raise InputError(f"designs[{i}]: {error}") from error
        if total > sources.MAX_DESIGNS or total * len(settings.theta) > MAX_FITS:
            raise InputError(
                f"there are {total:,} designs at {len(settings.theta)} thetas, and the limits are "
                f"{sources.MAX_DESIGNS:,} designs and {MAX_FITS:,} fits; split the job"
            )
        return inputs

    def _check_estimable(self, entry: Entry) -> None:
        trend, name = self._trend, self.settings.trend_name
        # A family holds only the arrays that fit the frequencies, until they are relabelled.
        is_sure = entry.count > 1 and name == "trigonometric" and not self.settings.relabel
        for number in range(0 if name == "constant" or is_sure else entry.count):
            design = entry.design(number)
            rank = entry.runs if entry.runs < trend.terms else trend.rank_on(design.sites)
            if rank < trend.terms:
                raise InputError(
                    f'{design.name} cannot estimate trend = "{name}": '
                    f"its {entry.runs} runs tell apart at most "
                    f"{rank} of the {trend.terms} terms; use a simpler trend or a larger design"
                )

    @property
    def factors(self) -> Sequence[Factor]:
        return factors_of(self.settings.factors or self.inputs["factors"])

    @cached_property
    def _sources(self) -> sources.Sources:
        s = self.settings
        return sources.Sources(
            self.factors,
            isinstance(s.factors, dict),
            s.waves(len(self.factors)),
            surface.is_symmetric(s.function, s.symmetric),
            SecondStage(s.sampling, s.relabel, self.seed, s.recentre)
            if s.relabel or s.sampling != "corner"
            else None,
        )

    @cached_property
    def _trend(self) -> Trend:
        return self.settings.trend_for(len(self.factors))

    @cached_property
    def problem(self) -> Problem:
        s, given = self.settings, zip(self.settings.designs, self.inputs["designs"], strict=True)
        target = targets.EiseProblem(
            surface.Simulator.of(s.function, self.factors, self.folder),
            self._trend,
            tuple(s.theta),
            s.grid,
            1 / s.eta2 if s.eta2 else 0.0,
        )
        return Problem(
            target,
            tuple(e for i, pair in enumerate(given) for e in self._sources.entries(*pair, i)),
        )

    @cached_property
    def _method(self) -> tuple[float, tuple[int, ...] | None]:
        """The CPU time, and the levels whose cells are summed if expanding saves half of it."""
        problem, target = self.problem, self.problem.target
        direct, counts = problem.fit_seconds() + problem.grid_seconds(), Counter[tuple[int, ...]]()
        for entry in problem.entries:
            counts[entry.levels or ()] += entry.count * bool(entry.levels)
        levels = counts.most_common(1)[0][0]
        if (
            not levels
            or not target.can_expand(levels)
            or problem.grid_seconds(levels) > _UNSHARDED_SECONDS
        ):
            return direct, None
        expanded = target.moment_seconds(levels) + problem.score_seconds(levels)
        return (expanded, levels) if expanded < direct / 2 else (direct, None)

    def seconds(self) -> float:
        return self._method[0]

    def lay_out(self, shard_seconds: float) -> Json:
        problem, target, (seconds, levels) = self.problem, self.problem.target, self._method
        is_builtin, shards = target.surface.is_builtin, max(1.0, seconds / shard_seconds)
        spread = pieces(problem.designs, targets.USER_SHARDS)
        if levels:
            reading = 1e-7 * float(np.prod(levels, dtype=float)) * len(target.thetas)
            batch = even_size(
                problem.designs,
                problem.designs * max(shard_seconds, reading) / problem.score_seconds(levels),
            )
            return {
                "cells": list(levels),
                "batch": batch if is_builtin else min(batch, spread),
            } | target.moment_layout(levels, shard_seconds)
        if (
            not is_builtin
        ):  # Every design is in every shard of the grid, so each point is evaluated once.
            return {"batch": spread, "group": pieces(problem.designs, spread)} | target.tiling(
                shards
            )
        batch = even_size(
            problem.designs, max(problem.designs / shards, _SHARING / len(target.thetas))
        )
        return {"batch": batch, "group": 1} | target.tiling(shards / pieces(problem.designs, batch))

    def stages(self) -> list[Stage]:
        problem, layout = self.problem, self.layout
        if "cells" in layout:
            moments, total = problem.target.moment_stages(layout)
            return [moments, total, Score(problem, layout["batch"], total)]
        fit = Fit(problem, layout["batch"])
        return [
            fit,
            Grid(fit, problem.target.lattice(layout["tile"]), layout["group"], layout["block"]),
        ]

    def size(self) -> dict[str, int]:
        target = self.problem.target
        return {
            "designs": self.problem.designs,
            "thetas": len(target.thetas),
            "grid_points": target.lattice().points,
        }

    def _errors(self, accounts: StageStates) -> _Errors:
        points = self.problem.target.lattice().points
        sums, finished = (
            np.zeros((self.problem.designs, len(self.settings.theta))),
            np.ones(self.problem.designs, np.bool_),
        )
        if "cells" in self.layout:
            last, output = accounts["score"], accounts["score"].stage_store.outputs["eise"]
            square = sum(
                found["square"].item() for _, found in accounts["total"].read_done(["square"])
            )
            for at, found in last.read_done(["eise"]):
                sums[output.region(at)] = found["eise"]
        else:
            last, output, square = (
                accounts["grid"],
                accounts["grid"].stage_store.outputs["squared_error"],
                0.0,
            )
            for at, found in last.read_done(["squared_error", "squared_response"]):
                sums[output.region(at)[0]] += found["squared_error"][:, 0] / points
                square += found["squared_response"].item() * (at[0] == 0)
        for at in last.where(State.LEFT):
            finished[output.region(at)[0]] = False
        return _Errors(
            np.where(finished[:, None], sums, np.nan),
            finished,
            targets.noise(square, points),
        )

    def aggregate(self, accounts: StageStates, confidence: float) -> Json:
        errors, finished, noise = self._errors(accounts)
        floored = np.maximum(errors, noise)
        efficiency = np.fmin.reduce(floored) / floored
        listed = [
            {"name": design.name, "runs": len(design.points), **_matrices(design)}
            | {
                "eise": list(map(finite, errors[i])),
                "efficiency": list(map(finite, efficiency[i])),
                "ill_conditioned": (np.isnan(errors[i]) & finished[i]).tolist(),
            }
            for i, design in enumerate(each(self.problem.entries, 0, len(errors)))
        ]
        return {
            "theta": self.settings.theta,
            "grid_points": self.problem.target.lattice().points,
            "designs": listed,
            "robustness": robustness(self.settings.theta, efficiency),
        }

    def _ranked(self, accounts: StageStates, t: int) -> list[int]:
        errors = self._errors(accounts).eise[:, t]
        return list(map(int, np.argsort(errors, kind="stable")[: np.isfinite(errors).sum()]))

    def _design(self, number: int) -> Design:
        return next(each(self.problem.entries, number, number + 1))

    def design(self, accounts: StageStates, choice: Choice) -> FloatArray:
        choice.allow(self.kind, "rank", "theta", "sampling", "relabel", "seed")
        ranked = self._ranked(accounts, choice.theta_among(self.settings.theta))
        name, points, _, array = self._design(ranked[choice.among(len(ranked))])
        if array:
            s = self.settings
            choice = replace(
                choice, sampling=choice.sampling or s.sampling, relabel=choice.relabel or s.relabel
            )
            return choice.sampled(array.runs(0), array.spec.levels, self.seed)
        if choice.sampling or choice.relabel:
            raise InputError(f"{name} is no array, so it has no cells to sample")
        return points

    @property
    def files(self) -> list[str]:
        return [keys.file for keys in self.settings.designs if keys.file]

    def offered(self, accounts: StageStates) -> list[Json]:
        best = map(self._design, self._ranked(accounts, 0)[:_OFFERED])
        is_moved = self._sources.second_stage is not None
        return [({} if is_moved else _matrices(d)) or {"points": d.points.tolist()} for d in best]

    def answer(self, result: Json) -> str:
        return presentation.answer(result)

    def rows(self, accounts: StageStates, result: Json) -> Iterable[Json]:
        for design in result["designs"]:
            which = {"design": design["name"], "runs": design["runs"]}
            which["generator"] = written(design) if "generator" in design else None
            for t, theta in enumerate(result["theta"]):
                yield which | {"theta": theta} | {k: design[k][t] for k in ("eise", "efficiency")}

    @staticmethod
    def present(result: Json) -> list[Block]:
        return presentation.present(result)


def _matrices(design: Design) -> Json:
    """An array as the job gave it, in the keys of an entry of `designs`."""
    if not (array := design.array):
        return {}
    levels = list(array.spec.levels)
    found = reported(array.generators[0].tolist(), array.shifts[0].tolist())
    return {"levels": levels if len(set(levels)) > 1 else levels[0]} | found
