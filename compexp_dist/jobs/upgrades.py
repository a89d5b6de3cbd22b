"""What an earlier release's record of a job means in this one. It is applied as a store is opened.

Schema 1, up to commit a711d62, differs from schema 2 in two ways:

- `range` only truncated a bounded distribution, and never stretched it.
- A `simulate` job did not round the points that it chose.
"""

from typing import Any

from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.settings.factors import FactorKeys

SCHEMA = 2


def schema_of(record: Json) -> int:
    return int(record.get("schema", 1))


def upgraded_settings(settings: Any, schema: int) -> Any:
    """The keys that say in this release what these said in that schema."""
    if schema >= 2 or not isinstance(settings, dict):
        return settings
    upgraded = {key: upgraded_settings(value, schema) for key, value in settings.items()}
    if isinstance(settings.get("distribution"), str) and "range" in settings:
        keys = FactorKeys.model_validate(settings)
        if keys.stretched_parameters():
            upgraded["parameters"] = (keys.parameters or {}) | {"loc": 0.0, "scale": 1.0}
    return upgraded


def upgraded_layout(case: Case[Any], layout: Json, schema: int) -> Json:
    """The batches that the store had planned keep their points. Later ones are rounded."""
    if schema < 2 and case.kind == "simulate":
        return layout | {"unrounded_batches": case.size()["batches"]}
    return layout
