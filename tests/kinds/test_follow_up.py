"""Response surface designs, fold-overs, centre points and blocks."""

import itertools

import numpy as np
import pandas as pd
import pytest

import compexp_dist as cx
from compexp_dist.designs.classical import surfaces
from compexp_dist.designs.classical.blocking import blocks_of
from tests.arrays import has_strength, levels_in


def second_order(coded):
    pairs = itertools.combinations_with_replacement(coded.T, 2)
    return np.column_stack([first * second for first, second in pairs])


def quadratic(coded):
    return np.column_stack([np.ones(len(coded)), coded, second_order(coded)])


@pytest.mark.parametrize(
    ("make", "runs_by_factors"),
    [
        (surfaces.central_composite, {2: 8, 3: 14, 4: 24, 5: 26, 6: 44, 8: 80, 11: 150, 17: 290}),
        (surfaces.box_behnken, {3: 12, 4: 24, 5: 40, 6: 48, 7: 56, 8: 112}),
    ],
)
def test_a_surface_design_has_the_textbooks_runs_and_fits_a_quadratic(make, runs_by_factors):
    for factors, runs in runs_by_factors.items():
        assert make(factors).shape == (runs, factors)
        model = quadratic(np.vstack([make(factors), np.zeros(factors)]))
        assert np.linalg.matrix_rank(model) == model.shape[1]


def test_definitive_screening_keeps_main_effects_clear():
    for factors in [*range(3, 24), 39, 56]:
        runs = surfaces.definitive_screening(np.zeros(factors, bool))
        assert len(runs) <= 2 * factors + 6
        assert np.array_equal(runs.T @ runs, (len(runs) - 2) * np.eye(factors))
        assert not (runs.T @ second_order(runs)).any()


def test_a_rotatable_design_predicts_equally_well_all_round():
    design = cx.orthogonal_array("central-composite", 3, axial="rotatable", center_points=3)
    model = quadratic(2 * np.asarray(design) - 1)
    assert (len(model), design.min(), design.max()) == (17, 0, 1)
    directions = np.random.default_rng(0).normal(size=(9, 3))
    terms = quadratic(directions / np.linalg.norm(directions, axis=1, keepdims=True))
    assert np.ptp((terms @ np.linalg.inv(model.T @ model) * terms).sum(axis=1)) < 1e-12


def test_screening_takes_factors_of_two_values():
    factors = {"a": (1, 3), "b": (1, 100, "log"), "n": (1, 9, "int"), "coat": ["no", "yes"]}
    frame = cx.orthogonal_array("definitive-screening", factors).to_pandas()
    assert len(frame) == 10
    assert [sorted(set(frame[name].round(9))) for name in "abn"] == [
        [1, 2, 3],
        [1, 10, 100],
        [1, 5, 9],
    ]
    assert frame.coat.value_counts().tolist() == [5, 5]


def test_a_fold_over_follows_its_array_and_raises_the_strength():
    folded = cx.orthogonal_array("L12", fold=True, blocks=2)
    assert np.array_equal(folded[:12, :-1], cx.orthogonal_array("L12"))
    assert folded["block"].tolist() == [1] * 12 + [2] * 12
    assert has_strength(levels_in(folded)[:, :-1], 3)
    assert folded.summary["array"]["resolution"] == 4
    # Reversing every factor would only repeat this fraction.
    assert len(np.unique(cx.orthogonal_array("L8", 4, fold=True), axis=0)) == 16


# The hidden terms of each order are those of Wu and Hamada, Experiments, chapter 4.
@pytest.mark.parametrize(
    ("factors", "blocks", "hidden"),
    [
        (3, 2, [3]),
        (4, 4, [2, 3, 3]),
        (5, 4, [3, 3, 4]),
        (6, 4, [4, 4, 4]),
        (6, 8, [3] * 4 + [4] * 3),
    ],
)
def test_blocks_hide_the_highest_interactions(factors, blocks, hidden):
    runs = np.array(list(itertools.product((0, 1), repeat=factors)))
    members = np.eye(blocks)[blocks_of(runs, blocks, is_surface=False)]
    orders = [
        order
        for order in range(1, factors + 1)
        for columns in itertools.combinations(2 * runs.T - 1, order)
        if (np.prod(columns, axis=0) @ members).any()
    ]
    assert orders == hidden


@pytest.mark.parametrize(("factors", "blocks"), [(4, 3), (5, 2)])
def test_box_behnken_blocks_are_orthogonal_where_they_can_be(factors, blocks):
    design = cx.orthogonal_array("box-behnken", factors, blocks=blocks)
    means = pd.DataFrame(quadratic(2 * design[:, :-1] - 1)).groupby(design["block"]).mean()
    assert np.ptp(means.to_numpy(), axis=0).max() < 1e-12


@pytest.mark.slow
def test_a_blocked_design_goes_from_the_command_to_its_effects(compexp):
    factors = ["--factor", "t=300:400", "--factor", "p=1:2", "--factor", "v=0:5"]
    options = ["--blocks", 3, "--center-points", 2, "--shuffle", "--seed", 1, "--store", "s.zarr"]
    printed = compexp("design", "--array", "central-composite", *factors, *options, "-o", "r.csv")
    assert "20 runs in 3 factors" in " ".join(printed.stdout.split())
    runs = pd.read_csv("r.csv")
    assert runs.block.tolist() == [1] * 6 + [2] * 6 + [3] * 8
    assert cx.export("s.zarr", shuffle=True).tolist() == runs.to_numpy().tolist()
    responses = 7 * runs.block - (runs.t - 360) ** 2 / 100 - (runs.p - 1.2) ** 2 - (runs.v - 4) ** 2
    top = cx.effects(runs.assign(y=responses), "y")["stationary_point"]
    assert top["point"] == pytest.approx({"t": 360, "p": 1.2, "v": 4})


@pytest.mark.parametrize(
    ("array", "factors", "keys", "words"),
    [
        ("box-behnken", 2, {}, "takes 3 to 16 factors"),
        ("box-behnken", None, {}, "factors is missing"),
        ("central-composite", {"a": (0, 1), "b": ["x", "y"]}, {}, "b has no middle value"),
        ("L8", 3, {"fold": True}, "no fold-over"),
        ("L8", 3, {"blocks": 5}, "under 2 runs in a block"),
        ("L8", {"a": ["x", "y"]}, {"center_points": 1}, "no factor has a middle"),
        ("L8", {"block": (0, 1), "b": (0, 1)}, {"blocks": 2}, "rename that factor"),
        ("L8", 3, {"center_points": 1, "sampling": "corner"}, "leave out sampling"),
        ("composite", 3, {}, "choose from central-composite"),
    ],
)
def test_what_cannot_be_made_is_refused(array, factors, keys, words):
    with pytest.raises(cx.InputError, match=words):
        cx.orthogonal_array(array, factors, **keys)


def test_blocks_are_no_factor_and_centres_take_every_combination():
    blocked = cx.orthogonal_array("L8", 3, blocks=2)
    assert blocked.criteria["mindist"] == cx.score(blocked)["criteria"]["mindist"] == 1
    factors = {"a": (0, 1), "m": ["x", "z"], "n": ["x", "z"]}
    assert len(set(map(tuple, cx.orthogonal_array("L8", factors, center_points=4).tolist()))) == 12
    with pytest.raises(cx.InputError, match="full factorial"):
        cx.plan({"kind": "oa", "runs": 8, "levels": 2, "factors": 3, "fold": True})
