"""The cases of a store, rebuilt from its manifest."""

from typing import Any

from pydantic import ValidationError

from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.registry import case_type

SECTIONS = ("settings", "inputs", "layout")


def cases_in(store: Store) -> list[Case[Any]]:
    record, cases = store.job, []
    try:
        kind = case_type(record["kind"])
        if record["revision"] > kind.revision:
            raise InputError(f"it has revision {record['revision']} of kind {kind.kind}")
        for own in record["cases"]:
            settings, inputs, layout = (record[section] | own[section] for section in SECTIONS)
            cases.append(kind(kind.schema.model_validate(settings), inputs, layout))
    except (InputError, ValidationError) as error:
        reason = error.errors()[0]["msg"] if isinstance(error, ValidationError) else error
        raise InputError(
            f"{store.objects.address} needs a newer compexp ({reason}); upgrade it"
        ) from error
    return cases
