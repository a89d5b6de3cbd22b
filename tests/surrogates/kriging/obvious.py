"""Kriging by the textbook's linear system."""

import itertools

import numpy as np
from scipy.spatial.distance import cdist


def terms(x, trend, frequencies=None):
    columns = [np.ones(len(x))]
    if trend in ("linear", "quadratic"):
        columns += list(x.T)
    if trend == "quadratic":
        columns += [a * b for a, b in itertools.combinations_with_replacement(x.T, 2)]
    for h in (
        (np.eye(x.shape[1]) if frequencies is None else frequencies)
        if trend == "trigonometric"
        else ()
    ):
        columns += [np.cos(2 * np.pi * x @ h), np.sin(2 * np.pi * x @ h)]
    return np.column_stack(columns)


def predict(x, y, new, theta, *trend):
    f, r = terms(x, *trend), np.exp(-theta * cdist(x, x, "sqeuclidean"))
    system = np.block([[r, f], [f.T, np.zeros((f.shape[1],) * 2)]])
    solution = np.linalg.solve(system, np.concatenate([y, np.zeros(f.shape[1])]))
    return np.hstack([np.exp(-theta * cdist(new, x, "sqeuclidean")), terms(new, *trend)]) @ solution


def grid(side, factors):
    return np.array(list(itertools.product(np.linspace(0, 1, side), repeat=factors)))


def jourdan(x):
    return (np.cos(2 * np.pi * x) + np.sin(2 * np.pi * x)).sum(axis=1) / (1 + x.sum(axis=1))


def eise(x, function, side, theta, *trend):
    new = grid(side, x.shape[1])
    return np.mean((predict(x, function(x), new, theta, *trend) - function(new)) ** 2)
