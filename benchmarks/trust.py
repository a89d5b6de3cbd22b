"""How often the emulator's verdict is wrong, over many kinds of design.

The verdict is `high` if the emulator has no doubts. One doubt, the *blind spot*, comes from the
positions of the runs alone. It should catch the bad models of regular designs, and spare the good
models of irregular ones.
"""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

import compexp_dist as cx
from benchmarks import families
from benchmarks.harness import NO_LIMIT, Row, map_on_all_cores
from benchmarks.simulators import SIMULATORS, validation_set
from compexp_dist.ndarrays import FloatArray

_RUNS_PER_FACTOR = (10, 20)
_MOST_FACTORS = 8
_SEED = 200
_BAD_Q2 = 0.8
_GOOD_Q2 = 0.98

_IRREGULAR: dict[str, families.Family] = {
    "the default": families.default,
    "random points": families.random_points,
    "Latin hypercubes": families.latin_hypercube,
    "Sobol points": families.sobol,
    "Halton points": families.halton,
}
_STRUCTURED: dict[str, families.Family] = {
    "maximin Latin hypercubes": families.optimal,
    "free maximin designs": partial(families.optimal, latin=False),
    "lattices of rank 1": families.lattice,
    "grids": partial(families.grid, has_ends=True),
    "grids of cells' centres": partial(families.grid, has_ends=False),
    "one factor at a time": families.one_factor_at_a_time,
    "close pairs": families.close_pairs,
}
_FAMILIES = _IRREGULAR | _STRUCTURED


class Trial(NamedTuple):
    """One design, on which every simulator of that number of factors is run."""

    family: str
    factors: int
    runs: int


class Model(NamedTuple):
    """An emulator's true quality, and what it said of itself."""

    family: str
    simulator: str
    true_q2: float
    is_high: bool
    has_blind_spot: bool
    has_other_doubts: bool


def _trials() -> Iterator[Trial]:
    """All the trials, the slowest first, so that the cores finish together."""
    factor_counts = {simulator.factors for simulator in SIMULATORS.values()}
    for factors in sorted(factor_counts, reverse=True):
        if factors <= _MOST_FACTORS:
            for runs_per_factor, family in itertools.product(_RUNS_PER_FACTOR, _FAMILIES):
                yield Trial(family, factors, runs_per_factor * factors)


def _fit_and_judge(family: str, name: str, design: FloatArray) -> Model:
    simulator = SIMULATORS[name]
    truth = validation_set(name)
    emulator = cx.Emulator(factors={"factors": simulator.factors}).fit(design, simulator(design))
    squared_errors = np.square(emulator.predict(truth.points) - truth.responses)
    summary = emulator.summary_
    return Model(
        family=family,
        simulator=name,
        true_q2=1 - squared_errors.mean() / truth.responses.var(),
        is_high=summary["trust"] == "high",
        has_blind_spot=bool(summary["blind_spot"]),
        has_other_doubts=any(doubt != summary["blind_spot"] for doubt in summary["doubts"]),
    )


def _run_trial(trial: Trial) -> list[Model]:
    design = _FAMILIES[trial.family](trial.runs, trial.factors, _SEED + trial.runs)
    models = []
    for number, (name, simulator) in enumerate(SIMULATORS.items()):
        if simulator.factors == trial.factors:
            oriented = families.randomly_oriented(design, _SEED + number)
            models.append(_fit_and_judge(trial.family, name, oriented))
    return models


def _share_wrong(work: str, are_wrong: list[bool], at_most: float = NO_LIMIT) -> Row:
    wrong = sum(are_wrong)
    return Row(
        work=work,
        ours=f"{wrong} of {len(are_wrong)}",
        ratio=wrong / max(len(are_wrong), 1),
        at_most=at_most,
        has_rival=False,
    )


def rows() -> Iterator[Row]:
    models = list(itertools.chain.from_iterable(map_on_all_cores(_run_trial, _trials())))
    yield _share_wrong(
        f"`high` with a true Q2 below {_BAD_Q2}, of {len(models)} models",
        [model.true_q2 < _BAD_Q2 for model in models if model.is_high],
        at_most=0.01,
    )

    otherwise_trusted = [model for model in models if not model.has_other_doubts]
    yield _share_wrong(
        "The same, if the runs' positions were ignored",
        [model.true_q2 < _BAD_Q2 for model in otherwise_trusted],
    )

    good_models = [model for model in otherwise_trusted if model.true_q2 > _GOOD_Q2]
    for family in _FAMILIES:
        yield _share_wrong(
            f"Good models that are doubted, from {family}",
            [model.has_blind_spot for model in good_models if model.family == family],
            at_most=0.02 if family in _IRREGULAR else NO_LIMIT,
        )
