"""The one place where shards become Dask tasks.

There are two kinds of graph, which differ in how a shard's values reach those that need them:
through the store, or along the edges with a launcher that stores them.
"""

import itertools
import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import NamedTuple

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from compexp_dist.engine.graph.attempts import Launcher
from compexp_dist.engine.graph.remote_calls import pickled_function, remote_task
from compexp_dist.engine.graph.task import InMemoryTask, StoringTask
from compexp_dist.engine.stage import CostlyStage, Shard, Values
from compexp_dist.engine.storage.shard_index import ShardIndex

ATTEMPTS = 3  # How often Dask tries a task that raises an error.

# The shards of a graph, each with those of its needs that are in the graph too, and after them.
Edges = dict[Shard, list[Shard]]
Workers = Mapping[Shard, list[str]]  # For each shard that is tied to some workers, their addresses.


class Graph(NamedTuple):
    tasks: HighLevelGraph
    keys: dict[Shard, Key]


def storing_graph(
    index: ShardIndex,
    edges: Edges,
    workers: Workers | None = None,
    launcher: Launcher | None = None,
) -> Graph:
    """A graph whose workers read and write the store themselves."""
    # For each case and stage, the stages whose part of the store its shards use.
    stages_used: defaultdict[tuple[int, str], set[str]] = defaultdict(set)
    for shard in edges:
        needs = index.state(shard).stage.needs(shard.at)
        stages_used[shard.case, shard.stage] |= {shard.stage, *(need.stage for need in needs)}

    def function_of(case: int, stage_name: str) -> StoringTask:
        states = index.cases[case]
        stores = {name: states[name].store for name in stages_used[case, stage_name]}
        return StoringTask(states[stage_name].stage, stores, launcher or Launcher())

    return _build_graph(edges, function_of, _upstream_tasks(edges), workers)


def relayed_graph(index: ShardIndex, edges: Edges, workers: Workers, launcher: Launcher) -> Graph:
    """A graph whose values travel along its edges, for workers that do not see the store.

    The values of shards that are already done are read here, and sent with the tasks.
    """

    @cache
    def read_stored(shard: Shard, names: tuple[str, ...]) -> Values:
        return index.state(shard).store.read(shard.at, names)

    def inputs_of(shard: Shard, keys: dict[Shard, Key]) -> Iterator[TaskRef | Values]:
        for need in index.state(shard).stage.needs(shard.at):
            source = Shard(shard.case, need.stage, need.at)
            yield TaskRef(keys[source]) if source in keys else read_stored(source, need.outputs)

    def function_of(case: int, stage_name: str) -> InMemoryTask:
        return InMemoryTask(case, index.cases[case][stage_name].stage, launcher)

    return _build_graph(edges, function_of, inputs_of, workers)


# A function that gives a task's inputs, from its shard and the keys of the shards before it.
_InputsOf = Callable[[Shard, dict[Shard, Key]], Iterable[object]]


def _upstream_tasks(edges: Edges) -> _InputsOf:
    """The inputs of tasks that take only the results of the tasks that they have edges to."""
    return lambda shard, keys: [TaskRef(keys[need]) for need in edges[shard]]


def _build_graph(
    edges: Edges,
    function_of: Callable[[int, str], StoringTask | InMemoryTask],
    inputs_of: _InputsOf,
    workers: Workers | None,
) -> Graph:
    """A graph with a layer for each stage, which the cases share.

    A shard's task calls the function of its case and stage, with its index and its inputs.
    Its key is (stage-token, case, *index), so that Dask's dashboard groups the tasks by stage.
    """
    token = uuid.uuid4().hex  # Equal keys would share a result, even with another launcher's.
    path_lengths = _path_lengths(edges)
    keys: dict[Shard, Key] = {}
    priorities: dict[Key, int] = {}
    tasks_by_layer: dict[str, dict[Key, Task]] = defaultdict(dict)
    dependencies: dict[str, set[str]] = defaultdict(set)

    for (case, stage_name), group in itertools.groupby(edges, lambda s: (s.case, s.stage)):
        shards = list(group)
        function = function_of(case, stage_name)
        pickled = pickled_function(function)
        # Chains count as such only where edges join their shards.
        has_chains = function.stage.has_chains and any(
            edges[shard] or path_lengths[shard] for shard in shards
        )
        is_costly = isinstance(function.stage, CostlyStage)

        layer = f"{stage_name}-{token}"
        needed_layers = {f"{need.stage}-{token}" for shard in shards for need in edges[shard]}
        dependencies[layer] |= needed_layers - {layer}

        # A chain keeps its thread while others wait in the scheduler's queue, whatever their
        # priority. So chains must stay out of that queue. Dask queues no group of keys that needs
        # itself, or is small: if the layer does not need itself, each chain gets its own group.
        has_group_per_chain = (
            has_chains and layer not in needed_layers and path_lengths[shards[0]] > 1
        )
        for shard in shards:
            key_group = f"{layer}-{shard.at[0]}" if has_group_per_chain else layer
            key = (key_group, case, *shard.at)
            keys[shard] = key
            tasks_by_layer[layer][key] = remote_task(
                key, pickled, shard.at, *inputs_of(shard, keys), queued=not has_chains
            )
            if is_costly:  # They run in the order of their indices.
                priorities[key] = -shard.at[0]
            elif function.stage.has_chains and not has_chains:  # A chain that lags goes first.
                priorities[key] = -shard.at[-1]
            else:
                priorities[key] = path_lengths[shard]

    # Dask calls an annotation that is a function with each key.
    annotations = {"retries": ATTEMPTS - 1, "priority": priorities.get}
    if workers:
        workers_by_key = {keys[shard]: addresses for shard, addresses in workers.items()}
        annotations["workers"] = workers_by_key.get
    layers = {name: MaterializedLayer(tasks, annotations) for name, tasks in tasks_by_layer.items()}
    return Graph(HighLevelGraph(layers, dict(dependencies)), keys)


def _path_lengths(edges: Edges) -> Counter[Shard]:
    """The length of the longest path that follows each shard, which is the shard's priority.

    Left alone, Dask goes depth first to save memory. It would finish some chains before it began
    others, and the last would then run with most cores idle.
    """
    lengths = Counter[Shard]()
    for shard, needs in reversed(edges.items()):
        for need in needs:
            lengths[need] = max(lengths[need], lengths[shard] + 1)
    return lengths
