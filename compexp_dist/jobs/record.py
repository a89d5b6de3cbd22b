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
    if isinstance(a, dict) and isinstance(b, dict) and list(a) != list(b):
        return False
    return a == b


def recorded(job: Job) -> Json:
    """The job for a manifest. What all its cases share is written once."""
    record = {
        "kind": job.kind,
        "revision": job.cases[0].revision,
        "seed": job.seed,
        "schema": upgrades.SCHEMA,
    }
    whole_cases = _sections(job)
    case_records = [{"parameters": parameters} for parameters in job.parameters]
    for section in SECTIONS:
        tables = [case[section] for case in whole_cases]
        shared = _shared_keys(tables)
        record[section] = shared
        for case_record, table in zip(case_records, tables, strict=True):
            case_record[section] = {key: value for key, value in table.items() if key not in shared}
    return record | {"cases": case_records}


def _shared_keys(tables: list[Json]) -> Json:
    return {
        key: value
        for key, value in tables[0].items()
        if all(key in table and _same(table[key], value) for table in tables)
    }


def stored(store: Store) -> Job:
    """The job of a store, in today's terms."""
    try:
        return _job_of(store.job)
    except (InputError, ValidationError) as error:
        reason = error.errors()[0]["msg"] if isinstance(error, ValidationError) else error
        raise InputError(
            f"{store.objects.address} needs a newer compexp ({reason}); upgrade it"
        ) from error


def _job_of(record: Json) -> Job:
    case_class = case_type(record["kind"])
    if record["revision"] > case_class.revision:
        raise InputError(f"it has revision {record['revision']} of kind {case_class.kind}")
    schema = upgrades.schema_of(record)
    if schema > upgrades.SCHEMA:
        raise InputError(f"its job has schema {schema}")
    cases, layouts = [], []
    for case_record in record["cases"]:
        sections = {section: record[section] | case_record[section] for section in SECTIONS}
        case = upgrades.upgraded(upgrades.CaseRecord(record["kind"], **sections, arrays={}), schema)
        settings = case_class.schema.model_validate(case.settings)
        cases.append(case_class(settings, case.inputs, arrays=case.arrays))
        layouts.append(case.layout)
    parameters = [case_record["parameters"] for case_record in record["cases"]]
    return Job(record["seed"], cases, parameters, layouts)


def _changes(new: Json, old: Json) -> Iterator[tuple[str, object, object]]:
    """Each key that differs, with both values. A table that kept its keys is gone into."""
    for key in new | old:
        now, then = new.get(key), old.get(key)
        if isinstance(now, dict) and isinstance(then, dict) and list(now) == list(then):
            for inner_key, inner_now, inner_then in _changes(now, then):
                yield f"{key}.{inner_key}", inner_now, inner_then
        elif not _same(now, then):
            yield key, now, then


class Difference(NamedTuple):
    text: str
    key: str | None = None  # The key of the settings that the stored job has another value of.


def difference(ours: Job, theirs: Job) -> Difference | None:
    """The first thing that makes a stored job another job, and not this one or a smaller."""
    if ours.kind != theirs.kind:
        return Difference(f"its kind is {theirs.kind}")
    if len(ours.cases) != len(theirs.cases):
        return Difference(f"it has {len(theirs.cases)} cases, not {len(ours.cases)}")
    for new, old in zip(_sections(ours), _sections(theirs), strict=True):
        for key, now, then in _changes(new["settings"], old["settings"]):
            if not ours.cases[0].extends(key, now, then):
                return _changed_key(key, now, then)
        if changed := _changed_input(new["inputs"], old["inputs"]):
            return Difference(f"{changed} has changed")
    return None


def _changed_key(key: str, now: object, then: object) -> Difference:
    if then is None:
        return Difference(f"it was made without {key} = {shown(now)}")
    instead = "" if now is None else f", not {shown(now)}"
    return Difference(f"it has {key} = {shown(then)}{instead}", key.split(".")[0])


def _changed_input(new: Json, old: Json) -> str | None:
    """What to call the first of the inputs that differs."""
    new = upgrades.comparable_inputs(new, old)
    for key in new | old:
        if key != FINGERPRINTS and new.get(key) != old.get(key):
            is_phrase = " " in key  # Such as "the file mesh.inp". Any other is a job's key.
            return key if is_phrase else f"what {key} refers to"
    now, then = new.get(FINGERPRINTS, {}), old.get(FINGERPRINTS, {})
    return next((name for name in now | then if now.get(name) != then.get(name)), None)
