"""A `calibrate` case: copies of its models, the search for the modes, and then the chains."""

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

from compexp_dist.engine.given_stage import GivenStage
from compexp_dist.engine.stage import Stage, Values, even_size
from compexp_dist.errors import InputError, StoreError, suggestion
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.calibrate.measured import MeasuredTable
from compexp_dist.kinds.calibrate.problem import Problem, inputs_of
from compexp_dist.kinds.calibrate.settings import CalibrateSettings
from compexp_dist.kinds.calibrate.stages.chains import BurnIn, Sample
from compexp_dist.kinds.calibrate.stages.exploring import Proposal, Tempering
from compexp_dist.kinds.calibrate.stages.precision import PosteriorGoal
from compexp_dist.kinds.calibrate.stages.spec import ChainSpec
from compexp_dist.kinds.calibrate.unknowns import fixed_values, unknown_names
from compexp_dist.kinds.chains.stages import sampling_stages
from compexp_dist.kinds.model.arrays import describe_arrays, for_predicting
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.settings.folder import JobFolder
from compexp_dist.settings.validation import prefixed
from compexp_dist.space import Space
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.summary_rows import leave_out_summary_rows

MAX_MEASURED_ROWS, MAX_SETTINGS = 1_000_000, 2000

_CHAINS_IN_A_SHARD = 16  # They share each call of the emulators, which has a large fixed cost.
_FIRST_ROUND = 160
_LEAST_SEGMENT_SECONDS, _MOST_VALUES_IN_A_SHARD = 4.0, 1 << 22


@dataclass(frozen=True, eq=False)
class CalibrateCase(Case[CalibrateSettings]):
    """A case whose inputs are a `Problem`'s. Its `arrays` are the models', by their numbers."""

    model_location: str | Path | None = None

    kind, schema = "calibrate", CalibrateSettings
    extensible = ("draws", "chains", "precision.confidence")

    @classmethod
    def resolve(cls, settings: CalibrateSettings, folder: JobFolder) -> Self:
        location = (
            settings.model
            if "://" in settings.model
            else folder.path / Path(settings.model).expanduser()
        )
        with prefixed("model: "):
            models = _models_at(location, folder)
        description = models[0].description
        with prefixed("measurements: "):
            roles = Roles(settings.measurements.table(folder, MAX_MEASURED_ROWS, description.space))
        if not roles.table.has_header:
            raise InputError(f"{roles.table.source} needs a header that names its columns")
        leave_out_summary_rows(roles)
        fixed = fixed_values(settings, description, roles.table)
        try:
            measured = MeasuredTable(roles, models, fixed).read(settings.noise)
        except InputError as error:  # A calibration has no option for codes of missing values.
            raise InputError(str(error).replace("name it with --missing", "blank it")) from error
        unknowns = unknown_names(settings, description.space, roles.table, fixed)

        models = [model for model in models if model.response in measured]
        arrays = {
            f"{number}/{name}": array
            for number, model in enumerate(models)
            for name, array in for_predicting(model.arrays).items()
        }
        case = cls(
            settings, inputs_of(models, measured, unknowns), model_location=location, arrays=arrays
        )
        case._check()
        return case

    def _check(self) -> None:
        problem, goal = self.problem, self.settings.precision
        for name, measurements in problem.measured.items():
            if len(measurements.settings) > MAX_SETTINGS:
                raise InputError(
                    f"{name} is measured at {len(measurements.settings):,} settings, and the limit "
                    f"is {MAX_SETTINGS:,}; round the settings, so that some are repeats"
                )
        if functions := problem.prior.model_space.unloaded:
            raise InputError(
                f"the model's runs have the constraint {functions[0]}, and a store runs no code; "
                "fit the model to their exported table, and keep the prior within the constraint"
            )
        unknowns = problem.prior.unknowns.names
        if goal and goal.criterion and goal.criterion not in unknowns:
            remedy = suggestion(goal.criterion, unknowns)
            raise InputError(f"precision.criterion: {goal.criterion} is no unknown; {remedy}")
        if goal and goal.half_width and not goal.criterion and len(unknowns) > 1:
            raise InputError(
                "precision.half_width is in one unknown's units; name that as criterion"
            )

    def identity(self) -> Json:
        """The model and the measurements count by their contents, which the inputs have."""
        keys = super().identity()
        return {key: value for key, value in keys.items() if key not in ("model", "measurements")}

    @classmethod
    def extends(cls, key: str, now: Any, then: Any) -> bool:
        if key in ("precision.half_width", "precision.sd_share"):
            return now is not None and then is not None and bool(now < then)
        if key == "precision":  # Without it, the chains make all their draws.
            return now is None
        return super().extends(key, now, then)

    @property
    def source_stores(self) -> list[str | Path]:
        return [self.model_location] if self.model_location else []

    def _arrays_of(self, number: int) -> Values:
        prefix = f"{number}/"
        return {k.removeprefix(prefix): v for k, v in self.arrays.items() if k.startswith(prefix)}

    @cached_property
    def problem(self) -> Problem:
        outputs = self.inputs["model"] if self.arrays else ()
        arrays = {name: self._arrays_of(number) for number, name in enumerate(outputs)}
        keys = self.settings
        return Problem(self.inputs, keys.factors, keys.correlations, keys.discrepancy, arrays)

    @property
    def space(self) -> Space:
        return self.problem.prior.unknowns

    @property
    def files(self) -> list[str]:
        return [self.settings.measurements.file] if self.settings.measurements.file else []

    def size(self) -> dict[str, int]:
        return {
            "unknowns": len(self.space),
            "measurements": sum(map(len, self.problem.measured.values())),
            "chains": self.settings.chains,
        }

    def seconds(self) -> float:
        """The CPU time, if chains that run to a precision stop after their second round."""
        stages = self.stages(self.lay_out(0))
        if self.settings.precision:
            stages = [stage for stage in stages if not isinstance(stage, Sample) or stage.round < 2]
        return sum(stage.seconds for stage in stages)

    def lay_out(self, shard_seconds: float) -> Json:
        settings, problem = self.settings, self.problem
        spec = self._spec({"batch": _CHAINS_IN_A_SHARD, "seconds": problem.evaluation_seconds})
        most_draws = settings.checkpoint or min(
            max(shard_seconds, _LEAST_SEGMENT_SECONDS) / (spec.batch * spec.draw_seconds),
            _MOST_VALUES_IN_A_SHARD / (2 * spec.batch * problem.coordinates),
        )
        copies = range(len(problem.measured))
        return {
            "copies": [describe_arrays(model_stage(i), self._arrays_of(i)) for i in copies],
            "batch": spec.batch,
            "seconds": spec.evaluation_seconds,
            "burn_in_segment": even_size(settings.burn_in, most_draws),
            "segment": even_size(settings.draws, most_draws),
        }

    def _spec(self, layout: Json) -> ChainSpec:
        chains, batch = self.settings.chains, layout["batch"]
        return ChainSpec(
            self.problem, layout["seconds"], seed=self.seed, chains=chains, batch=batch
        )

    @property
    def goal(self) -> PosteriorGoal | None:
        keys = self.settings.precision
        return PosteriorGoal.of(keys, self.problem) if keys else None

    def stages(self, layout: Json) -> list[Stage]:
        settings, spec = self.settings, self._spec(layout)
        copies = [GivenStage(one, self._arrays_of(i)) for i, one in enumerate(layout["copies"])]
        stages: list[Stage] = [*copies, Tempering(spec), Proposal(spec)]
        follows = None
        if settings.burn_in:
            burn_in = BurnIn(spec, settings.burn_in, layout["burn_in_segment"], follows=None)
            stages.append(burn_in)
            follows = burn_in.last_segment
        first_draws = settings.checkpoint or _FIRST_ROUND
        return stages + sampling_stages(
            partial(Sample, spec),
            first_draws,
            settings.draws,
            layout["segment"],
            follows,
            self.goal,
        )


def model_stage(number: int) -> str:
    return f"model{number}"


def _models_at(location: str | Path, folder: JobFolder) -> list[FittedModel]:
    try:
        models: list[FittedModel] = list(folder.open_models(location))
    except StoreError as error:  # It is not this job's store that is at fault.
        raise InputError(str(error)) from error
    if models[0].settings.predictor == "projection":
        raise InputError("a projection does not know its own error; fit the runs with --auto")
    return models
