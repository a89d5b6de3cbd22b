"""A `minque` case, and its shards: exact variances, and simulated fields."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from compexp_dist.engine.stage import Index, Labels, Output, Stage, Values, even_size, pieces
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.minque.settings import MinqueSettings
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.fields import check_rho
from compexp_dist.settings.folder import JobFolder
from compexp_dist.variogram import classical, exponential, precision
from compexp_dist.variogram.layout import Layout

METHODS = ("likelihood", "least_squares")  # Along the axis `method` of the simulated fits.
PARAMETERS = ("sigma2", "rho")  # Along their axis `parameter`.
_REPLICATES_PER_STREAM = 100  # Each random stream has so many, however they are cut into shards.
_MAX_STREAMS_PER_SHARD = 100


@dataclass(frozen=True)
class _FieldStage(Stage):
    settings: MinqueSettings

    holds_interpreter = True

    @property
    def _field(self) -> Layout:
        return self.settings.layout(self.settings.present)

    @property
    def _estimator_seconds(self) -> float:
        """The CPU time to make one estimator and its covariance, with dense matrices."""
        components = self.settings.components
        plots = self.settings.plots
        seconds_per_entry = 2e-8 * components + 1e-10 * components**2 + 1.2e-10 * plots
        return 1e-3 * components + plots**2 * seconds_per_entry

    @property
    def memory(self) -> float:
        return 48.0 * self.settings.plots**2

    @property
    def _variances_output(self) -> Output:
        """The variances of two quantities at each component: the covariance and the variogram."""
        return self.per_shard(quantity=2, component=self.settings.components)

    @property
    def labels(self) -> Labels:
        return {
            "rho": self.settings.rho,
            "prior": self.settings.prior_rho,
            "component": self._field.distances.tolist(),
            "quantity": ("covariance", "variogram"),
            "method": METHODS,
            "parameter": PARAMETERS,
        }


class ExactStage(_FieldStage):
    """Each shard finds the variances of MINQUE, for one true rho and one prior."""

    name = "exact"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"rho": len(self.settings.rho), "prior": len(self.settings.prior_rho)}

    @property
    def seconds(self) -> float:
        return self.shards * self._estimator_seconds

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"minque": self._variances_output}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        rho_index, prior_index = at
        rho = self.settings.rho[rho_index]
        prior = self.settings.prior_rho[prior_index]
        return {"minque": precision.variances(self._field, rho, prior)[None, None]}


class RivalsStage(_FieldStage):
    """Each shard finds the variances of MIVQUE and the classical estimator, for one true rho."""

    name = "rivals"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"rho": len(self.settings.rho)}

    @property
    def seconds(self) -> float:
        return 2 * self.shards * self._estimator_seconds

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"mivque": self._variances_output, "classical": self._variances_output}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        field = self._field
        rho = self.settings.rho[at[0]]
        return {
            "mivque": precision.variances(field, rho, prior=rho)[None],
            "classical": np.array([classical.variances(field, rho**field.distances)]),
        }


@dataclass(frozen=True)
class SimulatedFieldsStage(_FieldStage):
    """Each shard simulates a batch of fields with one true rho, and estimates from each."""

    batch: int  # replicates in a shard, which are whole streams

    name = "simulation"

    @property
    def grid(self) -> Mapping[str, int]:
        batches = pieces(self.settings.replicates, self.batch)
        return {"batch": batches, "rho": len(self.settings.rho)}

    @property
    def setup_seconds(self) -> float:
        """The CPU time of a shard with no replicate."""
        plots = self.settings.plots
        seconds_per_node = 8e-5 + 3e-9 * plots**2 + 1e-11 * plots**3
        return self._estimator_seconds + exponential.NODES * seconds_per_node

    @property
    def replicate_seconds(self) -> float:
        plots = self.settings.plots
        return exponential.NODES * plots * (4e-9 + 4e-11 * plots)

    @property
    def seconds(self) -> float:
        replicates = self.settings.replicates * len(self.settings.rho)
        return self.shards * self.setup_seconds + replicates * self.replicate_seconds

    @property
    def memory(self) -> float:
        settings = self.settings
        numbers_per_replicate = exponential.NODES + 3 * settings.plots + 100 * settings.components
        return super().memory + 16.0 * self.batch * numbers_per_replicate

    @property
    def outputs(self) -> Mapping[str, Output]:
        sizes = {"replicate": self.settings.replicates, "rho": len(self.settings.rho)}
        chunks = (self.batch, 1)
        return {
            "gamma": Output(sizes | {"component": self.settings.components}, chunks),
            "fits": Output(sizes | {"method": len(METHODS), "parameter": len(PARAMETERS)}, chunks),
        }

    def _draw_normals(self, at: Index) -> FloatArray:
        """Draw the standard normals of a shard's fields, as (plot, replicate)."""
        _, rho_index = at
        replicates = self.outputs["fits"].region(at)[0]
        draws = []
        for start in range(replicates.start, replicates.stop, _REPLICATES_PER_STREAM):
            stream = start // _REPLICATES_PER_STREAM
            seed = np.random.SeedSequence(self.settings.seed or 0, spawn_key=(rho_index, stream))
            random = np.random.default_rng(seed)
            draws.append(random.standard_normal((_REPLICATES_PER_STREAM, self.settings.plots)))
        return np.vstack(draws)[: replicates.stop - replicates.start].T

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        _, rho_index = at
        rho = self.settings.rho[rho_index]
        normals = self._draw_normals(at)
        gamma, fits = precision.simulated(self._field, rho, normals, self.settings.known_mean)
        return {"gamma": gamma[:, None], "fits": fits[:, None]}


class MinqueCase(Case[MinqueSettings]):
    kind = "minque"
    schema = MinqueSettings
    extensible = ("replicates",)

    @classmethod
    def resolve(cls, settings: MinqueSettings, folder: JobFolder) -> Self:
        field = settings.estimator(settings.present).layout
        check_rho(field, "rho", max(settings.rho))
        check_rho(field, "prior_rho", max(settings.prior_rho))
        return cls(settings)

    @property
    def is_random(self) -> bool:
        return self.settings.replicates > 0

    def lay_out(self, shard_seconds: float) -> Json:
        """Give each shard whole streams, which may take twice as long as its setting up."""
        stage = SimulatedFieldsStage(self.settings, _REPLICATES_PER_STREAM)
        batch_seconds = max(shard_seconds, 2 * stage.setup_seconds)
        stream_seconds = _REPLICATES_PER_STREAM * stage.replicate_seconds
        most_streams = min(batch_seconds / stream_seconds, _MAX_STREAMS_PER_SHARD)
        streams = pieces(self.settings.replicates, _REPLICATES_PER_STREAM)
        batch = _REPLICATES_PER_STREAM * even_size(streams, most_streams)
        return {"batch": batch, "intervals": "bounded"}

    def stages(self, layout: Json) -> list[Stage]:
        stages: list[Stage] = [ExactStage(self.settings), RivalsStage(self.settings)]
        if self.settings.replicates:
            batch = layout.get("batch", _REPLICATES_PER_STREAM * _MAX_STREAMS_PER_SHARD)
            stages.append(SimulatedFieldsStage(self.settings, batch))
        return stages

    def size(self) -> dict[str, int]:
        settings = self.settings
        return {
            "plots": settings.plots,
            "simulated_fields": settings.replicates * len(settings.rho),
        }
