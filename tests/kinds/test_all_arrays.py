"""Arrays that need not be linear. Compiling their search takes too long for the quick suite."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import compexp_dist as cx
from compexp_dist.designs.orthogonal.general import tree
from compexp_dist.designs.orthogonal.general.labelling import Labelling, canonical_form
from compexp_dist.designs.orthogonal.general.size import Size
from compexp_dist.designs.orthogonal.general.survey import survey
from compexp_dist.jobs.destination import Destination
from compexp_dist.jobs.job_file import JobFile
from tests.arrays import has_strength, levels_in
from tests.reference import LEAST_ABERRATION, SERIES
from tests.samples import receipts

pytestmark = pytest.mark.slow
ALL = {"kind": "oa", "family": "all"}


def best(**keys):
    return cx.orthogonal_array(**keys, sampling="corner")


@pytest.mark.parametrize(
    ("runs", "strength", "first", "others", "fewest", "classes", "least"), SERIES
)
def test_counts_and_least_aberration_are_oapackages(
    runs, strength, first, others, fewest, classes, least
):
    for factors, (count, words) in enumerate(itertools.zip_longest(classes, least), fewest):
        levels = first + [others] * (factors - len(first))
        keys = {
            "runs": runs,
            "levels": levels,
            "strength": strength,
            "rank_by": "aberration",
            "keep": 1,
        }
        if not count:
            with pytest.raises(cx.InputError, match=r"Rao's bound|a finished search found none"):
                best(family="all", **keys)
            continue
        design = best(family="all", **keys)
        found = [*design.result["best"][0]["word_length_pattern"], 0, 0][2:5]
        assert (design.result["classes"], design.result["exhaustive"]) == (count, True)
        assert np.multiply(found, runs**2) == pytest.approx(words)
        assert has_strength(levels_in(design), strength)


@pytest.mark.parametrize(
    ("runs", "levels", "strength", "classes"),
    [  # Schoen, Eendebak and Nguyen (2010), and the main classes of Latin squares.
        (40, [2] * 20, 3, [3, 3, 9, 25, 105, 213, 353, 260, 235, 132, 96, 36, 26, 7, 6, 3, 3]),
        (54, [3] * 5, 3, [7, 4]),
        (96, [2] * 8, 4, [4, 9, 4, 0]),
        (25, [5] * 6, 2, [2, 1, 1, 1]),
    ],
)
def test_other_published_series_come_out(runs, levels, strength, classes):
    list((walk := tree.Tree(Size.of(runs, levels, strength))).batches())
    assert walk.tallies[strength + 1 :, tree.CLASSES].tolist() == classes
    assert tree.is_complete(walk.tallies)


def test_arrays_of_strength_one_are_those_of_brute_force():
    def partitions(levels):
        columns = set(itertools.permutations(np.arange(6) % levels))
        return {
            frozenset(frozenset(np.flatnonzero(np.equal(c, g))) for g in range(levels))
            for c in columns
        }

    left = {
        (three, frozenset(twos))
        for three in partitions(3)
        for twos in itertools.combinations_with_replacement(partitions(2), 2)
    }
    classes = 0
    while left:
        three, twos = left.pop()
        for order in itertools.permutations(range(6)):

            def moved(partition, order=order):
                return frozenset(frozenset(order[i] for i in block) for block in partition)

            left.discard((moved(three), frozenset(map(moved, twos))))
        classes += 1
    assert best(family="all", runs=6, levels=[2, 3, 2], strength=1).result["classes"] == classes


def test_the_double_count_notices_a_subtree_that_is_left_out():
    list((walk := tree.Tree(Size.of(20, [2] * 8, 2), [1] * 7 + [50])).batches())
    assert not tree.is_complete(walk.tallies)


def test_the_canonical_form_is_the_same_within_a_class_and_differs_between_them():
    random, work = np.random.default_rng(0), Labelling.of(np.full(8, 3), 18)
    (arrays,) = tree.Tree(Size.of(18, [3] * 6, 2)).batches()
    forms = []
    for array in arrays:
        relabelled = np.array([random.permutation(3)[column] for column in array])
        other = random.permutation(relabelled)[:, random.permutation(18)]
        forms.append(canonical_form(work, array, np.ones(18, int)))
        assert canonical_form(work, other, np.ones(18, int)) == forms[-1]
    assert len(set(forms)) == 8


def test_shards_add_up_to_one_undivided_search_and_resume(run, monkeypatch):
    job = ALL | {"runs": 20, "levels": 2, "factors": 9, "rank_by": "mindist", "keep": 5}
    (whole,) = run(job, "whole.zarr")["cases"]
    monkeypatch.setattr("compexp_dist.designs.orthogonal.general.survey._MOST_REPEATED", 100)
    assert run(job)["cases"] == [whole]
    assert len(receipts()) > max(4, len(receipts("whole.zarr")))
    receipts()[0].unlink()
    assert not cx.aggregate("store.zarr", partial=True)["cases"][0]["exhaustive"]
    assert run(job)["cases"] == [whole]


def test_the_estimate_of_a_large_search_is_near_the_published_count():
    found = survey(Size.of(24, [2] * 10, 2), 60.0).classes
    assert found[8:] == pytest.approx([1_470_157, 12_952_435, 38_592_861], rel=0.3)


@pytest.mark.parametrize("criterion", ["entropy", "mindist", "imse"])
def test_the_best_order_of_the_levels_is_that_of_brute_force(criterion):
    keys = {"family": "all", "runs": 18, "levels": [3, 3, 2], "strength": 2, "rank_by": criterion}
    design, values = best(**keys), []
    for array in best(**keys | {"rank_by": "aberration"}).result["best"]:
        for orders in itertools.product(
            *(itertools.permutations(range(q)) for q in keys["levels"])
        ):
            points = np.column_stack(
                [
                    np.take(o, c) / len(o)
                    for o, c in zip(orders, np.transpose(array["array"]), strict=True)
                ]
            )
            ranges = dict.fromkeys(["x1", "x2", "x3"], (0, 1))
            values.append(
                cx.score(points, ranges=ranges, criteria=[criterion])["criteria"][criterion]
            )
    choose = min if criterion == "imse" else max
    assert design.criteria[criterion] == pytest.approx(choose(v for v in values if v is not None))
    assert design.result["best"][0][criterion] == pytest.approx(design.criteria[criterion])
    assert design.result["orders"]["exhaustive"]


def test_too_many_orders_are_climbed_and_said_to_be():
    keys = {"runs": 18, "levels": 3, "factors": 7}
    every, some = best(**keys).result, best(**keys, orders=200).result
    assert (every["orders"]["exhaustive"], some["orders"]["exhaustive"]) == (True, False)
    assert some["best"][0]["entropy"] == pytest.approx(every["best"][0]["entropy"], rel=0.1)


def test_d_efficiency_is_that_of_the_model_matrix():
    design = best(runs=20, levels=2, factors=5, rank_by="d_efficiency", interactions=True)
    signs = 4 * np.asarray(design) - 1
    model = np.column_stack(
        [np.ones(20), signs, *(a * b for a, b in itertools.combinations(signs.T, 2))]
    )
    values = [array["d_efficiency"] for array in design.result["best"]]
    assert values[0] == pytest.approx(np.linalg.det(model.T @ model / 20) ** (1 / 16))
    assert values == sorted(values, reverse=True)
    assert values[-1] == 0


def test_a_budget_gives_a_good_array_that_is_not_called_exhaustive(run):
    job = ALL | {"runs": 24, "levels": 2, "factors": 12, "strength": 2, "rank_by": "aberration"}
    (case,) = run(job | {"budget": 1, "seed": 1})["cases"]
    assert not case["exhaustive"]
    assert has_strength(np.array(case["best"][0]["array"]), 3)
    mixed = {"runs": 24, "levels": [2] * 8 + [3, 4], "budget": 1, "seed": 1}
    assert has_strength(levels_in(design := best(**mixed)), 2)
    assert design.tolist() == best(**mixed).tolist()


def test_the_family_is_linear_unless_other_arrays_are_stronger(run):
    mixed = {"kind": "oa", "runs": 18, "levels": [2] + [3] * 5, "rank_by": "mindist", "keep": 1}
    families = [
        best(**job).result["family"]
        for job in ({"runs": 16, "levels": 2, "factors": 5}, {"runs": 16, "levels": [4, 2, 2]})
    ]
    assert families == ["linear", "all"]
    assert run(mixed)["cases"][0]["strength"] == 2
    # A store that was made when every search was linear keeps its answer.
    linear = JobFile.read(mixed | {"family": "linear", "seed": 0}).resolve()
    settings = JobFile.read(mixed | {"seed": 0}).settings[0]
    older = replace(linear, cases=[replace(linear.cases[0], settings=settings)])
    Destination(lambda _: older, "old.zarr", False).open()
    (case,) = run(mixed, "old.zarr")["cases"]
    assert (case["family"], case["strength"]) == ("linear", 1)


def test_mixed_arrays_go_through_export_report_eise_and_compare(run, compexp):
    factors = {"a": [0, 1], "b": [10, 20], "c": [0, 1]}
    job = ALL | {"runs": 18, "levels": [2, 3, 3], "factors": factors, "theta": [2, 9]}
    (case,) = run(job | {"rank_by": "eise", "function": "jourdan"})["cases"]
    assert "double count" in compexp("aggregate", "store.zarr").stdout
    assert set(cx.export("store.zarr", sampling="ends")[:, 1]) == {10, 15, 20}
    cx.export_results("store.zarr", "results.csv")
    assert "design.png" in cx.report("store.zarr", "page.html", figures=".")
    cx.export("store.zarr", "best.csv", sampling="corner")
    designs = [
        {"store": "store.zarr"},
        {"file": "best.csv"},
        {"array": "L18"},
        {"runs": 12, "levels": [2, 3, 2], "strength": 2, "family": "all"},
    ]
    judged = {
        "kind": "eise",
        "function": "jourdan",
        "factors": factors,
        "theta": 2,
        "designs": designs,
    }
    errors = {d["name"]: d["eise"][0] for d in run(judged, "eise.zarr")["cases"][0]["designs"]}
    assert (
        errors["store #1"]
        == pytest.approx(errors["best.csv"])
        == pytest.approx(case["best"][0]["eise"])
    )
    assert {"L18", "12 runs #1", "12 runs #2"} <= errors.keys()
    families = {"oa": {"levels": [2, 3, 2]}, "taguchi": {"array": "L18"}}
    study = {"kind": "compare", "function": "jourdan", "factors": 3, "points": 12, "replicates": 2}
    found = run(study | {"test": "sobol", "test_points": 16, "designs": families}, "compare.zarr")
    assert [family["runs"] for family in found["cases"][0]["designs"].values()] == [12, 18]


@pytest.mark.parametrize(
    ("levels", "runs", "factors", "words"),
    [e for e in LEAST_ABERRATION if e[1:3] < (128, 30) or e[0] == 3],
)
def test_least_aberration_is_that_of_the_catalogues(levels, runs, factors, words):
    result = best(runs=runs, levels=levels, factors=factors, rank_by="aberration", keep=1).result
    found = [*result["best"][0]["word_length_pattern"], 0, 0][2:6]
    assert found == [(levels - 1) * count for count in words]
    assert result["exhaustive"]


@pytest.mark.parametrize(
    ("levels", "runs", "factors"), [(2, 32, 9), (2, 32, 17), (3, 27, 9), (4, 64, 7), (3, 81, 9)]
)
def test_the_bounded_search_finds_what_a_visit_of_every_fraction_does(
    monkeypatch, levels, runs, factors
):
    patterns = []
    for is_bounded in (True, False):
        monkeypatch.setattr(
            "compexp_dist.kinds.oa.stages.selection._has_many_fractions", lambda _, b=is_bounded: b
        )
        result = best(
            runs=runs, levels=levels, factors=factors, rank_by="aberration", keep=1
        ).result
        assert result.get("bounded", False) == is_bounded
        patterns.append(result["best"][0]["word_length_pattern"])
    assert patterns[0] == patterns[1]
