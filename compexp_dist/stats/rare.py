"""The mean of a trace that is 0 but for a few episodes, where a normal interval falls short."""

from scipy.special import gammaincinv

_ENOUGH_EPISODES = 50


def is_rare(mean: float, mcse: float) -> bool:
    """Of equal episodes that come at random, (mean / mcse)^2 is the number."""
    return mean**2 <= _ENOUGH_EPISODES * mcse**2


def upper_limit(mean: float, mcse: float, episode: float, confidence: float) -> float:
    """Of a two-sided interval for a weighted sum of Poisson counts (Fay and Feuer 1997).

    It allows for one more episode, which adds at least `episode` to the mean.
    """
    episode = max(episode, mcse**2 / mean if mean else 0.0)
    total, variance = mean + episode, mcse**2 + episode**2
    return float(gammaincinv(total**2 / variance, (1 + confidence) / 2) * variance / total)
