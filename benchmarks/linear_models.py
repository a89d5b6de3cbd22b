"""D- and I-optimal designs against `optFederov` of R's AlgDesign, with as many starts as ours.

Both designs are scored here, by one formula. AlgDesign chooses among the points of a grid.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

import compexp_dist as cx
from benchmarks.harness import Row, has_r_package, run_in_r, timed

_SEEDS = range(1, 6)


class Problem(NamedTuple):
    name: str
    runs: int
    factors: int
    model: str
    criterion: str = "d_optimal"
    levels: int = 3  # Of AlgDesign's grid.
    limit: float | None = None  # Of the sum of the factors.


PROBLEMS = [
    Problem("Quadratic", 14, 3, "quadratic"),
    Problem("Quadratic", 20, 4, "quadratic"),
    Problem("Quadratic", 28, 5, "quadratic"),
    Problem("Quadratic", 40, 6, "quadratic"),
    Problem("Quadratic", 50, 7, "quadratic"),
    Problem("Linear", 12, 11, "linear", levels=2),
    Problem("Interactions", 34, 7, "interactions", levels=2),
    Problem("Quadratic in a cut cube", 15, 3, "quadratic", levels=21, limit=0.5),
    Problem("I-optimal quadratic", 20, 3, "quadratic", "i_optimal", levels=21),
    Problem("I-optimal quadratic", 30, 5, "quadratic", "i_optimal", levels=5),
]


def model_matrix(points: np.ndarray, model: str) -> np.ndarray:
    pairs: Callable[..., Iterator[tuple[np.ndarray, ...]]] = itertools.combinations
    if model == "quadratic":
        pairs = itertools.combinations_with_replacement
    products = [] if model == "linear" else [a * b for a, b in pairs(points.T, 2)]
    return np.column_stack([np.ones(len(points)), points, *products])


def efficiency(problem: Problem, design: np.ndarray) -> float:
    """det(X'X / n)^(1/p), or 1 over the average variance of a prediction in the cube."""
    matrix = model_matrix(design, problem.model)
    information = matrix.T @ matrix
    if problem.criterion == "d_optimal":
        return float(np.linalg.det(information / len(design)) ** (1 / len(information)))
    nodes, weights = np.polynomial.legendre.leggauss(3)
    terms = model_matrix(_grid(nodes, problem.factors), problem.model)
    variances = (terms @ np.linalg.inv(information) * terms).sum(axis=1)
    return float(1 / (_grid(weights / 2, problem.factors).prod(axis=1) @ variances))


def _grid(axis: np.ndarray, factors: int) -> np.ndarray:
    return np.array(list(itertools.product(axis, repeat=factors)))


def ours(problem: Problem, seed: int) -> cx.Design:
    factors = {f"x{k}": (-1, 1) for k in range(problem.factors)}
    keys = {"criterion": problem.criterion, "model": problem.model, "seed": seed}
    if problem.limit is not None:
        keys["constraints"] = [{"coefficients": dict.fromkeys(factors, 1), "max": problem.limit}]
    return cx.optimal_design(problem.runs, factors, **keys)


def algdesign(problem: Problem, seed: int, starts: int) -> tuple[float, np.ndarray]:
    grid = _grid(np.linspace(-1, 1, problem.levels), problem.factors)
    if problem.limit is not None:
        grid = grid[grid.sum(axis=1) <= problem.limit + 1e-9]
    formula = {"linear": "~.", "interactions": "~.^2", "quadratic": "~quad(.)"}[problem.model]
    options = (
        f'nTrials={problem.runs}, nRepeats={starts}, criterion="{problem.criterion[0].upper()}"'
    )
    seconds, rows = run_in_r(
        "AlgDesign",
        f"optFederov({formula}, as.data.frame(grid), {options})",
        setup=f"set.seed({seed})",
        report="answer$rows",
        grid=grid,
    )
    return seconds, grid[np.array(rows, int) - 1]


def _figures(problem: Problem, seed: int) -> list[float]:
    seconds, design = timed(lambda: ours(problem, seed))
    rival_seconds, rival = algdesign(problem, seed, design.result["starts"])
    values = efficiency(problem, np.asarray(design)), efficiency(problem, rival)
    return [*values, seconds, rival_seconds]


def rows() -> Iterator[Row]:
    if not has_r_package("AlgDesign"):
        return
    ours(PROBLEMS[0], seed=0)  # To compile the kernels.
    for problem in PROBLEMS:
        figures = np.median([_figures(problem, seed) for seed in _SEEDS], axis=0)
        value, rival_value, seconds, rival_seconds = figures.tolist()
        yield Row(
            work=f"{problem.name}, {problem.runs} runs of {problem.factors} factors",
            ours=f"{value:.4f}",
            against=f"AlgDesign, {rival_value:.4f}",
            ratio=round(value / rival_value, 9),
            at_least=1,
        )
        yield Row(
            work="Its time",
            ours=f"{1000 * seconds:.0f} ms",
            against=f"{1000 * rival_seconds:.0f} ms",
            ratio=seconds / max(rival_seconds, 1e-3),  # R's clock counts milliseconds.
            at_most=1,
        )
