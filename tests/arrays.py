"""Slow and obvious checks of an orthogonal array."""

import itertools
import math

import numpy as np


def levels_in(design):
    """A design as a matrix (run, factor), with each factor's values numbered from 0."""
    columns = []
    for name in design.names:
        _, levels = np.unique(design[name], return_inverse=True)
        columns.append(levels)
    return np.column_stack(columns)


def has_strength(runs, strength):
    """Whether each set of `strength` columns holds all combinations of levels equally often."""
    level_counts = runs.max(axis=0).astype(int) + 1
    for columns in itertools.combinations(range(runs.shape[1]), strength):
        shape = level_counts[list(columns)]
        cells = np.ravel_multi_index(runs[:, list(columns)].T, shape)
        runs_in_cell = np.bincount(cells, minlength=math.prod(shape))
        if runs_in_cell.min() != runs_in_cell.max():
            return False
    return True
