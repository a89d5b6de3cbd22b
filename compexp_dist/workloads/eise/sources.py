"""Checking the entries of `designs`, and fetching what they refer to."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from compexp_dist.arrays import forms
from compexp_dist.arrays.frame import Arrays, Frame
from compexp_dist.arrays.scope import Frequencies, Scope, interchangeable
from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.engine.ledger import Ledger, State
from compexp_dist.engine.objects import Json
from compexp_dist.engine.store import Store
from compexp_dist.errors import InputError, StoreError
from compexp_dist.tables.designs import factor_columns
from compexp_dist.tables.units import Factor
from compexp_dist.workloads import families
from compexp_dist.workloads.eise.designs import Entry, SecondStage, listed
from compexp_dist.workloads.eise.settings import DesignKeys
from compexp_dist.workloads.reopening import cases_in

MAX_DESIGNS = 200_000
_MAX_LISTING_SECONDS = 20


def _offered(keys: DesignKeys, folder: Path) -> tuple[Sequence[Factor], list[Json]]:
    """The factors of a store's case, and its best designs."""
    address = keys.store or ""
    try:
        store = Store.open(address if "://" in address else folder / Path(address).expanduser())
        cases = cases_in(store)
        if (number := keys.case or 0) >= len(cases) or (keys.case is None and len(cases) > 1):
            raise InputError(
                f"{address} has cases 0 to {len(cases) - 1}; choose one with the key case"
            )
        accounts = Ledger(store, [case.stages() for case in cases]).cases[number]
        if any(account.count(State.LEFT) for account in accounts.values()):
            raise InputError(f"{address} is incomplete; finish its run first")
        if not (found := cases[number].offered(accounts)[: keys.keep]):
            raise InputError(f"{address} holds no design")
    except StoreError as error:
        raise InputError(str(error)) from error
    return cases[number].factors, found


def dimension(designs: Sequence[DesignKeys], folder: Path) -> int:
    """The number of factors, for a job that does not give it."""
    for keys in designs:
        if keys.generator or len(keys.levels or ()) > 1:
            return len(keys.generator[0] if keys.generator else keys.levels or ())
    for keys in designs:
        if keys.file or keys.store:
            return len(
                factor_columns(keys.table(folder)) if keys.file else _offered(keys, folder)[0]
            )
    raise InputError("factors is missing, and no design shows how many there are; add it")


def _check_runs(runs: int) -> None:
    if runs > MAX_MATRIX_POINTS:
        raise InputError(f"it has {runs:,} runs, and the limit is {MAX_MATRIX_POINTS:,}")


def _array(
    given: Sequence[int], generator: list[list[int]], shift: list[int] | None, factors: int
) -> Arrays:
    levels = families.levels_of(given, factors)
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
    frame = Frame(levels, tuple(owners.count({q}) for q in sorted(set(levels))))
    ordered = [
        row
        for _, row in sorted(
            zip(map(min, owners), generator, strict=True), key=lambda pair: pair[0]
        )
    ]
    if len(generator) > factors or not forms.is_full_rank(np.array(ordered), frame):
        raise InputError("the rows of generator are not independent, so runs repeat; drop a row")
    _check_runs(frame.runs)
    return Arrays.of(frame, ordered, shift)


@dataclass(frozen=True)
class Sources:
    factors: Sequence[Factor]
    named: bool
    frequencies: Frequencies
    is_symmetric: bool
    second_stage: SecondStage | None

    def _scope(self, keys: DesignKeys, strength: int) -> Scope:
        frame = families.frame_of(keys.levels or (), keys.runs or 0, len(self.factors))
        blocks = interchangeable(frame, self.frequencies, self.is_symmetric)
        return Scope(frame, strength, blocks, self.frequencies, every_order=True)

    def resolve(self, keys: DesignKeys, folder: Path) -> Json:
        """What the store must keep of one entry."""
        if keys.file is not None:
            points = keys.points(folder, self.factors, self.named, MAX_MATRIX_POINTS)
            return {"points": points.tolist()}
        if keys.store is not None:
            theirs, designs = _offered(keys, folder)
            names = [[factor.name for factor in factors] for factors in (theirs, self.factors)]
            if len(theirs) != len(self.factors) or (
                names[0] != names[1] and set(names[0]) == set(names[1])
            ):
                raise InputError(
                    f"{keys.store} has the factors {', '.join(names[0])}; "
                    "give the job the same, in that order"
                )
            _check_runs(max(len(design.get("points", ())) for design in designs))
            return {"designs": designs}
        if keys.runs is None:
            return {}
        _check_runs(keys.runs)
        scope = families.settled(self._scope(keys, 1), keys.strength or "max")
        count = scope.estimated_classes * scope.orders
        if count > 1.5 * MAX_DESIGNS or scope.surveys[scope.lead].seconds > _MAX_LISTING_SECONDS:
            hint = (
                ""
                if self.is_symmetric
                else ", or set symmetric = true if the function treats all factors alike"
            )
            raise InputError(
                f"these arrays are too many to list, about {count:,.0f}; "
                f'search them with kind = "oa"{hint}'
            )
        if not len(listed(scope)):
            raise InputError(f"no array of strength {scope.strength} qualifies; lower it")
        return {"strength": scope.strength, "count": len(listed(scope))}

    def entries(self, keys: DesignKeys, resolved: Json, position: int) -> list[Entry]:
        if keys.runs is not None:
            return [
                Entry(
                    keys.name or f"{keys.runs} runs",
                    self._scope(keys, resolved["strength"]),
                    resolved["count"],
                    self.second_stage,
                )
            ]
        if keys.store is None:
            return [
                self._entry(
                    keys.name or keys.file or f"array {position + 1}", resolved or keys.model_dump()
                )
            ]
        name = keys.name or Path(keys.store).stem
        return [
            self._entry(f"{name} #{rank}", design)
            for rank, design in enumerate(resolved["designs"], 1)
        ]

    def _entry(self, name: str, design: Json) -> Entry:
        if "points" in design:
            return Entry(name, np.array(design["points"]))
        return Entry(
            name,
            _array(
                np.ravel(design["levels"]).tolist(),
                design["generator"],
                design.get("shift"),
                len(self.factors),
            ),
            second_stage=self.second_stage,
        )
