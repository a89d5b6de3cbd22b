import csv
import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import compexp_dist
from compexp_dist import InputError
from compexp_dist.designs.orthogonal.candidates import WHOLE
from compexp_dist.jobs.stored_job import StoredJob
from tests import reference
from tests.designs.orthogonal import obvious
from tests.samples import receipts, small
from tests.surrogates.kriging import obvious as kriging


@pytest.mark.slow
def test_the_optima_of_the_papers_tables_are_found(run):
    cases = [
        dict(zip(("levels", "runs", "factors"), row, strict=False)) for row in reference.OPTIMA
    ]
    found = run({"kind": "oa", "case": cases, "vary": {"rank_by": ["entropy", "mindist"]}})["cases"]
    for row, by_entropy, by_mindist in zip(reference.OPTIMA, found[::2], found[1::2], strict=True):
        best = by_entropy["best"][0]["entropy"], by_mindist["best"][0]["mindist"]
        assert (by_entropy["strength"], by_entropy["classes"], *best) == pytest.approx(
            row[3:], rel=1e-10
        )


@pytest.mark.parametrize(
    ("levels", "runs", "factors", "entropy", "mindist"), reference.LARGER_OPTIMA
)
@pytest.mark.slow
def test_larger_searches_find_the_reference_optimum(run, levels, runs, factors, entropy, mindist):
    job = {"kind": "oa", "levels": levels, "runs": runs, "factors": factors}
    first, second = run(job | {"vary": {"rank_by": ["entropy", "mindist"]}})["cases"]
    assert (first["best"][0]["entropy"], second["best"][0]["mindist"]) == pytest.approx(
        (entropy, mindist)
    )
    assert first["arrays"] == first["closed_form"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{}, {"rank_by": "mindist"}, {"rank_by": "aberration"}, {"cosets": True, "factors": 3}]
)
def test_ties_fall_as_in_one_undivided_search(run, keys):
    job = small("oa", keep=60, **keys)
    run(job)
    result = StoredJob.open("store.zarr").result(0)
    found, expected = result._search._summary, result.case.method.search.run(WHOLE, None)
    assert result.states["search"].stage.shards > 1
    assert (found.counts, found.histograms) == (expected.counts, expected.histograms)
    for part in ("columns", "shifts"):
        assert np.array_equal(*(getattr(f.leaders[0].arrays, part) for f in (found, expected)))


def test_the_exported_array_is_the_ranked_one_in_the_users_units(run):
    factors = {"a": [10, 17], "b": [0, 1], "c": {"range": [1, 10**7], "scale": "log"}}
    second = run(small("oa", factors=factors))["cases"][0]["best"][1]
    a, b, c = compexp_dist.export("store.zarr", rank=2).T
    points = np.column_stack([a - 10, 7 * b, np.log10(c)]) / 7
    assert obvious.strength(np.rint(7 * points), 7) == 2
    assert (obvious.entropy(points, 5), pdist(points).min()) == pytest.approx(
        (second["entropy"], second["mindist"])
    )


def test_an_ill_conditioned_class_is_flagged_and_ranks_last(run):
    case = run({"kind": "oa", "levels": 11, "runs": 121, "factors": 3, "theta": 1.6, "keep": 99})[
        "cases"
    ][0]
    flags = [b["ill_conditioned"] for b in case["best"]]
    assert flags == sorted(flags) == [b["entropy"] is None for b in case["best"]]
    assert 0 < case["ill_conditioned"] == sum(flags) < case["classes"]


@pytest.mark.slow
def test_a_partial_search_is_never_called_exhaustive(run, compexp):
    assert run(small("oa"))["cases"][0]["exhaustive"]
    receipts()[0].unlink()
    case = compexp_dist.aggregate("store.zarr", partial=True)["cases"][0]
    assert not case["exhaustive"]
    assert case["classes"] < 234
    assert "a better array may exist" in compexp("aggregate", "store.zarr", "--partial").stdout


def test_counts_beyond_64_bits_are_exact(run):
    case = run({"kind": "oa", "levels": 2, "runs": 4, "factors": 60})["cases"][0]
    assert case["arrays"] == (3**60 - 3) // 6


def search(run, store="store.zarr", **keys):
    return run({"kind": "oa"} | keys, store)["cases"][0]


def fits(points, frequencies):
    terms = kriging.terms(points, "trigonometric", np.array(frequencies))
    return np.linalg.matrix_rank(terms, tol=1e-8) == terms.shape[1]


@pytest.mark.parametrize(
    ("levels", "rank", "frequencies"),
    [
        (5, 2, [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 2], [1, 1, 0, 0], [0, 0, 0, 2]]),
        (
            3,
            3,
            [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [1, 1, 0, 0], [1, -1, 0, 0]],
        ),
        (4, 2, [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 1, 1], [1, 2, 0]]),
    ],
)
def test_frequencies_keep_the_arrays_whose_model_matrix_has_full_rank(
    run, levels, rank, frequencies
):
    factors = len(frequencies[0])
    found = search(
        run, levels=levels, runs=levels**rank, factors=factors, strength=1, frequencies=frequencies
    )
    able = [
        runs
        for runs in obvious.arrays(levels, rank, factors, 1)
        if fits(runs / levels, frequencies)
    ]
    assert (found["arrays"], found["classes"]) == (len(able), len(set(map(obvious.class_of, able))))
    assert found["arrays"] < found["searched"]["arrays"]
    assert found["best"][0]["entropy"] == pytest.approx(
        max(obvious.entropy(runs / levels, 5) for runs in able)
    )
    for best in found["best"]:
        assert fits(obvious.runs_of(np.array(best["generator"]), levels) / levels, frequencies)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"levels": 3, "runs": 9, "frequencies": "interactions"},
            r"confounds \(.*with.*smallest run size that works is 27",
        ),
        (
            {"levels": 7, "runs": 49, "factors": 5, "frequencies": "interactions"},
            "smallest run size that (is known to )?works? is 343",
        ),
        (
            {"levels": 3, "runs": 27, "frequencies": {"main": 2}},
            r"\(1, 0, 0\) with \(2, 0, 0\).*No run size works",
        ),
        ({"levels": 2, "runs": 8, "frequencies": "main"}, "with its negative"),
        (
            {
                "levels": 3,
                "runs": 9,
                "strength": 2,
                "frequencies": [[0, 0, 1], [1, 1, 0], [1, 2, 0]],
            },
            "lower strength can",
        ),
    ],
)
def test_frequencies_that_nothing_fits_are_explained(keys, message):
    with pytest.raises(InputError, match=message):
        compexp_dist.plan({"kind": "oa", "factors": 3} | keys)


def lopsided(x):
    return np.sin(3 * x[:, 0]) + x[:, 1] * x[:, 2] ** 2


@pytest.mark.parametrize(("function", "cosets"), [("model.py:f", False), ("jourdan", True)])
def test_ranking_by_eise_equals_brute_force_over_all_subspaces(run, function, cosets):
    Path("model.py").write_text(
        "import numpy as np\ndef f(x): return np.sin(3 * x[:, 0]) + x[:, 1] * x[:, 2] ** 2"
    )
    found = search(
        run,
        levels=5,
        runs=25,
        factors=3,
        rank_by="eise",
        function=function,
        theta=[2, 20],
        grid=7,
        cosets=cosets,
    )
    every = [
        (runs + np.array([s, 0, 0])) % 5 / 5
        for runs in obvious.arrays(5, 2, 3, 2)
        for s in range(5 if cosets else 1)
    ]
    truth = kriging.jourdan if cosets else lopsided
    for theta, ranking in zip([2, 20], found["by_theta"], strict=True):
        errors = np.sort([kriging.eise(points, truth, 7, theta, "constant") for points in every])
        distinct = errors[np.diff(errors, prepend=0) > 1e-9]
        assert [best["eise"] for best in ranking["best"]] == pytest.approx(distinct[:10], rel=1e-6)
        winner = compexp_dist.export("store.zarr", theta=theta)
        assert kriging.eise(winner, truth, 7, theta, "constant") == pytest.approx(errors[0])


@pytest.mark.parametrize(("levels", "runs", "factors", "entropy"), reference.COSET_OPTIMA)
def test_translates_beat_the_papers_optimum(run, levels, runs, factors, entropy):
    best = search(run, levels=levels, runs=runs, factors=factors, cosets=True)["best"][0]
    points = (
        (obvious.runs_of(np.array(best["generator"]), levels) + best["shift"]) % levels / levels
    )
    assert [best["entropy"], obvious.entropy(points, 5)] == pytest.approx([entropy] * 2, abs=1e-6)
    assert np.array_equal(compexp_dist.export("store.zarr"), points)


@pytest.mark.parametrize(
    ("runs", "factors", "words"),
    [(16, 7, [0, 0, 0, 7, 0, 0, 0]), (32, 9, [0, 0, 0, 6, 8, 0, 0, 1, 0])],
)
def test_minimum_aberration_is_that_of_the_classical_fractions(run, runs, factors, words):
    best = search(run, levels=2, runs=runs, factors=factors, strength=2, rank_by="aberration")[
        "best"
    ][0]
    assert (best["word_length_pattern"], best["strength"]) == (words, 3)
    dual = obvious.runs_of(np.array(best["dual_generator"]), 2)
    assert np.bincount(dual.sum(axis=1), minlength=factors + 1)[1:].tolist() == words
    assert not (dual @ np.transpose(best["generator"]) % 2).any()


@pytest.mark.parametrize("rank_by", ["entropy", "mindist", "imse"])
def test_mixed_levels_are_products_of_arrays(run, rank_by):
    levels = [2, 3, 2, 3, 3, 2]
    found = search(run, levels=levels, runs=36, strength=1, rank_by=rank_by)
    every = [
        np.array([[*a, *b] for a in two for b in three])[:, [0, 3, 1, 4, 5, 2]] / levels
        for two, three in itertools.product(obvious.arrays(2, 2, 3, 1), obvious.arrays(3, 2, 3, 1))
    ]
    scores = [
        compexp_dist.score(points, criteria=[rank_by])["criteria"][rank_by] for points in every
    ]
    assert found["arrays"] == len(every) == found["closed_form"]
    assert found["best"][0][rank_by] == pytest.approx(
        min(scores) if rank_by == "imse" else max(scores)
    )
    exported = compexp_dist.export("store.zarr")
    criteria = compexp_dist.score(exported)["criteria"]
    assert criteria == pytest.approx({name: found["best"][0][name] for name in criteria})
    assert obvious.strength(np.rint(exported * levels), levels) == found["best"][0]["strength"]


def test_the_distribution_and_the_scores_cover_every_class(run):
    found = search(run, levels=5, runs=25, factors=4, strength=1, theta=[5, 20], keep_scores=True)
    compexp_dist.export_scores("store.zarr", "scores.csv")
    rows = list(csv.DictReader(Path("scores.csv").read_text().splitlines()))
    for row in rows:
        runs = obvious.runs_of(
            np.array([r.split() for r in row.pop("generator").split(";")], int), 5
        )
        expected = (
            obvious.strength(runs, 5),
            pdist(runs / 5).min(),
            *(obvious.entropy(runs / 5, t) for t in (5, 20)),
        )
        assert list(map(float, row.values())) == pytest.approx(expected)
    spread = found["by_theta"][1]["distribution"]
    assert len(rows) == found["classes"]
    assert np.repeat(spread["values"], spread["counts"]) == pytest.approx(
        sorted(float(row["entropy at 20"]) for row in rows), rel=5e-3
    )


def test_two_stage_sampling_keeps_each_run_in_its_cell(run):
    search(run, levels=9, runs=81, factors=3, seed=1)
    cells = np.rint(9 * compexp_dist.export("store.zarr"))
    drawn = {
        name: compexp_dist.export("store.zarr", sampling=name)
        for name in ("centre", "random", "latin")
    }
    assert all(np.array_equal(np.floor(9 * points), cells) for points in drawn.values())
    assert np.allclose(9 * drawn["centre"], cells + 0.5)
    assert np.equal(np.sort(np.floor(81 * drawn["latin"]), axis=0).T, np.arange(81)).all()
    assert np.array_equal(
        compexp_dist.export("store.zarr", sampling="random", seed=1), drawn["random"]
    )
    assert not np.array_equal(
        compexp_dist.export("store.zarr", sampling="random", seed=2), drawn["random"]
    )
    relabelled = np.rint(9 * compexp_dist.export("store.zarr", relabel=True))
    assert (
        obvious.strength(relabelled, 9),
        obvious.as_set(relabelled) == obvious.as_set(cells),
    ) == (2, False)
