"""A `strauss` case: pilots if it needs them, burn-in, and rounds of draws, cut into segments."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

from compexp_dist.designs.strauss.cost import sweep_seconds, typical_radius
from compexp_dist.designs.strauss.model import Model
from compexp_dist.designs.strauss.recording import Recording
from compexp_dist.engine.stage import Stage, even_size
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.strauss.settings import Pilot, StraussSettings
from compexp_dist.kinds.strauss.settings.model import check_room, model_of
from compexp_dist.kinds.strauss.stages.chains import BurnIn, ChainSpec, Sample
from compexp_dist.kinds.strauss.stages.pilots import Pilots, RadiusChoice
from compexp_dist.kinds.strauss.stages.precision import Check
from compexp_dist.settings.constraints import functions_of
from compexp_dist.settings.factors import space_of
from compexp_dist.settings.folder import JobFolder
from compexp_dist.space import Space
from compexp_dist.stats.stopping import FIRST_ROUND, rounds

MAX_EXISTING = 100_000
_INSTEAD = 'kind = "optimize" can, as optimal_design does in Python'
_LEAST_SEGMENT_SECONDS = 2.0
_MOST_TRACE_VALUES, _MOST_BATCH = 1 << 22, 256  # in a shard
_UNROLL_FROM_SECONDS, _UNROLL_UP_TO_FACTORS = 5.0, 32


class StraussCase(Case[StraussSettings]):
    kind, schema = "strauss", StraussSettings
    extensible = ("sweeps", "chains", "precision.confidence")

    @classmethod
    def resolve(cls, settings: StraussSettings, folder: JobFolder) -> Self:
        space = space_of(settings.factors, settings.mixture)
        space.refuse(lambda factor: factor.levels, "a Strauss design", _INSTEAD)
        space.refuse_mixture("a Strauss design", _INSTEAD)
        inputs = folder.digests(functions_of(settings.constraints))
        if settings.intensity and settings.intensity.function:
            inputs |= folder.digests({"intensity": settings.intensity.function})
        if keys := settings.existing:
            inputs["existing"] = keys.distinct(folder, space, MAX_EXISTING)
        case = cls(settings, inputs, folder.functions)
        settings.check_criteria(case.model.total)
        if case.model.domain.is_restricted:
            check_room(case.model.domain, settings)
        return case

    @classmethod
    def extends(cls, key: str, now: Any, then: Any) -> bool:
        return (
            bool(now < then) if key == "precision.half_width" else super().extends(key, now, then)
        )

    @cached_property
    def model(self) -> Model:
        return model_of(self.settings, self.inputs, self.functions)

    @property
    def space(self) -> Space:
        return self.model.domain.space

    @property
    def constant(self) -> frozenset[str]:
        return self.model.constant_traces(self.settings.radius == "auto")

    @property
    def files(self) -> list[str]:
        return [keys.file] if (keys := self.settings.existing) and keys.file else []

    def size(self) -> dict[str, int]:
        s = self.settings
        proposals = s.chains * s.points * (s.burn_in + s.draws * s.thin)
        return {"chains": s.chains, "draws": s.chains * s.draws, "proposals": proposals}

    @property
    def piloted(self) -> bool:
        """A lone point has no neighbour at any radius."""
        return self.settings.radius == "auto" and self.settings.has_pairs

    @cached_property
    def timed(self) -> Model:
        """Until the pilots have chosen, a radius that costs about what theirs will."""
        return self.model.with_radius(typical_radius(self.model)) if self.piloted else self.model

    @property
    def _recording(self) -> Recording:
        return Recording(self.settings.traces, self.settings.thin, self.settings.theta)

    def _chain_seconds(self) -> float:
        s, model = self.settings, self.timed
        return s.burn_in * sweep_seconds(model) + s.draws * self._recording.seconds(model)

    def seconds(self) -> float:
        stages = self.pilots(ChainSpec(self.timed, True, False, 0, 1, 1))
        return self.settings.chains * self._chain_seconds() + sum(stage.seconds for stage in stages)

    def lay_out(self, shard_seconds: float) -> Json:
        s, model = self.settings, self.timed
        span = max(shard_seconds, _LEAST_SEGMENT_SECONDS)
        draws = s.checkpoint // s.thin if s.checkpoint else span / self._recording.seconds(model)
        draws = even_size(s.draws, min(draws, _MOST_TRACE_VALUES // len(s.traces)))
        room = _MOST_TRACE_VALUES / (len(s.traces) * (draws + s.points * s.dimension))
        return {
            "batch": even_size(
                s.chains, min(shard_seconds / self._chain_seconds(), room, _MOST_BATCH)
            ),
            "burn_in_segment": even_size(s.burn_in, s.checkpoint or span / sweep_seconds(model)),
            "segment": draws,
            "sampler": "tempered",
            "intervals": "bounded",
            "unroll": self.seconds() >= _UNROLL_FROM_SECONDS
            and s.dimension <= _UNROLL_UP_TO_FACTORS,
        }

    def pilots(self, spec: ChainSpec) -> list[Stage]:
        if not self.piloted:
            return []
        keys = self.settings.pilot or Pilot()
        recording = Recording((keys.criterion,), 1, self.settings.theta)
        coarse = Pilots(spec, recording, keys.chains, keys.burn_in, keys.sweeps, None)
        fine = replace(coarse, coarse=coarse)
        return [coarse, fine, RadiusChoice((coarse, fine))]

    def stages(self, layout: Json) -> list[Stage]:
        s, goal, auto = self.settings, self.settings.precision, self.settings.moves == "auto"
        chains = ChainSpec(self.timed, auto, layout["unroll"], self.seed, s.chains, layout["batch"])
        chains = replace(chains, sampler=layout["sampler"], intervals=layout["intervals"])
        stages, after = self.pilots(chains), None
        if s.burn_in:
            burn_in = BurnIn(chains, s.burn_in, layout["burn_in_segment"], None, self.piloted)
            stages, after = [*stages, burn_in], burn_in.end
        first = max(1, s.checkpoint // s.thin) if s.checkpoint else FIRST_ROUND
        samples: list[Sample] = []
        for number, (start, stop) in enumerate(rounds(first if goal else s.draws, s.draws)):
            if goal and samples:
                stages.append(Check(tuple(samples), goal, self.constant))
            segment = even_size(stop - start, layout["segment"]) if goal else layout["segment"]
            sample = Sample(
                chains, stop - start, segment, after, self.piloted, self._recording, number, start
            )
            samples, stages, after = [*samples, sample], [*stages, sample], sample.end
        return stages
