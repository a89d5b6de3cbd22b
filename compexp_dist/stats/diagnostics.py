"""The effective sample size and R-hat of (chain, draw) arrays (Vehtari et al. 2021).

Both split each chain in two, so that a chain which drifts disagrees with itself.

ArviZ has the same, and the tests hold these to it. Importing it takes longer than a small job.
"""

import numpy as np
from scipy.special import ndtri

from compexp_dist.ndarrays import FloatArray


def effective_size(chains: FloatArray) -> float:
    """The number of independent draws whose mean would be as precise as that of the chains."""
    halves = _split(chains)
    if np.ptp(halves) == 0:
        return halves.size
    time = _autocorrelation_time(_autocorrelations(halves))
    # Chains that alternate can beat independent draws, but are credited with n log10(n) at most.
    return float(halves.size / max(time, 1 / np.log10(halves.size)))


def rhat(chains: FloatArray) -> float:
    """The rank-normalised split R-hat, or NaN if nothing varies.

    It is the larger of two: that of the draws, which tells if the chains differ in location, and
    that of their distances from the median, which tells if they differ in scale.
    """
    halves = _split(chains)
    folded = np.abs(halves - np.median(halves))
    # Two values either side of the median fold into a constant, whose NaN `fmax` passes over.
    return float(np.fmax(_rank_rhat(halves), _rank_rhat(folded)))


def _split(chains: FloatArray) -> FloatArray:
    """Each half of each chain as a chain. An odd length loses its middle draw."""
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _autocorrelations(chains: FloatArray) -> FloatArray:
    """The autocorrelation at each lag from 0, pooled so that it stays high if the chains differ."""
    draws = chains.shape[1]
    centred = chains - chains.mean(axis=1, keepdims=True)
    fft_length = 2 << (draws - 1).bit_length()  # At least twice the draws, so that no lag wraps.
    power = np.square(np.abs(np.fft.rfft(centred, fft_length))).mean(axis=0)
    covariances = np.fft.irfft(power)[:draws] / draws
    within = covariances[0] * draws / (draws - 1)
    between = chains.mean(axis=1).var(ddof=1)
    return np.append(1, 1 - (within - covariances[1:]) / (covariances[0] + between))


def _autocorrelation_time(correlations: FloatArray) -> float:
    """1 + 2 times the sum over the positive lags, by Geyer's (1992) initial monotone sequence.

    The lags are summed in pairs, each capped at the one before, until a pair is not positive.
    """
    pair_count = max(1, (len(correlations) - 1) // 2)
    pairs = correlations[: 2 * pair_count].reshape(-1, 2).sum(axis=1)
    not_positive = np.flatnonzero(pairs <= 0)
    stop = not_positive[0] if len(not_positive) else pair_count - 1
    # The first half of the pair at which the sum stops counts too, for chains that alternate.
    last_lag = correlations[2 * stop]
    if pairs[stop] < 0:
        last_lag = max(last_lag, 0)
    return float(2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + last_lag)


def _rank_rhat(chains: FloatArray) -> float:
    """The R-hat of the normal scores of the draws' ranks. Tied draws share their mean rank."""
    _, distinct_of_draw, ties = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = ties.cumsum() - (ties - 1) / 2
    distinct_scores = ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))  # Blom's offsets.
    scores = distinct_scores[distinct_of_draw].reshape(chains.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        between_over_within = scores.mean(axis=1).var(ddof=1) / scores.var(axis=1, ddof=1).mean()
    return float(np.sqrt(between_over_within + 1 - 1 / chains.shape[1]))
