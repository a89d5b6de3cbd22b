"""Which shards of a store are done, from the names of their receipts alone."""

from collections.abc import Iterator, Sequence
from enum import IntEnum

import numpy as np

from compexp_dist.engine.stage import Index, Shard, Stage, Values, Work
from compexp_dist.engine.storage.stage_store import DamageError, StageStore
from compexp_dist.engine.storage.store import Store
from compexp_dist.ndarrays import Array


class State(IntEnum):
    LEFT = 0
    DONE = 1
    SKIPPED = 2  # A gate has stopped the case.


class StageState:
    """One stage of one case: a byte for each shard."""

    def __init__(self, stage: Stage, stage_store: StageStore, gate: Shard | None) -> None:
        self.stage, self.stage_store, self.gate = stage, stage_store, gate
        self.states: Array = np.zeros(stage.shape, np.int8)
        self.shard_seconds = stage.seconds / stage.shards

    def where(self, state: State) -> Iterator[Index]:
        """The shards in a state, in the order of running."""
        return (at for at in self.stage.indices() if self.states[at] == state)

    def count(self, state: State) -> int:
        return int(np.count_nonzero(self.states == state))

    def needs(self, at: Index) -> list[Shard]:
        needed = [
            Shard(self.stage_store.case, need.stage, need.at) for need in self.stage.needs(at)
        ]
        return [self.gate, *needed] if self.gate else needed

    def read_done(self, names: Sequence[str]) -> Iterator[tuple[Index, Values]]:
        found = self.stage_store.read_each(self.where(State.DONE), names)
        return zip(self.where(State.DONE), found, strict=True)

    def assembled(self, name: str) -> Array:
        """A whole output that is small, with NaN or 0 where shards are not done."""
        output = self.stage_store.outputs[name]
        whole = output.blank(())
        for at, found in self.read_done([name]):
            whole[output.region(at)] = found[name]
        return whole


StageStates = dict[str, StageState]


class ShardIndex:
    def __init__(self, store: Store, work: Work) -> None:
        self.store = store
        self.cases: list[StageStates] = []
        self._unread_gates: list[DamageError] = []
        started = set(store.objects.names())
        for case, stages in enumerate(work):
            self.cases.append(accounts := {})
            gate = None
            for stage in stages:
                accounts[stage.name] = StageState(stage, store.stage_store(case, stage), gate)
                gate = Shard(case, stage.name, (0,)) if stage.is_gate else gate
            for account in accounts.values() if f"case{case}" in started else ():
                self._load(account)
        # A shard counts only if all that it was computed from still does.
        self.orphans = list(self._disown())

    def _load(self, account: StageState) -> None:
        for at in account.stage_store.receipts():
            try:
                self.record(Shard(account.stage_store.case, account.stage.name, at))
            except DamageError as damage:
                self._unread_gates.append(damage)  # They have not been passed.

    def accounts(self) -> Iterator[StageState]:
        return (account for accounts in self.cases for account in accounts.values())

    def account(self, shard: Shard) -> StageState:
        return self.cases[shard.case][shard.stage]

    def state(self, shard: Shard) -> State:
        return State(self.account(shard).states[shard.at])

    def count(self, state: State) -> int:
        return sum(account.count(state) for account in self.accounts())

    def seconds(self, state: State) -> float:
        return sum(account.count(state) * account.shard_seconds for account in self.accounts())

    def record(self, shard: Shard) -> None:
        account = self.account(shard)
        if account.states[shard.at] == State.SKIPPED:
            return
        if account.stage.is_gate and account.stage_store.read(shard.at, ["stop"])["stop"].item():
            later = list(self.cases[shard.case].values())
            for skipped in later[later.index(account) + 1 :]:
                skipped.states[...] = State.SKIPPED
        account.states[shard.at] = State.DONE

    def _disown(self) -> Iterator[Shard]:
        for accounts in self.cases:
            if not any(account.count(State.LEFT) for account in accounts.values()):
                continue
            for name, account in accounts.items():
                for at in account.where(State.DONE):
                    if any(self.state(need) != State.DONE for need in account.needs(at)):
                        account.states[at] = State.LEFT
                        yield Shard(account.stage_store.case, name, at)

    def damage(self) -> Iterator[DamageError]:
        """Read every shard that is done."""
        yield from (gate for gate in self._unread_gates if self.state(gate.shard) == State.LEFT)
        for account in self.accounts():
            names = list(account.stage_store.outputs)
            for found in account.stage_store.attempt_each(account.where(State.DONE), names):
                if isinstance(found, DamageError):
                    yield found

    def with_unsound_metadata(self) -> list[StageState]:
        started = (account for account in self.accounts() if account.count(State.DONE))
        return [account for account in started if not account.stage_store.has_sound_metadata()]
