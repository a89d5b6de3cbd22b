"""Hadamard matrices, whose columns are the designs of Plackett and Burman (1946)."""

from functools import cache

import numpy as np

from compexp_dist.designs.orthogonal.field import field, has_field
from compexp_dist.ndarrays import Array, IntArray

_ORDER_TWO = np.array([[1, 1], [1, -1]])
_LARGEST_WILLIAMSON = 23


@cache
def hadamard(order: int) -> Array | None:
    """A Hadamard matrix as levels 0 and 1, with a first row and column of 0.

    It is None if no construction here gives one. Every multiple of 4 up to 112 has one.
    """
    signs = _sign_matrix(order)
    if signs is None:
        return None
    normalised = signs * signs[:1] * signs[:, :1] * signs[0, 0]
    return np.asarray(normalised < 0, np.uint8)


def _sign_matrix(order: int) -> IntArray | None:
    if order <= 2:
        return _ORDER_TWO[:order, :order]
    if order % 4 != 0:
        return None
    if has_field(order - 1):  # Paley's first construction.
        return _conference_matrix(order - 1, -1) + np.eye(order, dtype=np.int64)
    if order % 8 == 4 and has_field(order // 2 - 1):  # Paley's second construction.
        diagonal = np.kron(np.eye(order // 2, dtype=np.int64), [[1, -1], [-1, -1]])
        return np.asarray(np.kron(_conference_matrix(order // 2 - 1, 1), _ORDER_TWO) + diagonal)
    half = _sign_matrix(order // 2)
    if half is not None:  # Sylvester's doubling.
        return np.asarray(np.kron(_ORDER_TWO, half))
    if order % 8 == 4 and order // 4 <= _LARGEST_WILLIAMSON:
        return _williamson(order // 4)
    return None


def conference(order: int) -> IntArray | None:
    """Orthogonal columns of -1 and 1, with 0 on the diagonal, if a construction here gives them."""
    if order % 2 == 0 and has_field(order - 1):
        return _conference_matrix(order - 1, -1 if order % 4 == 0 else 1)
    half = conference(order // 2) if order % 8 == 0 else None
    if half is None:
        return None
    identity = np.eye(order // 2, dtype=np.int64)  # A skew matrix can be doubled.
    return np.block([[half, half + identity], [half - identity, -half]])


def _conference_matrix(field_size: int, first_column: int) -> IntArray:
    """1 where the difference of two elements of a field is a square and else -1, within a border.

    The diagonal is 0. Apart from it, the border's row is 1 and its column is `first_column`.
    """
    gf = field(field_size)
    character = np.full(field_size, -1)
    character[gf.multiply.diagonal()] = 1
    character[0] = 0
    differences = gf.add[:, gf.negative]
    matrix = np.pad(character[differences], (1, 0), constant_values=1)
    matrix[:, 0] = first_column
    matrix[0, 0] = 0
    return matrix


def _williamson(size: int) -> IntArray | None:
    """A matrix from four symmetric circulants whose autocorrelations cancel (Williamson 1944).

    The search is for two pairs of first rows whose sums of autocorrelations are opposite.
    """
    half = size // 2
    bits = np.arange(1 << half)[:, None] >> np.arange(half) & 1
    signs = 1 - 2 * bits
    rows = np.hstack([np.ones((len(signs), 1), np.int64), signs, signs[:, ::-1]])

    # At each frequency the four rows' powers add up to 4 * size, so no row or pair can have more.
    power_limit = 4 * size + 1e-6
    spectra = np.abs(np.fft.rfft(rows)) ** 2
    is_kept = spectra.max(axis=1) < power_limit
    rows, spectra = rows[is_kept], spectra[is_kept]
    can_pair = np.ones((len(rows), len(rows)), np.bool_)
    for powers in spectra.T:
        can_pair &= np.add.outer(powers, powers) < power_limit
    first, second = np.nonzero(np.triu(can_pair))

    # The hash is linear, so the hashes cancel where the autocorrelations do.
    autocorrelations = [(rows * np.roll(rows, lag, 1)).sum(axis=1) for lag in range(1, half + 1)]
    multipliers = np.random.default_rng(0).integers(1 << 50, size=half)
    hashes = np.column_stack(autocorrelations) @ multipliers
    pair_hashes = hashes[first] + hashes[second]
    has_opposite = np.isin(-pair_hashes, pair_hashes)
    if not has_opposite.any():
        return None
    pair = int(np.argmax(has_opposite))
    opposite = int(np.argmax(pair_hashes == -pair_hashes[pair]))

    first_rows = rows[[first[pair], second[pair], first[opposite], second[opposite]]]
    circulant = np.subtract.outer(np.arange(size), np.arange(size)) % size
    a, b, c, d = first_rows[:, circulant]
    return np.block([[a, b, c, d], [-b, a, -d, c], [-c, d, a, -b], [-d, -c, b, a]])
