"""The factors of a job file or a store, for a command that reads a table of its runs."""

from collections.abc import Mapping
from pathlib import Path
from typing import cast

from pydantic import Field

from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError
from compexp_dist.files import read_toml
from compexp_dist.jobs import document, record
from compexp_dist.jobs.job_file import JobFile, Source
from compexp_dist.json_values import Json
from compexp_dist.settings.constraints import Constraints, constrained, functions_of, with_region
from compexp_dist.settings.factors import SpaceKeys
from compexp_dist.settings.validation import plain, prefixed
from compexp_dist.simulators.user import UserFunction
from compexp_dist.space import Space
from compexp_dist.space.discrete import Label


class _RegionKeys(SpaceKeys):
    constraints: Constraints = Field(default=[])

    def region(self, folder: Path | None) -> Space:
        """The space with its constraints. Their functions are loaded only if there is a folder."""
        names = functions_of(self.constraints).values()
        functions = {name: UserFunction.find(name, folder) for name in names} if folder else {}
        return constrained(self.space, self.constraints, functions)


def names_store(source: object) -> bool:
    """Whether the source is the location of a store, and not a file or data."""
    return isinstance(source, str | Path) and (Path(source).is_dir() or "://" in str(source))


def space_in(source: Source, with_code: bool = False) -> Space:
    """The factors of a store, a job, or a mapping that is the table of factors itself.

    `with_code` loads the functions among a job's constraints.
    """
    name = "the job" if isinstance(source, Mapping) else str(source)
    if not isinstance(source, Mapping) and names_store(source):
        spaces = [case.space for case in record.stored(Store.open(source)).cases]
    else:
        spaces = _spaces_of_job(source, name, with_code)
    if not spaces or not len(spaces[0]):
        raise InputError(f"{name} has no factors")
    if len({(space.factors, space.mixture, space.copula) for space in spaces}) > 1:
        raise InputError(f"the cases of {name} differ in their factors; give --range instead")
    return spaces[0]


def constants_in(source: Source) -> dict[str, Label]:
    """The constants that all the cases of a store or a job share. `space_in` has checked it."""
    if isinstance(source, Mapping):
        cases = [case for _, case in document.cases(plain(source))] if "factors" in source else []
    elif names_store(source):
        cases = [case.settings.dumped() for case in record.stored(Store.open(source)).cases]
    else:
        cases = [case for _, case in document.cases(read_toml(Path(source)))]
    tables = [case.get("constants") for case in cases]
    if not tables or not all(isinstance(table, dict) for table in tables):
        return {}
    first, *others = cast("list[Json]", tables)
    return {
        name: value
        for name, value in first.items()
        if isinstance(value, Label) and all(table.get(name) == value for table in others)
    }


def _spaces_of_job(source: Source, name: str, with_code: bool) -> list[Space]:
    """Each case's space. A job that lists its factors is read no further, so it needs no files."""
    if isinstance(source, Mapping):
        is_job = source.keys() & {"kind", "factors", "case", "vary"}
        keys, folder = dict(source) if is_job else {"factors": dict(source)}, Path.cwd()
    else:
        keys, folder = read_toml(Path(source)), Path(source).absolute().parent
    spaces = []
    with prefixed(f"{name}: "):
        cases = [with_region(case) for _, case in document.cases(plain(keys))]
        for case in cases:
            if case.get("factors"):
                region_keys = {key: case[key] for key in _RegionKeys.model_fields if key in case}
                region = _RegionKeys.model_validate(region_keys)
                spaces.append(region.region(folder if with_code else None))
    if len(spaces) < len(cases) and "kind" in keys:  # Some take their factors from elsewhere.
        return [case.space for case in JobFile.read(source).resolve().cases]
    return spaces
