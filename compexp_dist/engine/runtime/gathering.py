"""Computing a stage whose results are small and wanted at once, so that it needs no store."""

import pickle
import uuid
from dataclasses import dataclass

from compexp_dist.engine import blas
from compexp_dist.engine.clusters.local import wants_processes
from compexp_dist.engine.clusters.spec import ClusterSpec
from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.graph.task import describe, sealed
from compexp_dist.engine.stage import Index, Stage, Values
from compexp_dist.errors import RunError


@dataclass(frozen=True)
class _Shard:
    stage: Stage
    at: Index

    def __call__(self) -> Values:
        with blas.one_thread():
            return self.stage.compute(self.at, ())


def gather(stage: Stage, spec: ClusterSpec) -> list[Values]:
    """On the cluster that was asked for. With none, a short stage stays in this process."""
    shards = [_Shard(stage, at) for at in stage.indices()]
    if spec.local_workers and not wants_processes([[stage]], min(spec.local_workers, len(shards))):
        return [shard() for shard in shards]
    with spec.client_for([[stage]]) as client:
        WorkerPool.checked(client, [[stage]])
        keys = [f"{stage.name}-{uuid.uuid4().hex}" for _ in shards]
        futures = client.map(pickle.loads, list(map(sealed, shards)), key=keys, retries=2)
        try:
            return list(client.gather(futures))
        except Exception as error:
            raise RunError(f"the {stage.name} failed on the cluster: {describe(error)}") from error
