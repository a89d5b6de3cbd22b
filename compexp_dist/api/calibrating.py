"""Calibration from one call. It runs the job that its keywords are the keys of."""

import logging
import weakref
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from distributed import Client

from compexp_dist.api.designing import job_and_cluster
from compexp_dist.api.estimator import Estimator
from compexp_dist.api.reporting import report as write_report
from compexp_dist.api.results import result_dict
from compexp_dist.api.views import ResultDict
from compexp_dist.engine.storage.objects import memory_location
from compexp_dist.errors import InputError, check_confidence
from compexp_dist.files import check_page_name
from compexp_dist.jobs.destination import Destination
from compexp_dist.jobs.job_file import JobFile
from compexp_dist.jobs.launching import executor_for, fill, planning_progress, progress_watcher
from compexp_dist.keywords import naming_keywords
from compexp_dist.kinds.registry import report_of
from compexp_dist.tables.reading import Source

log = logging.getLogger("compexp")


@naming_keywords
def calibrate(
    model: Estimator | str | Path,
    measurements: Source,
    *,
    noise: Mapping[str, float | str] | None = None,
    unknowns: Sequence[str] | None = None,
    discrepancy: bool = False,
    confidence: float = 0.95,
    store: str | Path | None = None,
    report: str | Path | None = None,
    client: Client | None = None,
    **keys: Any,
) -> ResultDict:
    """The posterior of a model's unknown factors, given measurements of its outputs.

    The factors' ranges and distributions are the prior, and the model's own error counts.

    Parameters
    ----------
    model
        A fitted `Emulator` or `Kriging`, or its store.
    measurements
        A file, a data frame or a mapping of columns: one for each measured output, for a curve's
        axis, and for any factors that were set. A blank is a gap.
    noise
        For some outputs: the sd of a measurement, a share such as "1%", or the name of a column of
        sds. For the others it is estimated.
    unknowns
        By default, the factors that are not among those columns.
    discrepancy
        Allow for a smooth error of the simulator itself.
    confidence
        The level of the intervals.
    store
        Keep the chains here, so that they can resume, and for `export` and `suggest`. By default
        nothing is written.
    report
        An HTML page to write.
    client
        A Dask client to run on. By default the chains use this machine's cores.
    **keys
        Those of a `calibrate` job, such as `seed`, `fix`, `factors`, `chains`, `draws` and
        `precision`. Also those of `run`: `workers`, `scheduler`, `scheduler_file`, `cluster`,
        `overwrite` and `progress`.

    Returns
    -------
    dict
        The job's case. It has `converged`, `fits`, and in `posterior` each unknown's `mean`, `sd`,
        `ci`, `mcse`, `ess` and `rhat`.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> design = cx.design(12, {"load": (1, 5), "stiffness": (1, 3)}, seed=1)
    >>> model = cx.Emulator().fit(design, {"sag": design["load"] / design["stiffness"]})
    >>> measured = {"load": [2, 3, 4], "sag": [1.0, 1.5, 2.0]}
    >>> case = cx.calibrate(model, measured, noise={"sag": 0.02}, seed=1)
    >>> case["fits"], round(case["posterior"]["stiffness"]["mean"], 1)
    (True, 2.0)
    """
    data_keys = {"measurements": measurements, "noise": noise, "unknowns": unknowns}
    keys, spec = job_and_cluster(keys | data_keys | {"discrepancy": discrepancy}, client, "here")
    overwrite, progress = keys.pop("overwrite", False), keys.pop("progress", None)
    check_confidence(confidence)
    check_page_name(report)

    with ExitStack() as in_memory:
        if isinstance(model, Estimator):
            keys["model"] = in_memory.enter_context(memory_location())
            model.save(keys["model"])
        elif isinstance(model, str | Path):
            keys["model"] = model
        else:
            raise InputError("model must be a fitted Emulator or Kriging, or the path of its store")
        location = in_memory.enter_context(memory_location()) if store is None else store
        with planning_progress(progress):
            destination = Destination(
                JobFile.read({"kind": "calibrate"} | keys).resolve, location, overwrite
            )
        work = destination.job.work
        with progress_watcher("Calibrating", work, progress) as watcher:
            executor = executor_for(work, spec, location, watcher)
            result = fill(destination, executor, lambda one: result_dict(one, location, confidence))
        case = ResultDict.of(result["cases"][0], result._contents)
        if report is not None:
            write_report(location, report, confidence=confidence)
        weakref.finalize(case, in_memory.pop_all().close)  # Its plots need the stores.
    if not progress:
        for text in report_of("calibrate").notes(case):
            log.warning("%s", text)
    return case
