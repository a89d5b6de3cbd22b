"""The keys of an entry of `start_from`."""

import math
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from compexp_dist.settings.schema import Whole, sentence
from compexp_dist.settings.tables import RunKeys


def _check_constant(value: object) -> object:
    if not isinstance(value, str | int | float):
        raise ValueError("must be a number, or text in quotes")
    if not isinstance(value, str) and not (abs(value) < 1e300 and math.isfinite(value)):
        raise ValueError("must be a finite number")
    return value


Constant = Annotated[Any, AfterValidator(_check_constant)]


class SourceKeys(RunKeys):
    """One entry of `start_from`: a store, or a table of runs with their results."""

    store: str | None = None
    case: Annotated[Whole, Field(ge=0)] | None = None
    constants: dict[str, Constant] | None = None  # Inputs that the source does not record.
    failed: bool | None = None  # Whether its failed runs are taken too, as by default they are.

    @model_validator(mode="before")
    @classmethod
    def _expand_path(cls, keys: object) -> object:
        if isinstance(keys, str):
            is_store = keys.rstrip("/").endswith(".zarr") or "://" in keys
            return {"store" if is_store else "file": keys}
        return cls.with_data(keys)

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if sum(source is not None for source in (self.file, self.store, self.data)) != 1:
            raise sentence("give exactly one of file, store")
        return self

    def name(self, position: int) -> str:
        return self.store or self.file or f"table {position + 1}"

    def store_location(self, job_folder: Path) -> str | Path | None:
        """None if it is a table. A folder is a store, whatever it is called."""
        if self.store and "://" in self.store:
            return self.store
        path = job_folder / Path(self.store or self.file or "").expanduser()
        return path if self.store or (self.file and path.is_dir()) else None
