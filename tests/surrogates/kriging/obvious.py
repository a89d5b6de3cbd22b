"""Kriging by the textbook's linear system."""

import itertools

import numpy as np
from scipy.spatial.distance import cdist


def terms(x, trend, frequencies=None):
    """The trend's terms at each point, as (point, term)."""
    columns = [np.ones(len(x))]
    if trend in ("linear", "quadratic"):
        columns += list(x.T)
    if trend == "quadratic":
        columns += [a * b for a, b in itertools.combinations_with_replacement(x.T, 2)]
    if trend == "trigonometric":
        if frequencies is None:
            frequencies = np.eye(x.shape[1])  # The main effects.
        for frequency in frequencies:
            angles = 2 * np.pi * x @ frequency
            columns += [np.cos(angles), np.sin(angles)]
    return np.column_stack(columns)


def _correlation(points, others, theta):
    return np.exp(-theta * cdist(points, others, "sqeuclidean"))


def predict(x, y, new, theta, trend, frequencies=None):
    """The kriging mean at the points `new`, from responses y at the points x.

    With the runs' correlations R and terms F, it solves [[R, F], [F', 0]] w = [y, 0]. The mean at
    a point with correlations r to the runs and with terms f is then [r, f] w.
    """
    r = _correlation(x, x, theta)
    f = terms(x, trend, frequencies)
    term_count = f.shape[1]
    system = np.block([[r, f], [f.T, np.zeros((term_count, term_count))]])
    w = np.linalg.solve(system, np.concatenate([y, np.zeros(term_count)]))
    return np.hstack([_correlation(new, x, theta), terms(new, trend, frequencies)]) @ w


def grid(side, factors):
    """The points of a grid on the unit cube, with `side` of them along each axis."""
    return np.array(list(itertools.product(np.linspace(0, 1, side), repeat=factors)))


def jourdan(x):
    return (np.cos(2 * np.pi * x) + np.sin(2 * np.pi * x)).sum(axis=1) / (1 + x.sum(axis=1))


def eise(x, function, side, theta, trend, frequencies=None):
    """The mean squared error over a grid, when `function` is kriged from its values at x."""
    new = grid(side, x.shape[1])
    predicted = predict(x, function(x), new, theta, trend, frequencies)
    return np.mean((predicted - function(new)) ** 2)
