"""A cluster of any Dask class, started from a file that describes it. See docs/clusters.md."""

import inspect
import pkgutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Client
from distributed.deploy.cluster import Cluster

from compexp_dist.engine.clusters.local import LOOPBACK
from compexp_dist.errors import InputError, describe, suggestion
from compexp_dist.files import read_toml

_KEYS = ("class", "arguments", "workers", "adapt")
# The scheduler sees only a window of tasks. Hurrying them makes it ask for workers to match.
_SETTINGS = {"distributed.adaptive.target-duration": "200ms"}


@contextmanager
def described_client(path: Path) -> Iterator[Client]:
    keys = read_toml(path)
    if fault := _fault(keys):
        raise InputError(f"{path}: {fault}")
    factory = _class(keys["class"], path)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        try:
            cluster = factory(**_private_dashboard(factory, keys.get("arguments", {})))
            stack.callback(cluster.close)
            if "adapt" in keys:
                cluster.adapt(**keys["adapt"])
            elif "workers" in keys:
                cluster.scale(keys["workers"])
            client = stack.enter_context(Client(cluster, set_as_default=False))
        except Exception as error:
            raise InputError(f"{path}: {keys['class']} did not start: {describe(error)}") from error
        yield client


def _fault(keys: dict[str, Any]) -> str | None:
    for key in keys.keys() - set(_KEYS):
        return (
            f"unknown key {key}; the class's own go under [arguments]; "
            f"else {suggestion(key, _KEYS)}"
        )
    if not isinstance(keys.get("class"), str):
        return 'class must name a Dask cluster class, such as "dask_jobqueue.SLURMCluster"'
    if not isinstance(keys.get("arguments", {}), dict):
        return "arguments must be a table"
    if "workers" in keys and "adapt" in keys:
        return "workers and adapt each give the size; keep one"
    if "workers" in keys and (type(keys["workers"]) is not int or keys["workers"] < 1):
        return "workers must be a whole number, at least 1"
    if "adapt" in keys and not (isinstance(keys["adapt"], dict) and "maximum" in keys["adapt"]):
        return "adapt must be a table with a maximum, such as { minimum = 0, maximum = 50 }"
    return None


def _class(name: str, path: Path) -> Any:
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f'{path}: class = "{name}" cannot be imported ({error}); install its package'
        ) from error
    if not (isinstance(found, type) and issubclass(found, Cluster)):
        raise InputError(f'{path}: class = "{name}" is not a Dask cluster class')
    return found


def _private_dashboard(factory: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """Unless the file says otherwise. Dask's default is port 8787 on every interface."""
    takes, private = inspect.signature(factory).parameters, {"dashboard_address": LOOPBACK}
    if "scheduler_options" in takes:
        return arguments | {"scheduler_options": private | arguments.get("scheduler_options", {})}
    return private | arguments if "dashboard_address" in takes else arguments
