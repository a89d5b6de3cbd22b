"""What the job of some runs says of them, which their model passes on to its readers."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from compexp_dist.dataset.limits import Limit
from compexp_dist.space.discrete import Label


@dataclass(frozen=True)
class JobFacts:
    """No fit depends on any of these."""

    title: str | None = None
    limits: tuple[Limit, ...] = ()
    conditions: Mapping[str, Label] = field(default_factory=dict)  # The job's constants.


NO_FACTS = JobFacts()
