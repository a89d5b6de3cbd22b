"""An `eise` case: its designs, and the cheaper of the two ways to score them."""

from functools import cached_property
from typing import NamedTuple, Self

from compexp_dist.designs.sets import DesignSet, SecondStage
from compexp_dist.engine.stage import Stage, even_size, pieces
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.eise.settings import EiseSettings
from compexp_dist.kinds.eise.settings.sources import MAX_DESIGNS, Sources, implied_factor_count
from compexp_dist.kinds.eise.stages import moments
from compexp_dist.kinds.eise.stages.errors import Designs, FitStage, GridStage, ScoreStage
from compexp_dist.settings.factors import space_of
from compexp_dist.settings.folder import JobFolder
from compexp_dist.settings.functions import is_symmetric, resolve_function
from compexp_dist.settings.validation import prefixed
from compexp_dist.simulators.simulator import Simulator
from compexp_dist.space import Space
from compexp_dist.surrogates.eise.problem import EiseProblem, check_grid, check_space

MAX_FITS = 5_000_000
_MIN_FITS_PER_SHARD = 8  # They share each evaluation of a built-in function.
_MAX_UNSHARDED_SECONDS = 60.0  # The most that designs off the summed cells may add to a shard.


class _Method(NamedTuple):
    """How a case scores its designs."""

    seconds: float  # Its CPU time.
    # The levels over whose cells the expanded method sums. The direct method has None.
    summed_levels: tuple[int, ...] | None


class EiseCase(Case[EiseSettings]):
    """A case whose `inputs` hold the count of `factors`, and a record for each of `designs`."""

    kind = "eise"
    schema = EiseSettings

    @property
    def is_random(self) -> bool:
        return self.settings.relabel or self.settings.sampling in ("random", "latin")

    @classmethod
    def resolve(cls, settings: EiseSettings, folder: JobFolder) -> Self:
        return cls._resolve(settings, folder, settled={})

    def resumed(self, settings: EiseSettings, folder: JobFolder) -> Self:
        """Keep the arrays that the store has settled on for each entry with `runs` or `array`."""
        if type(self)(settings).identity() != self.identity():
            return self.resolve(settings, folder)
        settled = {
            position: self.inputs["designs"][position]
            for position, keys in enumerate(settings.designs)
            if keys.runs is not None or keys.array is not None
        }
        return self._resolve(settings, folder, settled)

    @classmethod
    def _resolve(cls, settings: EiseSettings, folder: JobFolder, settled: dict[int, Json]) -> Self:
        """Resolve the settings, given the records of some entries of `designs` by position."""
        factors = settings.factors or implied_factor_count(settings.designs, folder)
        space = space_of(factors, settings.mixture, settings.correlations)
        check_space(space)
        check_grid(settings.grid, len(space))
        digests = resolve_function(settings.function, len(space), folder)

        # The records are filled in afterwards, since it takes the case's `sources` to make them.
        records: list[Json] = []
        inputs = {"factors": len(space), "designs": records, **digests}
        case = cls(settings, inputs, folder.functions)
        design_count = 0
        for position, keys in enumerate(settings.designs):
            with prefixed(f"designs[{position}]: "):
                record = settled.get(position)
                if record is None:
                    record = case.sources.resolve(keys, folder)
                records.append(record)
                for design_set in case.sources.design_sets(keys, record, position):
                    case._check_trend_is_estimable(design_set)
                    design_count += design_set.count
        _check_job_size(design_count, len(settings.theta))
        return case

    def _check_trend_is_estimable(self, design_set: DesignSet) -> None:
        trend = self.problem.trend
        trend_name = self.settings.trend_name
        if trend_name == "constant":
            return
        # A family holds only the arrays that fit the frequencies, until they are relabelled.
        is_family = design_set.count > 1
        if is_family and trend_name == "trigonometric" and not self.settings.relabel:
            return
        runs = design_set.runs
        for number in range(design_set.count):
            design = design_set.design(number)
            rank = runs if runs < trend.terms else trend.rank_on(design.sites)
            if rank < trend.terms:
                raise InputError(
                    f'{design.name} cannot estimate trend = "{trend_name}": '
                    f"its {runs} runs tell apart at most {rank} of the {trend.terms} terms; "
                    "use a simpler trend or a larger design"
                )

    @cached_property
    def space(self) -> Space:
        return space_of(self.settings.factors or self.inputs["factors"])

    @property
    def files(self) -> list[str]:
        return [keys.file for keys in self.settings.designs if keys.file]

    @cached_property
    def sources(self) -> Sources:
        settings = self.settings
        second_stage = None
        if settings.relabel or settings.sampling != "corner":
            second_stage = SecondStage(
                settings.sampling, settings.relabel, self.seed, settings.recentre
            )
        return Sources(
            space=self.space,
            frequencies=settings.waves(len(self.space)),
            is_symmetric=is_symmetric(settings.function, settings.symmetric),
            second_stage=second_stage,
        )

    @cached_property
    def problem(self) -> EiseProblem:
        settings = self.settings
        trend = settings.trend_for(len(self.space))
        simulator = Simulator(settings.function, self.space, self.functions.get(settings.function))
        nugget = 1 / settings.eta2 if settings.eta2 else 0.0
        return EiseProblem(simulator, trend, tuple(settings.theta), settings.grid, nugget)

    @cached_property
    def designs(self) -> Designs:
        design_sets: list[DesignSet] = []
        entries = zip(self.settings.designs, self.inputs["designs"], strict=True)
        for position, (keys, record) in enumerate(entries):
            design_sets += self.sources.design_sets(keys, record, position)
        return Designs(self.problem, tuple(design_sets))

    @cached_property
    def _method(self) -> _Method:
        """The expanded method if it saves half of the time, and otherwise the direct one."""
        designs = self.designs
        direct = _Method(designs.fit_seconds() + designs.grid_seconds(), summed_levels=None)
        levels = designs.commonest_levels()
        if levels is None or not self.problem.can_expand(levels):
            return direct
        if designs.grid_seconds(other_than=levels) > _MAX_UNSHARDED_SECONDS:
            return direct
        seconds = self.problem.moment_seconds(levels) + designs.score_seconds(levels)
        return _Method(seconds, levels) if seconds < direct.seconds / 2 else direct

    def seconds(self) -> float:
        return self._method.seconds

    def lay_out(self, shard_seconds: float) -> Json:
        if levels := self._method.summed_levels:
            return self._expanded_layout(levels, shard_seconds)
        return self._direct_layout(shard_seconds)

    def _expanded_layout(self, levels: tuple[int, ...], shard_seconds: float) -> Json:
        """Make batches of designs that each have more to do than to read the table of cells."""
        count = self.designs.count
        batch_seconds = max(shard_seconds, moments.table_seconds(self.problem, levels))
        batch = even_size(count, count * batch_seconds / self.designs.score_seconds(levels))
        if not self.problem.simulator.is_builtin:
            batch = min(batch, pieces(count, moments.USER_SHARDS))
        return {"batch": batch} | moments.moment_layout(self.problem, levels, shard_seconds)

    def _direct_layout(self, shard_seconds: float) -> Json:
        count = self.designs.count
        shards = max(1.0, self.seconds() / shard_seconds)
        if self.problem.simulator.is_builtin:
            least_batch = _MIN_FITS_PER_SHARD / len(self.problem.thetas)
            batch = even_size(count, max(count / shards, least_batch))
            group = 1
            blocks = shards / pieces(count, batch)
        else:  # Every design is in every shard of the grid, so each point is evaluated once.
            batch = pieces(count, moments.USER_SHARDS)
            group = pieces(count, batch)
            blocks = shards
        return {"batch": batch, "group": group} | moments.tiling(self.problem, blocks)

    def stages(self, layout: Json) -> list[Stage]:
        if "cells" in layout:
            sums, total = moments.moment_stages(self.problem, layout)
            return [sums, total, ScoreStage(self.designs, layout["batch"], total)]
        fit = FitStage(self.designs, layout["batch"])
        lattice = self.problem.lattice(layout["tile"])
        return [fit, GridStage(fit, lattice, layout["group"], layout["block"])]

    def size(self) -> dict[str, int]:
        return {
            "designs": self.designs.count,
            "thetas": len(self.problem.thetas),
            "grid_points": self.problem.lattice().points,
        }


def _check_job_size(designs: int, thetas: int) -> None:
    if designs > MAX_DESIGNS or designs * thetas > MAX_FITS:
        raise InputError(
            f"there are {designs:,} designs at {thetas} thetas, and the limits are "
            f"{MAX_DESIGNS:,} designs and {MAX_FITS:,} fits; split the job"
        )
