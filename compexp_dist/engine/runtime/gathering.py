"""Computing a stage whose results are small and wanted at once, so that it needs no store."""

from contextlib import suppress

from compexp_dist.engine.clusters.local import wants_processes
from compexp_dist.engine.clusters.spec import ClusterSpec
from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.graph.builder import storeless_graph
from compexp_dist.engine.stage import Stage, Values, in_memory
from compexp_dist.errors import RunError, describe
from compexp_dist.progress_log import ProgressLog

_TICK_SECONDS = 0.5


def gather(stage: Stage, spec: ClusterSpec) -> list[Values]:
    """On the cluster that was asked for. With none, a short stage stays in this process."""
    progress = ProgressLog(stage.name.capitalize())

    def note(done: int) -> None:
        progress(f"{done:,} of {stage.shards:,} done")

    if spec.local_workers and not wants_processes([[stage]], min(spec.local_workers, stage.shards)):
        return list(in_memory([stage], note).values())
    with spec.client_for([[stage]]) as client:
        pool, (tasks, keys) = WorkerPool.checked(client, [[stage]]), storeless_graph(stage)
        try:
            futures = client.get(tasks, list(keys.values()), sync=False)
            for done, future in enumerate(futures):
                while not future.done():
                    note(done)
                    pool.refresh()
                    with suppress(TimeoutError):
                        future.result(_TICK_SECONDS)
            return list(client.gather(futures))
        except Exception as error:
            raise RunError(f"the {stage.name} failed on the cluster: {describe(error)}") from error
