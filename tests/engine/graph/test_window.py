import random

import pytest

from compexp_dist.engine.graph.window import Window
from compexp_dist.engine.storage.shard_index import ShardIndex, Status
from compexp_dist.engine.storage.store import Store
from tests.engine.scripted import Counting


def index_of(*cases):
    return ShardIndex(Store.create("store.zarr", {}), cases)


def test_later_cases_fill_the_cores_that_long_chains_leave_idle():
    window, ready = Window(index_of(*[[Counting(2, 100_000)]] * 3)), []
    while window.can_move:
        edges = window.advance(600)
        assert len(edges) == 200
        ready += [(shard.case, *shard.at) for shard, needs in edges.items() if not needs]
    assert ready == [(case, lane, 0) for case in range(3) for lane in range(2)]


def test_chains_that_outnumber_the_threads_take_turns():
    window, queue, order = Window(index_of([Counting(5, 4)])), [], []
    while queue or window.can_move:
        if window.can_move:
            edges = window.advance(600, threads=3)
            assert not any(edges.values())
            queue += edges
        if queue:
            order.append(queue[0].at)
            window.end(queue.pop(0), Status.DONE)
    assert order == [(lane, step) for step in range(4) for lane in range(5)]


def test_chains_that_take_turns_go_back_in_groups_and_before_a_thread_is_idle():
    window, queue, subgraphs = Window(index_of([Counting(150, 4)])), [], 0
    for left in range(600, 0, -1):
        if window.can_move:
            queue += window.advance(1600, threads=100)
            subgraphs += 1
        assert len(queue) >= min(left, 100)
        window.end(queue.pop(0), Status.DONE)
    assert subgraphs < 600 / 3


@pytest.mark.parametrize("threads", [2, 1000])
@pytest.mark.parametrize("seed", range(20))
def test_in_any_order_of_ending_each_shard_is_done_once_and_after_what_it_needs(seed, threads):
    draw = random.Random(seed)
    index = index_of(*[[Counting(draw.randint(1, 9), draw.randint(1, 30))] for _ in range(3)])
    window, submitted, done, size = Window(index), {}, [], draw.randint(4, 60)
    while submitted or window.can_move:
        while window.can_move and len(submitted) < size:
            edges = window.advance(size, threads=threads)
            assert all(index.unmet(shard) == needs for shard, needs in edges.items())
            assert all(need in edges for needs in edges.values() for need in needs)
            submitted |= edges
        assert len(submitted) < 2 * size
        ready = [shard for shard, needs in submitted.items() if not submitted.keys() & needs]
        for shard in draw.sample(ready, min(len(ready), 1)):
            del submitted[shard]
            is_lost = draw.random() < 0.05 or index.unmet(shard)
            window.end(shard, Status.LEFT if is_lost else Status.DONE)
            done += [shard] * (not is_lost)
    assert index.count(Status.LEFT, Status.SUBMITTED) == 0
    assert len(done) == len(set(done)) == index.count(Status.DONE)
