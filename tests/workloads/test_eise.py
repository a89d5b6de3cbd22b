from pathlib import Path

import numpy as np
import pytest

import compexp_dist
from compexp_dist import InputError, RunError
from tests import reference
from tests.kriging import obvious
from tests.samples import receipts, small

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
