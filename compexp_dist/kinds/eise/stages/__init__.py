"""An `eise` case: its designs, and the cheaper of the two ways to score them."""

from collections import Counter
from functools import cached_property
from typing import Self

import numpy as np

from compexp_dist.designs.sets import DesignSet, SecondStage
from compexp_dist.engine.stage import Stage, even_size, pieces
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.eise.settings import EiseSettings
from compexp_dist.kinds.eise.settings.sources import MAX_DESIGNS, Sources, dimension
from compexp_dist.kinds.eise.stages import moments
from compexp_dist.kinds.eise.stages.errors import Designs, Fit, Grid, ScoreStage
from compexp_dist.settings.factors import space_of
from compexp_dist.settings.folder import JobFolder
from compexp_dist.settings.functions import is_symmetric, resolve_function
from compexp_dist.settings.validation import prefixed
from compexp_dist.simulators.simulator import Simulator
from compexp_dist.space import Space
from compexp_dist.surrogates.eise.problem import EiseProblem, check_grid, check_space

MAX_FITS = 5_000_000
_SHARING = 8  # Fits that share each evaluation of a built-in function.
_UNSHARDED_SECONDS = 60.0  # The most that designs off the summed cells may add to a shard.


class EiseCase(Case[EiseSettings]):
    kind, schema = "eise", EiseSettings

    @property
    def is_random(self) -> bool:
        return self.settings.relabel or self.settings.sampling in ("random", "latin")

    @classmethod
    def resolve(cls, settings: EiseSettings, folder: JobFolder) -> Self:
        return cls._resolve(settings, folder, {})

    def resumed(self, settings: EiseSettings, folder: JobFolder) -> Self:
        """The store has settled which arrays an entry with `runs` stands for."""
        settled = {}
        if settings == self.settings:
            entries = enumerate(zip(settings.designs, self.inputs["designs"], strict=True))
            settled = {i: resolved for i, (keys, resolved) in entries if keys.runs is not None}
        return self._resolve(settings, folder, settled)

    @classmethod
    def _resolve(cls, settings: EiseSettings, folder: JobFolder, settled: dict[int, Json]) -> Self:
        """`settled` has the entries of `designs` that are resolved already, by their positions."""
        space = space_of(settings.factors or dimension(settings.designs, folder), settings.mixture)
        check_space(space)
        check_grid(settings.grid, count := len(space))
        inputs: Json = {"factors": count, "designs": []}
        inputs |= resolve_function(settings.function, count, folder)
        case, total = cls(settings, inputs, folder.functions), 0
        for i, keys in enumerate(settings.designs):
            with prefixed(f"designs[{i}]: "):
                resolved = settled[i] if i in settled else case.sources.resolve(keys, folder)
                case.inputs["designs"].append(resolved)
                for entry in case.sources.entries(keys, resolved, i):
                    case._check_estimable(entry)
                    total += entry.count
        if total > MAX_DESIGNS or total * len(settings.theta) > MAX_FITS:
            raise InputError(
                f"there are {total:,} designs at {len(settings.theta)} thetas, and the limits are "
                f"{MAX_DESIGNS:,} designs and {MAX_FITS:,} fits; split the job"
            )
        return case

    def _check_estimable(self, entry: DesignSet) -> None:
        trend, name = self.problem.trend, self.settings.trend_name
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

    @cached_property
    def space(self) -> Space:
        return space_of(self.settings.factors or self.inputs["factors"])

    @property
    def files(self) -> list[str]:
        return [keys.file for keys in self.settings.designs if keys.file]

    @cached_property
    def sources(self) -> Sources:
        s = self.settings
        second = SecondStage(s.sampling, s.relabel, self.seed, s.recentre)
        waves, symmetric = s.waves(len(self.space)), is_symmetric(s.function, s.symmetric)
        is_moved = s.relabel or s.sampling != "corner"
        return Sources(self.space, waves, symmetric, second if is_moved else None)

    @cached_property
    def problem(self) -> EiseProblem:
        s, trend = self.settings, self.settings.trend_for(len(self.space))
        simulator = Simulator(s.function, self.space, self.functions.get(s.function))
        return EiseProblem(simulator, trend, tuple(s.theta), s.grid, 1 / s.eta2 if s.eta2 else 0.0)

    @cached_property
    def designs(self) -> Designs:
        given = enumerate(zip(self.settings.designs, self.inputs["designs"], strict=True))
        entries = tuple(entry for i, pair in given for entry in self.sources.entries(*pair, i))
        return Designs(self.problem, entries)

    @cached_property
    def _method(self) -> tuple[float, tuple[int, ...] | None]:
        """The CPU time, and the levels whose cells are summed if expanding saves half of it."""
        designs, problem = self.designs, self.problem
        direct, counts = designs.fit_seconds() + designs.grid_seconds(), Counter[tuple[int, ...]]()
        for entry in designs.entries:
            counts[entry.levels or ()] += entry.count * bool(entry.levels)
        levels = counts.most_common(1)[0][0]
        if (
            not levels
            or not problem.can_expand(levels)
            or designs.grid_seconds(levels) > _UNSHARDED_SECONDS
        ):
            return direct, None
        expanded = problem.moment_seconds(levels) + designs.score_seconds(levels)
        return (expanded, levels) if expanded < direct / 2 else (direct, None)

    def seconds(self) -> float:
        return self._method[0]

    def lay_out(self, shard_seconds: float) -> Json:
        problem, count, (seconds, levels) = self.problem, self.designs.count, self._method
        is_builtin, shards = problem.simulator.is_builtin, max(1.0, seconds / shard_seconds)
        spread = pieces(count, moments.USER_SHARDS)
        if levels:
            reading = 1e-7 * float(np.prod(levels, dtype=float)) * len(problem.thetas)
            room = count * max(shard_seconds, reading) / self.designs.score_seconds(levels)
            batch = min(even_size(count, room), count if is_builtin else spread)
            return {"batch": batch} | moments.moment_layout(problem, levels, shard_seconds)
        if is_builtin:
            batch, group = even_size(count, max(count / shards, _SHARING / len(problem.thetas))), 1
            shards /= pieces(count, batch)
        else:  # Every design is in every shard of the grid, so each point is evaluated once.
            batch, group = spread, pieces(count, spread)
        return {"batch": batch, "group": group} | moments.tiling(problem, shards)

    def stages(self, layout: Json) -> list[Stage]:
        if "cells" in layout:
            sums, total = moments.moment_stages(self.problem, layout)
            return [sums, total, ScoreStage(self.designs, layout["batch"], total)]
        fit, lattice = Fit(self.designs, layout["batch"]), self.problem.lattice(layout["tile"])
        return [fit, Grid(fit, lattice, layout["group"], layout["block"])]

    def size(self) -> dict[str, int]:
        thetas, points = len(self.problem.thetas), self.problem.lattice().points
        return {"designs": self.designs.count, "thetas": thetas, "grid_points": points}
