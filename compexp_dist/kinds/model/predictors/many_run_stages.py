"""The fit of many runs as stages, which follow the search of a sample.

Only the first stage holds the runs. The others read them from its shard, so their tasks are small.
"""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.dataset import Dataset
from compexp_dist.engine.stage import Index, Need, Output, Stage, Values, piece, pieces
from compexp_dist.kinds.model.predictors.emulator_stages import Chains
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.space import Space
from compexp_dist.surrogates.emulator.candidates import parameter_count
from compexp_dist.surrogates.emulator.ensemble import draws_of_state
from compexp_dist.surrogates.emulator.gaussian_process import GaussianProcess
from compexp_dist.surrogates.emulator.many_runs.calibration import Parts
from compexp_dist.surrogates.emulator.many_runs.local_fit import fit_local_process
from compexp_dist.surrogates.emulator.many_runs.model import (
    ManyRunModel,
    SampleFit,
    packed,
    unpacked,
)
from compexp_dist.surrogates.emulator.many_runs.neighbours import KERNELS
from compexp_dist.surrogates.emulator.many_runs.process import left_out_parts
from compexp_dist.surrogates.emulator.many_runs.samples import first_of_each_category
from compexp_dist.surrogates.emulator.many_runs.selection import (
    MOST_POINTS,
    POOL_RUNS,
    select_points,
)
from compexp_dist.surrogates.emulator.search import Search
from compexp_dist.surrogates.repeats import find_repeats, shows_noise

TRIANGLE_ENTRIES = MOST_POINTS * (MOST_POINTS + 1) // 2

_RUNS_OF_A_SUM, _MOST_SUMS = 12_500, 16  # Each sum stores a triangle, so they are few.
_RESIDUALS_OF_A_SHARD, _LEFT_OUT_OF_A_SHARD = 250_000, 500
_MOST_TUNING_RUNS, _MOST_CHECKED_RUNS, _MOST_HELD_SHARE = 1500, 2000, 1 / 7
_CHECKED_OF_A_CATEGORY = 5
_POOLED_OF_A_CATEGORY = 200


def held_out_counts(runs: int) -> tuple[int, int]:
    """How many runs tune the local process and the intervals, and how many others check them."""
    most = int(_MOST_HELD_SHARE * runs)
    return min(most, _MOST_TUNING_RUNS), min(most, _MOST_CHECKED_RUNS)


@dataclass(frozen=True, eq=False)
class ManyRunStage(Stage):
    """Each shard is given the model so far, from the `sources`: earlier stages and their arrays."""

    space: Space
    runs: int
    seed: int
    sources: Sequence["ManyRunStage"]

    holds_interpreter = True

    @property
    def grid(self) -> Mapping[str, int]:
        return {"batch": 1}

    @property
    def memory(self) -> float:
        return 2e8 + 60.0 * self.runs * len(self.space)

    @property
    def _kernel_seconds(self) -> float:
        """The time of one point's covariances with the inducing points."""
        return MOST_POINTS * (1e-9 + 5e-10 * len(self.space))

    def split_runs(self, points: FloatArray) -> list[IntArray]:
        """The runs that tune, those that check, and the others, in random order.

        All are in the model. Only the points of the others may be inducing points, since those are
        chosen by their responses, which leaving them out would not undo.
        """
        stream = np.random.SeedSequence(self.seed, spawn_key=(2,))
        order = np.random.default_rng(stream).permutation(self.runs)
        tuning_count, checked_count = held_out_counts(self.runs)
        # A few runs of every category are checked. Half of a rare one's stay for the other uses.
        favoured = first_of_each_category(
            points, self.space.categories, order, _CHECKED_OF_A_CATEGORY, share=0.5
        )[: checked_count // 2]
        rest = order[~np.isin(order, favoured)]
        order = np.concatenate([rest[:tuning_count], favoured, rest[tuning_count:]])
        return np.split(order, [tuning_count, tuning_count + checked_count])

    def needs(self, at: Index) -> Sequence[Need]:
        return needs_of(self.sources)

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        arrays = gathered(self.sources, inputs)
        dataset = Dataset.of_points(self.space, arrays["points"], {"y": arrays["response"]})
        outputs = self._compute(at[0], ManyRunModel(dataset, arrays))
        return {name: np.asarray(array)[None] for name, array in outputs.items()}

    @abstractmethod
    def _compute(self, number: int, model: ManyRunModel) -> Values:
        """A shard's outputs, without the axis of the grid."""

    def combined(self, shards: Sequence[Values]) -> Values:
        """The model's arrays, from the outputs of all the shards."""
        return shards[0]


def needs_of(stages: Sequence[ManyRunStage]) -> list[Need]:
    return [Need(one.name, at, tuple(one.outputs)) for one in stages for at in one.indices()]


def gathered(stages: Sequence[ManyRunStage], inputs: Iterable[Values]) -> Values:
    """The arrays of these stages, from the values of `needs_of` them."""
    inputs = iter(inputs)
    arrays: Values = {}
    for stage in stages:
        shards = [next(inputs) for _ in stage.indices()]
        arrays |= stage.combined([{name: one[name][0] for name in one} for one in shards])
    return arrays


@dataclass(frozen=True, eq=False)
class AllRuns(ManyRunStage):
    """The runs, their groups, and what the search of the sample has found."""

    # These are None where it only stands as a source of later stages.
    dataset: Dataset | None = None
    search: Search | None = None

    name = "all_runs"

    @property
    def seconds(self) -> float:
        return 0.1 + 5e-6 * self.runs

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {
            "points": self.per_shard(run=self.runs, factor=len(self.space)),
            "response": self.per_shard(run=self.runs),
            "first_runs": self.per_shard(run=self.runs),
            "candidate": self.per_shard("string", member=1),
            "parameters": self.per_shard(member=1, parameter=parameter_count(len(self.space))),
            "sample_fit": self.per_shard(figure=len(SampleFit._fields)),
        }

    def needs(self, at: Index) -> Sequence[Need]:
        return [Need(Chains.name, (0,), ("candidate", "parameters"))]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        assert self.dataset is not None
        (chain,) = inputs
        draws = {name: array[0] for name, array in chain.items()}
        outputs = self._compute(0, ManyRunModel(self.dataset, draws))
        return {name: np.asarray(array)[None] for name, array in outputs.items()}

    def _compute(self, number: int, model: ManyRunModel) -> Values:
        assert self.search is not None
        repeats = find_repeats(model.dataset)
        first_runs = np.arange(self.runs)
        for repeat in repeats:
            first_runs[repeat.rows] = repeat.rows[0]
        process = GaussianProcess(self.search.refitted, *draws_of_state(model.arrays)[0])
        transform = process.transform
        scale = transform.origin, transform.unit, process.centre
        sample_fit = SampleFit(*scale, process.sigma2, process.nugget, shows_noise(repeats))
        return model.arrays | {
            "points": model.points,
            "response": model.responses,
            "first_runs": first_runs,
            "sample_fit": np.array(sample_fit),
        }


class InducingPoints(ManyRunStage):
    name = "inducing"

    @property
    def seconds(self) -> float:
        return min(self.runs, POOL_RUNS) * (self._kernel_seconds + 4e-11 * MOST_POINTS**2)

    @property
    def memory(self) -> float:
        return super().memory + 8.0 * MOST_POINTS * min(self.runs, POOL_RUNS)

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {
            "inducing_runs": self.per_shard(inducing=MOST_POINTS),
            "inducing_root": self.per_shard(entry=TRIANGLE_ENTRIES),
            "ridge": self.per_shard(),
        }

    def _compute(self, number: int, model: ManyRunModel) -> Values:
        others = self.split_runs(model.points)[2]
        favoured = first_of_each_category(
            model.points, self.space.categories, others, _POOLED_OF_A_CATEGORY
        )
        others = model.groups.first_runs[np.append(favoured, others)]
        _, firsts = np.unique(others, return_index=True)
        pool = others[np.sort(firsts)[:POOL_RUNS]]
        values = model.groups.means(model.modelled)[pool]
        nugget = model.sample_fit.nugget / model.groups.counts[pool].mean()
        rows, lower, noise = select_points(model.covariance, nugget, model.points[pool], values)
        runs = np.full(MOST_POINTS, np.nan)
        runs[: len(rows)] = pool[rows]
        return {
            "inducing_runs": runs,
            "inducing_root": packed(lower, MOST_POINTS),
            "ridge": np.array(model.sample_fit.nugget + noise),
        }


class NormalEquations(ManyRunStage):
    """Each shard sums the terms of a part of the runs."""

    name = "sums"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"part": min(pieces(self.runs, _RUNS_OF_A_SUM), _MOST_SUMS)}

    @property
    def seconds(self) -> float:
        return self.runs * (self._kernel_seconds + 5e-11 * MOST_POINTS**2)

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {
            "products": self.per_shard(entry=TRIANGLE_ENTRIES),
            "right_side": self.per_shard(inducing=MOST_POINTS),
        }

    def _compute(self, number: int, model: ManyRunModel) -> Values:
        groups = model.groups
        runs = groups.distinct[number :: self.shards]
        products, right_side = model.basis.normal_equations(
            model.points[runs], groups.means(model.modelled)[runs], groups.counts[runs]
        )
        return {
            "products": packed(products, MOST_POINTS),
            "right_side": np.pad(right_side, (0, MOST_POINTS - len(right_side))),
        }

    def combined(self, shards: Sequence[Values]) -> Values:
        return {name: np.asarray(sum(shard[name] for shard in shards)) for name in self.outputs}


class Weights(ManyRunStage):
    name, seconds = "weights", 0.5

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {
            "inducing_weights": self.per_shard(inducing=MOST_POINTS),
            "normal_root": self.per_shard(entry=TRIANGLE_ENTRIES),
        }

    def _compute(self, number: int, model: ManyRunModel) -> Values:
        size = len(model.basis.points)
        products = unpacked(model.arrays["products"], size)
        right_side = model.arrays["right_side"][:size]
        process = model.basis.solve(products, right_side, float(model.arrays["ridge"]))
        return {
            "inducing_weights": np.pad(process.weights, (0, MOST_POINTS - size)),
            "normal_root": packed(process.root, MOST_POINTS),
        }


class GlobalResiduals(ManyRunStage):
    name = "residuals"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"part": pieces(self.runs, _RESIDUALS_OF_A_SHARD)}

    @property
    def seconds(self) -> float:
        return self.runs * self._kernel_seconds

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"residuals": self.per_shard(run=pieces(self.runs, self.shards))}

    def _compute(self, number: int, model: ManyRunModel) -> Values:
        size = pieces(self.runs, self.shards)
        runs = piece(self.runs, size, number)
        residuals = model.modelled[runs] - model.global_process.mean(model.points[runs])
        return {"residuals": np.pad(residuals, (0, size - len(runs)))}

    def combined(self, shards: Sequence[Values]) -> Values:
        return {"residuals": np.concatenate([shard["residuals"] for shard in shards])[: self.runs]}


class LocalFits(ManyRunStage):
    """Each shard fits one kernel, and the likeliest counts."""

    name = "local_fits"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"kernel": len(KERNELS)}

    @property
    def seconds(self) -> float:
        per_run = 2e-3 + 1.5e-4 * len(self.space)
        return self.shards * (held_out_counts(self.runs)[0] * per_run + 3e-6 * self.runs)

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {
            "local_parameters": self.per_shard(local_parameter=2 + len(self.space)),
            "log_likelihood": self.per_shard(),
        }

    def _compute(self, number: int, model: ManyRunModel) -> Values:
        runs = self.split_runs(model.points)[0]
        parameters, log_likelihood = fit_local_process(model.residuals, runs, KERNELS[number])
        return {
            "local_parameters": np.array([number, parameters.nugget, *parameters.theta]),
            "log_likelihood": np.array(log_likelihood),
        }

    def combined(self, shards: Sequence[Values]) -> Values:
        best = max(shards, key=lambda shard: float(shard["log_likelihood"]))
        return {"local_parameters": best["local_parameters"]}


class LeftOutRuns(ManyRunStage):
    """A row for each run that tunes or checks: its global residual, and then its `Parts`."""

    name = "left_out"

    @property
    def _count(self) -> int:
        return sum(held_out_counts(self.runs))

    @property
    def grid(self) -> Mapping[str, int]:
        return {"part": pieces(self._count, _LEFT_OUT_OF_A_SHARD)}

    @property
    def seconds(self) -> float:
        return self._count * (1.2e-3 + 130 * self._kernel_seconds) + self.shards * 1e-6 * self.runs

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"left_out": self.per_shard(run=_LEFT_OUT_OF_A_SHARD, figure=1 + len(Parts._fields))}

    def _compute(self, number: int, model: ManyRunModel) -> Values:
        held_out = np.concatenate(self.split_runs(model.points)[:2])
        runs = held_out[piece(self._count, _LEFT_OUT_OF_A_SHARD, number)]
        residuals, parts = left_out_parts(model.residuals, model.local_process, runs)
        padding = [(0, _LEFT_OUT_OF_A_SHARD - len(runs)), (0, 0)]
        return {"left_out": np.pad(np.column_stack([residuals, *parts]), padding)}

    def combined(self, shards: Sequence[Values]) -> Values:
        return {"left_out": np.vstack([shard["left_out"] for shard in shards])[: self._count]}


def _stages(space: Space, runs: int, seed: int) -> list[ManyRunStage]:
    """Each stage reads all those before it, but only the weights need the sums."""
    stages: list[ManyRunStage] = []
    for kind in (AllRuns, InducingPoints, NormalEquations, Weights):
        stages.append(kind(space, runs, seed, tuple(stages)))
    for later_kind in (GlobalResiduals, LocalFits, LeftOutRuns):
        stages.append(later_kind(space, runs, seed, _without_sums(stages)))
    return stages


def _without_sums(stages: Sequence[ManyRunStage]) -> list[ManyRunStage]:
    return [stage for stage in stages if not isinstance(stage, NormalEquations)]


def stages_after(search: Search, dataset: Dataset) -> list[ManyRunStage]:
    """The stages that follow the search of a sample of these runs."""
    space, runs = dataset.space, len(dataset)
    _, *later = _stages(space, runs, search.seed)
    return [AllRuns(space, runs, search.seed, (), dataset, search), *later]


def sources_of_model(space: Space, runs: int, seed: int) -> list[ManyRunStage]:
    return _without_sums(_stages(space, runs, seed))
