"""A `strauss` job: its chains, their statistics and their best designs."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from compexp_dist.blocks import Block, shown
from compexp_dist.engine.ledger import Accounts
from compexp_dist.engine.objects import Json
from compexp_dist.engine.work import Stage
from compexp_dist.errors import InputError, StoreError
from compexp_dist.ndarrays import FloatArray
from compexp_dist.strauss.cost import sweep_seconds
from compexp_dist.strauss.model import Model
from compexp_dist.tables.units import Factor
from compexp_dist.workloads.case import Case, Choice, even_size
from compexp_dist.workloads.schema import factors_of
from compexp_dist.workloads.strauss import presentation
from compexp_dist.workloads.strauss.results import Stored, statistics
from compexp_dist.workloads.strauss.settings import StraussSettings
from compexp_dist.workloads.strauss.stages import BurnIn, Ensemble, Recording, Sample

_LEAST_SEGMENT_SECONDS = 2.0
_MOST_TRACE_VALUES, _MOST_BATCH = 1 << 22, 256  # in a shard
_UNROLL_FROM_SECONDS, _UNROLL_UP_TO_FACTORS = 2.0, 32
# The keys that decide how a law is sampled, and not which law it is.
_SAMPLING = {"seed", "chains", "burn_in", "sweeps", "thin", "checkpoint", "criteria", "moves"}


class StraussCase(Case[StraussSettings]):
    kind, schema, is_random = "strauss", StraussSettings, True

    @classmethod
    def resolve(cls, settings: StraussSettings, folder: Path) -> Json:
        return {}

    @property
    def factors(self) -> Sequence[Factor]:
        return factors_of(self.settings.factors)

    @property
    def model(self) -> Model:
        s = self.settings
        return Model.plain(s.points, s.dimension, s.radius, s.gamma, s.alpha)

    @property
    def _recording(self) -> Recording:
        return Recording(self.settings.traces, self.settings.thin, self.settings.theta)

    def seconds(self) -> float:
        s, model = self.settings, self.model
        return s.chains * (
            s.burn_in * sweep_seconds(model) + s.draws * self._recording.seconds(model)
        )

    def lay_out(self, shard_seconds: float) -> Json:
        s, model, total = self.settings, self.model, self.seconds()
        span = max(shard_seconds, _LEAST_SEGMENT_SECONDS)
        sweeps = even_size(s.burn_in, s.checkpoint or span / sweep_seconds(model))
        draws = s.checkpoint // s.thin if s.checkpoint else span / self._recording.seconds(model)
        draws = even_size(s.draws, min(draws, _MOST_TRACE_VALUES // len(s.traces)))
        room = _MOST_TRACE_VALUES / (len(s.traces) * (draws + s.points * s.dimension))
        return {
            "batch": even_size(s.chains, min(shard_seconds * s.chains / total, room, _MOST_BATCH)),
            "burn_in_segment": sweeps,
            "segment": draws,
            "unroll": total >= _UNROLL_FROM_SECONDS and s.dimension <= _UNROLL_UP_TO_FACTORS,
        }

    def stages(self) -> list[Stage]:
        s, layout = self.settings, self.layout
        ensemble = Ensemble(self.model, self.seed, s.chains, layout["batch"], layout["unroll"])
        burn_in = (
            BurnIn(ensemble, s.burn_in, layout["burn_in_segment"], None) if s.burn_in else None
        )
        sample = Sample(ensemble, s.draws, layout["segment"], burn_in, self._recording)
        return [burn_in, sample] if burn_in else [sample]

    def size(self) -> dict[str, int]:
        s = self.settings
        proposals = s.chains * s.points * (s.burn_in + s.draws * s.thin)
        return {"chains": s.chains, "draws": s.chains * s.draws, "proposals": proposals}

    def aggregate(self, accounts: Accounts, confidence: float) -> Json:
        return self.pool([(self, accounts)], confidence)

    @classmethod
    def pool(cls, runs: Sequence[tuple[Self, Accounts]], confidence: float) -> Json:
        first, seeds = runs[0][0], [case.seed for case, _ in runs]
        for case, _ in runs:
            first._check_same_law(case)
            if seeds.count(case.seed) > 1:
                raise InputError(
                    f"two of the stores have seed {case.seed}, and so the same chains, which "
                    "would count twice; leave one out, or run it with another seed"
                )
        names = [
            name
            for name in first.settings.traces
            if all(name in c.settings.traces for c, _ in runs)
        ]
        if not names:
            raise InputError("the stores record no criterion in common, so they cannot be pooled")
        stored = [Stored.of(accounts) for _, accounts in runs]
        return {"seeds": seeds} | statistics(stored, names, first._constant_traces(), confidence)

    def _check_same_law(self, other: Self) -> None:
        ours, theirs = (
            case.settings.model_dump(exclude=_SAMPLING) | case.inputs for case in (self, other)
        )
        for key, value in ours.items():
            if value != theirs.get(key):
                raise InputError(
                    f"the stores have different models, so they cannot be pooled: {key} is "
                    f"{shown(value)} in one and {shown(theirs.get(key))} in another"
                )

    def _constant_traces(self) -> set[str]:
        """Those that the law itself keeps from moving."""
        s = self.settings
        all_near = s.radius >= math.sqrt(s.dimension)
        holds = {
            "pairs": s.points == 1 or all_near,
            "energy": s.points == 1 or s.gamma == 1 or (all_near and s.alpha == 0),
            "coverage": s.points == 2,
            "mesh_ratio": s.points == 2,
            "entropy": s.points == 1,
            "wraparound_l2": s.points == 1,
        }
        return {name for name, is_constant in holds.items() if is_constant}

    def design(self, accounts: Accounts, choice: Choice) -> FloatArray:
        choice.allow(self.kind, "rank", "by", "chain")
        stored, traces = Stored.of(accounts), self.settings.traces
        if not stored.draws:
            raise StoreError("the store holds no draw yet; resume the run")
        if choice.chain is not None:
            if choice.rank is not None or choice.by is not None:
                raise InputError(
                    "--chain takes a chain's final design, so --rank and --by do not apply"
                )
            if choice.chain not in stored.numbers:
                raise InputError(
                    f"--chain {choice.chain} is out of range: "
                    f"the store has chains 0 to {stored.numbers[-1]}"
                )
            return stored.design("design", choice.chain, stored.draws - 1)
        by = choice.by or ("mindist" if "mindist" in traces else traces[-1])
        if by not in traces:
            raise InputError(f"--by {by} was not recorded; the store has {', '.join(traces)}")
        ranked = stored.ranked(by)
        best = ranked[choice.among(len(ranked))]
        designs: FloatArray = stored.design("best_design", best.chain, best.draw)[traces.index(by)]
        return designs

    @staticmethod
    def present(result: Json) -> list[Block]:
        return presentation.present(result)
