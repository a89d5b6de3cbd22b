"""What the stages of a `strauss` job share: the chains, and what is recorded of them."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

from compexp_dist.criteria.catalogue import CRITERIA, measure
from compexp_dist.designs.strauss.cost import sweep_seconds
from compexp_dist.designs.strauss.model import Model
from compexp_dist.designs.strauss.sampler import Draws
from compexp_dist.engine.stage import Stage, Values
from compexp_dist.settings.constraints import requirement_of


@dataclass(frozen=True)
class Ensemble:
    model: Model
    auto: bool  # moves
    unroll: bool
    seed: int
    chains: int
    batch: int  # chains in a shard

    @property
    def requirement(self) -> Callable[[], object] | None:
        return requirement_of(self.model.domain)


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
        if any(CRITERIA[name].needs_matrix or name == "minimax" for name in self._measured):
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
        return self.ensemble.requirement
