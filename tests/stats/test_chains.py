import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from compexp_dist.stats.chains import summarise
from compexp_dist.stats.condensed import Condensed


def autoregressive(chains, draws, rho=0.9, seed=0):
    noise = np.random.default_rng(seed).normal(size=(chains, draws + 200))
    return lfilter([1], [1, -rho], noise)[:, 200:]


def condensed(traces, piece=997):
    group = Condensed(*traces.shape)
    for start in range(0, traces.shape[1], piece):
        group.add(0, start, traces[:, start : start + piece])
    return group


def summary(*groups):
    return summarise([condensed(traces) for traces in groups], 0.95)


def test_short_traces_get_the_figures_of_arviz():
    traces = autoregressive(4, 5000)
    found = summary(traces)
    assert found.verdict == "converged"
    assert found.mean == pytest.approx(traces.mean())
    assert found.mcse == pytest.approx(array_stats.mcse(traces, method="mean"))
    assert found.ess == pytest.approx(array_stats.ess(traces, method="mean"))
    assert found.rhat == pytest.approx(array_stats.rhat(traces))


@pytest.mark.parametrize("shape", [(2, 600_001), (5000, 700), (1, 20_000)])
def test_the_error_of_condensed_traces_is_the_closed_form(shape):
    traces = autoregressive(*shape) + 1e9
    found = summary(traces)
    assert found.mean == pytest.approx(traces.mean(), rel=1e-14)
    assert found.mcse == pytest.approx(10 / np.sqrt(traces.size), rel=0.15)
    assert found.ess == pytest.approx(traces.size / 19, rel=0.25)


def test_chains_of_unequal_length_are_weighted_by_their_draws():
    short, long = autoregressive(4, 3000), autoregressive(2, 40_000, seed=1)
    found = summary(short, long)
    assert found.mean == pytest.approx((short.sum() + long.sum()) / 92_000)
    assert found.mcse == pytest.approx(10 / np.sqrt(92_000), rel=0.15)


def test_a_tiny_scale_is_not_taken_for_a_constant():
    traces = autoregressive(4, 5000)
    assert summary(traces * 1e-20).ess == pytest.approx(summary(traces).ess)


@pytest.mark.parametrize(
    ("traces", "verdict"),
    [
        (autoregressive(4, 5000) + np.arange(4)[:, None], "disagree"),
        (autoregressive(1, 5000) + np.linspace(0, 5, 5000), "disagree"),
        (np.arange(4.0)[:, None] * np.ones(100), "disagree"),
        (autoregressive(2, 150, rho=0), "few_draws"),
        (autoregressive(4, 3), "few_draws"),
        (np.full((4, 100), 3.0), "never_moved"),
        (np.where(autoregressive(4, 100) > 2, np.nan, 1), "undefined"),
    ],
)
def test_chains_that_cannot_be_trusted_are_not_called_converged(traces, verdict):
    assert summary(traces).verdict == verdict


def test_a_trace_that_never_moved_claims_no_precision():
    found = summary(np.full((4, 100), 3.0))
    assert (found.mean, found.mcse, found.ci, found.ess) == (3, None, None, None)
