"""What a search wants of the outputs."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from compexp_dist.dataset.limits import Limit

MAX_OBJECTIVES = 8

Aim = Literal["accuracy", "minimize", "maximize"]


class Objective(NamedTuple):
    output: str
    aim: Aim

    @property
    def sign(self) -> int:
        """A value times this is a *gain*, of which more is better."""
        return 1 if self.aim == "maximize" else -1

    def modelled_sign(self, is_decreasing: bool) -> int:
        """The `sign` on a modelled scale, which a decreasing transform turns round."""
        return -self.sign if is_decreasing else self.sign


@dataclass(frozen=True)
class Goal:
    """Several objectives are all to be minimised or maximised."""

    objectives: tuple[Objective, ...] = ()
    limits: tuple[Limit, ...] = ()
    seeks_probability: bool = False  # Of breaking the limits. It then has no objective.

    @property
    def seeks_optimum(self) -> bool:
        return any(objective.aim in ("minimize", "maximize") for objective in self.objectives)

    @property
    def heeds_limits(self) -> bool:
        """Whether any limits steer the search."""
        return self.seeks_optimum or self.seeks_probability

    @property
    def seeks_front(self) -> bool:
        return len(self.objectives) > 1

    @property
    def outputs(self) -> list[str]:
        """The outputs that it is about, the objectives first."""
        names = [objective.output for objective in self.objectives]
        return list(dict.fromkeys([*names, *(limit.output for limit in self.limits)]))
