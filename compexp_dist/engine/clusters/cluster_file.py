"""A cluster of any Dask class, started from a file that describes it. See docs/clusters.md."""

import getpass
import inspect
import pkgutil
import signal
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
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
_DASK_SETTINGS = {"distributed.adaptive.target-duration": "200ms"}


@contextmanager
def described_client(path: Path) -> Iterator[Client]:
    """Start the cluster that a file describes, yield its client, and close both afterwards."""
    keys = read_toml(path)
    if mistake := _find_mistake(keys):
        raise InputError(f"{path}: {mistake}")
    with _keeping_interrupt_handler():
        factory = _import_factory(keys["class"], path)
    with ExitStack() as stack:
        stack.enter_context(environment.passing_on_changes())
        stack.enter_context(dask.config.set(_DASK_SETTINGS))
        try:
            client = _start_cluster(factory, keys, stack)
        except Exception as error:
            raise InputError(f"{path}: {keys['class']} did not start: {describe(error)}") from error
        yield client


def _start_cluster(factory: Any, keys: dict[str, Any], stack: ExitStack) -> Client:
    """Start a cluster and its client, which `stack` will close, and ask for the workers."""
    with redirect_stdout(sys.stderr):  # Standard output is for results.
        cluster = factory(**_with_defaults(factory, keys.get("arguments", {})))
    if isinstance(cluster, SpecCluster):
        stack.callback(batch_jobs.close, cluster)
        checks = [batch_jobs.JobResubmitter(cluster).check]
    else:
        stack.callback(cluster.close)
        checks = []
    client = OwningClient(cluster, checks, is_adaptive="adapt" in keys)
    stack.enter_context(client)

    if "adapt" in keys:
        # The Kubernetes operator has no default for the minimum.
        adapt_options = {"minimum": 0} | batch_jobs.adapt_options(cluster) | keys["adapt"]
        cluster.adapt(**adapt_options)
    elif "workers" in keys:
        cluster.scale(keys["workers"])
    return client


@contextmanager
def _keeping_interrupt_handler() -> Iterator[None]:
    """Put back the handler of Ctrl-C. Importing dask-jobqueue sets one that exits with 0."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGINT) != handler:
            signal.signal(signal.SIGINT, handler)


def _find_mistake(keys: dict[str, Any]) -> str | None:
    """The first thing that is wrong with a cluster file's keys, if any is."""
    if unknown := [key for key in keys if key not in _KEYS]:
        return (
            f"unknown key {unknown[0]}; the class's own go under [arguments]; "
            f"else {suggestion(unknown[0], _KEYS)}"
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


def _import_factory(name: str, path: Path) -> Any:
    """Import the class, or the function, that a cluster file names."""
    try:
        factory = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f'{path}: class = "{name}" cannot be imported ({error}); install its package'
        ) from error
    if not _makes_cluster(factory):
        raise InputError(f'{path}: class = "{name}" is not a Dask cluster class')
    return factory


def _makes_cluster(factory: Any) -> bool:
    """Whether this is a cluster class, or a function that stands for one, as SSHCluster does."""
    if isinstance(factory, type):
        return issubclass(factory, Cluster)
    if not inspect.isfunction(factory):
        return False
    return_type = str(factory.__annotations__.get("return"))
    return "cluster" in factory.__name__.lower() or "cluster" in return_type.lower()


def _with_defaults(factory: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """The file's arguments, with our defaults in whichever form the factory takes them.

    The dashboard is on loopback unless someone says otherwise. Dask's is on every interface.
    """
    parameters = inspect.signature(factory).parameters
    private_dashboard = {"dashboard_address": LOOPBACK}
    if "scheduler_options" in parameters:  # A batch queue, or SSH.
        options = private_dashboard | _scheduler_options(factory, arguments)
        return arguments | {"scheduler_options": options}
    if "custom_cluster_spec" in parameters:  # Kubernetes.
        return {"quiet": True} | _with_named_manifest(arguments)
    if "dashboard_address" in parameters:
        return private_dashboard | arguments
    return arguments


def _scheduler_options(factory: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """The file's options for the scheduler, on top of the site's."""
    file_options: dict[str, Any] = arguments.get("scheduler_options", {})
    site_options = _site_scheduler_options(factory, arguments)
    if file_options.keys() & _ADDRESS_KEYS:
        for key in _ADDRESS_KEYS:
            site_options.pop(key, None)
    return site_options | file_options


def _site_scheduler_options(factory: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """The options for a batch queue's scheduler in Dask's configuration.

    dask-jobqueue reads them itself only if it is passed none, and we always pass some.
    """
    job_class = getattr(factory, "job_cls", None)
    if job_class is None:
        return {}
    config_name = arguments.get("config_name") or job_class.default_config_name()
    options = dask.config.get(f"jobqueue.{config_name}.scheduler-options", None) or {}
    return {key.replace("-", "_"): value for key, value in options.items()}


def _with_named_manifest(arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments of KubeCluster, with the cluster's `name` written into its manifest.

    KubeCluster ignores `name` beside a manifest, so two runs would share one cluster.
    """
    manifest = arguments.get("custom_cluster_spec")
    if not manifest or not arguments.get("name"):
        return arguments
    if isinstance(manifest, str):
        manifest = yaml.safe_load(Path(manifest).read_text(encoding="utf-8"))
    name = arguments["name"].format(user=getpass.getuser(), uuid=uuid.uuid4().hex[:10])
    manifest["metadata"]["name"] = name
    service = manifest["spec"]["scheduler"]["service"]
    service.setdefault("selector", {})["dask.org/cluster-name"] = name
    return arguments | {"name": name, "custom_cluster_spec": manifest}
