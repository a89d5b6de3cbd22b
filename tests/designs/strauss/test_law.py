"""Chains must have the model's law: by closed forms, reference means and importance sampling."""

from dataclasses import replace

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

from compexp_dist.compiled.random import stream
from compexp_dist.designs.domain import Domain, scatter
from compexp_dist.designs.strauss import tempering
from compexp_dist.designs.strauss.model import Model, Potential
from compexp_dist.designs.strauss.moves import MOVES
from compexp_dist.designs.strauss.tuning import SHARE
from compexp_dist.space import Space
from compexp_dist.space.factors import Factor
from tests.designs.strauss.obvious import pairs_and_energy, plain, recorded, started, with_margins


def agrees(trace, expected, error=0.0):
    return abs(trace.mean() - expected) < 4 * np.hypot(array_stats.mcse(trace[None]), error)


def two_point_mean(radius, gamma, factors):
    q = (
        2 * radius - radius**2
        if factors == 1
        else np.pi * radius**2 - 8 * radius**3 / 3 + radius**4 / 2
    )
    return gamma * q / (gamma * q + 1 - q)


@pytest.mark.parametrize("factors", [1, 2])
@pytest.mark.parametrize("auto", [False, True])
def test_two_points_have_the_closed_form(factors, auto):
    _, pairs, _ = recorded(started(plain(2, factors, 0.5, 0.2), auto), 200_000)
    assert agrees(pairs, two_point_mean(0.5, 0.2, factors))


def test_a_wrong_sampler_fails_that_test():
    """This one counts only the sweeps that moved, as if a refusal were no step."""
    designs, pairs, _ = recorded(started(plain(2, 2, 0.5, 0.2), auto=False), 200_000)
    assert not agrees(
        pairs[1:][np.diff(designs, axis=0).any(axis=(1, 2))], two_point_mean(0.5, 0.2, 2)
    )


@pytest.mark.parametrize(
    ("size", "alpha", "margin", "moves", "sweeps", "mean", "error"),
    [
        ((20, 2, 0.19), 0, None, (False, True), 150_000, 4.5427 * np.log(10), 0.004),
        ((20, 2, 0.19), 0.5, None, (False, True), 100_000, 9.554, 0.004),
        ((20, 2, 0.19), 0.5, 0.0375, (False, True), 300_000, 18.03, 0.03),
        ((100, 10, 0.8), 0, None, (False, True), 30_000, 22.50, 0.07),
        ((100, 10, 0.8), 0.5, None, (False, True), 10_000, 31.89, 0.03),
        ((100, 10, 0.8), 0.5, 0.0075, (True,), 100_000, 391.9, 0.5),
    ],
)
@pytest.mark.slow
def test_the_mean_energy_is_the_reference(size, alpha, margin, moves, sweeps, mean, error):
    model = plain(*size, 0.1, alpha)
    for auto in moves:
        chain = started(with_margins(model, margin) if margin else model, auto)
        chain.advance(3000, tune=True)
        assert agrees(
            np.concatenate([d.energy.copy() for d in chain.draws(sweeps // 5, 5)]), mean, error
        )


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize(("margin", "mean", "error"), [(None, 9.554, 0.004), (0.0375, 18.03, 0.03)])
def test_each_move_alone_has_the_reference_mean(move, margin, mean, error):
    model = plain(20, 2, 0.19, 0.1, 0.5)
    chain = started(with_margins(model, margin) if margin else model, auto=True)
    chain.advance(3000, tune=True)
    chain.state.tuning[:, SHARE] = np.equal(MOVES, move)
    assert agrees(np.concatenate([d.energy.copy() for d in chain.draws(40_000, 5)]), mean, error)


def log_weight(x):
    return np.where(
        np.hypot(x[..., 0] - 0.6, x[..., 1] - 0.3) > 0.2, np.log(0.2 + x[..., 0]), -np.inf
    )


def intensity(v):
    return np.exp(log_weight(np.column_stack([v[:, 0], np.log10(v[:, 1])])))


LINEAR = Space((Factor("a"), Factor("b", 1, 10, log=True)), rows=((1, 0.1),), limits=(1.2,))
DOMAINS = {
    "plain": Domain(Space.cube(2)),
    "gaussian": Domain(Space.cube(2), (0.3, 1.2), (0.25, 0.5)),
    "linear": Domain(LINEAR),
    "all": Domain(LINEAR, (0.3, 1.2), (0.25, 0.5), intensity),
}


def small_model(domain):
    main = Potential((0, 1), (2, 0.5), 0.45, 0.3, 0.5)
    return with_margins(
        Model(3, domain, (main,), existing=((0.2, 0.7), (0.25, 0.7))), 0.1, gamma=0.4
    )


def features(model, designs):
    free = designs[:, -model.points :]
    return [
        pairs_and_energy(model, designs)[1],
        *free.mean(axis=1).T,
        (free.prod(axis=2)).mean(axis=1),
        (free**2).mean(axis=(1, 2)),
    ]


@pytest.fixture(scope="module", params=DOMAINS)
def exact(request):
    model = small_model(DOMAINS[request.param])
    return model, means_of(model)


def means_of(model):
    """Of the features of three points in two factors, with errors, by importance sampling."""
    x, domain = np.random.default_rng(0).random((600_000, 3, 2)), model.domain
    existing = np.reshape(model.existing, (1, -1, 2)).repeat(len(x), axis=0)
    designs = np.concatenate([existing, x], axis=1)
    logs = (
        -0.5 * (((x - domain.mean) / domain.sd) ** 2).sum(axis=2) if domain.mean else 0 * x[..., 0]
    )
    if domain.space.limits:
        logs[x[..., 0] + 0.1 * 10 ** x[..., 1] > 1.2] = -np.inf
    if domain.intensity:
        logs += log_weight(x)
    values = features(model, designs)
    weights = np.exp(logs.sum(axis=1) - values[0])
    weights /= weights.sum()
    return [(weights @ v, np.linalg.norm(weights * (v - weights @ v))) for v in values]


@pytest.mark.slow
@pytest.mark.parametrize("move", ["paper", "auto", *MOVES])
def test_each_move_keeps_the_law_under_every_option(exact, move):
    model, expected = exact
    chain = started(model, auto=move != "paper")
    chain.advance(1000, tune=True)
    if move in MOVES:
        chain.state.tuning[:, SHARE] = np.equal(MOVES, move)
    designs = recorded(chain, 15_000 if model.domain.log_weight else 100_000)[0]
    for trace, (mean, error) in zip(features(model, designs), expected, strict=True):
        assert agrees(trace, mean, error)


@pytest.mark.parametrize(
    ("mean", "sd"), [(0.3, 0.1), (0.9, 0.5), (0, 0.2), (1.5, 0.1), (-40, 1), (-0.1, 30), (9, 0.01)]
)
def test_the_truncated_gaussian_is_scipys_even_far_outside(mean, sd):
    places = np.empty((500_000, 1))
    scatter(Domain(Space.cube(1), (mean,), (sd,)).arrays, stream(3), places)
    assert (
        stats.kstest(
            places[:, 0], stats.truncnorm(-mean / sd, (1 - mean) / sd, mean, sd).cdf
        ).pvalue
        > 1e-3
    )


@pytest.mark.parametrize(
    ("rows", "limits", "mean", "variance"),
    [
        ([(1,) * 10], [1], 1 / 11, 10 / 121 / 12),
        ([(1, 1), (-1, -1)], [1.000001, -1], 1 / 2, 1 / 12),
    ],
    ids=["simplex", "sliver"],
)
def test_a_domain_too_small_to_hit_is_filled_evenly(rows, limits, mean, variance):
    d = len(rows[0])
    domain = Domain(replace(Space.cube(d), rows=tuple(rows), limits=tuple(limits)))
    chain = started(replace(plain(20, d, 0.1, 1), domain=domain), auto=True)
    chain.advance(500, tune=True)
    designs = recorded(chain, 20_000)[0]
    assert (designs @ np.transpose(rows) <= np.add(limits, 1e-15)).all()
    assert agrees(designs[:, :, 0].mean(axis=1), mean)
    assert designs[:, :, 0].var() == pytest.approx(variance, rel=0.05)


@pytest.mark.parametrize("gamma", [1e-300, 0.01, 0.6])
@pytest.mark.parametrize("radius", [1e-9, 0.07, 0.5, 0.9])
def test_coordinates_that_aim_at_gaps_have_the_closed_form(radius, gamma):
    model = with_margins(plain(2, 1, 0.1, 1), radius, gamma)
    chain = started(model, auto=True)
    chain.state.tuning[:, SHARE] = np.equal(MOVES, "coordinate")
    chain.advance(1000)
    gaps = np.ptp(recorded(chain, 100_000)[0][:, :, 0], axis=1)
    close, moment = 2 * radius - radius**2, radius**2 - 2 * radius**3 / 3
    assert agrees(gaps, (gamma * moment + 1 / 3 - moment) / (gamma * close + 1 - close))


@pytest.mark.parametrize("domain", ["plain", "gaussian", "all"])
@pytest.mark.slow
def test_a_tempered_chain_has_the_law(domain, monkeypatch):
    """A mild gamma is tempered here, so that importance sampling can give the answer."""
    monkeypatch.setattr(tempering, "HARD_CORE_BETA", 1.0)
    model = replace(plain(3, 2, 0.5, 0.01), domain=DOMAINS[domain])
    chain = started(model, auto=True, tempered=True)
    chain.advance(1000, tune=True)
    designs = recorded(chain, count := 10_000 if model.domain.log_weight else 100_000)[0]
    assert chain.counts[0].sum() > 1.5 * 3 * (1000 + count)
    for trace, (mean, error) in zip(features(model, designs), means_of(model), strict=True):
        assert agrees(trace, mean, error)


def test_a_tempered_hard_core_has_the_closed_form():
    chain = started(plain(2, 2, 0.95, 1e-6), auto=True, tempered=True)
    chain.advance(1000, tune=True)
    assert agrees(recorded(chain, 2_000_000)[1], two_point_mean(0.95, 1e-6, 2))
