"""The effective sample size and R-hat of (chain, draw) arrays (Vehtari et al. 2021).

ArviZ has the same, and the tests hold these to it. Importing it takes longer than a small job.
"""

import numpy as np
from scipy.special import ndtri

from compexp_dist.ndarrays import FloatArray


def effective_size(chains: FloatArray) -> float:
    """For the mean. Autocorrelations are summed in pairs, while those fall (Geyer 1992)."""
    halves = _halves(chains)
    if not np.ptp(halves):
        return halves.size
    draws, centred = halves.shape[1], halves - halves.mean(axis=1, keepdims=True)
    padded = 2 << (draws - 1).bit_length()
    power = np.square(np.abs(np.fft.rfft(centred, padded))).mean(axis=0)
    covariances = np.fft.irfft(power)[:draws] / draws
    within, between = covariances[0] * draws / (draws - 1), halves.mean(axis=1).var(ddof=1)
    correlations = np.append(1, 1 - (within - covariances[1:]) / (covariances[0] + between))
    pairs = correlations[: 2 * max(1, (draws - 1) // 2)].reshape(-1, 2).sum(axis=1)
    last = int(np.append(pairs[:-1] <= 0, True).argmax())
    # Half of the pair at which the sum stops counts too, which suits chains that alternate.
    rest = correlations[2 * last] if pairs[last] >= 0 else max(correlations[2 * last], 0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + rest
    return float(halves.size / max(time, 1 / np.log10(halves.size)))


def rhat(chains: FloatArray) -> float:
    """The larger of those of the ranks and of the ranks about the median. NaN if nothing varies."""
    halves = _halves(chains)
    # Two values either side of the median fold into a constant, which says nothing.
    return float(np.fmax(_of_ranks(halves), _of_ranks(np.abs(halves - np.median(halves)))))


def _halves(chains: FloatArray) -> FloatArray:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _of_ranks(chains: FloatArray) -> float:
    _, which, ties = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = ties.cumsum() - (ties - 1) / 2
    scores = ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))[which].reshape(chains.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = scores.mean(axis=1).var(ddof=1) / scores.var(axis=1, ddof=1).mean()
    return float(np.sqrt(ratio + 1 - 1 / chains.shape[1]))
