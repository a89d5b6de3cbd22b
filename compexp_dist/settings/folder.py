"""What a job's keys may refer to: files, functions and other jobs' stores."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from compexp_dist.json_values import Json
from compexp_dist.settings.validation import prefixed
from compexp_dist.simulators.user import UserFunction

Functions = Mapping[str, UserFunction]  # By their references.


@dataclass(frozen=True)
class JobFolder:
    """Relative paths start at `path`. Each function is read once, for all the job's cases."""

    path: Path
    # From a store's location, its name in the job and a case: that case's `Result`.
    open_case: Callable[[str | Path, str, int | None], Any]
    open_models: Callable[[str | Path], Sequence[Any]]  # A store's `FittedModel` of each response.
    functions: dict[str, UserFunction] = field(default_factory=dict)

    def digests(self, references: Mapping[str, str]) -> Json:
        """Find the function of each key. A store keeps its digest, and never its code."""
        for key, reference in references.items():
            if reference not in self.functions:
                with prefixed(f'{key} = "{reference}": '):
                    self.functions[reference] = UserFunction.find(reference, self.path)
        return {key: self.functions[reference].digest for key, reference in references.items()}
