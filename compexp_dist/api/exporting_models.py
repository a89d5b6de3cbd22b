"""A model for someone who does not have compexp."""

import logging
import sys
from collections.abc import Mapping
from pathlib import Path

from compexp_dist.api.estimator import Estimator
from compexp_dist.api.known_runs import kind_of_store, models_of
from compexp_dist.api.models import chosen_models, model_of
from compexp_dist.errors import InputError, check_confidence
from compexp_dist.files import replacing
from compexp_dist.keywords import naming_keywords
from compexp_dist.kinds.model.stages import ModelCase
from compexp_dist.settings.goals import Limits, limits_in
from compexp_dist.settings.schema import Settings
from compexp_dist.settings.validation import validated
from compexp_dist.standalone.exported import ExportedModel
from compexp_dist.standalone.module import is_exported_module, module_text
from compexp_dist.standalone.page import page_text

log = logging.getLogger("compexp")

_WRITERS = {".py": module_text, ".html": page_text}


class _LimitKeys(Settings):
    limits: Limits


@naming_keywords
def export_model(
    model: Estimator | str | Path,
    output: str | Path,
    *,
    response: str | None = None,
    limits: Mapping[str, Mapping[str, float]] | None = None,
    confidence: float = 0.95,
) -> None:
    """Write a model as a Python module that needs only NumPy, or as a page with sliders.

    Parameters
    ----------
    model
        A fitted `Emulator`, `Kriging` or `Projection`, or its store.
    output
        The .py or .html file.
    response
        Only this one of its outputs.
    limits
        What outputs must stay within, as in {"stress": {"max": 150}}. Any other output keeps the
        limit that the job of its runs has.
    confidence
        The level of the page's bands, and by default of the module's intervals.

    Examples
    --------
    >>> import runpy
    >>> import compexp_dist as cx
    >>> design = cx.design(12, {"load": (1, 5)}, seed=1)
    >>> model = cx.Emulator().fit(design, design["load"] ** 2)
    >>> cx.export_model(model, "beam.py")
    >>> runpy.run_path("beam.py")["predict"]({"load": [2, 3]}).round(2).tolist()
    [4.0, 9.0]
    """
    path = Path(output)
    write = _WRITERS.get(path.suffix.lower())
    if write is None:
        raise InputError(f"{output}: a model is written as a .py or an .html file")
    check_confidence(confidence)
    keys = validated(_LimitKeys, {"limits": limits or {}})
    wanted = limits_in({name: ends.dumped() for name, ends in keys.limits.items()})
    if (kind := kind_of_store(model)) not in (None, ModelCase.kind):
        raise InputError(
            f"{model} holds a job of kind {kind}, and only a model is exported as {path.suffix}; "
            "make one with `fit`, or a page of the results with `report`"
        )
    models = chosen_models(models_of(model), response)
    by_output = {model_of(models, limit.output).response: limit for limit in wanted}
    _refuse_script(path)

    exported = ExportedModel(path.stem, models, by_output, confidence)
    text = write(exported)
    with replacing(path) as file:
        file.write(text)
    if write is module_text and not _is_importable(path.stem):
        log.warning("Python cannot import %s by that name, or has its own module of it", path.name)
    for output_keys in exported.outputs.values():
        if warning := output_keys.get("warning"):
            log.warning("%s", warning)


def _is_importable(name: str) -> bool:
    return name.isidentifier() and name not in {"numpy", *sys.stdlib_module_names}


def _refuse_script(path: Path) -> None:
    """A study's folder may well have a simulator of the same name as its model."""
    if path.suffix.lower() == ".py" and path.is_file() and not is_exported_module(path):
        raise InputError(f"{path} is no exported model, and would be lost; choose another name")
