"""A job as its store's manifest holds it."""

from collections.abc import Iterator
from typing import NamedTuple

from pydantic import ValidationError

from compexp_dist.blocks import shown
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError
from compexp_dist.jobs import upgrades
from compexp_dist.jobs.job import Job
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import FINGERPRINTS
from compexp_dist.kinds.registry import case_type

SECTIONS = ("settings", "inputs", "layout")


def _sections(job: Job) -> list[Json]:
    return [
        {"settings": case.settings.dumped(), "inputs": case.inputs, "layout": layout}
        for case, layout in zip(job.cases, job.layouts, strict=True)
    ]


def _same(a: object, b: object) -> bool:
    """The order of a table's keys counts, since that of the factors is the order of the columns."""
    return a == b and (not isinstance(a, dict) or not isinstance(b, dict) or list(a) == list(b))


def recorded(job: Job) -> Json:
    """What all cases share is written once."""
    cases = _sections(job)
    record = {"kind": job.kind, "revision": job.cases[0].revision, "seed": job.seed}
    record["schema"] = upgrades.SCHEMA
    own = [{"parameters": parameters} for parameters in job.parameters]
    for section in SECTIONS:
        tables = [case[section] for case in cases]
        record[section] = common = {
            key: value
            for key, value in tables[0].items()
            if all(key in table and _same(table[key], value) for table in tables)
        }
        for case, table in zip(own, tables, strict=True):
            case[section] = {key: value for key, value in table.items() if key not in common}
    return record | {"cases": own}


def stored(store: Store) -> Job:
    record, cases, layouts = store.job, [], []
    try:
        kind = case_type(record["kind"])
        if record["revision"] > kind.revision:
            raise InputError(f"it has revision {record['revision']} of kind {kind.kind}")
        if (schema := upgrades.schema_of(record)) > upgrades.SCHEMA:
            raise InputError(f"its job has schema {schema}")
        for own in record["cases"]:
            sections = (record[section] | own[section] for section in SECTIONS)
            case = upgrades.upgraded(upgrades.CaseRecord(kind.kind, *sections), schema)
            cases.append(kind(kind.schema.model_validate(case.settings), case.inputs))
            layouts.append(case.layout)
    except (InputError, ValidationError) as error:
        reason = error.errors()[0]["msg"] if isinstance(error, ValidationError) else error
        raise InputError(
            f"{store.objects.address} needs a newer compexp ({reason}); upgrade it"
        ) from error
    return Job(record["seed"], cases, [own["parameters"] for own in record["cases"]], layouts)


def _changes(new: Json, old: Json) -> Iterator[tuple[str, object, object]]:
    """Each key that differs, with both values. A table that kept its keys is gone into."""
    for key in new | old:
        now, then = new.get(key), old.get(key)
        if isinstance(now, dict) and isinstance(then, dict) and list(now) == list(then):
            yield from ((f"{key}.{inner}", a, b) for inner, a, b in _changes(now, then))
        elif not _same(now, then):
            yield key, now, then


class Difference(NamedTuple):
    text: str
    key: str | None = None  # Of the settings, if the stored job has it and differs in it.


def difference(ours: Job, theirs: Job) -> Difference | None:
    """The first thing that makes a stored job another job, and not this one or a smaller."""
    if ours.kind != theirs.kind:
        return Difference(f"its kind is {theirs.kind}")
    if len(ours.cases) != len(theirs.cases):
        return Difference(f"it has {len(theirs.cases)} cases, not {len(ours.cases)}")
    for new, old in zip(_sections(ours), _sections(theirs), strict=True):
        for key, now, then in _changes(new["settings"], old["settings"]):
            if not ours.cases[0].extends(key, now, then):
                if then is None:
                    return Difference(f"it was made without {key} = {shown(now)}")
                instead = "" if now is None else f", not {shown(now)}"
                return Difference(f"it has {key} = {shown(then)}{instead}", key.split(".")[0])
        if changed := _changed_input(new["inputs"], old["inputs"]):
            return Difference(f"{changed} has changed")
    return None


def _changed_input(new: Json, old: Json) -> str | None:
    """What to call the first of the inputs that differs."""
    new = upgrades.comparable_inputs(new, old)
    for key in new | old:
        if key != FINGERPRINTS and new.get(key) != old.get(key):
            return key if " " in key else f"what {key} refers to"
    now, then = new.get(FINGERPRINTS, {}), old.get(FINGERPRINTS, {})
    return next((name for name in now | then if now.get(name) != then.get(name)), None)
