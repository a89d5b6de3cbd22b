"""The one place where shards become Dask tasks."""

import itertools
import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import NamedTuple

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from compexp_dist.engine.graph.attempts import Launcher
from compexp_dist.engine.graph.remote_calls import pickled_function, remote_task
from compexp_dist.engine.graph.task import InMemoryTask, StoringTask
from compexp_dist.engine.stage import CostlyStage, Shard, Work
from compexp_dist.engine.storage.shard_index import ShardIndex

ATTEMPTS = 3

# Shards, each after those that it needs, and with those of them that are in the same graph.
Edges = dict[Shard, list[Shard]]
Workers = Mapping[Shard, list[str]]  # For each shard that is tied to some, those workers.


class Graph(NamedTuple):
    tasks: HighLevelGraph
    keys: dict[Shard, Key]


def storing_graph(
    index: ShardIndex,
    edges: Edges,
    workers: Workers | None = None,
    launcher: Launcher | None = None,
) -> Graph:
    """Workers read and write the store themselves."""
    reads: defaultdict[tuple[int, str], set[str]] = defaultdict(set)
    for shard in edges:
        needs = index.state(shard).stage.needs(shard.at)
        reads[shard[:2]].update([shard.stage], (need.stage for need in needs))

    def function(shard: Shard) -> StoringTask:
        stores = {name: index.cases[shard.case][name].store for name in reads[shard[:2]]}
        return StoringTask(index.state(shard).stage, stores, launcher or Launcher())

    return _graph(edges, function, lambda s, keys: (TaskRef(keys[n]) for n in edges[s]), workers)


def relayed_graph(index: ShardIndex, edges: Edges, workers: Workers, launcher: Launcher) -> Graph:
    """Values travel along the edges. Those of finished shards are read here, and sent along."""

    @cache
    def stored(shard: Shard, names: tuple[str, ...]) -> object:
        return index.state(shard).store.read(shard.at, names)

    def inputs(shard: Shard, keys: dict[Shard, Key]) -> Iterable[object]:
        for need in index.state(shard).stage.needs(shard.at):
            source = Shard(shard.case, need.stage, need.at)
            yield TaskRef(keys[source]) if source in keys else stored(source, need.outputs)

    def function(shard: Shard) -> InMemoryTask:
        return InMemoryTask(shard.case, index.state(shard).stage, launcher)

    return _graph(edges, function, inputs, workers)


def storeless_graph(work: Work) -> Graph:
    """Its tasks give their values."""
    stages = {(case, stage.name): stage for case, own in enumerate(work) for stage in own}
    edges: Edges = {
        Shard(case, name, at): [Shard(case, need.stage, need.at) for need in stage.needs(at)]
        for (case, name), stage in stages.items()
        for at in stage.indices()
    }
    return _graph(
        edges,
        lambda shard: InMemoryTask(shard.case, stages[shard[:2]]),
        lambda shard, keys: (TaskRef(keys[need]) for need in edges[shard]),
        None,
    )


def _graph(
    edges: Edges,
    function_of: Callable[[Shard], StoringTask | InMemoryTask],
    arguments: Callable[[Shard, dict[Shard, Key]], Iterable[object]],
    workers: Workers | None,
) -> Graph:
    """A layer for each stage. A key is (stage-token, case, *index), which the dashboard shows."""
    token = uuid.uuid4().hex  # Equal keys would share a result, even with another launcher's.
    lengths, keys, priorities = _path_lengths(edges), dict[Shard, Key](), dict[Key, int]()
    layers: dict[str, dict[Key, Task]] = defaultdict(dict)
    dependencies: dict[str, set[str]] = defaultdict(set)
    for (_, stage), group in itertools.groupby(edges, lambda shard: shard[:2]):
        name, shards = f"{stage}-{token}", list(group)
        pickled = pickled_function(function := function_of(shards[0]))
        has_chains, is_costly = function.stage.has_chains, isinstance(function.stage, CostlyStage)
        needed = {f"{need.stage}-{token}" for shard in shards for need in edges[shard]}
        # A chain keeps its slot while others wait in the scheduler's queue, whatever their
        # priority. So chains stay out of it: Dask queues no group that is small or needs itself.
        is_split = has_chains and name not in needed and lengths[shards[0]] > 1
        for shard in shards:
            key = keys[shard] = (name + f"-{shard.at[0]}" * is_split, shard.case, *shard.at)
            inputs = arguments(shard, keys)
            layers[name][key] = remote_task(key, pickled, shard.at, *inputs, queued=not has_chains)
            priorities[key] = -shard.at[0] if is_costly else lengths[shard]  # Those go in order.
        dependencies[name] |= needed - {name}
    annotations = {"retries": ATTEMPTS - 1, "priority": priorities.get}
    if workers:
        annotations["workers"] = {keys[shard]: workers[shard] for shard in workers}.get
    annotated = {name: MaterializedLayer(layers[name], annotations) for name in layers}
    return Graph(HighLevelGraph(annotated, dict(dependencies)), keys)


def _path_lengths(edges: Edges) -> Counter[Shard]:
    """The longest path that follows each shard. That shard goes first whose path is longest.

    Left alone, Dask goes depth first to save memory. It would finish some chains before it began
    others, and the last would then run with most cores idle.
    """
    lengths = Counter[Shard]()
    for shard, needs in reversed(edges.items()):
        for need in needs:
            lengths[need] = max(lengths[need], lengths[shard] + 1)
    return lengths
