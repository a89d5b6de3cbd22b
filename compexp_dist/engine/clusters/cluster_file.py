"""A cluster of any Dask class, started from a file that describes it. See docs/clusters.md."""

import getpass
import inspect
import pkgutil
import signal
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import dask
import yaml
from distributed import Client, SpecCluster
from distributed.deploy.cluster import Cluster

from compexp_dist import environment
from compexp_dist.engine.clusters import batch_jobs
from compexp_dist.engine.clusters.clients import OwningClient
from compexp_dist.engine.clusters.local import LOOPBACK
from compexp_dist.errors import InputError, describe, suggestion
from compexp_dist.files import read_toml

_KEYS = ("class", "arguments", "workers", "adapt")
_ADDRESS_KEYS = {"host", "interface"}  # A scheduler takes one or the other.
# The scheduler sees only a window of tasks. Hurrying them makes it ask for workers to match.
_SETTINGS = {"distributed.adaptive.target-duration": "200ms"}


@contextmanager
def described_client(path: Path) -> Iterator[Client]:
    keys = read_toml(path)
    if fault := _fault(keys):
        raise InputError(f"{path}: {fault}")
    with _keeping_interrupt_handler():
        factory = _factory(keys["class"], path)
    with ExitStack() as stack:
        stack.enter_context(environment.passing_on_changes())
        stack.enter_context(dask.config.set(_SETTINGS))
        try:
            with redirect_stdout(sys.stderr):  # Standard output is for results.
                cluster = factory(**_completed(factory, keys.get("arguments", {})))
            is_spec = isinstance(cluster, SpecCluster)
            stack.callback(partial(batch_jobs.close, cluster) if is_spec else cluster.close)
            checks = [batch_jobs.JobResubmitter(cluster).check] if is_spec else []
            client = stack.enter_context(OwningClient(cluster, checks, "adapt" in keys))
            if "adapt" in keys:
                # The Kubernetes operator has no default for the minimum.
                cluster.adapt(**{"minimum": 0} | batch_jobs.adapt_options(cluster) | keys["adapt"])
            elif "workers" in keys:
                cluster.scale(keys["workers"])
        except Exception as error:
            raise InputError(f"{path}: {keys['class']} did not start: {describe(error)}") from error
        yield client


@contextmanager
def _keeping_interrupt_handler() -> Iterator[None]:
    """Importing dask-jobqueue would make Ctrl-C exit with 0."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGINT) != handler:
            signal.signal(signal.SIGINT, handler)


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


def _factory(name: str, path: Path) -> Any:
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f'{path}: class = "{name}" cannot be imported ({error}); install its package'
        ) from error
    is_class = isinstance(found, type) and issubclass(found, Cluster)
    if not is_class and not (inspect.isfunction(found) and _makes_cluster(found)):
        raise InputError(f'{path}: class = "{name}" is not a Dask cluster class')
    return found


def _makes_cluster(function: Any) -> bool:
    """As SSHCluster does."""
    names = function.__name__, str(function.__annotations__.get("return"))
    return any("cluster" in name.lower() for name in names)


def _completed(factory: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """The dashboard is on loopback unless someone says otherwise. Dask's is on every interface."""
    takes, private = inspect.signature(factory).parameters, {"dashboard_address": LOOPBACK}
    if "scheduler_options" in takes:
        own = arguments.get("scheduler_options", {})
        site = _site_options(factory, arguments)
        if own.keys() & _ADDRESS_KEYS:
            site = {key: value for key, value in site.items() if key not in _ADDRESS_KEYS}
        return arguments | {"scheduler_options": private | site | own}
    if "custom_cluster_spec" in takes:
        return {"quiet": True} | _with_named_manifest(arguments)
    return private | arguments if "dashboard_address" in takes else arguments


def _site_options(factory: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """dask-jobqueue reads them from Dask's configuration only if it is passed none."""
    if not (job_class := getattr(factory, "job_cls", None)):
        return {}
    name = arguments.get("config_name") or job_class.default_config_name()
    found = dask.config.get(f"jobqueue.{name}.scheduler-options", None) or {}
    return {key.replace("-", "_"): value for key, value in found.items()}


def _with_named_manifest(arguments: dict[str, Any]) -> dict[str, Any]:
    """KubeCluster ignores `name` beside a manifest, so that two runs would share one cluster."""
    if not (arguments.get("name") and (manifest := arguments.get("custom_cluster_spec"))):
        return arguments
    if isinstance(manifest, str):
        manifest = yaml.safe_load(Path(manifest).read_text(encoding="utf-8"))
    name = arguments["name"].format(user=getpass.getuser(), uuid=uuid.uuid4().hex[:10])
    manifest["metadata"]["name"] = name
    service = manifest["spec"]["scheduler"]["service"]
    service.setdefault("selector", {})["dask.org/cluster-name"] = name
    return arguments | {"name": name, "custom_cluster_spec": manifest}
