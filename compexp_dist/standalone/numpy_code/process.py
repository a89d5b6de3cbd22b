"""One Gaussian process, conditioned on its runs."""

from functools import cached_property

import numpy as np

from compexp_dist.standalone.numpy_code.model import Keys

SOLVED_ROWS = 32  # A triangular system is solved so many rows at a time.


def regression_terms(points: np.ndarray, keys: Keys) -> np.ndarray:
    """Polynomials, cosines, sines and indicators of categories, as (point, term)."""
    degrees = np.array(keys["degrees"])
    polynomials = np.ones((len(points), len(degrees)))
    for column, its_degrees in zip(points.T, degrees.T, strict=True):
        if keys["is_legendre"]:
            values = np.polynomial.legendre.legvander(2 * column - 1, degrees.max())
            polynomials *= values[:, its_degrees] * np.sqrt(2 * its_degrees + 1)
        else:
            polynomials *= column[:, None] ** its_degrees
    frequencies = np.reshape(keys["frequencies"], (-1, points.shape[1]))
    angles = 2 * np.pi * points @ frequencies.T
    indicators = [np.isclose(points[:, k], coordinate) for k, coordinate in keys["indicators"]]
    return np.column_stack([polynomials, np.cos(angles), np.sin(angles), *indicators])


def correlation(kernel: str, squared_distances: np.ndarray) -> np.ndarray:
    if kernel == "gaussian":
        return np.asarray(np.exp(-squared_distances))
    if kernel == "matern32":
        a = np.sqrt(3 * squared_distances)
        return np.asarray((1 + a) * np.exp(-a))
    a = np.sqrt(5 * squared_distances)
    return np.asarray((1 + a + a * a / 3) * np.exp(-a))


def solve_lower(lower: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Forward substitution. An inverse would lose the digits that small variances need."""
    solution = np.empty(columns.shape)
    for top in range(0, len(lower), SOLVED_ROWS):
        rows = slice(top, top + SOLVED_ROWS)
        rest = columns[rows] - lower[rows, :top] @ solution[:top]
        solution[rows] = np.linalg.solve(lower[rows, rows], rest)
    return solution


class Process:
    """A process whose mean is f(x)'coefficients + r(x)'weights, where f has the regression
    terms, and r the covariances with the runs. Variances are relative to the process's own."""

    def __init__(self, keys: Keys, runs: Keys) -> None:
        self.keys = keys
        self.runs = np.array(runs["points"])
        self.categories = runs["categories"]  # How many each factor has, or 0.
        self.nugget = keys["nugget"]
        self.coefficients = np.array(keys["coefficients"])
        self.weights = np.array(keys["weights"])

    def mean(self, points: np.ndarray) -> np.ndarray:
        terms = regression_terms(points, self.keys["terms"])
        return np.asarray(terms @ self.coefficients + self._covariances(points) @ self.weights)

    def variance(self, points: np.ndarray) -> np.ndarray:
        """What the runs leave unexplained, and what the estimated coefficients add."""
        lower, orthogonal, upper = self._factorised
        explained = solve_lower(lower, self._covariances(points).T)
        terms = regression_terms(points, self.keys["terms"])
        added = solve_lower(upper.T, terms.T) - orthogonal.T @ explained
        prior = 1 + self._trend_covariance(np.square(self._regressors(points)).sum(axis=1))
        unexplained = np.maximum(prior - np.square(explained).sum(axis=0), 0)
        return np.asarray(unexplained + np.square(added).sum(axis=0))

    @cached_property
    def _factorised(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """L, where L L' is the runs' covariance matrix, and the QR factors of L^-1 F."""
        matrix = self._covariances(self.runs) + self.nugget * np.eye(len(self.runs))
        lower = np.linalg.cholesky(matrix)
        terms = regression_terms(self.runs, self.keys["terms"])
        orthogonal, upper = np.linalg.qr(solve_lower(lower, terms))
        return lower, orthogonal, upper

    def _covariances(self, points: np.ndarray) -> np.ndarray:
        """The covariances with the runs, as (point, run)."""
        kernel, factor_weights = self.keys["kernel"], self.keys["factor_weights"]
        squares = (self._squared_gaps(points, k) for k in range(len(self.categories)))
        if factor_weights:
            matrix = np.ones((len(points), len(self.runs)))
            for weight, square in zip(factor_weights, squares, strict=True):
                matrix *= 1 - weight + weight * correlation(kernel, square)
        else:
            matrix = correlation(kernel, sum(squares, np.zeros(1)))
        products = self._regressors(points) @ self._regressors(self.runs).T
        return np.asarray(matrix + self._trend_covariance(products))

    def _squared_gaps(self, points: np.ndarray, k: int) -> np.ndarray:
        """The squared gaps to the runs along factor k. All categories are equally far apart."""
        theta = self.keys["theta"][k]
        if self.categories[k]:
            return np.asarray(
                theta * (self._levels(points, k)[:, None] != self._levels(self.runs, k))
            )
        return np.asarray(
            theta * (self._warped(points, k)[:, None] - self._warped(self.runs, k)) ** 2
        )

    def _levels(self, points: np.ndarray, k: int) -> np.ndarray:
        return np.asarray(np.rint(points[:, k] * (self.categories[k] - 1)))

    def _warped(self, points: np.ndarray, k: int) -> np.ndarray:
        """Factor k, stretched at one end. Beyond its range, it goes on straight."""
        centred = points[:, k] - 0.5
        bend, warp = self.keys["bends"][k], self.keys["warps"][k]
        if not bend:
            return np.asarray(centred)
        within = centred.clip(-0.5, 0.5)
        beyond = bend * (centred - within) / (1 + bend * within)
        return np.asarray((np.log1p(bend * within) + beyond) / warp)

    def _regressors(self, points: np.ndarray) -> np.ndarray:
        """The terms of a trend whose coefficients are random, about their means in the runs."""
        deviations = self._embedded(points) - self._embedded(self.runs).mean(axis=0)
        return np.asarray(deviations * np.sqrt(12 / len(self.categories)))

    def _embedded(self, points: np.ndarray) -> np.ndarray:
        """Each category becomes an indicator, so that any two are 1/2 apart."""
        columns = []
        for k, count in enumerate(self.categories):
            if count:
                columns.append((self._levels(points, k)[:, None] == np.arange(count)) / np.sqrt(8))
            else:
                columns.append(points[:, k])
        return np.column_stack(columns)

    def _trend_covariance(self, products: np.ndarray) -> np.ndarray:
        if self.keys["trend"] == "quadratic":
            products = products * (1 + products / 2)
        return np.asarray(self.keys["trend_variance"] * products)
