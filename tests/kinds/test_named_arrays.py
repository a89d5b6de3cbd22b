"""Arrays by name, the smallest for some factors, and fractions in letters."""

import itertools
import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import compexp_dist as cx
from compexp_dist.designs.orthogonal.constructions.mixed import parent_for
from compexp_dist.designs.orthogonal.constructions.named import TAGUCHI, named, standard_name
from compexp_dist.designs.orthogonal.general.size import Size
from tests.arrays import has_strength, levels_in


def test_every_named_array_has_its_size_and_strength_two():
    for name in [*TAGUCHI, *(f"PB{runs}" for runs in range(4, 101, 4))]:
        columns, runs = named(name).columns, int(re.search(r"\d+", name)[0])
        assert columns.shape[1] == runs
        assert Counter((columns.max(axis=1) + 1).tolist()) == TAGUCHI.get(name, {2: runs - 1})
        assert has_strength(columns.T, 2), name


def test_l8_and_l9_are_as_taguchi_prints_them():
    printed = {"L8": "1111111 1112222 1221122 1222211 2121212 2122121 2211221 2212112"}
    printed["L9"] = "1111 1222 1333 2123 2231 2312 3132 3213 3321"
    for name, text in printed.items():
        assert ["".join(map(str, run)) for run in named(name).columns.T + 1] == text.split()


def test_whatever_is_constructed_has_the_strength():
    random, built = np.random.default_rng(0), 0
    for _ in range(400):
        size = Size.of(
            1,
            random.choice([2, 2, 2, 3, 3, 4, 5, 6], random.integers(1, 8)).tolist(),
            random.integers(1, 4),
        )
        size = Size(size.divisor * int(random.integers(1, 7)), size.levels, size.strength)
        if size.runs <= 400 and (parent := parent_for(size)):
            assert not Counter(size.levels) - Counter(parent.levels)
            assert parent.columns.shape == (len(parent.levels), size.runs)
            assert has_strength(parent.columns.T[:, :12], size.strength), size
            built += 1
    assert built > 150


@pytest.mark.parametrize("given", ["l16'", "L'16", "L16b", "L16(4^5)"])
def test_a_name_has_several_spellings(given):
    assert standard_name(given) == "L16'"


def test_factors_take_their_own_values_and_the_columns_with_the_least_aberration():
    factors = {"coat": ["no", "yes"], "t": (300, 400), "mesh": {"values": [1, 2, 4]}}
    frame = cx.orthogonal_array("L18", factors).to_pandas()
    assert [set(frame[name]) for name in factors] == [{"no", "yes"}, {300, 350, 400}, {1, 2, 4}]
    assert not frame.duplicated().any()
    assert has_strength(levels_in(cx.orthogonal_array("L16", 8)), 3)
    with pytest.raises(cx.InputError, match=r"L9 has columns of the levels 3\^4.*coat"):
        cx.orthogonal_array("L9", factors)


@pytest.mark.parametrize(
    ("levels", "runs"),
    [([2] * 9, 12), ([2] + [3] * 5, 18), ([4, 2, 2, 2], 8), ([3] * 8, 27), ([6] * 3, 36)],
)
def test_the_smallest_array_is_found_without_a_name(levels, runs):
    design = cx.orthogonal_array(factors={f"f{k}": (1, q, "int") for k, q in enumerate(levels)})
    assert len(design) == runs
    assert design.max(axis=0).tolist() == levels
    assert has_strength(levels_in(design), 2)


@pytest.mark.slow
def test_runs_come_in_a_seeded_random_order(compexp, run):
    plain = cx.orthogonal_array("L12")
    compexp("design", "--array", "L12", "--shuffle", "--seed", 3, "-o", "runs.csv")
    shuffled = pd.read_csv("runs.csv").to_numpy().tolist()
    assert shuffled != plain.tolist() == sorted(shuffled)
    run({"kind": "oa", "array": "L12"})
    assert cx.export("store.zarr", sampling="ends", shuffle=True, seed=3).tolist() == shuffled
    assert cx.export("store.zarr", sampling="ends", shuffle=True, seed=4).tolist() != shuffled


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"runs": 14, "levels": 2, "factors": 4}, "divisibility.*multiple of 4.*12 or 16 runs"),
        ({"runs": 12, "levels": 2, "factors": 12}, "Rao's bound.*16 runs; 12 runs with 11 factors"),
    ],
)
def test_a_size_with_no_array_says_why_and_names_the_nearest(keys, words):
    with pytest.raises(cx.InputError, match=words):
        cx.orthogonal_array(**keys)


@pytest.mark.parametrize(
    ("levels", "runs", "factors", "resolution"), [(2, 16, 7, 4), (3, 27, 6, 3)]
)
def test_generators_and_aliases_hold_in_the_runs(levels, runs, factors, resolution):
    design = cx.orthogonal_array(runs=runs, levels=levels, factors=factors, rank_by="aberration")
    found, columns = (
        design.result["best"][0],
        dict(zip("ABCDEFG", levels_in(design).T, strict=False)),
    )

    def column(word):
        return (
            sum(int(n or 1) * columns[k] for k, n in re.findall(r"([A-Z])\^?(\d?)", word)) % levels
        )

    assert found["resolution"] == resolution
    assert levels ** (factors - len(found["generators"])) == runs
    for generator in found["generators"]:
        assert np.array_equal(*map(column, generator.split(" = ")))
    pairs = itertools.product(itertools.combinations(columns, 2), ["", "^2"][: levels - 1])
    effects = [*columns, *(a + b + power for (a, b), power in pairs)]
    aliased = {
        frozenset([a, b])
        for a, b in itertools.combinations(effects, 2)
        if len(set(zip(column(a), column(b), strict=True))) == levels
    }
    assert {
        frozenset(p) for chain in found["aliases"] for p in itertools.combinations(chain, 2)
    } == aliased


@pytest.mark.slow
@pytest.mark.parametrize("values", [16, 17, 100, 256])
@pytest.mark.parametrize("sampling", ["ends", "corner", "latin"])
def test_a_factor_of_many_values_takes_each_equally_often(values, sampling):
    factors = {"n": (1, values, "int"), "p": ["on", "off"]}
    design = cx.orthogonal_array("smallest", factors, sampling=sampling, seed=1)
    assert sorted(design.tolist()) == [[n, p] for n in range(1, values + 1) for p in ("off", "on")]


@pytest.mark.slow
def test_a_linear_array_of_many_levels_takes_each_value_too():
    factors = {"n": (1, 17, "int"), "p": (1, 2)}
    design = cx.orthogonal_array(runs=289, levels=17, factors=factors, rank_by="mindist")
    assert Counter(np.asarray(design)[:, 0]) == dict.fromkeys(range(1, 18), 17)


@pytest.mark.slow
def test_a_named_array_is_held_to_the_strength_that_its_columns_reach():
    assert has_strength(levels_in(cx.orthogonal_array("L8", 4, strength=3)), 3)
    with pytest.raises(cx.InputError, match="L8 has strength 2 for these factors"):
        cx.orthogonal_array("L8", 5, strength=3)


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [({"array": "L16"}, "ask for the array L16'"), ({"runs": 8, "levels": 2}, "raise levels")],
)
def test_values_that_an_array_cannot_run_are_told(caplog, keys, remedy):
    cx.plan({"kind": "oa", "factors": {name: {"values": [1, 2, 3, 4]} for name in "abcde"}} | keys)
    assert "only 2 of the 4 values of a" in caplog.text
    assert remedy in caplog.text


@pytest.mark.slow
def test_a_fraction_is_told_by_its_resolution_and_aliases(compexp):
    factors = [word for name in "abcd" for word in ("--factor", f"{name}=1:2")]
    printed = " ".join(compexp("design", "--array", "L8", *factors).stdout.split())
    assert "resolution is IV" in printed
    assert "a:b c:d a:c b:d a:d b:c" in printed
    assert "far apart" not in printed


def test_score_gives_the_strength_words_and_efficiency_of_any_array():
    runs = np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]) * [5, 2, 7] + 1
    array = cx.score(runs)["array"]
    assert (array["strength"], array["word_length_pattern"]) == (2, [0, 0, 1])
    assert array["aliases"] == [["x1", "x2:x3"], ["x2", "x1:x3"], ["x3", "x1:x2"]]

    lopsided = np.vstack([runs, runs[:1]])
    model = np.column_stack([np.ones(5), np.where(lopsided > 1, 1, -1)])
    array = cx.score(lopsided)["array"]
    assert array["strength"] == 0
    efficiency = np.linalg.det(model.T @ model / 5) ** 0.25
    assert array["d_efficiency"] == pytest.approx({"main_effects": efficiency, "interactions": 0})
    assert cx.score(np.random.default_rng(0).random((8, 2)))["array"] is None


def test_plackett_and_burman_alias_by_a_third():
    array = cx.orthogonal_array("L12").summary["array"]
    assert (array["aliases"], array["partial_aliasing"]) == ([], pytest.approx(1 / 3))
