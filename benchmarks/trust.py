"""How often the emulator's verdict is wrong, over many kinds of design."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

import compexp_dist as cx
from benchmarks.design import in_processes, test_runs, turned
from benchmarks.harness import Row
from benchmarks.simulators import SIMULATORS
from compexp_dist.ndarrays import FloatArray

_RUNS_PER_FACTOR, _MOST_FACTORS, _SEED = (10, 20), 8, 200
_BAD_Q2, _GOOD_Q2 = 0.8, 0.98


def _grid(runs: int, factors: int, seed: int, has_ends: bool) -> FloatArray:
    """A full grid of about that size, or of many factors a random part of one of three levels."""
    count = max(round(runs ** (1 / factors)), 3)
    levels = np.linspace(0, 1, count) if has_ends else (np.arange(count) + 0.5) / count
    grid = np.array(list(itertools.product(levels, repeat=factors)))
    return grid if len(grid) < 2 * runs else np.random.default_rng(seed).permutation(grid)[:runs]


def _lattice(runs: int, factors: int, seed: int) -> FloatArray:
    """A lattice of rank 1, with a random generator."""
    random = np.random.default_rng(seed)
    units = [k for k in range(2, runs) if np.gcd(k, runs) == 1]
    generator = [1, *random.choice(units, factors - 1, replace=False)]
    return (np.outer(np.arange(runs), generator) % runs + 0.5) / runs


def _one_at_a_time(runs: int, factors: int, seed: int) -> FloatArray:
    design = np.full((runs, factors), 0.5)
    for k, rows in enumerate(np.array_split(np.arange(runs), factors)):
        design[rows, k] = np.linspace(0, 1, len(rows))
    return design


def _pairs(runs: int, factors: int, seed: int) -> FloatArray:
    """Each run has a close twin, as finite differences or an optimiser would leave."""
    first = qmc.LatinHypercube(factors, rng=seed).random(runs // 2)
    twins = first + np.random.default_rng(seed).normal(0, 0.005, first.shape)
    return np.vstack([first, twins.clip(0, 1)])


Family = Callable[[int, int, int], FloatArray]
_IRREGULAR: dict[str, Family] = {
    "the default": lambda n, d, seed: cx.design(n, d, seed=seed).unit,
    "random points": lambda n, d, seed: np.random.default_rng(seed).random((n, d)),
    "Latin hypercubes": lambda n, d, seed: qmc.LatinHypercube(d, rng=seed).random(n),
    "Sobol points": lambda n, d, seed: qmc.Sobol(d, rng=seed).random(n),
    "Halton points": lambda n, d, seed: qmc.Halton(d, rng=seed).random(n),
}
_OTHERS: dict[str, Family] = {
    "maximin Latin hypercubes": lambda n, d, seed: (
        cx.optimal_design(n, d, seed=seed, starts=1).unit
    ),
    "free maximin designs": lambda n, d, seed: (
        cx.optimal_design(n, d, seed=seed, starts=1, latin=False).unit
    ),
    "lattices of rank 1": _lattice,
    "grids": lambda n, d, seed: _grid(n, d, seed, has_ends=True),
    "grids of cells' centres": lambda n, d, seed: _grid(n, d, seed, has_ends=False),
    "one factor at a time": _one_at_a_time,
    "close pairs": _pairs,
}
_FAMILIES = _IRREGULAR | _OTHERS


class Model(NamedTuple):
    family: str
    simulator: str
    true_q2: float
    is_high: bool
    has_blind_spot: bool
    has_other_doubts: bool


def _models(task: tuple[str, int, int]) -> list[Model]:
    family, factors, runs = task
    design, models = _FAMILIES[family](runs, factors, _SEED + runs), []
    for number, (name, simulator) in enumerate(SIMULATORS.items()):
        if simulator.factors != factors:
            continue
        runs_at, (points, values, _) = turned(design, _SEED + number), test_runs(name)
        model = cx.Emulator(factors={"factors": factors}).fit(runs_at, simulator(runs_at))
        true_q2 = 1 - np.square(model.predict(points) - values).mean() / values.var()
        doubts, blind_spot = model.summary_["doubts"], model.summary_["blind_spot"]
        has_others = any(doubt != blind_spot for doubt in doubts)
        is_high = model.summary_["trust"] == "high"
        models.append(Model(family, name, true_q2, is_high, bool(blind_spot), has_others))
    return models


def measured() -> list[Model]:
    sizes = sorted({s.factors for s in SIMULATORS.values() if s.factors <= _MOST_FACTORS})
    tasks = [(f, d, k * d) for d in reversed(sizes) for k in _RUNS_PER_FACTOR for f in _FAMILIES]
    return list(itertools.chain.from_iterable(in_processes(_models, tasks)))


def _share(work: str, wrong: int, count: int, at_most: float = float("inf")) -> Row:
    return Row(work, f"{wrong} of {count}", "", wrong / max(count, 1), at_most=at_most)


def rows() -> Iterator[Row]:
    models = measured()
    high = [model for model in models if model.is_high]
    wrong = sum(model.true_q2 < _BAD_Q2 for model in high)
    yield _share(
        f"`high` with a true Q2 below 0.8, of {len(models)} models", wrong, len(high), 0.01
    )
    by_errors = [model for model in models if not model.has_other_doubts]
    wrong = sum(model.true_q2 < _BAD_Q2 for model in by_errors)
    yield _share("The same, if the runs' positions were ignored", wrong, len(by_errors))
    for family in _FAMILIES:
        good = [m for m in by_errors if m.family == family and m.true_q2 > _GOOD_Q2]
        doubted = sum(model.has_blind_spot for model in good)
        limit = 0.02 if family in _IRREGULAR else float("inf")
        yield _share(f"Good models that are doubted, from {family}", doubted, len(good), limit)
