"""A design from one call. Each function runs the job that its keywords are the keys of."""

import logging
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from distributed import Client

from compexp_dist.api.design import Design
from compexp_dist.api.recommending import design_of
from compexp_dist.api.results import summary
from compexp_dist.engine.clusters.spec import ClusterSpec
from compexp_dist.engine.runtime.executors import (
    ClusterExecutor,
    Executor,
    ThreadExecutor,
    is_short,
    suits_threads,
)
from compexp_dist.engine.storage.objects import memory_location
from compexp_dist.engine.storage.store import Store
from compexp_dist.errors import InputError
from compexp_dist.jobs.destination import Destination
from compexp_dist.jobs.job_file import JobFile
from compexp_dist.jobs.launching import fill, planning_progress, progress_watcher
from compexp_dist.jobs.stored_job import StoredJob
from compexp_dist.jobs.upgrades import has_earlier_default_design
from compexp_dist.json_values import Json
from compexp_dist.keywords import naming_keywords
from compexp_dist.kinds.base import ExportOptions
from compexp_dist.kinds.optimize.settings import with_default_criterion
from compexp_dist.kinds.registry import report_of

log = logging.getLogger("compexp")

Factors = int | Mapping[str, Any]

_CLUSTER_KEYS = ("workers", "scheduler", "scheduler_file", "cluster")


@naming_keywords
def design(
    points: int,
    factors: Factors,
    *,
    client: Client | None = None,
    store: str | Path | None = None,
    **keys: Any,
) -> Design:
    """The design from which a model predicts best. It takes every type of factor.

    Above 1,500 runs it is Sobol points, and a warning says so.

    Parameters
    ----------
    points, factors, client, store
        As for `optimal_design`.
    **keys
        As for `optimal_design`, such as `seed`, `mixture`, `constraints` and `existing`. `method`
        asks for a plain design of up to a million runs instead: "sobol", "halton" or "latin".

    Returns
    -------
    Design
        The runs that `compexp design` gives.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> factors = {"load": (1, 5), "alloy": ["steel", "brass"]}
    >>> cx.design(20, factors, seed=1).shape
    (20, 2)
    >>> cx.design(10_000, factors, method="sobol", seed=1).shape
    (10000, 2)
    """
    existing = None if store is None or keys.get("overwrite") else Store.find(store)
    if not (existing and has_earlier_default_design(existing.job)):
        keys = with_default_criterion(keys)
    return optimal_design(points, factors, client=client, store=store, **keys)


@naming_keywords
def optimal_design(
    points: int,
    factors: Factors,
    *,
    client: Client | None = None,
    store: str | Path | None = None,
    **keys: Any,
) -> Design:
    """The design that is best by a criterion, by default a maximin Latin hypercube.

    It takes every type of factor. For runs that a model will be fitted to, use `design`.

    Parameters
    ----------
    points
        The number of runs.
    factors
        The number of factors, each on [0, 1], or a mapping from each name to a range `(1, 5)`, a
        list of words, a frozen distribution of `scipy.stats`, or the keys of a factor in a job.
    client
        A Dask client to search on. By default the search uses this machine's cores.
    store
        Keep the search here, so that it can resume and be reported. By default nothing is written.
    **keys
        Those of an `optimize` job, such as `criterion`, `seed`, `mixture`, `constraints`, `budget`
        and `existing`, which may be a `Design`, a data frame, an array or a file. The criteria
        "d_optimal" and "i_optimal" need a `model`, as for `effects`. Also the keywords of
        `run`: `workers`, `scheduler`, `scheduler_file`, `cluster`, `overwrite` and `progress`.

    Returns
    -------
    Design
        The runs that `export` gives for the same job.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> factors = {"load": (1, 5), "alloy": ["steel", "brass"]}
    >>> design = cx.optimal_design(30, factors, seed=1)
    >>> design.shape
    (30, 2)
    >>> cx.optimal_design(10, factors, existing=design).shape
    (10, 2)
    """
    return designed("optimize", {"points": points, "factors": factors} | keys, client, store)


@naming_keywords
def strauss_design(
    points: int,
    factors: Factors,
    *,
    client: Client | None = None,
    store: str | Path | None = None,
    **keys: Any,
) -> Design:
    """The best-spaced draw of a Strauss process, whose points repel each other at random.

    Parameters
    ----------
    points, client, store
        As for `optimal_design`.
    factors
        As for `optimal_design`, but each is a range or a distribution.
    **keys
        Those of a `strauss` job, such as `gamma`, `radius`, `margins`, `intensity` and `seed`, and
        those of `run` that `optimal_design` takes.

    Returns
    -------
    Design
        The runs that `export` gives for the same job.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> design = cx.strauss_design(20, 2, gamma=1e-6, seed=1)
    >>> design.criteria["mindist"] > 0.15
    True
    """
    return designed("strauss", {"points": points, "factors": factors} | keys, client, store)


@naming_keywords
def orthogonal_array(
    array: str | None = None,
    factors: Factors | None = None,
    *,
    sampling: str = "ends",
    relabel: bool = False,
    shuffle: bool = False,
    client: Client | None = None,
    store: str | Path | None = None,
    **keys: Any,
) -> Design:
    """An orthogonal array: one of Taguchi's, the smallest for some factors, or the best of a size.

    Parameters
    ----------
    array
        A name from "L4" to "L81", or from "PB4" to "PB100" for Plackett and Burman. Or
        "central-composite", "box-behnken" or "definitive-screening". With neither a name nor
        `runs`, it is "smallest".
    factors
        As for `optimal_design`. One that has a few values takes those for its levels. A named
        array has by default one for each of its columns.
    sampling
        Where the levels lie. "ends" puts the first and the last at the ends of each range. The
        others are "centre", "corner", "random" and "latin", as for `export`.
    relabel
        First permute each factor's levels at random.
    shuffle
        Put the runs in a random order, which `seed` fixes.
    client, store
        As for `optimal_design`.
    **keys
        Those of an `oa` job: `runs` and `levels` for a search, and others such as `strength`,
        `family`, `rank_by`, `blocks`, `fold` and `center_points`. Also those of `run` that
        `optimal_design` takes.

    Returns
    -------
    Design
        The runs that `export` gives for the same job and `sampling`.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> cx.orthogonal_array("L18").shape
    (18, 8)
    >>> design = cx.orthogonal_array(runs=4, levels=2, factors={"t": (300, 400), "p": (1, 2)})
    >>> sorted(design.tolist())
    [[300.0, 1.0], [300.0, 2.0], [400.0, 1.0], [400.0, 2.0]]
    """
    choice = ExportOptions(sampling=sampling, relabel=relabel or None, shuffle=shuffle or None)
    choice.check_sampling()
    array = array or ("smallest" if keys.get("runs") is None else None)
    result = designed("oa", keys | {"array": array, "factors": factors}, client, store, choice)
    if keys.get("seed") is None and (relabel or shuffle or sampling in ("random", "latin")):
        log.info("seed = %d, drawn at random", result.seed)
    return result


def job_and_cluster(
    keywords: Json, client: Client | None, where: str, *barred: str
) -> tuple[Json, ClusterSpec]:
    """The keys of a job of one case, and the cluster that the other keywords ask for."""
    keys = {key: value for key, value in keywords.items() if value is not None}
    for key in ("kind", "vary", "case", *barred):
        if key in keys:
            raise InputError(f"{key} does not apply {where}; use `run` for a whole job")
    cluster_keys = {key: keys.pop(key, None) for key in _CLUSTER_KEYS}
    return keys, ClusterSpec(client, **cluster_keys)


def designed(
    kind: str,
    keywords: Json,
    client: Client | None,
    store: str | Path | None,
    choice: ExportOptions | None = None,
) -> Design:
    """Run the job of this kind that has these keys, and give its design."""
    keys, spec = job_and_cluster(keywords, client, "to one design")
    overwrite, progress = keys.pop("overwrite", False), keys.pop("progress", None)
    resolve = JobFile.read({"kind": kind} | keys).resolve

    def read(stored: StoredJob) -> tuple[Json, Design | None]:
        (case,) = summary(stored)["cases"]
        return case, design_of(stored.result(0), case, choice)

    with memory_location() if store is None else nullcontext(store) as location:
        with planning_progress(progress):
            destination = Destination(resolve, location, overwrite)
            work = destination.job.work
        # Only a cluster tells the user's watcher of the time that goes into compiling.
        is_watched = progress and not is_short(work)
        is_private = store is None and spec == ClusterSpec()
        with progress_watcher("Designing", work, progress) as watcher:
            executor: Executor = ClusterExecutor.of(spec, work, watcher)
            if is_private and suits_threads(work, spec) and not is_watched:
                executor = ThreadExecutor(None if progress else watcher)
            case, best = fill(destination, executor, read)
    if best is None:
        raise InputError(case.get("advice", "no array qualifies; lower strength, or raise runs"))
    for note in report_of(kind).notes(case):
        log.warning("%s", note)
    return best
