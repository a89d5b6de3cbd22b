"""A `strauss` case: pilots if it needs them, burn-in, and rounds of draws, cut into segments."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

from compexp_dist.designs.strauss.cost import sweep_seconds, typical_radius
from compexp_dist.designs.strauss.model import Model
from compexp_dist.designs.strauss.recording import Recording
from compexp_dist.engine.stage import Stage, even_size
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.chains.stages import SegmentId, sampling_stages
from compexp_dist.kinds.strauss.settings import Pilot, StraussSettings
from compexp_dist.kinds.strauss.settings.model import check_room, model_of
from compexp_dist.kinds.strauss.stages.chains import BurnIn, ChainSpec, Sample
from compexp_dist.kinds.strauss.stages.pilots import Pilots, RadiusChoice
from compexp_dist.kinds.strauss.stages.precision import CriterionGoal
from compexp_dist.settings.constraints import functions_of
from compexp_dist.settings.factors import space_of
from compexp_dist.settings.folder import JobFolder
from compexp_dist.space import Space
from compexp_dist.stats.stopping import FIRST_ROUND

MAX_EXISTING = 100_000
_USE_OPTIMIZE = 'kind = "optimize" can, as optimal_design does in Python'
_LEAST_SEGMENT_SECONDS = 2.0
_MOST_VALUES_IN_A_SHARD = 1 << 22
_MOST_CHAINS_IN_A_SHARD = 256


class StraussCase(Case[StraussSettings]):
    kind, schema = "strauss", StraussSettings
    extensible = ("sweeps", "chains", "precision.confidence")

    @classmethod
    def resolve(cls, settings: StraussSettings, folder: JobFolder) -> Self:
        space = space_of(settings.factors, settings.mixture, settings.correlations)
        space.refuse(lambda factor: factor.levels, "a Strauss design", _USE_OPTIMIZE)
        space.refuse_mixture("a Strauss design", _USE_OPTIMIZE)
        space.refuse_correlations("a Strauss design", _USE_OPTIMIZE)
        inputs = folder.digests(functions_of(settings.constraints))
        if settings.intensity and settings.intensity.function:
            inputs |= folder.digests({"intensity": settings.intensity.function})
        if settings.existing:
            inputs["existing"] = settings.existing.distinct(folder, space, MAX_EXISTING)
        case = cls(settings, inputs, folder.functions)
        settings.check_criteria(case.model.total)
        if case.model.domain.is_restricted:
            check_room(case.model.domain, settings)
        return case

    @classmethod
    def extends(cls, key: str, now: Any, then: Any) -> bool:
        if key == "precision.half_width":
            return bool(now < then)
        return super().extends(key, now, then)

    @cached_property
    def model(self) -> Model:
        return model_of(self.settings, self.inputs, self.functions)

    @property
    def space(self) -> Space:
        return self.model.domain.space

    @property
    def files(self) -> list[str]:
        existing = self.settings.existing
        return [existing.file] if existing and existing.file else []

    @property
    def constant_traces(self) -> frozenset[str]:
        """The traces that the model itself keeps from moving."""
        return self.model.constant_traces(self.settings.radius == "auto")

    @property
    def is_piloted(self) -> bool:
        """Whether pilot chains choose the radius. A lone point has no neighbour at any radius."""
        return self.settings.radius == "auto" and self.settings.has_pairs

    @cached_property
    def chain_spec(self) -> ChainSpec:
        """One plain chain of this case, before a layout adds the seed and the batches.

        If pilots will choose the radius, the model has a typical one, which costs about the same.
        """
        model = self.model
        if self.is_piloted:
            model = model.with_radius(typical_radius(model))
        return ChainSpec(model, auto_moves=self.settings.moves == "auto")

    @property
    def _recording(self) -> Recording:
        return Recording(self.settings.traces, self.settings.thin, self.settings.theta)

    def size(self) -> dict[str, int]:
        settings = self.settings
        sweeps = settings.burn_in + settings.draws * settings.thin
        return {
            "chains": settings.chains,
            "draws": settings.chains * settings.draws,
            "proposals": settings.chains * settings.points * sweeps,
        }

    def seconds(self) -> float:
        pilot_seconds = sum(stage.seconds for stage in self.pilots(self.chain_spec))
        return self.settings.chains * self._chain_seconds() + pilot_seconds

    def _chain_seconds(self) -> float:
        model = self.chain_spec.model
        burn_in_seconds = self.settings.burn_in * sweep_seconds(model)
        return burn_in_seconds + self.settings.draws * self._recording.seconds(model)

    def lay_out(self, shard_seconds: float) -> Json:
        """Cut a long chain into segments, and put short chains together in batches."""
        settings = self.settings
        model = self.chain_spec.model
        most_sweeps: float
        most_draws: float
        if settings.checkpoint:
            most_sweeps = settings.checkpoint
            most_draws = settings.checkpoint // settings.thin
        else:
            segment_seconds = max(shard_seconds, _LEAST_SEGMENT_SECONDS)
            most_sweeps = segment_seconds / sweep_seconds(model)
            most_draws = segment_seconds / self._recording.seconds(model)
        traces = len(settings.traces)
        draws = even_size(settings.draws, min(most_draws, _MOST_VALUES_IN_A_SHARD // traces))

        # For each trace, a chain's segment stores its draws and its best design.
        values_per_chain = traces * (draws + settings.points * settings.dimension)
        most_chains = min(
            shard_seconds / self._chain_seconds(),
            _MOST_VALUES_IN_A_SHARD / values_per_chain,
            _MOST_CHAINS_IN_A_SHARD,
        )
        return {
            "batch": even_size(settings.chains, most_chains),
            "burn_in_segment": even_size(settings.burn_in, most_sweeps),
            "segment": draws,
            "sampler": "tempered",
            "intervals": "bounded",
        }

    def stages(self, layout: Json) -> list[Stage]:
        spec = replace(
            self.chain_spec,
            seed=self.seed,
            chains=self.settings.chains,
            batch=layout["batch"],
            sampler=layout["sampler"],
            intervals=layout["intervals"],
        )
        stages = self.pilots(spec)
        end_of_burn_in = None
        if self.settings.burn_in:
            burn_in = BurnIn(
                spec,
                steps=self.settings.burn_in,
                segment_steps=layout["burn_in_segment"],
                follows=None,
                is_piloted=self.is_piloted,
            )
            stages.append(burn_in)
            end_of_burn_in = burn_in.last_segment
        return stages + self._sampling_stages(spec, layout["segment"], end_of_burn_in)

    def pilots(self, spec: ChainSpec) -> list[Stage]:
        """The stages that choose the radius. There are none if the job gives it."""
        if not self.is_piloted:
            return []
        pilot = self.settings.pilot or Pilot()
        recording = Recording((pilot.criterion,), thin=1, theta=self.settings.theta)
        coarse = Pilots(spec, recording, pilot.chains, pilot.burn_in, pilot.sweeps, refines=None)
        fine = replace(coarse, refines=coarse)
        return [coarse, fine, RadiusChoice((coarse, fine))]

    def _sampling_stages(
        self, spec: ChainSpec, segment_draws: int, follows: SegmentId | None
    ) -> list[Stage]:
        settings, goal = self.settings, None
        if settings.precision:
            goal = CriterionGoal(spec, settings.precision, self.constant_traces)
        first_draws = FIRST_ROUND
        if settings.checkpoint:
            first_draws = max(1, settings.checkpoint // settings.thin)
        new_round = partial(Sample, spec, is_piloted=self.is_piloted, recording=self._recording)
        return sampling_stages(new_round, first_draws, settings.draws, segment_draws, follows, goal)
