"""The mean of a trace that is 0 but for a few episodes, where a normal interval falls short."""

from scipy.special import gammaincinv

_ENOUGH_EPISODES = 50


def is_rare(mean: float, mcse: float) -> bool:
    """Whether a trace has too few episodes for a normal interval.

    If episodes are equal and come at random, their number is about (mean / mcse)^2.
    """
    return mean**2 <= _ENOUGH_EPISODES * mcse**2


def upper_limit(mean: float, mcse: float, episode: float, confidence: float) -> float:
    """The upper end of Fay and Feuer's (1997) interval for a weighted sum of Poisson counts.

    That is a quantile of the gamma distribution that has the mean and variance of the sum, after
    one more episode. That one adds `episode` to the mean, or as much as those seen, if it is more.
    """
    seen_episode = mcse**2 / mean if mean else 0.0
    extra = max(episode, seen_episode)
    total = mean + extra
    variance = mcse**2 + extra**2
    return float(gammaincinv(total**2 / variance, (1 + confidence) / 2) * variance / total)
