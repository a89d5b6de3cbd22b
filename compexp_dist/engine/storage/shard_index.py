"""Which shards of a store are done, from the names of their receipts.

No result is read to find that out, apart from whether each gate has stopped its case.
"""

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum

import numpy as np

from compexp_dist.engine.stage import CostlyStage, Index, Shard, Stage, Values, Work
from compexp_dist.engine.storage.stage_store import DamageError, StageStore
from compexp_dist.engine.storage.store import Store
from compexp_dist.ndarrays import Array

_INDICES_AT_ONCE = 1024  # A stage may have millions of shards, so its indices are made in batches.


class Status(IntEnum):
    LEFT = 0  # The shard is still to be computed.
    DONE = 1
    SKIPPED = 2  # A gate has stopped the case.
    # Only during a run:
    SUBMITTED = 3
    FAILED = 4  # The shard has failed, or one that it needs has.


UNFINISHED = (Status.LEFT, Status.SUBMITTED, Status.FAILED)


class StageState:
    """One stage of one case: its part of the store, and the status of each shard, in a byte."""

    def __init__(self, stage: Stage, store: StageStore, gate: Shard | None) -> None:
        self.stage = stage
        self.store = store
        self.gate = gate  # The last gate before this stage, which all its shards wait for.
        # Fortran's order is that of running, in which the first axis varies fastest.
        self.status: Array = np.zeros(stage.shape, np.int8, order="F")
        self.shard_seconds = stage.seconds / stage.shards  # An estimate.
        self.is_prepared = False  # Whether `ShardIndex.prepare` has written the stage's metadata.

    def where(self, *statuses: Status) -> Iterator[Index]:
        """The index of each shard that has one of the statuses, in the order of running."""
        flat_indices = np.flatnonzero(self._flat_mask(statuses))
        for start in range(0, len(flat_indices), _INDICES_AT_ONCE):
            batch = flat_indices[start : start + _INDICES_AT_ONCE]
            axes = np.unravel_index(batch, self.status.shape, order="F")
            yield from zip(*(axis.tolist() for axis in axes), strict=True)

    def count(self, *statuses: Status) -> int:
        return int(np.count_nonzero(self._flat_mask(statuses)))

    def _flat_mask(self, statuses: Sequence[Status]) -> Array:
        """Whether each shard has one of the statuses, in the order of running."""
        is_wanted = np.array([status in statuses for status in Status])
        return is_wanted[self.status.ravel("F")]

    def read_done(self, names: Sequence[str]) -> Iterator[tuple[Index, Values]]:
        """The index and the named outputs of each shard that is done."""
        outputs = self.store.read_each(self.where(Status.DONE), names)
        return zip(self.where(Status.DONE), outputs, strict=True)

    def salvage_done(self, names: Sequence[str]) -> Iterator[tuple[Index, Values, list[str]]]:
        """Like `read_done`, but lost outputs get substitutes, and a third item names them."""
        attempts = self.store.attempt_each(self.where(Status.DONE), names)
        for at, values_or_damage in zip(self.where(Status.DONE), attempts, strict=True):
            if isinstance(values_or_damage, DamageError):
                values, lost = self.store.salvage(at, names)
                yield at, values, lost
            else:
                yield at, values_or_damage, []

    def assembled(self, name: str) -> Array:
        """Read the whole of a small output. It has NaN or 0 where shards are not done."""
        output = self.store.outputs[name]
        whole = output.blank(())
        for at, values in self.read_done([name]):
            whole[output.region(at)] = values[name]
        return whole

    def row(self, name: str, number: int) -> Array:
        """Read one entry along the first axis of an output, if each shard has a batch of those."""
        rows_per_shard = self.store.outputs[name].chunks[0]
        batch, row_in_batch = divmod(number, rows_per_shard)
        rows = self.store.read((batch,), [name])[name]
        return np.asarray(rows[row_in_batch])


StageStates = dict[str, StageState]  # The stages of one case by their names, in order.


class ShardIndex:
    """The status of every shard of a job. `index[shard]` gets or sets it, in memory only.

    A shard counts as done only if all that it was computed from still does. One that has a receipt
    but fails that test is an *orphan*. It is listed in `orphans`, and its status is LEFT.
    """

    def __init__(self, store: Store, work: Work) -> None:
        self.store = store
        self.cases: list[StageStates] = []
        self._damaged_gates: list[DamageError] = []
        folders = set(store.objects.names())
        for case, stages in enumerate(work):
            self.cases.append(_blank_states(store, case, stages))
            if f"case{case}" in folders:
                self._load_receipts(case)
        self.orphans: list[Shard] = []
        for case in range(len(self.cases)):
            self._reset_orphans(case)

    def _load_receipts(self, case: int) -> None:
        gates_last = sorted(self.cases[case].items(), key=lambda pair: pair[1].stage.is_gate)
        for name, state in gates_last:
            for at in state.store.receipts():
                try:
                    self.record(Shard(case, name, at))
                except DamageError as damage:  # A gate that cannot be read is left to do.
                    self._damaged_gates.append(damage)

    def _reset_orphans(self, case: int) -> None:
        """Mark a case's orphans as LEFT. One pass finds all, as shards come after their needs."""
        if not any(state.count(Status.LEFT) for state in self.cases[case].values()):
            return
        for shard in self.shards(case, Status.DONE):
            if not self.state(shard).stage.survives_recompute and self.unmet(shard):
                self[shard] = Status.LEFT
                self.orphans.append(shard)

    def __getitem__(self, shard: Shard) -> int:
        return int(self.state(shard).status[shard.at])

    def __setitem__(self, shard: Shard, status: Status) -> None:
        self.state(shard).status[shard.at] = status

    def state(self, shard: Shard) -> StageState:
        """The state of the stage that a shard belongs to."""
        return self.cases[shard.case][shard.stage]

    def states(self) -> Iterator[StageState]:
        """The state of every stage of every case."""
        for states in self.cases:
            yield from states.values()

    def shards(self, case: int, *statuses: Status) -> Iterator[Shard]:
        """The shards of a case that have one of the statuses, each after those that it needs."""
        for name, state in self.cases[case].items():
            for at in state.where(*statuses):
                yield Shard(case, name, at)

    def unmet(self, shard: Shard) -> list[Shard]:
        """The shards that a shard needs and that are not done, with its gate first."""
        state = self.state(shard)
        needs = [Shard(shard.case, need.stage, need.at) for need in state.stage.needs(shard.at)]
        if state.gate is not None:
            needs.insert(0, state.gate)
        return [need for need in needs if self[need] != Status.DONE]

    def count(self, *statuses: Status) -> int:
        return sum(state.count(*statuses) for state in self.states())

    def seconds(self, *statuses: Status) -> float:
        """The estimated CPU time of the shards that have one of the statuses."""
        return sum(state.count(*statuses) * state.shard_seconds for state in self.states())

    def prepare(self, shards: Iterable[Shard]) -> None:
        """Write the metadata of the shards' stages, once for each stage."""
        for shard in shards:
            state = self.state(shard)
            if not state.is_prepared:
                self.store.confirm()
                state.store.prepare(state.stage)
                state.is_prepared = True

    def record(self, shard: Shard) -> None:
        """Count a stored shard as done. If it is a gate that says to stop, skip what follows.

        A gate that is computed again may change its mind, so it never skips a costly result.
        """
        if self[shard] == Status.SKIPPED:
            return
        state = self.state(shard)
        if state.stage.is_gate and state.store.says_stop(shard.at):
            case_states = list(self.cases[shard.case].values())
            later = case_states[case_states.index(state) + 1 :]
            if not any(isinstance(s.stage, CostlyStage) and s.count(Status.DONE) for s in later):
                for later_state in later:
                    later_state.status[...] = Status.SKIPPED
        self[shard] = Status.DONE

    def damage(self) -> Iterator[DamageError]:
        """Read every shard that is done, and yield an error for each that is damaged."""
        for damage in self._damaged_gates:
            if self[damage.shard] == Status.LEFT:  # Otherwise it has been computed again since.
                yield damage
        for state in self.states():
            names = list(state.store.outputs)
            for values_or_damage in state.store.attempt_each(state.where(Status.DONE), names):
                if isinstance(values_or_damage, DamageError):
                    yield values_or_damage

    def withdraw_failures(self) -> int:
        """Delete the receipt of each costly shard whose result is a failure, and count them.

        Only the store changes: this index goes on showing them as done.
        """
        count = 0
        for state in self.states():
            if isinstance(state.stage, CostlyStage):
                failed = _failures(state, state.stage)
                state.store.withdraw_each(failed)
                count += len(failed)
        return count

    def with_unsound_metadata(self) -> list[StageState]:
        """The stages that have finished shards, and whose metadata is damaged."""
        return [
            state
            for state in self.states()
            if state.count(Status.DONE) and not state.store.has_sound_metadata()
        ]


def _failures(state: StageState, stage: CostlyStage) -> list[Index]:
    done = list(state.where(Status.DONE))
    attempts = state.store.attempt_each(done, stage.summary_outputs)
    return [
        at
        for at, values in zip(done, attempts, strict=True)
        if not isinstance(values, DamageError)
        and values["status"][0] not in ("", stage.OK)
        and stage.has_failed(values)
    ]


def _blank_states(store: Store, case: int, stages: Sequence[Stage]) -> StageStates:
    """The states of a case's stages, with every shard LEFT."""
    states = {}
    last_gate = None
    for stage in stages:
        states[stage.name] = StageState(stage, store.stage_store(case, stage), last_gate)
        if stage.is_gate:
            last_gate = Shard(case, stage.name, (0,))
    return states
