"""What the stages of a `strauss` job share: the chains, and what is recorded of them."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from compexp_dist.criteria.catalogue import CRITERIA, measure
from compexp_dist.engine.work import Stage, Values
from compexp_dist.ndarrays import FloatArray
from compexp_dist.strauss.cost import sweep_seconds
from compexp_dist.strauss.model import Model
from compexp_dist.strauss.sampler import Draws
from compexp_dist.workloads.strauss.modelling import UserWeight


@dataclass(frozen=True)
class Ensemble:
    model: Model
    auto: bool  # moves
    unroll: bool
    seed: int
    chains: int
    batch: int  # chains in a shard


@dataclass(frozen=True)
class Recording:
    traces: tuple[str, ...]
    thin: int
    theta: float

    def seconds(self, model: Model) -> float:
        """Of one draw, with its sweeps."""
        scoring = sum(CRITERIA[name].seconds(model.total, model.factors) for name in self._measured)
        return self.thin * sweep_seconds(model) + scoring

    def values(self, model: Model, draws: Draws) -> Values:
        found = measure(
            draws.designs, self._measured, self.theta, len(model.existing), draws.suspects
        )
        return found | {"pairs": draws.pairs, "energy": draws.energy}

    def load(self) -> None:
        if any(CRITERIA[name].needs_matrix for name in self._measured):
            import_module("scipy.linalg")

    @property
    def _measured(self) -> list[str]:
        return [name for name in self.traces if name in CRITERIA]


@dataclass(frozen=True)
class ChainStage(Stage):
    """A stage that runs chains."""

    ensemble: Ensemble

    @property
    def memory(self) -> float:
        model = self.ensemble.model
        return 1e7 + 60.0 * model.total * (model.factors + len(model.potentials))

    @property
    def requirement(self) -> Callable[[], object] | None:
        weight = self.ensemble.model.domain.log_weight
        return weight.load if isinstance(weight, UserWeight) else None


def merit(name: str, values: FloatArray) -> FloatArray:
    """Larger is better, and an undefined value is worst."""
    signed = values if name in CRITERIA and CRITERIA[name].maximise else -values
    return np.where(np.isnan(signed), -np.inf, signed)
