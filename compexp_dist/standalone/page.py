"""A model as one page with a slider for each factor, which needs no server and no network."""

import json
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from compexp_dist.blocks import counted, printable, shown
from compexp_dist.errors import InputError, join_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space.factors import Factor
from compexp_dist.standalone import record
from compexp_dist.standalone.exported import TEMPLATES, ExportedModel
from compexp_dist.standalone.module import module_text
from compexp_dist.surrogates.curves.forecast import sds_of_interval
from compexp_dist.surrogates.emulator.forecast import student_quantile
from compexp_dist.version import __version__

_MOST_NUMBERS = 1_500_000  # About 30 MB.
_MOST_SECONDS = 10  # To open the page and draw it.
_OPERATIONS_A_SECOND = 5e8
_OPERATIONS_IN_A_KERNEL = 30
_POINTS_IN_A_SLICE = 33  # As in factors.js.
_CHECKED_POINTS = 4
_NOISE_SHARES = np.linspace(0, 1, 1001)
_SMALLER = "export one output with --response, or write a .py file"
_SUMMARY_NAMES = 6


def page_text(exported: ExportedModel) -> str:
    exported.check_numbers(_MOST_NUMBERS, "a page", _SMALLER)
    _check_time(exported)
    module_text(exported)  # If rounding spoils that, it would spoil the page too.
    space, first = exported.space, exported.models[0]
    level = f"{100 * exported.confidence:g}%"
    model = {
        "factors": list(map(_factor, space)),
        "mixture": record.mixture_keys(space),
        "constraints": record.constraints_of(first),
        "start": _start(first),
        "level": level,
        "outputs": [
            _output(exported, *pair) for pair in zip(exported.models, exported.fitted, strict=True)
        ],
    }
    outputs = join_names(exported.outputs, _SUMMARY_NAMES)
    runs = counted(max(len(one.dataset) for one in exported.models), "run")
    return TEMPLATES.get_template("model.html").render(
        title=printable(": ".join(filter(None, [first.description.title, f"Model of {outputs}"]))),
        answer=f"Move a slider to see what the model predicts. It was fitted to {runs}.",
        notes=map(printable, _notes(exported, level)),
        # With no < in it, no name can end its element.
        model=json.dumps(model, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        version=__version__,
    )


def _check_time(exported: ExportedModel) -> None:
    """Each process is factorised once, and then solves a triangular system for each point."""
    factors, operations = len(exported.space), 0.0
    for fitted in exported.fitted:
        runs = len(fitted["runs"]["points"])
        factorising = runs**3 / 6 + runs**2 * factors * _OPERATIONS_IN_A_KERNEL
        drawing = factors * _POINTS_IN_A_SLICE * (runs**2 / 2 + runs * _OPERATIONS_IN_A_KERNEL)
        operations += record.process_count(fitted["predictor"]) * (factorising + drawing)
    seconds = operations / _OPERATIONS_A_SECOND
    if seconds > _MOST_SECONDS:
        raise InputError(
            f"the model is too large for a page: a browser would need about {seconds:,.0f} s to "
            f"draw it, and the limit is {_MOST_SECONDS}; {_SMALLER}"
        )


def _factor(factor: Factor) -> Json:
    keys = {"name": factor.name} | record.factor_keys(factor)
    if "categories" in keys:
        keys["categories"] = list(map(str, keys["categories"]))
    return keys


def _start(model: FittedModel) -> list[float]:
    """The middle of the runs, in round numbers where those are as good."""
    space = model.space
    (values,) = space.from_unit(model.centre[None]).tolist()
    for k, factor in enumerate(space):
        rounded = float(f"{values[k]:.3g}")
        gap = np.ptp(factor.to_unit(np.array([values[k], rounded])))
        if k in space.parts:  # They must still add up.
            values[k] = float(f"{values[k]:.7g}")
        elif factor.is_range and gap < 0.01:
            values[k] = rounded
    return list(values)


def _output(exported: ExportedModel, model: FittedModel, fitted: Json) -> Json:
    return {
        "name": model.response,
        **exported.outputs[model.response],
        "limit_in_words": exported.limit_of(model).in_words,
        "span": float(np.ptp(model.dataset.responses)),
        **fitted,
        "predictor": fitted["predictor"] | _at_confidence(model, fitted, exported.confidence),
        "checks": list(_checks(exported, model)),
    }


def _at_confidence(model: FittedModel, fitted: Json, confidence: float) -> Json:
    """The page has one level, so its quantiles are computed here, as are a curve's positions."""
    if curve := model.curve:
        positions = curve.scale(curve.axis).tolist()
        return {"quantile": sds_of_interval(confidence), "positions": positions}
    if fitted["predictor"]["type"] == "Ensemble":
        quantiles = student_quantile(confidence, _NOISE_SHARES, len(model.dataset))
        return {"noise_shares": _NOISE_SHARES.tolist(), "quantiles": quantiles.tolist()}
    return {"quantile": float(ndtri((1 + confidence) / 2))}


def _checks(exported: ExportedModel, model: FittedModel) -> Iterator[Json]:
    """The store's figures at a few points. The page shows nothing unless it gets them too."""
    all_values = exported.check_values(_CHECKED_POINTS)
    for number, values in enumerate(all_values):
        index = 0
        coordinates: FloatArray | None = None
        if curve := model.curve:
            index = (2 * number + 1) * len(curve.axis) // (2 * len(all_values))
            coordinates = curve.axis[[index]]
        expected, tolerance = exported.expected(model, values[None], coordinates)
        yield {
            "values": values.tolist(),
            "index": index,
            "expected": expected.ravel().tolist(),
            "tolerance": tolerance.item(),
        }


def _notes(exported: ExportedModel, level: str) -> Iterator[str]:
    yield (
        f"Each plot varies one factor, and holds the others as they are set here. The band holds a "
        f"new run with a chance of {level}. A dashed line is a limit. Where a plot is shaded, the "
        "model extrapolates."
    )
    if mixture := exported.space.mixture:
        yield f"{join_names(mixture.names)} add up to {mixture.total:g}, so they move together."
    if constants := record.constants_of(exported.models[0]):
        held = ", ".join(f"{name} = {shown(value)}" for name, value in constants.items())
        yield f"It holds only for what every run had: {held}."
