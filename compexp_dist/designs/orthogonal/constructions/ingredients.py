"""Small arrays and difference schemes that no formula here gives.

`examples/find_ingredients.py` has found them. The file has each as a list of its columns, with a
hexadecimal digit for each row.
"""

import json
from functools import cache
from importlib.resources import files

import numpy as np

from compexp_dist.ndarrays import Array


@cache
def _stored(kind: str) -> list[Array]:
    tables = json.loads(files(__package__).joinpath("ingredients.json").read_text())[kind]
    return [
        np.array([[int(digit, 16) for digit in column] for column in table], np.uint8)
        for table in tables
    ]


def arrays(runs: int) -> list[Array]:
    """The arrays of strength 2 that have so many runs, each as (column, run)."""
    return [array for array in _stored("arrays") if array.shape[1] == runs]


@cache
def schemes(levels: int) -> dict[int, Array]:
    """The schemes of so many levels by their rows, each as (row, column)."""
    return {one.shape[1]: one.T for one in _stored("schemes") if one.max() + 1 == levels}


def splits(rows: int, levels: int) -> list[Array]:
    """Split schemes as (column, row). The first column has each row's class."""
    return [one for one in _stored("splits") if (one.shape[1], one[1:].max() + 1) == (rows, levels)]
