from pathlib import Path

import numpy as np
import pytest

from compexp_dist import InputError
from compexp_dist.stats.independent import Errors
from tests.samples import small
from tests.variogram import reference

JOBS = Path(__file__).parents[2] / "jobs" / "guyon-prum"


def test_the_variances_with_6_components_are_the_reference_and_the_printed_ones(run):
    (case,) = run(JOBS / "tables-1-3-5-8.toml")["cases"]
    found, classical = np.array(case["variances"]), case["classical"]
    expected = np.stack([reference.VARIANCE_1, reference.VARIANCE_2], axis=2)
    assert found[:, :, :2] == pytest.approx(expected, abs=1e-9)
    assert np.array_equal(case["mivque"]["variances"], found.diagonal().T)
    assert 1000 * found[:, 0] == pytest.approx(np.array(reference.TABLE_3), abs=1)
    printed = np.transpose(reference.TABLE_5) / [1, 4]
    assert 1000 * np.array(classical["variances"])[:, :2] == pytest.approx(printed, abs=1)
    for i, printed in reference.TABLE_8.items():
        ours = np.vstack([case["variogram_variances"][i], classical["variogram_variances"][i]])
        last_digit = np.where(np.less(printed, 100) | (np.mod(printed, 10) > 0), 1, 10)
        assert (np.abs(1000 * ours.T[[1, 2, 3, 5]] - printed) <= last_digit).all()


def test_the_variances_with_15_components_are_the_printed_ones(run):
    found = 1000 * np.array(run(JOBS / "tables-2-4.toml")["cases"][0]["variances"])
    assert found[:, :, :2] == pytest.approx(np.stack(reference.TABLE_2, axis=2), abs=1)
    assert found[:, 0, :6] == pytest.approx(np.array(reference.TABLE_4), abs=1)


@pytest.mark.slow
def test_by_simulation_minque_is_unbiased_and_has_its_exact_variance(run):
    (case,) = run(small("minque", replicates=20_000, trend="linear"))["cases"]
    for found, (exact,) in zip(case["simulation"], case["variances"], strict=True):
        for component, variance in zip(found["gamma"], exact, strict=True):
            for name, truth in (("bias", 0), ("variance", variance), ("mse", variance)):
                low, high = component[name]["ci"]
                assert component[name]["mean"] == pytest.approx(truth, abs=0.85 * (high - low))


def test_more_replicates_extend_a_store_as_if_it_had_been_run_at_once(run):
    run(small("minque", replicates=250))
    extended, fresh = (
        run(small("minque", replicates=900)),
        run(small("minque", replicates=900), "b"),
    )
    ours, theirs = (r["cases"][0]["simulation"][1]["likelihood"]["rho"] for r in (extended, fresh))
    assert ours["mse"]["ci"] == pytest.approx(theirs["mse"]["ci"], rel=1e-9)


def test_intervals_of_bias_variance_and_mse_cover_at_their_rate():
    truths, hits = {"bias": 0.5, "variance": 4, "mse": 4.25}, []
    for sample in np.random.default_rng(0).gamma(4, 1, (1500, 2000)) - 3.5:
        (errors := Errors()).add(sample)
        found = errors.summary(0.9)
        hits.append([found[k]["ci"][0] < truth < found[k]["ci"][1] for k, truth in truths.items()])
    assert np.mean(hits, axis=0) == pytest.approx([0.9] * 3, abs=0.025)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rho": [0.1, 0.7]}, "rho = 0.7 is not positive definite .* the largest rho that works"),
        ({"prior_rho": 0.7}, "prior_rho = 0.7 is not positive definite"),
        ({"rows": 6, "columns": 6, "components": 20}, "the largest number that works is 19"),
        ({"rows": 2000}, "the limit is 5,000"),
    ],
)
def test_an_impossible_job_is_refused_with_what_would_work(run, keys, message):
    with pytest.raises(InputError, match=message):
        run(small("minque", **keys))
