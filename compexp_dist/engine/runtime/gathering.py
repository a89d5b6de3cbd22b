"""Computing stages whose results are small and wanted at once, so that they need no store."""

from contextlib import suppress

from compexp_dist.engine.clusters.local import wants_processes
from compexp_dist.engine.clusters.spec import ClusterSpec
from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.graph.builder import storeless_graph
from compexp_dist.engine.stage import Done, Work, in_memory
from compexp_dist.errors import RunError, describe
from compexp_dist.progress_log import ProgressLog

_TICK_SECONDS = 0.5


def gather(work: Work, spec: ClusterSpec, noun: str) -> list[Done]:
    """On the cluster that was asked for. With none, short work stays in this process."""
    progress, stages = ProgressLog(f"The {noun}"), [stage for own in work for stage in own]
    total, found = sum(stage.shards for stage in stages), list[Done]()

    def note(done: int) -> None:
        progress(f"{done + sum(map(len, found)):,} of {total:,} shards done")

    widest = len(work) * max((stage.shards for stage in stages), default=0)
    if not total or (
        spec.local_workers and not wants_processes(work, min(spec.local_workers, widest))
    ):
        found.extend(in_memory(own, note) for own in work)
        return found
    with spec.client_for(work) as client:
        pool, (tasks, keys) = WorkerPool.checked(client, work), storeless_graph(work)
        try:
            futures = client.get(tasks, list(keys.values()), sync=False)
            for future in futures:
                while not future.done():
                    note(sum(one.done() for one in futures))
                    pool.refresh()
                    with suppress(TimeoutError):
                        future.result(_TICK_SECONDS)
            found += ({} for _ in work)
            for shard, values in zip(keys, client.gather(futures), strict=True):
                found[shard.case][shard.stage, shard.at] = values
            return found
        except Exception as error:
            raise RunError(f"the {noun} failed on the cluster: {describe(error)}") from error
