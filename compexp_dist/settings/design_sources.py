"""The keys that name another job's store, whose best designs a job may take."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from compexp_dist.errors import InputError, StoreError, log_warning
from compexp_dist.json_values import Json
from compexp_dist.settings.folder import JobFolder
from compexp_dist.settings.schema import Count, Keys, Whole
from compexp_dist.space import Space


class StoreKeys(Keys):
    store: str | None = None
    case: Annotated[Whole, Field(ge=0)] | None = None
    keep: Count | None = None

    def contents(self, folder: JobFolder) -> tuple[Space, list[Json]]:
        """The factors of a store's case, and its best designs."""
        address = self.store or ""
        location = address if "://" in address else folder.path / Path(address).expanduser()
        try:
            result = folder.open_case(location, address, self.case)
            if not result.is_complete:
                raise InputError(f"{address} is incomplete; finish its run first")
            space, designs = result.case.space, result.best_designs()
        except StoreError as error:
            raise InputError(str(error)) from error
        if not designs:
            raise InputError(f"{address} holds no design")
        return space, designs[: self.keep]

    def designs(self, folder: JobFolder, space: Space) -> list[Json]:
        """The store's best designs, after a check that they suit a job with these factors."""
        stored_space, designs = self.contents(folder)
        has_same_names = set(stored_space.names) == set(space.names)
        is_reordered = has_same_names and stored_space.names != space.names
        if len(stored_space) != len(space) or is_reordered:
            raise InputError(
                f"{self.store} has the factors {', '.join(stored_space.names)}; "
                "give the job the same, in that order"
            )
        # A design of continuous factors lies in the unit cube, so it suits any ranges.
        is_same = stored_space.factors == space.factors and stored_space.mixture == space.mixture
        if not stored_space.is_continuous and not is_same:
            raise InputError(
                f"{self.store} has discrete factors or a mixture, and this job has other factors; "
                "give it the same"
            )
        if stored_space.copula and not space.copula:
            log_warning(
                f"the runs of {self.store} have correlations, and this job has none; if its "
                "factors vary together, give it the same"
            )
        return designs
