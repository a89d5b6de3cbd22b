"""How well the emulator predicts from the default design, beside the other families.

Each family's designs, of several sizes and seeds, are run on every simulator. Its errors are then
given as ratios to those of a random Latin hypercube.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.stats import gmean

import compexp_dist as cx
from benchmarks import families
from benchmarks.harness import Row, map_on_all_cores, side_by_side, wall_seconds
from benchmarks.simulators import SIMULATORS, TUNED_ON, label_of, validation_set
from compexp_dist.dataset import Dataset
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.surrogates.emulator.search import Search
from compexp_dist.surrogates.prediction import rmse

_RUNS_PER_FACTOR = (5, 10, 20)
_FIRST_SEED = 100
_FEW_FACTORS = 4
_LEAST_ERROR = 1e-4  # In sd. Below it, the errors are those of rounding.
_HELD_OUT = [name for name in SIMULATORS if name not in TUNED_ON]
_TYPED_FACTORS = {
    "load": (1, 5),
    "stiffness": (1, 1000, "log"),
    "blades": (3, 9, "int"),
    "mesh": {"values": [0.5, 1, 2, 4]},
    "alloy": ["steel", "brass", "titanium"],
    "wind": stats.weibull_min(2, scale=8),
}


def _short_search(runs: int, factors: int, seed: int, **keys: object) -> FloatArray:
    """One start of a quarter of the usual length, since there are hundreds of designs to find."""
    moves = max(1000 * runs * factors, 100_000)
    return families.optimal(runs, factors, seed, iterations=moves, **keys)


_DEFAULT = "the default"
_BASELINE = "a random Latin hypercube"
_FAMILIES: dict[str, families.Family] = {
    _DEFAULT: families.default,
    _BASELINE: families.latin_hypercube,
    "SciPy's `random-cd`": families.random_cd,
    "Sobol": families.sobol,
    "Halton": families.halton,
    "`mindist`": partial(_short_search, criterion="mindist"),
    "`maxpro`": partial(_short_search, criterion="maxpro"),
    "free `maxpro`": partial(_short_search, criterion="maxpro", latin=False),
    "`centered_l2`": partial(_short_search, criterion="centered_l2"),
    "Strauss": families.strauss,
    "`mixture_l2`": partial(_short_search, criterion="mixture_l2"),
}


class Trial(NamedTuple):
    """One design, on which every simulator of that number of factors is run."""

    family: str
    factors: int
    runs: int
    seed: int


class Errors(NamedTuple):
    """A design's two errors, in sd of the response or as ratios to another design's."""

    of_emulator: float  # The emulator's RMSE at other points.
    of_mean: float  # The distance of the runs' mean response from the true mean.


ByFamilyAndSimulator = dict[tuple[str, str], Errors]


def _seed_count(family: str, factors: int) -> int:
    if factors <= _FEW_FACTORS:
        count = 6
    elif factors <= 10:
        count = 3
    else:
        count = 1
    return 2 * count if family in (_DEFAULT, _BASELINE) else count


def _trials() -> Iterator[Trial]:
    """All the trials, the slowest first, so that the cores finish together."""
    factor_counts = {simulator.factors for simulator in SIMULATORS.values()}
    for factors in sorted(factor_counts, reverse=True):
        for family in _FAMILIES:
            seeds = range(_FIRST_SEED, _FIRST_SEED + _seed_count(family, factors))
            for runs_per_factor in _RUNS_PER_FACTOR:
                for seed in seeds:
                    yield Trial(family, factors, runs_per_factor * factors, seed)


def _errors_on(name: str, design: FloatArray) -> Errors:
    simulator = SIMULATORS[name]
    truth = validation_set(name)
    sd = truth.responses.std()
    runs = Dataset.of_points(Space.cube(simulator.factors), design, {"y": simulator(design)})
    emulator = Search(runs).fit()
    error = rmse(truth.responses, emulator.mean(truth.points)) / sd
    return Errors(
        of_emulator=max(error, _LEAST_ERROR),
        of_mean=abs(runs.responses.mean() - truth.true_mean) / sd,
    )


def _run_trial(trial: Trial) -> dict[str, Errors]:
    """The errors of a trial's design on each simulator that it suits."""
    design = _FAMILIES[trial.family](trial.runs, trial.factors, trial.seed)
    design = families.randomly_oriented(design, trial.seed)
    names = [name for name, simulator in SIMULATORS.items() if simulator.factors == trial.factors]
    return {name: _errors_on(name, design) for name in names}


def _typical_errors() -> ByFamilyAndSimulator:
    """The errors averaged over sizes and seeds.

    The emulator's is a geometric mean. That of the mean is a root mean square, in which a square is
    multiplied by the runs, so that all sizes count alike.
    """
    trials = list(_trials())
    emulator_errors = defaultdict(list)
    scaled_squares = defaultdict(list)
    for trial, by_simulator in zip(trials, map_on_all_cores(_run_trial, trials), strict=True):
        for name, errors in by_simulator.items():
            emulator_errors[trial.family, name].append(errors.of_emulator)
            scaled_squares[trial.family, name].append(trial.runs * errors.of_mean**2)
    return {
        key: Errors(gmean(emulator_errors[key]), np.sqrt(np.mean(scaled_squares[key])))
        for key in emulator_errors
    }


def _ratios_to_baseline(typical: ByFamilyAndSimulator) -> ByFamilyAndSimulator:
    ratios = {}
    for (family, name), errors in typical.items():
        baseline = typical[_BASELINE, name]
        ratios[family, name] = Errors(
            of_emulator=errors.of_emulator / baseline.of_emulator,
            of_mean=errors.of_mean / baseline.of_mean,
        )
    return ratios


def _mean_ratios(ratios: ByFamilyAndSimulator, family: str, names: Iterable[str]) -> Errors:
    """A family's geometric means over the named simulators."""
    return Errors(*gmean([ratios[family, name] for name in names]))


def _with_few_factors(names: Iterable[str]) -> list[str]:
    return [name for name in names if SIMULATORS[name].factors <= _FEW_FACTORS]


def _against_baseline(ratios: ByFamilyAndSimulator) -> Iterator[Row]:
    for name in SIMULATORS:
        ratio = ratios[_DEFAULT, name].of_emulator
        yield Row(work=label_of(name), against=_BASELINE, ratio=ratio, at_most=1.25, is_detail=True)
    for group, names in (("tuned on", TUNED_ON), ("held out", _HELD_OUT)):
        small_simulators = _with_few_factors(names)
        yield Row(
            work=f"Error on the {len(small_simulators)} {group} of 2 to {_FEW_FACTORS} factors",
            against=_BASELINE,
            ratio=_mean_ratios(ratios, _DEFAULT, small_simulators).of_emulator,
            at_most=0.7,
        )


def _against_each_family(ratios: ByFamilyAndSimulator) -> Iterator[Row]:
    ours = _mean_ratios(ratios, _DEFAULT, _HELD_OUT)
    for family in _FAMILIES:
        if family == _DEFAULT:
            continue
        theirs = _mean_ratios(ratios, family, _HELD_OUT)
        in_few_factors = _mean_ratios(ratios, family, _with_few_factors(_HELD_OUT))
        yield Row(
            work=f"Error on the {len(_HELD_OUT)} held out",
            ours=f"{ours.of_emulator:.2f}",
            against=f"{family}, {theirs.of_emulator:.2f} "
            f"({in_few_factors.of_emulator:.2f} in few factors, {theirs.of_mean:.2f} for the mean)",
            ratio=ours.of_emulator / theirs.of_emulator,
            at_most=1,
        )
    yield Row(
        work="Error of the runs' mean on those", against=_BASELINE, ratio=ours.of_mean, at_most=1
    )


def _speed(work: str, runs: int, factors: object, seconds_allowed: float) -> Row:
    cx.design(30, factors, seed=1)  # To compile the kernels.
    (seconds,) = side_by_side(lambda: wall_seconds(lambda: cx.design(runs, factors, seed=1)))
    return Row(
        work=work,
        ours=f"{seconds:.2f} s",
        against=f"{seconds_allowed} s",
        ratio=seconds / seconds_allowed,
        at_most=1,
        has_rival=False,
    )


def rows() -> Iterator[Row]:
    yield _speed("30 runs of 3 factors", 30, 3, seconds_allowed=1)
    yield _speed("1,000 runs of 6 typed factors", 1000, _TYPED_FACTORS, seconds_allowed=10)
    ratios = _ratios_to_baseline(_typical_errors())
    yield from _against_baseline(ratios)
    yield from _against_each_family(ratios)
