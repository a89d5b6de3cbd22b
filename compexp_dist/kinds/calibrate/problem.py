"""What a case's manifest says of its models, its measurements and its unknowns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from compexp_dist.calibration.emulated import Emulated
from compexp_dist.calibration.likelihood import Likelihood, OutputLikelihood, nuisance_names
from compexp_dist.calibration.measurements import Measurements, Noise
from compexp_dist.calibration.prior import Prior
from compexp_dist.engine.stage import Values, zarr_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.calibrate.unknowns import prior_of, prior_space
from compexp_dist.kinds.model.arrays import digest_of, for_predicting
from compexp_dist.kinds.model.description import Description
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.kinds.model.summary import summary_of
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.factors import CorrelationKeys, FactorKeys

STATE_ARRAYS = ("normal", "stream", "position", "moves")  # No trace may have one of these names.

_KEPT_OF_DESCRIPTION = ("unit", "along_unit", "scope", "constraints")


def inputs_of(
    models: Sequence[FittedModel], measured: Mapping[str, Measurements], unknowns: Sequence[str]
) -> Json:
    by_name = {model.response: model for model in models}
    return {
        "model": {name: _model_record(by_name[name]) for name in measured},
        "measurements": {name: _measurements_record(one) for name, one in measured.items()},
        "unknowns": list(unknowns),
    }


def _model_record(model: FittedModel) -> Json:
    """What changes no prediction must not make it another job."""
    record, summary = model.description.record, summary_of(model)
    kept = {key: record[key] for key in _KEPT_OF_DESCRIPTION if key in record}
    return {
        "settings": model.settings.dumped(),
        "description": model.description.for_predicting() | kept,
        "digest": digest_of(for_predicting(model.arrays)),
        "trust": summary.get("trust"),
        "blind_spot": summary.get("blind_spot"),
    }


def _measurements_record(measurements: Measurements) -> Json:
    arrays = {
        "points": measurements.points,
        "coordinates": measurements.coordinates,
        "values": measurements.values,
        "sds": measurements.noise.sds,
    }
    record = {key: None if array is None else array.tolist() for key, array in arrays.items()}
    return record | {"share": measurements.noise.share}


def _optional_array(entries: list[float] | None) -> FloatArray | None:
    return None if entries is None else np.array(entries, np.float64)


@dataclass(frozen=True, eq=False)
class Problem:
    inputs: Json
    factors: Mapping[str, FactorKeys]  # The job's own priors.
    correlations: Sequence[CorrelationKeys] | None
    has_discrepancy: bool
    model_arrays: Mapping[str, Values]  # By output. A store that is only opened has none.

    def __reduce__(self) -> tuple[Any, ...]:
        """The models' factorised matrices stay behind."""
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    def with_arrays(self, model_arrays: Mapping[str, Values]) -> Self:
        return replace(self, model_arrays=model_arrays)

    @cached_property
    def descriptions(self) -> dict[str, Description]:
        return {name: Description(one["description"]) for name, one in self.inputs["model"].items()}

    @cached_property
    def measured(self) -> dict[str, Measurements]:
        return {
            name: Measurements(
                np.array(record["points"], np.float64),
                _optional_array(record["coordinates"]),
                np.array(record["values"], np.float64),
                Noise(_optional_array(record["sds"]), record["share"]),
            )
            for name, record in self.inputs["measurements"].items()
        }

    @cached_property
    def prior(self) -> Prior:
        description = next(iter(self.descriptions.values()))
        unknowns = prior_space(description, self.inputs["unknowns"], self.factors)
        settings = np.vstack([one.settings for one in self.measured.values()])
        return prior_of(description, unknowns, self.correlations, settings)

    @cached_property
    def nuisance(self) -> list[tuple[str, str]]:
        """The output and the name of each coordinate after the unknowns'."""
        return [
            (output, name)
            for output, measurements in self.measured.items()
            for name in nuisance_names(measurements, self.has_discrepancy)
        ]

    @property
    def coordinates(self) -> int:
        return len(self.prior.unknowns) + len(self.nuisance)

    @cached_property
    def traces(self) -> dict[str | tuple[str, str], str]:
        """The array that has the draws of each unknown, and of each nuisance parameter."""
        nuisance = self.nuisance
        names = [*self.prior.unknowns.names, *(f"{name}_{output}" for output, name in nuisance)]
        keys: list[str | tuple[str, str]] = [*self.prior.unknowns.names, *nuisance]
        return dict(zip(keys, zarr_names(names, [*STATE_ARRAYS, "chain", "draw"]), strict=True))

    def trace_values(self, normal: FloatArray) -> Values:
        """Each trace's value at these draws."""
        unknowns, nuisances = self.prior.unknowns.names, self.likelihood.nuisances(normal)
        values = dict(zip(unknowns, self.prior.values(normal).T, strict=True))
        return {
            array: values[key] if isinstance(key, str) else getattr(nuisances[key[0]], key[1])
            for key, array in self.traces.items()
        }

    @cached_property
    def models(self) -> dict[str, FittedModel]:
        return {
            name: FittedModel(
                ModelSettings.model_validate(record["settings"]),
                self.descriptions[name],
                self.model_arrays[name],
            )
            for name, record in self.inputs["model"].items()
        }

    @cached_property
    def likelihood(self) -> Likelihood:
        outputs = {}
        for name, measurements in self.measured.items():
            emulated = Emulated.of(self.models[name].factorised, measurements)
            outputs[name] = OutputLikelihood(emulated, self.prior, self.has_discrepancy)
        return Likelihood(self.prior, outputs)

    @property
    def evaluation_seconds(self) -> float:
        """The estimated time of the likelihood at one draw."""
        seconds = 3e-6 + 1e-7 * self.coordinates**2
        for name, measurements in self.measured.items():
            model, (settings, groups, members) = self.models[name], measurements.is_present.shape
            processes = len(model.arrays.get("candidate", [0]))
            seconds += settings * model.predictor.point_seconds(model.dataset, processes)
            seconds += settings * groups * (6e-7 + 1e-7 * members)
        return seconds
