import shutil
from pathlib import Path

import numpy as np
import pytest

import compexp_dist
from compexp_dist import InputError, RunError
from compexp_dist.designs.orthogonal.estimability import confounded, estimable
from compexp_dist.designs.orthogonal.forms import dual
from compexp_dist.designs.orthogonal.spec import Arrays, ArraySpec
from compexp_dist.surrogates.eise.problem import EiseProblem
from tests import reference
from tests.designs.orthogonal import obvious as arrays
from tests.samples import receipts, small
from tests.surrogates.kriging import obvious

POINTS = np.random.default_rng(3).random((15, 2))


def user_job(body, **changes):
    Path("model.py").write_text(f"import numpy as np\ndef f(x):\n    {body}\n")
    np.savetxt("mine.csv", POINTS, delimiter=",")
    return {"kind": "eise", "function": "model.py:f", "designs": [{"file": "mine.csv"}]} | changes


def test_eise_equals_the_reference(run):
    cases = [
        {"designs": [{"levels": levels, "generator": generator}]}
        for levels, generator, _ in reference.EISE
    ]
    found = run(small("eise", grid=10, theta=reference.EISE_THETAS, case=cases))["cases"]
    for case, (_, generator, expected) in zip(found, reference.EISE, strict=True):
        assert case["designs"][0]["generator"] == generator
        assert case["designs"][0]["eise"] == pytest.approx(expected, rel=1e-8)


def test_designs_keep_their_order_and_efficiency_is_relative_to_the_best(run):
    designs = run(small("eise"))["cases"][0]["designs"]
    errors = np.array([design["eise"] for design in designs])
    assert [design["runs"] for design in designs[-2:]] == [25, 49]
    assert [design["efficiency"] for design in designs] == pytest.approx(
        errors.min(axis=0) / errors
    )
    for rank, expected in enumerate(np.sort(errors[:, 1])[:3], 1):
        points = compexp_dist.export("store.zarr", rank=rank, theta=5)
        assert obvious.eise(points, obvious.jourdan, 40, 5, "trigonometric") == pytest.approx(
            expected
        )


def test_the_users_function_and_file_are_in_the_users_units(run):
    job = user_job("return np.sin(x[:, 0]) * np.log10(x[:, 1])", theta=8, grid=21)
    job["factors"] = {"depth": [2, 6], "rate": {"range": [1, 100], "scale": "log"}}
    np.savetxt(
        "mine.csv",
        np.c_[100 ** POINTS[:, 1], 2 + 4 * POINTS[:, 0]],
        header="Rate depth",
        comments="",
    )
    expected = obvious.eise(
        POINTS, lambda u: np.sin(2 + 4 * u[:, 0]) * 2 * u[:, 1], 21, 8, "constant"
    )
    assert run(job)["cases"][0]["designs"][0]["eise"] == pytest.approx([expected])


@pytest.mark.slow
def test_the_users_function_is_evaluated_once_for_each_point_of_the_grid(run):
    job = user_job(
        "print(len(x), file=open('calls', 'a')); return x[:, 0] ** 3", theta=[2, 5, 9], grid=30
    )
    run(job | {"designs": [{"file": "mine.csv"}] * 40})
    assert sum(map(int, Path("calls").read_text().split())) == 30**2 + 40 * 15


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return np.where((x == 1).all(axis=1), np.nan, 1)", "returned nan at x1 = 1.0, x2 = 1.0"),
        (
            "assert not (x == [0, 1]).all(axis=1).any(), 'no'; return x[:, 0]",
            "raised AssertionError at x1 = 0.0, x2 = 1.0: no",
        ),
        ("return x if len(x) != 15 else x[:, 0]", "must return a real number for each row"),
    ],
)
def test_a_function_that_fails_names_the_point_and_finished_shards_stay(run, body, message):
    with pytest.raises(RunError, match=message):
        run(user_job(body))
    status = compexp_dist.status("store.zarr")
    assert status["shards"]["done"] == len(receipts()) > 0
    assert message in status["failures"][0]["error"]


def test_an_edited_function_or_file_is_another_job(run):
    run(user_job("return x[:, 0] ** 2"))
    with pytest.raises(InputError, match="what function refers to has changed"):
        run(user_job("return x[:, 0] ** 3"))
    job = user_job("return x[:, 0] ** 2")
    np.savetxt("mine.csv", POINTS[1:])
    with pytest.raises(InputError, match="what designs refers to has changed"):
        run(job)


def test_an_ill_conditioned_fit_is_flagged_and_wins_nothing(run):
    np.savetxt("twins.csv", np.vstack([POINTS, POINTS[0] + 1e-10]))
    job = user_job("return x[:, 0] ** 2", theta=[1e-4, 5])
    twins, sound = run(job | {"designs": [{"file": "twins.csv"}, {"file": "mine.csv"}]})["cases"][
        0
    ]["designs"]
    assert (twins["ill_conditioned"], twins["eise"]) == ([True, True], [None, None])
    assert (sound["ill_conditioned"], sound["efficiency"]) == ([True, False], [None, 1])


def test_rounding_error_ranks_no_design_above_another(run):
    job = user_job("return 3 * x[:, 0] - x[:, 1]", trend="linear")
    designs = run(job | {"designs": [{"file": "mine.csv"}, {"levels": 3, "runs": 9}]})["cases"][0][
        "designs"
    ]
    assert [design["efficiency"] for design in designs] == [[1], [1]]


def errors_of(case):
    return np.array([design["eise"] for design in case["designs"]], float)


@pytest.mark.parametrize("trend", ["constant", "linear", "trigonometric"])
def test_the_expansion_equals_the_direct_sum_even_where_it_must_give_way(run, trend, monkeypatch):
    job = small(
        "eise",
        trend=trend,
        factors=3,
        grid=50,
        theta=[0.3, 1, 2, 5, 50, 1000],
        designs=[{"levels": 7, "runs": 49}, {"levels": 5, "generator": [[3, 1, 0], [3, 0, 1]]}],
    )
    expanded = errors_of(run(job)["cases"][0])
    monkeypatch.setattr(EiseProblem, "can_expand", lambda *_: False)
    direct = errors_of(run(job, "direct.zarr")["cases"][0])
    assert Path("store.zarr/case0/score").exists()
    assert Path("direct.zarr/case0/grid").exists()
    np.testing.assert_allclose(expanded, direct, rtol=2e-7)


def test_a_lopsided_function_meets_every_order_and_each_grid_point_once(run):
    job = user_job(
        "print(len(x), file=open('calls', 'a')); return np.sin(x @ [1, 2, 3])",
        factors=3,
        theta=[1, 9],
        grid=60,
    )
    designs = run(job | {"designs": [{"levels": 7, "runs": 49}]})["cases"][0]["designs"]
    assert Path("store.zarr/case0/score").exists()
    assert sum(map(int, Path("calls").read_text().split())) == 60**3 + 36 * 49
    listed = [arrays.runs_of(np.array(design["generator"]), 7) for design in designs]
    assert sorted(map(sorted, map(arrays.as_set, listed))) == sorted(
        map(sorted, map(arrays.as_set, arrays.arrays(7, 2, 3, 2)))
    )
    expected = [
        obvious.eise(listed[5] / 7, lambda x: np.sin(x @ [1, 2, 3]), 60, theta, "constant")
        for theta in (1, 9)
    ]
    assert designs[5]["eise"] == pytest.approx(expected, rel=1e-6)
    assert (
        compexp_dist.plan(job | {"designs": [{"levels": 7, "runs": 49}], "symmetric": True})[
            "cases"
        ][0]["size"]["designs"]
        == 10
    )


def test_the_papers_example_4():
    job = {
        "kind": "eise",
        "function": "jourdan",
        "designs": [{"levels": 3, "generator": [[2, 0, 1], [2, 1, 0]]}],
    }
    spec = ArraySpec((3, 3, 3), (2,))
    array = Arrays.of(spec, job["designs"][0]["generator"])
    assert dual(array.generators[0], spec).tolist() == [[1, 1, 1]]
    for extra, is_fit in [
        ([], True),
        ([[0, 1, 2]], True),
        ([[0, 2, 1]], True),
        ([[0, 1, 1]], False),
    ]:
        frequencies = np.array([*np.eye(3, dtype=int), *extra])
        assert estimable(array, frequencies) == [is_fit]
        assert confounded(array.points(0), frequencies) == (
            [] if is_fit else [[[1, 0, 0], [0, 1, 1]]]
        )
    with pytest.raises(InputError, match="cannot estimate"):
        compexp_dist.plan(job | {"frequencies": {"also": [[0, 1, 1]]}})


def test_robustness_has_the_winners_of_the_papers_table_2(run):
    case = run(
        small(
            "eise", factors=3, grid=10, theta=[5, 2, 3, 4, 20], designs=[{"levels": 5, "runs": 25}]
        )
    )["cases"][0]
    found, efficiency = (
        case["robustness"],
        np.array([design["efficiency"] for design in case["designs"]]),
    )
    printed = [arrays.runs_of(np.array([[a, 1, 0], [b, 0, 1]]), 5) for a, b in [(1, 2), (3, 3)]]
    winners = [
        arrays.runs_of(np.array(case["designs"][span["design"]]["generator"]), 5)
        for span in found["ranges"]
    ]
    assert [span["theta"] for span in found["ranges"]] == [[2, 2], [3, 5], [20, 20]]
    assert list(map(arrays.class_of, winners[:2])) == list(map(arrays.class_of, printed))
    assert found["efficiency"] == efficiency[efficiency.argmax(axis=0)].tolist()
    assert found["most_robust"] == {
        "design": efficiency.min(axis=1).argmax(),
        "worst_efficiency": efficiency.min(axis=1).max(),
    }


@pytest.mark.parametrize(
    "source",
    [
        small("oa", factors=3, cosets=True),
        {"kind": "oa", "levels": [2, 3, 3], "runs": 6},
        small("strauss"),
        small("eise"),
    ],
)
def test_designs_come_from_another_store_and_outlive_it(run, source):
    run(source, "source.zarr")
    best = compexp_dist.export("source.zarr")
    found = run(
        {"kind": "eise", "function": "jourdan", "designs": [{"store": "source.zarr", "keep": 2}]}
    )
    assert found["cases"][0]["designs"][0]["eise"] == pytest.approx(
        [obvious.eise(best, obvious.jourdan, 10, 5, "constant")]
    )
    shutil.rmtree("source.zarr")
    assert compexp_dist.aggregate("store.zarr") == found


@pytest.mark.parametrize("designs", [[{"levels": 5, "generator": [[1, 0, 1], [0, 1, 2]]}], None])
def test_an_error_term_smooths_the_predictor_as_fit_does(run, designs):
    job = small("eise", eta2=4, theta=5, grid=12, **({"designs": designs} if designs else {}))
    errors = [design["eise"][0] for design in run(job)["cases"][0]["designs"]]
    x, grid = compexp_dist.export("store.zarr"), obvious.grid(12, 3)
    model = compexp_dist.Kriging(trend="trigonometric", theta=5, eta2=4).fit(x, obvious.jourdan(x))
    assert min(errors) == pytest.approx(np.mean((model.predict(grid) - obvious.jourdan(grid)) ** 2))


@pytest.mark.parametrize("recentre", [False, True])
@pytest.mark.parametrize("sampling", ["random", "latin"])
def test_two_stage_sampling_runs_at_the_points_that_export_gives(run, sampling, recentre):
    job = small("eise", theta=5, grid=12, sampling=sampling, relabel=True, recentre=recentre)
    best = min(
        design["eise"][0] for design in run(job | {"trend": "linear"})["cases"][0]["designs"]
    )
    x, grid = compexp_dist.export("store.zarr"), obvious.grid(12, 3)
    centres = compexp_dist.export("store.zarr", sampling="centre")
    assert 0.03 < np.abs(x - centres).max() <= 0.1
    found = obvious.predict(centres if recentre else x, obvious.jourdan(x), grid, 5, "linear")
    assert best == pytest.approx(np.mean((found - obvious.jourdan(grid)) ** 2))
