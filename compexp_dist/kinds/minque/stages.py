"""A `minque` case, and its shards: exact variances, and simulated fields."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from compexp_dist.engine.stage import Index, Output, Stage, Values, even_size, pieces
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.minque.settings import MinqueSettings
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.fields import check_rho
from compexp_dist.settings.folder import JobFolder
from compexp_dist.variogram import classical, exponential, precision
from compexp_dist.variogram.layout import Layout

_MOST_STREAMS = 100  # in a shard
STREAM = 100  # Replicates for each random stream, however they are cut into shards.
METHODS, PARAMETERS = ("likelihood", "least_squares"), ("sigma2", "rho")


@dataclass(frozen=True)
class _FieldStage(Stage):
    settings: MinqueSettings

    holds_interpreter = True

    @property
    def _layout(self) -> Layout:
        return self.settings.layout(self.settings.present)

    @property
    def _plots(self) -> int:
        return self.settings.rows * self.settings.columns

    @property
    def _estimator_seconds(self) -> float:
        count, plots = self.settings.components, self._plots
        return 1e-3 * count + plots**2 * (2e-8 * count + 1e-10 * count**2 + 1.2e-10 * plots)

    @property
    def memory(self) -> float:
        return 48.0 * self._plots**2


class ExactStage(_FieldStage):
    name = "exact"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"rho": len(self.settings.rho), "prior": len(self.settings.prior_rho)}

    @property
    def seconds(self) -> float:
        return self.shards * self._estimator_seconds

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"minque": self.per_shard(quantity=2, component=self.settings.components)}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        rho, prior = self.settings.rho[at[0]], self.settings.prior_rho[at[1]]
        return {"minque": precision.variances(self._layout, rho, prior)[None, None]}


class RivalsStage(_FieldStage):
    name = "rivals"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"rho": len(self.settings.rho)}

    @property
    def seconds(self) -> float:
        return 2 * self.shards * self._estimator_seconds

    @property
    def outputs(self) -> Mapping[str, Output]:
        variances = self.per_shard(quantity=2, component=self.settings.components)
        return {"mivque": variances, "classical": variances}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        layout, rho = self._layout, self.settings.rho[at[0]]
        return {
            "mivque": precision.variances(layout, rho, rho)[None],
            "classical": np.array([classical.variances(layout, rho**layout.distances)]),
        }


@dataclass(frozen=True)
class SimulatedFieldsStage(_FieldStage):
    batch: int  # replicates in a shard, a multiple of STREAM

    name = "simulation"

    @property
    def grid(self) -> Mapping[str, int]:
        batches = pieces(self.settings.replicates, self.batch)
        return {"batch": batches, "rho": len(self.settings.rho)}

    @property
    def setting_up(self) -> float:
        """The seconds of a shard with no replicate."""
        plots = self._plots
        return self._estimator_seconds + exponential.NODES * (
            8e-5 + 3e-9 * plots**2 + 1e-11 * plots**3
        )

    @property
    def replicate_seconds(self) -> float:
        return exponential.NODES * self._plots * (4e-9 + 4e-11 * self._plots)

    @property
    def seconds(self) -> float:
        replicates = self.settings.replicates * len(self.settings.rho)
        return self.shards * self.setting_up + replicates * self.replicate_seconds

    @property
    def memory(self) -> float:
        each = exponential.NODES + 3 * self._plots + 100 * self.settings.components
        return super().memory + 16.0 * self.batch * each

    @property
    def outputs(self) -> Mapping[str, Output]:
        sizes = {"replicate": self.settings.replicates, "rho": len(self.settings.rho)}
        return {
            "gamma": Output(sizes | {"component": self.settings.components}, (self.batch, 1)),
            "fits": Output(sizes | {"method": 2, "parameter": 2}, (self.batch, 1)),
        }

    def _normals(self, at: Index) -> FloatArray:
        """(plot, replicate)."""
        span = self.outputs["fits"].region(at)[0]
        seeds = (
            np.random.SeedSequence(self.settings.seed or 0, spawn_key=(at[1], start // STREAM))
            for start in range(span.start, span.stop, STREAM)
        )
        drawn = [np.random.default_rng(s).standard_normal((STREAM, self._plots)) for s in seeds]
        return np.vstack(drawn)[: span.stop - span.start].T

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        s, normals = self.settings, self._normals(at)
        gamma, fits = precision.simulated(self._layout, s.rho[at[1]], normals, s.known_mean)
        return {"gamma": gamma[:, None], "fits": fits[:, None]}


class MinqueCase(Case[MinqueSettings]):
    kind, schema = "minque", MinqueSettings
    extensible = ("replicates",)

    @classmethod
    def resolve(cls, settings: MinqueSettings, folder: JobFolder) -> Self:
        layout = settings.estimator(settings.present).layout
        check_rho(layout, "rho", max(settings.rho))
        check_rho(layout, "prior_rho", max(settings.prior_rho))
        return cls(settings)

    @property
    def is_random(self) -> bool:
        return self.settings.replicates > 0

    def lay_out(self, shard_seconds: float) -> Json:
        stage = SimulatedFieldsStage(self.settings, STREAM)
        room = max(shard_seconds, 2 * stage.setting_up) / (STREAM * stage.replicate_seconds)
        streams = even_size(pieces(self.settings.replicates, STREAM), min(room, _MOST_STREAMS))
        return {"batch": STREAM * streams, "intervals": "bounded"}

    def stages(self, layout: Json) -> list[Stage]:
        s, batch = self.settings, layout.get("batch", STREAM * _MOST_STREAMS)
        return [
            ExactStage(s),
            RivalsStage(s),
            *[SimulatedFieldsStage(s, batch)] * bool(s.replicates),
        ]

    def size(self) -> dict[str, int]:
        s = self.settings
        return {"plots": s.rows * s.columns, "simulated_fields": s.replicates * len(s.rho)}
