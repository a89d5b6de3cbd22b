"""What the simulator lacks, as a smooth random function of the settings and of the axis."""

import numpy as np
from scipy.spatial.distance import cdist

from compexp_dist.ndarrays import Array, FloatArray, IntArray, spread_evenly

# The kernel is a sum of Matern 5/2 kernels, with these lengths in the unit cube and these weights.
_LENGTHS_AND_WEIGHTS = ((0.5, 0.6), (0.15, 0.3), (0.05, 0.1))
_MOST_TERMS, _MOST_ANCHORS = 32, 600
_LEAST_EIGENVALUE = 1e-4  # They add up to 1.
_SHRINKAGE = 3.0


def discrepancy_basis(
    settings: FloatArray, categories: IntArray, positions: FloatArray, is_present: Array
) -> FloatArray:
    """Functions as (setting, group, term), whose sum with standard normal weights has an sd near 1.

    They are the kernel's eigenfunctions. The greatest eigenvalues are shrunk, as in the scaled
    process of Gu and Wang (2018), since the unknowns could do much the same as the smoothest terms.
    """
    stretched = settings * np.maximum(categories, 1)  # This puts categories at least 1 apart.
    repeated = np.repeat(stretched[:, None], positions.shape[1], axis=1)
    places = np.concatenate([repeated, positions[..., None]], axis=2)
    present = places[is_present]
    anchors = present[spread_evenly(len(present), _MOST_ANCHORS)]

    eigenvalues, vectors = np.linalg.eigh(_kernel(anchors, anchors) / len(anchors))
    count = min(int(np.sum(eigenvalues > _LEAST_EIGENVALUE)), _MOST_TERMS)
    eigenvalues, vectors = eigenvalues[-count:], vectors[:, -count:]
    shrunk = eigenvalues / (1 + _SHRINKAGE * eigenvalues)
    weights = vectors * np.sqrt(shrunk / shrunk.sum() / len(anchors)) / eigenvalues
    return np.array([_kernel(of_setting, anchors) @ weights for of_setting in places])


def _kernel(places: FloatArray, others: FloatArray) -> FloatArray:
    distances = np.sqrt(5) * cdist(places, others)
    total = np.zeros(distances.shape)
    for length, weight in _LENGTHS_AND_WEIGHTS:
        scaled = distances / length
        total += weight * (1 + scaled + scaled**2 / 3) * np.exp(-scaled)
    return total
