"""The shards of a `minque` job: exact variances, and simulated fields."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from compexp_dist.engine.stage import Index, Output, Stage, Values
from compexp_dist.kinds.base import pieces
from compexp_dist.kinds.minque.settings import MinqueSettings
from compexp_dist.ndarrays import FloatArray
from compexp_dist.variogram import classical, exponential
from compexp_dist.variogram.definite import largest_rho
from compexp_dist.variogram.layout import Layout
from compexp_dist.variogram.minque import GivenPrior

STREAM = 100  # Replicates for each random stream, however they are cut into shards.
METHODS, PARAMETERS = ("likelihood", "least_squares"), ("sigma2", "rho")


@dataclass(frozen=True)
class _OnField(Stage):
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


def _variances(layout: Layout, rho: float, prior: float) -> FloatArray:
    """Of the covariances, and of the variogram."""
    found = GivenPrior(layout, prior**layout.distances).covariance(rho**layout.distances)
    differences = classical.to_variogram(len(found))
    return np.array([found.diagonal(), (differences @ found * differences).sum(axis=1)])


class Exact(_OnField):
    name = "exact"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"rho": len(self.settings.rho), "prior": len(self.settings.prior_rho)}

    @property
    def seconds(self) -> float:
        return self.shards * self._estimator_seconds

    @property
    def outputs(self) -> Mapping[str, Output]:
        sizes = {**self.grid, "quantity": 2, "component": self.settings.components}
        return {"minque": Output(sizes, (1, 1))}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        rho, prior = self.settings.rho[at[0]], self.settings.prior_rho[at[1]]
        return {"minque": _variances(self._layout, rho, prior)[None, None]}


class Rivals(_OnField):
    name = "rivals"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"rho": len(self.settings.rho)}

    @property
    def seconds(self) -> float:
        return 2 * self.shards * self._estimator_seconds

    @property
    def outputs(self) -> Mapping[str, Output]:
        sizes = {**self.grid, "quantity": 2, "component": self.settings.components}
        return dict.fromkeys(("mivque", "classical"), Output(sizes, (1,)))

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        layout, rho = self._layout, self.settings.rho[at[0]]
        return {
            "mivque": _variances(layout, rho, rho)[None],
            "classical": np.array([classical.variances(layout, rho**layout.distances)]),
        }


@dataclass(frozen=True)
class Simulation(_OnField):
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
        layout, s = self._layout, self.settings
        truth = layout.matrix(s.rho[at[1]] ** layout.distances).toarray()
        fields = np.asfortranarray(np.linalg.cholesky(truth) @ self._normals(at))
        estimator = GivenPrior(layout, 0.0**layout.distances)
        gamma = estimator.estimate(fields).T
        fits = [
            exponential.likeliest(layout, fields, largest_rho(layout, 1e-9), s.known_mean),
            exponential.smoothed(layout.distances, gamma, 1 / estimator.inverse.diagonal()),
        ]
        return {"gamma": gamma[:, None], "fits": np.array(fits).transpose(2, 0, 1)[:, None]}
