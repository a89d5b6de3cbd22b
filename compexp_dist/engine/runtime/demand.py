"""Tasks that never run, and only make an adaptive cluster grow.

Such a cluster is sized from the tasks that it has been given. But a costly shard is held back until
a worker has room for it, and one of several cores is only one task.
"""

import uuid

from distributed import Client, Future

_NO_WORKER_HAS = {"compexp-waiting": 1}


class Demand:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._placeholders: list[Future[int]] = []

    def show(self, threads: int, stage: str = "") -> None:
        """Keep so many tasks. Named after a stage, they are expected to take as long as its own."""
        while len(self._placeholders) > threads:
            self._placeholders.pop().release()
        if missing := threads - len(self._placeholders):
            name = f"{stage}-{uuid.uuid4().hex}"
            keys = [(name, i) for i in range(missing)]
            self._placeholders += self._client.map(
                int, range(missing), key=keys, resources=_NO_WORKER_HAS
            )
