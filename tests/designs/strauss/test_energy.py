"""The fast bookkeeping against the definition."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from compexp_dist.compiled.cpu import TILINGS
from compexp_dist.compiled.random import stream
from compexp_dist.criteria.distances import mindist
from compexp_dist.designs.domain import Domain
from compexp_dist.designs.strauss import adjacency, cells
from compexp_dist.designs.strauss.model import Potential
from compexp_dist.designs.strauss.recording import Recording
from compexp_dist.designs.strauss.sampler import Chain, first_state
from compexp_dist.designs.strauss.screen import arrays as screen
from compexp_dist.space import Space
from tests.designs.strauss.obvious import pairs_and_energy, plain, recorded, started, with_margins

FIXED = tuple(map(tuple, np.random.default_rng(0).random((40, 3))))
MODELS = {
    "one point": plain(1, 3, 0.5, 0.1),
    "one factor": plain(700, 1, 0.002, 0.1, 1),
    "cells": plain(1500, 2, 0.03, 0.1),
    "cells in three factors": plain(1500, 3, 0.07, 0.01, 0.5),
    "clusters": plain(600, 2, 0.45, 0.1),
    "many factors": plain(70, 40, 2.3, 0.3, 2.5),
    "wider than the cube": plain(33, 2, 50.0, 0.1, 1),
    "hard core": plain(30, 2, 0.15, 1e-300),
    "margins": with_margins(plain(300, 3, 0.15, 0.1), 0.0025, alpha=0.5),
    "everything": replace(
        plain(200, 3, 1, 1),
        potentials=(
            Potential((0, 1, 2), (4, 1, 0.25), 0.2, 0.1, 0.5),
            Potential((0, 2), (1, 1), 0.05, 0.2, 0),
        ),
        existing=FIXED,
    ),
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("auto", [False, True])
def test_running_sums_equal_the_definition(model, auto):
    designs, pairs, energy = recorded(started(model, auto), 2, thin=25)
    expected = pairs_and_energy(model, designs)
    assert pairs.tolist() == expected[0].tolist()
    assert energy == pytest.approx(expected[1], rel=1e-10)
    assert designs[-1, : len(model.existing)].tolist() == list(map(list, model.existing))
    assert ((designs >= 0) & (designs <= 1)).all()


@pytest.mark.parametrize("alpha", [0, 0.5])
def test_every_decision_is_that_of_algorithm_1_in_float64(alpha):
    model = plain(40, 3, 0.3, 0.1, alpha)
    random = np.random.Generator(np.random.SFC64(np.random.SeedSequence(1, spawn_key=[0])))
    x = random.random((40, 3))
    for _ in range(30):
        for chance, pick, place in zip(
            1 - random.random(40), random.random(40), random.random((40, 3)), strict=True
        ):
            y = x.copy()
            y[int(40 * pick)] = place
            x = (
                y
                if chance < np.exp(pairs_and_energy(model, x)[1] - pairs_and_energy(model, y)[1])
                else x
            )
    chain = started(model, auto=False)
    chain.advance(30)
    assert np.array_equal(chain.state.design, x)


@pytest.mark.parametrize("nudge", [-1e-13, 1e-13])
@pytest.mark.parametrize(("factors", "spread"), [(1, 1), (1, 1e-3), (6, 1), (6, 1e-4), (60, 1)])
def test_pairs_at_the_very_edge_of_the_radius_fall_on_the_right_side(nudge, factors, spread):
    for design in 1 - spread * np.random.default_rng(5).random((100, 2, factors)):
        model = plain(2, factors, np.linalg.norm(design[0] - design[1]) + nudge, 0.1)
        state = first_state(model, stream(1, 0))._replace(design=design)
        for index in (adjacency.empty(model), cells.empty(model)):
            assert recorded(Chain(model, state, False, index=index), 1, thin=0)[1] == [nudge > 0]


@pytest.mark.parametrize("name", [name for name in MODELS if adjacency.fits(MODELS[name])])
@pytest.mark.parametrize(
    "tiling", [pytest.param("avx512f", marks=pytest.mark.slow), "avx", "neon", "sse2"]
)
def test_both_indices_give_one_chain_with_every_tiling(name, tiling):
    model = MODELS[name]
    indices = adjacency.empty(model, TILINGS[tiling]), cells.empty(model)
    chains = [started(model, auto=True, index=index) for index in indices]
    for chain in chains:
        chain.advance(100, tune=True)
    np.testing.assert_equal(*(recorded(chain, 3) for chain in chains))


@pytest.mark.parametrize("name", ["cells", "margins", "everything"])
def test_a_chain_goes_on_from_its_state_as_if_it_had_never_stopped(name):
    model = MODELS[name]
    whole, cut = started(model, auto=True), started(model, auto=True)
    whole.advance(150, tune=True)
    for sweeps in (1, 99, 50):
        cut = Chain(model, cut.state, auto=True)
        cut.advance(sweeps, tune=True)
    tuned = whole.state.tuning.copy()
    np.testing.assert_equal(recorded(whole, 5), recorded(Chain(model, cut.state, auto=True), 5))
    assert np.array_equal(whole.state.tuning, tuned)


CUT_CUBE = Domain(replace(Space.cube(3), rows=((1.0, 1.0, 1.0),), limits=(2.4,)))
SCREENED = {
    **{name: model for name, model in MODELS.items() if screen.suits(model)},
    "ten factors": plain(110, 10, 0.8, 0.1),
    "ten factors with values": plain(110, 10, 0.8, 0.1, 0.5),
    "a whole block": plain(32, 2, 0.15, 0.1),
    "one beyond two words": plain(129, 1, 0.004, 0.3, 1),
    "finer than the grid": plain(200, 1, 1e-5, 0.5),
    "a hundred factors": plain(50, 100, 3.9, 0.1),
    # Steps that follow the shape of these domains go far outside the cube.
    "constrained": replace(plain(40, 3, 0.05, 0.1), domain=CUT_CUBE),
    "constrained with values": replace(plain(40, 3, 0.05, 0.1, 0.5), domain=CUT_CUBE),
}


def test_a_proposal_far_outside_the_cube_has_no_neighbour_in_an_empty_lane():
    chain = started(SCREENED["constrained"], auto=True)
    chain.state.tuning[:, :2] = [[0, 0], [0, 0], [1, 50.0], [0, 0]]
    for _ in range(20):
        chain.advance(1)
        assert np.abs(chain._arrays.proposals.locations).max() > 3
        assert not (chain._index.adjacency.probe_neighbours >> 40).any()


@pytest.mark.parametrize("model", SCREENED.values(), ids=SCREENED)
@pytest.mark.parametrize("tempered", [False, True])
def test_screening_a_block_of_proposals_changes_no_number(model, tempered):
    indices = None, adjacency.empty(model)
    chains = [started(model, True, index=index, tempered=tempered) for index in indices]
    assert isinstance(chains[0]._index, screen.Screen)
    for chain in chains:
        chain.advance(120, tune=True)
    np.testing.assert_equal(*(recorded(chain, 40) for chain in chains))
    np.testing.assert_equal(*(chain.state for chain in chains))


@pytest.mark.parametrize("name", ["ten factors", "ten factors with values", "hard core"])
def test_a_recording_has_the_mindist_of_every_design_and_the_best_by_each_trace(name):
    model, traces = SCREENED[name], ("pairs", "energy", "mindist")
    designs, pairs, energy = recorded(started(model, auto=True), 1500)
    found = Recording(traces, 1, 1.0).record(model, started(model, auto=True), 1500)
    assert np.array_equal(found["mindist"], mindist(designs))
    best_draws = [pairs.argmin(), energy.argmin(), mindist(designs).argmax()]
    assert np.array_equal(found["best_design"][0], designs[best_draws])


@pytest.mark.parametrize(
    "model", [*MODELS.values(), replace(MODELS["cells in three factors"], existing=FIXED)][1:]
)
def test_the_suspects_include_the_closest_pair(model):
    fixed = len(model.existing)
    for draws in started(model, auto=True).draws(6, thin=5):
        expected = [
            min(pdist(x[fixed:]).min(), cdist(x[:fixed], x[fixed:]).min(initial=9))
            for x in draws.designs
        ]
        assert mindist(draws.designs, fixed, draws.suspects) == pytest.approx(expected)
