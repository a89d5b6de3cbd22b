"""The keys that name another job's store, and the designs that it offers."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from compexp_dist.designs.orthogonal import forms
from compexp_dist.designs.orthogonal.spec import Arrays, ArraySpec
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import ShardIndex, State
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError, StoreError
from compexp_dist.kinds.reopening import cases_in
from compexp_dist.settings import arrays as families
from compexp_dist.settings.schema import Count, Keys, Whole
from compexp_dist.space.factors import Factor


class StoreKeys(Keys):
    store: str | None = None
    case: Annotated[Whole, Field(ge=0)] | None = None
    keep: Count | None = None

    def offered(self, folder: Path) -> tuple[Sequence[Factor], list[Json]]:
        """The factors of a store's case, and its best designs."""
        address = self.store or ""
        try:
            store = Store.open(address if "://" in address else folder / Path(address).expanduser())
            cases = cases_in(store)
            if (number := self.case or 0) >= len(cases) or (self.case is None and len(cases) > 1):
                raise InputError(
                    f"{address} has cases 0 to {len(cases) - 1}; choose one with the key case"
                )
            accounts = ShardIndex(store, [case.stages() for case in cases]).cases[number]
            if any(account.count(State.LEFT) for account in accounts.values()):
                raise InputError(f"{address} is incomplete; finish its run first")
            if not (found := cases[number].offered(accounts)[: self.keep]):
                raise InputError(f"{address} holds no design")
        except StoreError as error:
            raise InputError(str(error)) from error
        return cases[number].factors, found

    def designs(self, folder: Path, factors: Sequence[Factor]) -> list[Json]:
        """Those designs, for a job with these factors."""
        theirs, designs = self.offered(folder)
        names = [[factor.name for factor in some] for some in (theirs, factors)]
        if len(theirs) != len(factors) or (names[0] != names[1] and set(names[0]) == set(names[1])):
            raise InputError(
                f"{self.store} has the factors {', '.join(names[0])}; "
                "give the job the same, in that order"
            )
        return designs


def array_of(design: Json, factors: int) -> Arrays:
    """From `levels`, a `generator` and perhaps a `shift`, which it checks."""
    generator, shift = design["generator"], design.get("shift")
    levels = families.levels_of(np.ravel(design["levels"]).tolist(), factors)
    for name, rows in (("each row of generator", generator), ("shift", [shift] if shift else [])):
        if any(len(row) != factors for row in rows):
            raise InputError(f"{name} must have {factors} entries, one for each factor")
        for q in (
            q for row in rows for entry, q in zip(row, levels, strict=True) if not 0 <= entry < q
        ):
            raise InputError(f"the entries of {name} must be levels, from 0 to {q - 1}")
    owners = [
        {q for entry, q in zip(row, levels, strict=True) if entry} or {levels[0]}
        for row in generator
    ]
    if any(len(owner) > 1 for owner in owners) or set().union(*owners) != set(levels):
        raise InputError(
            "with mixed levels, each number of levels needs rows of its own in generator"
        )
    spec = ArraySpec(levels, tuple(owners.count({q}) for q in sorted(set(levels))))
    ordered = [
        row
        for _, row in sorted(
            zip(map(min, owners), generator, strict=True), key=lambda pair: pair[0]
        )
    ]
    if len(generator) > factors or not forms.is_full_rank(np.array(ordered), spec):
        raise InputError("the rows of generator are not independent, so runs repeat; drop a row")
    if spec.runs > families.MAX_RUNS:
        raise InputError(f"it has {spec.runs:,} runs, and the limit is {families.MAX_RUNS:,}")
    return Arrays.of(spec, ordered, shift)
