"""A job as its store's manifest holds it."""

from pydantic import ValidationError

from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError
from compexp_dist.jobs import upgrades
from compexp_dist.jobs.job import Job
from compexp_dist.json_values import Json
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
