"""The factors of a job file or a store, for a command that reads a table of its runs."""

from collections.abc import Mapping
from pathlib import Path

from pydantic import Field

from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError
from compexp_dist.files import read_toml
from compexp_dist.jobs import document, record
from compexp_dist.jobs.job_file import JobFile, Source
from compexp_dist.settings.constraints import Constraints, constrained, functions_of, with_region
from compexp_dist.settings.factors import SpaceKeys
from compexp_dist.settings.validation import plain, prefixed
from compexp_dist.simulators.user import UserFunction
from compexp_dist.space import Space


class _RegionKeys(SpaceKeys):
    constraints: Constraints = Field(default=[])

    def region(self, folder: Path | None) -> Space:
        """With the functions that are in that folder."""
        names = functions_of(self.constraints).values()
        found = {name: UserFunction.find(name, folder) for name in names} if folder else {}
        return constrained(self.space, self.constraints, found)


def names_store(source: object) -> bool:
    """Whether it is the location of a store, and not a file or data."""
    return isinstance(source, str | Path) and (Path(source).is_dir() or "://" in str(source))


def space_in(source: Source, with_code: bool = False) -> Space:
    """A job that lists its factors is read no further, so its files and code are not needed,
    unless the functions among its constraints are wanted.

    A mapping may also be the table of factors itself.
    """
    name = "the job" if isinstance(source, Mapping) else str(source)
    if not isinstance(source, Mapping) and names_store(source):
        spaces = [case.space for case in record.stored(Store.open(source)).cases]
    else:
        keys = dict(source) if isinstance(source, Mapping) else read_toml(Path(source))
        if isinstance(source, Mapping) and not keys.keys() & {"kind", "factors", "case", "vary"}:
            keys = {"factors": keys}
        with prefixed(f"{name}: "):
            given = [
                {key: case[key] for key in _RegionKeys.model_fields if key in case}
                for case in (with_region(case) for _, case in document.cases(plain(keys)))
            ]
            folder = Path.cwd() if isinstance(source, Mapping) else Path(source).absolute().parent
            spaces = [
                _RegionKeys.model_validate(one).region(folder if with_code else None)
                for one in given
                if one.get("factors")
            ]
        if len(spaces) < len(given) and "kind" in keys:
            spaces = [case.space for case in JobFile.read(source).resolve().cases]
    if not spaces or not len(spaces[0]):
        raise InputError(f"{name} has no factors")
    if len({(space.factors, space.mixture) for space in spaces}) > 1:
        raise InputError(f"the cases of {name} differ in their factors; give --range instead")
    return spaces[0]
