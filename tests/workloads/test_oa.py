import numpy as np
import pytest
from scipy.spatial.distance import pdist

import compexp_dist
from compexp_dist.arrays import ranking
from compexp_dist.arrays.walk import Family, Walk
from tests import reference
from tests.arrays import obvious
from tests.samples import receipts, small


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
def test_larger_searches_find_the_reference_optimum(run, levels, runs, factors, entropy, mindist):
    job = {"kind": "oa", "levels": levels, "runs": runs, "factors": factors}
    first, second = run(job | {"vary": {"rank_by": ["entropy", "mindist"]}})["cases"]
    assert (first["best"][0]["entropy"], second["best"][0]["mindist"]) == pytest.approx(
        (entropy, mindist)
    )
    assert first["arrays"] == first["closed_form"]


@pytest.mark.parametrize("rank_by", ["entropy", "mindist"])
def test_ties_fall_as_in_one_undivided_search(run, rank_by):
    best = run(small("oa", rank_by=rank_by, keep=60))["cases"][0]["best"]
    family = Family(7, 2, 5, 2)
    whole = ranking.search(family, Walk(family), rank_by, 5, 60).leaders.columns
    assert [sorted(np.array([1, 7]) @ b["generator"]) for b in best] == whole.tolist()
    assert [round(b[rank_by], 7) for b in best] == sorted(
        (round(b[rank_by], 7) for b in best), reverse=True
    )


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
