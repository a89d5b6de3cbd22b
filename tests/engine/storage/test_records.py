"""Records take few files, and no kill or rival while they are packed loses one."""

import itertools
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from compexp_dist.engine.stage import Records, Stage
from compexp_dist.engine.storage import disk
from compexp_dist.engine.storage.objects import Objects
from compexp_dist.engine.storage.stage_store import DamageError
from compexp_dist.engine.storage.store import Store

COUNT = 300


class Squares(Stage):
    name, seconds, grid, records = "squares", 0.0, {"number": COUNT}, Records("run_records", 0)

    @property
    def outputs(self):
        return {"square": self.per_shard(), "blob": self.per_shard("bytes")}

    def compute(self, at, inputs):
        size = 9000 if at[0] == 7 else 5
        return {"square": np.array([float(at[0] ** 2)]), "blob": np.full(size, 10, np.uint8)}


def opened(location="store.zarr"):
    store = Store.find(location) or Store.create(location, {}, [[Squares()]])
    return store.stage_store(0, Squares())


def commit(store, numbers):
    store.prepare(Squares())
    for number in numbers:
        store.commit((number,), Squares().compute((number,), ()))


def sound_numbers(store):
    done = sorted(store.receipts())
    sound = []
    for at, values in zip(done, store.attempt_each(done, ["square", "blob"]), strict=True):
        if not isinstance(values, DamageError):
            np.testing.assert_equal(values, Squares().compute(at, ()))
            sound.append(at[0])
    return sound


def count_files(location="store.zarr"):
    return sum(path.is_file() for path in Path(location, "case0/run_records").rglob("*"))


def test_packs_hold_what_was_loose_and_can_lose_some_again():
    commit(store := opened(), range(COUNT))
    store.tidy(only_full=True)
    assert count_files() == 3 + COUNT - 256  # With the metadata, and the large blob.
    store.tidy()
    assert (count_files(), sound_numbers(store)) == (4, list(range(COUNT)))
    store.withdraw_each([(7,), (299,)])
    assert (store.has_receipt((7,)), store.has_receipt((8,)), count_files()) == (False, True, 3)
    assert sound_numbers(store) == [n for n in range(COUNT) if n not in (7, 299)]


@pytest.mark.parametrize("withdrawn", [[], [(3,), (260,)]])
def test_a_kill_at_any_step_of_tidying_loses_nothing(monkeypatch, withdrawn):
    numbers = [*range(10), *range(256, 264)]
    commit(first := opened("first.zarr"), numbers[::2])
    first.tidy()
    commit(first, numbers[1::2])
    kept = {number for number in numbers if (number,) not in withdrawn}
    for allowed in itertools.count():
        shutil.copytree("first.zarr", location := f"{allowed}.zarr")
        store, steps = opened(location), itertools.count()

        def killing(function, steps=steps, allowed=allowed):
            def step(*arguments, **options):
                if next(steps) == allowed:
                    raise KeyboardInterrupt
                return function(*arguments, **options)

            return step

        with monkeypatch.context() as patch:
            for owner, name in ((Path, "unlink"), (Objects, "put"), (disk, "flush")):
                patch.setattr(owner, name, killing(getattr(owner, name)))
            try:
                store.withdraw_each(withdrawn)
                store.tidy()
                break
            except KeyboardInterrupt:
                assert kept <= set(sound_numbers(store))
        store.withdraw_each(withdrawn)
        store.tidy()
        assert (set(sound_numbers(store)), count_files(location)) == (kept, 4)
    assert allowed > 10


def test_rivals_that_tidy_and_read_while_workers_write_lose_nothing():
    commit(store := opened(), [0])

    def tidy_and_read():
        while not writing.done():
            done = sorted(store.receipts())
            store.tidy()
            assert len(list(store.read_each(done, ["square"]))) == len(done)

    with ThreadPoolExecutor(4) as pool:
        writing = pool.submit(commit, store, range(1, COUNT))
        for rival in [pool.submit(tidy_and_read) for _ in range(3)]:
            rival.result()
    store.tidy()
    assert (sound_numbers(store), count_files()) == (list(range(COUNT)), 4)


def test_a_flipped_bit_costs_at_most_one_record_and_is_never_believed():
    commit(store := opened(), range(20))
    store.tidy()
    (pack,) = Path("store.zarr").glob("case0/run_records/packs/*")
    whole, draw = pack.read_bytes(), random.Random(0)
    for _ in range(300):
        content = bytearray(whole)
        content[draw.randrange(len(content))] ^= 1 << draw.randrange(8)
        pack.write_bytes(content)
        assert len(list(store.receipts())) == 20
        assert len(sound_numbers(store)) >= 19


def test_a_record_from_another_store_does_not_pass():
    commit(opened("other.zarr"), [1])
    commit(store := opened(), [0])
    shutil.copy("other.zarr/case0/run_records/1", "store.zarr/case0/run_records/1")
    assert sound_numbers(store) == [0]
