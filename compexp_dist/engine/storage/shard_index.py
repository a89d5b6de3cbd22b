"""Which shards of a store are done, from the names of their receipts alone."""

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum

import numpy as np

from compexp_dist.engine.stage import CostlyStage, Index, Shard, Stage, Values, Work
from compexp_dist.engine.storage.stage_store import DamageError, StageStore
from compexp_dist.engine.storage.store import Store
from compexp_dist.ndarrays import Array


class Status(IntEnum):
    LEFT = 0
    DONE = 1
    SKIPPED = 2  # A gate has stopped the case.
    # Only during a run:
    SUBMITTED = 3
    FAILED = 4  # It, or a shard that it needs.


UNFINISHED = (Status.LEFT, Status.SUBMITTED, Status.FAILED)


class StageState:
    """One stage of one case: its part of the store, and a byte for each shard."""

    def __init__(self, stage: Stage, store: StageStore, gate: Shard | None) -> None:
        self.stage, self.store, self.gate = stage, store, gate
        self.status: Array = np.zeros(stage.shape, np.int8, order="F")
        self.shard_seconds, self.is_prepared = stage.seconds / stage.shards, False

    def where(self, *statuses: Status) -> Iterator[Index]:
        """The shards that have one of them, in the order of running."""
        places = np.flatnonzero(self._have(statuses))
        for start in range(0, len(places), 1024):
            axes = np.unravel_index(places[start : start + 1024], self.status.shape, order="F")
            yield from zip(*(axis.tolist() for axis in axes), strict=True)

    def count(self, *statuses: Status) -> int:
        return int(np.count_nonzero(self._have(statuses)))

    def _have(self, statuses: Sequence[Status]) -> Array:
        return np.array([status in statuses for status in Status])[self.status.ravel("F")]

    def read_done(self, names: Sequence[str]) -> Iterator[tuple[Index, Values]]:
        found = self.store.read_each(self.where(Status.DONE), names)
        return zip(self.where(Status.DONE), found, strict=True)

    def salvage_done(self, names: Sequence[str]) -> Iterator[tuple[Index, Values, list[str]]]:
        """As `read_done`, with the names of the lost outputs that have got a substitute."""
        results = self.store.attempt_each(self.where(Status.DONE), names)
        for at, result in zip(self.where(Status.DONE), results, strict=True):
            if isinstance(result, DamageError):
                yield at, *self.store.salvage(at, names)
            else:
                yield at, result, []

    def assembled(self, name: str) -> Array:
        """A whole output that is small, with NaN or 0 where shards are not done."""
        output = self.store.outputs[name]
        whole = output.blank(())
        for at, found in self.read_done([name]):
            whole[output.region(at)] = found[name]
        return whole

    def row(self, name: str, number: int) -> Array:
        """One entry along the first axis of an output, in a stage of batches."""
        batch, place = divmod(number, self.store.outputs[name].chunks[0])
        return np.asarray(self.store.read((batch,), [name])[name][place])


StageStates = dict[str, StageState]


class ShardIndex:
    def __init__(self, store: Store, work: Work) -> None:
        self.store = store
        self.cases: list[StageStates] = []
        self._unread_gates: list[DamageError] = []
        started = set(store.objects.names())
        for case, stages in enumerate(work):
            self.cases.append(states := {})
            gate = None
            for stage in stages:
                states[stage.name] = StageState(stage, store.stage_store(case, stage), gate)
                gate = Shard(case, stage.name, (0,)) if stage.is_gate else gate
            for state in states.values() if f"case{case}" in started else ():
                self._load(state)
        # A shard counts only if all that it was computed from still does.
        self.orphans = list(self._disown())

    def _load(self, state: StageState) -> None:
        for at in state.store.receipts():
            try:
                self.record(Shard(state.store.case, state.stage.name, at))
            except DamageError as damage:
                self._unread_gates.append(damage)  # They have not been passed.

    def __getitem__(self, shard: Shard) -> int:
        return int(self.state(shard).status[shard.at])

    def __setitem__(self, shard: Shard, status: Status) -> None:
        self.state(shard).status[shard.at] = status

    def state(self, shard: Shard) -> StageState:
        return self.cases[shard.case][shard.stage]

    def states(self) -> Iterator[StageState]:
        return (state for states in self.cases for state in states.values())

    def shards(self, case: int, *statuses: Status) -> Iterator[Shard]:
        """Each comes after those that it needs."""
        for name, state in self.cases[case].items():
            yield from (Shard(case, name, at) for at in state.where(*statuses))

    def unmet(self, shard: Shard) -> list[Shard]:
        """The shards that it needs and that are not done, with its gate first."""
        state = self.state(shard)
        needs = [Shard(shard.case, need.stage, need.at) for need in state.stage.needs(shard.at)]
        return [need for need in (state.gate, *needs) if need and self[need] != Status.DONE]

    def count(self, *statuses: Status) -> int:
        return sum(state.count(*statuses) for state in self.states())

    def seconds(self, *statuses: Status) -> float:
        return sum(state.count(*statuses) * state.shard_seconds for state in self.states())

    def prepare(self, shards: Iterable[Shard]) -> None:
        """Write the metadata of their stages, once."""
        for state in map(self.state, shards):
            if not state.is_prepared:
                self.store.confirm()
                state.store.prepare(state.stage)
                state.is_prepared = True

    def record(self, shard: Shard) -> None:
        """Count a shard as done. A gate may stop its case."""
        state = self.state(shard)
        if self[shard] == Status.SKIPPED:
            return
        if state.stage.is_gate and state.store.read(shard.at, ["stop"])["stop"].item():
            later = list(self.cases[shard.case].values())
            for skipped in later[later.index(state) + 1 :]:
                skipped.status[...] = Status.SKIPPED
        self[shard] = Status.DONE

    def _disown(self) -> Iterator[Shard]:
        for case, states in enumerate(self.cases):
            if any(state.count(Status.LEFT) for state in states.values()):
                done = (
                    s
                    for s in self.shards(case, Status.DONE)
                    if not self.state(s).stage.survives_recompute
                )
                for shard in filter(self.unmet, done):
                    self[shard] = Status.LEFT
                    yield shard

    def damage(self) -> Iterator[DamageError]:
        """Read every shard that is done."""
        yield from (gate for gate in self._unread_gates if self[gate.shard] == Status.LEFT)
        for state in self.states():
            names = list(state.store.outputs)
            for found in state.store.attempt_each(state.where(Status.DONE), names):
                if isinstance(found, DamageError):
                    yield found

    def outcomes(self) -> Iterator[tuple[Shard, str]]:
        """The status of each costly shard that is done, and can be read."""
        for state in (state for state in self.states() if isinstance(state.stage, CostlyStage)):
            done = list(state.where(Status.DONE))
            for at, found in zip(done, state.store.attempt_each(done, ["status"]), strict=True):
                if not isinstance(found, DamageError):
                    yield Shard(state.store.case, state.stage.name, at), str(found["status"][0])

    def withdraw_failures(self) -> int:
        failed = [shard for shard, status in self.outcomes() if status not in ("", CostlyStage.OK)]
        for shard in failed:
            self.state(shard).store.withdraw(shard.at)
        return len(failed)

    def with_unsound_metadata(self) -> list[StageState]:
        started = (state for state in self.states() if state.count(Status.DONE))
        return [state for state in started if not state.store.has_sound_metadata()]
