"""The keys of an entry of `start_from`."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from compexp_dist.settings.factors import NumberOrLabel
from compexp_dist.settings.schema import Whole, sentence
from compexp_dist.settings.tables import RunKeys


class SourceKeys(RunKeys):
    """One entry of `start_from`: a store, or a table of runs with their results."""

    store: str | None = None
    case: Annotated[Whole, Field(ge=0)] | None = None
    constants: dict[str, NumberOrLabel] | None = None  # Inputs that the source does not record.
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
