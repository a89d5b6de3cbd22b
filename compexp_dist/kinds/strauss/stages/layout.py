"""How a `strauss` case is cut into stages and shards."""

from dataclasses import dataclass, replace
from functools import cached_property

from compexp_dist.designs.strauss.cost import sweep_seconds, typical_radius
from compexp_dist.designs.strauss.model import Model
from compexp_dist.engine.stage import Stage
from compexp_dist.engine.storage.objects import Json
from compexp_dist.kinds.base import even_size
from compexp_dist.kinds.strauss.settings import Pilot, StraussSettings
from compexp_dist.kinds.strauss.stages import precision
from compexp_dist.kinds.strauss.stages.ensemble import Ensemble, Recording
from compexp_dist.kinds.strauss.stages.pilots import Pilots, RadiusChoice
from compexp_dist.kinds.strauss.stages.segments import BurnIn, Sample

_LEAST_SEGMENT_SECONDS = 2.0
_MOST_TRACE_VALUES, _MOST_BATCH = 1 << 22, 256  # in a shard
_UNROLL_FROM_SECONDS, _UNROLL_UP_TO_FACTORS = 5.0, 32


@dataclass(frozen=True)
class Outline:
    settings: StraussSettings
    model: Model
    constant: frozenset[str]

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
        stages = self.pilots(Ensemble(self.timed, True, False, 0, 1, 1))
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
            "unroll": self.seconds() >= _UNROLL_FROM_SECONDS
            and s.dimension <= _UNROLL_UP_TO_FACTORS,
        }

    def pilots(self, ensemble: Ensemble) -> list[Stage]:
        if not self.piloted:
            return []
        keys = self.settings.pilot or Pilot()
        recording = Recording((keys.criterion,), 1, self.settings.theta)
        coarse = Pilots(ensemble, recording, keys.chains, keys.burn_in, keys.sweeps, None)
        fine = replace(coarse, coarse=coarse)
        return [coarse, fine, RadiusChoice((coarse, fine))]

    def stages(self, layout: Json) -> list[Stage]:
        s, goal = self.settings, self.settings.precision
        ensemble = Ensemble(
            self.timed, s.moves == "auto", layout["unroll"], s.seed or 0, s.chains, layout["batch"]
        )
        stages, after = self.pilots(ensemble), None
        if s.burn_in:
            burn_in = BurnIn(ensemble, s.burn_in, layout["burn_in_segment"], None, self.piloted)
            stages, after = [*stages, burn_in], burn_in.end
        first = max(1, s.checkpoint // s.thin) if s.checkpoint else precision.FIRST_ROUND
        samples: list[Sample] = []
        for start, stop in precision.rounds(first if goal else s.draws, s.draws):
            if goal and samples:
                stages.append(
                    precision.Check(
                        tuple(samples),
                        goal.criterion,
                        goal.half_width,
                        goal.confidence,
                        self.constant,
                    )
                )
            segment = even_size(stop - start, layout["segment"]) if goal else layout["segment"]
            samples.append(
                Sample(
                    ensemble,
                    stop - start,
                    segment,
                    after,
                    self.piloted,
                    self._recording,
                    len(samples),
                    start,
                )
            )
            stages.append(samples[-1])
            after = samples[-1].end
        return stages
