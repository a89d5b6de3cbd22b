import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV

from compexp_dist import InputError, Kriging, Projection, load_model
from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.surrogates.kriging.kernels import CORRELATIONS
from tests.surrogates.kriging import obvious, reference

X = np.random.default_rng(0).random((30, 2))
NEW = np.random.default_rng(1).uniform(0.1, 0.9, (200, 2))


def smooth(x):
    return np.sin(3 * x[:, 0]) + x[:, 1] ** 2


def assert_sound(model, function, error, new=NEW):
    mean, sd = model.predict(new, return_std=True)
    assert np.abs(mean - function(new)).max() < error
    assert ((sd >= 0) & (sd < error)).all()


@pytest.mark.parametrize(("trend", "eta2"), reference.CASES)
def test_kriging_equals_dicekriging(trend, eta2):
    model = Kriging(trend=trend, theta=5, sigma2=1, eta2=eta2)
    mean, sd = model.fit(reference.DESIGN, reference.RESPONSES).predict(reference.POINTS, True)
    found = model.summary_["beta"], mean, sd**2
    for ours, theirs in zip(found, reference.CASES[trend, eta2], strict=True):
        assert ours == pytest.approx(theirs, rel=0, abs=1e-12)
    _, of_a_run = model.predict(reference.POINTS, True, observation=True)
    assert of_a_run**2 == pytest.approx(sd**2 + (1 / eta2 if eta2 else 0))
    assert model.summary_["jitter"] == 0


def test_the_likelihood_optimum_is_that_of_dicekriging():
    x = reference.BRANIN_DESIGN
    found = Kriging().fit(x, BUILTINS["branin"](list(x.T))).summary_
    assert found["loglik"] == pytest.approx(reference.BRANIN_OPTIMUM["loglik"], abs=1e-9)
    for name, value in reference.BRANIN_OPTIMUM.items():
        assert found[name] == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("reml", [False, True])
def test_the_parameters_of_a_simulated_process_are_recovered(reml):
    random = np.random.default_rng(2)
    x, theta = random.random((300, 2)), np.array([8.0, 60.0])
    covariance = 4 * np.exp(-(theta * (x[:, None] - x) ** 2).sum(axis=2)) + 0.04 * np.eye(300)
    y = np.linalg.cholesky(covariance) @ random.standard_normal(300)
    found = Kriging(anisotropic=True, eta2="estimate", reml=reml, starts=2).fit(x, y).summary_
    assert found["theta"] == pytest.approx(theta, rel=0.3)
    assert found["error_variance"] == pytest.approx(0.04, rel=0.2)
    assert found["warnings"] == []


def test_a_cluster_gives_the_same_model(client):
    here, there = (Kriging(anisotropic=True).fit(X, smooth(X), client=c) for c in (None, client))
    assert here.summary_ == there.summary_


@pytest.mark.parametrize(
    ("model", "x", "y", "words"),
    [
        (Kriging(anisotropic=True), X, np.sin(9 * X[:, 0]), "the trend along x2"),
        (Kriging(), np.linspace(0, 1, 30), np.arange(30) % 2, "theta sits on its upper bound"),
        (Kriging(eta2="estimate"), X, obvious.jourdan(X), "eta2 sits on its upper bound"),
    ],
)
def test_an_estimate_on_a_bound_is_flagged(model, x, y, words):
    assert words in model.fit(x, y).summary_["warnings"][0]


@pytest.mark.parametrize("gap", [0, 1e-10, 1e-6])
def test_a_repeated_point_counts_once_or_is_refused_by_its_rows(gap):
    x = np.vstack([X, X[3] + gap])
    model = Kriging().fit(x, y := smooth(x))
    assert "rows 3 and 30: a point is repeated" in model.summary_["warnings"][0]
    assert_sound(model, smooth, 1e-3)
    y[-1] += 0.2
    with pytest.raises(
        InputError, match=r"rows 3 and 30: one point, or nearly, has different .* eta2="
    ):
        Kriging().fit(x, y)
    assert_sound(Kriging(eta2="estimate").fit(x, y), smooth, 0.15)


def test_close_points_that_disagree_are_named():
    x = np.vstack([X, X[3] + 1e-3])
    warnings = Kriging().fit(x, smooth(x) + 9 * (np.arange(31) == 30)).summary_["warnings"]
    assert "most at rows 3 and 30" in warnings[-1]


def test_a_mask_and_the_numbers_of_a_frames_columns_count():
    y = np.ma.masked_equal(np.where(np.arange(30) == 4, -999, smooth(X)), -999)
    assert_sound(
        Kriging().fit(pd.DataFrame(X), y), lambda _: smooth(NEW), 1e-3, pd.DataFrame(NEW)[[1, 0]]
    )


@pytest.mark.parametrize("span", [1, 1e-4])
def test_800_close_points_of_a_smooth_function_need_a_jitter_that_is_reported(span):
    x = np.random.default_rng(3).random((800, 2))
    model = Kriging(starts=1).fit(0.5 + span * (x - 0.5), smooth(x))
    assert f"jitter of {model.summary_['jitter']:.1e}" in model.summary_["warnings"][0]
    assert_sound(model, lambda _: smooth(NEW), 1e-6, 0.5 + span * (NEW - 0.5))


@pytest.mark.parametrize("kernel", CORRELATIONS)
@pytest.mark.parametrize("eta2", [None, "estimate"])
def test_a_response_that_is_its_trend_has_no_uncertainty(kernel, eta2):
    for trend, function in [
        ("constant", lambda x: 0 * x[:, 0] + 0.1),
        ("linear", lambda x: x @ [1, 3]),
    ]:
        model = Kriging(trend=trend, kernel=kernel, eta2=eta2).fit(X, function(X))
        assert_sound(model, function, 1e-11)
        assert (model.summary_["sigma2"], model.summary_["loglik"]) == (0, None)


def test_a_constant_column_is_left_out_and_leaving_it_is_extrapolation(caplog):
    model = Kriging(trend="linear", anisotropic=True).fit(np.insert(X, 1, 7, axis=1), smooth(X))
    assert "x2 is 7 in every run" in caplog.text
    assert_sound(model, lambda _: smooth(NEW), 1e-2, np.insert(NEW, 1, 7, axis=1))
    assert "extrapolates" not in caplog.text
    model.predict([[0.5, 8, 0.5]])
    assert "beyond the runs in x2" in caplog.text


@pytest.mark.parametrize(("scale", "offset"), [(1e12, 0), (1e-12, 0), (1e4, 1e12)])
def test_the_size_of_the_responses_does_not_matter(scale, offset):
    plain = Kriging().fit(X, y := obvious.jourdan(X))
    moved = Kriging().fit(X, offset + scale * y)
    assert moved.summary_["theta"] == pytest.approx(plain.summary_["theta"], rel=1e-4)
    mean, sd = moved.predict(NEW, return_std=True)
    found = np.array([(mean - offset) / scale, sd / scale])
    assert found == pytest.approx(np.array(plain.predict(NEW, return_std=True)), abs=1e-5)


@pytest.mark.parametrize(
    ("model", "x", "y", "message"),
    [
        (
            Kriging(trend="quadratic"),
            X[:5],
            X[:5, 0],
            r"rows 0 to 4\) tell apart at most 5 of the 6",
        ),
        (Kriging(trend="linear"), X[:3], X[:3, 0], "none is left to estimate theta and sigma2"),
        (
            Kriging(trend="linear"),
            X[:, [0, 0]],
            X[:, 1],
            "at most 2 of the 3 terms .* x2 follows from",
        ),
        (Kriging(), X[:1], [1], "has 1 value, and a model needs at least 2"),
        (Kriging(), [[1], [1]], [1, 2], "rows 0 and 1 at one point"),
        (Kriging(), X, 1e200 * X[:, 0], "change its unit"),
        (Kriging(), [[0.1], [np.nan]], [1, 2], "row 1: x1 is missing"),
        (Kriging(), [[0.1], [0.2]], [1, np.inf], "row 1: y is 'inf'"),
        (Kriging(), X, X[1:, 0], "X has 30 rows"),
        (Kriging(theta=[1, 2, 3]), X, X[:, 0], "theta has 3 entries"),
        (Kriging(theta=-1), X, X[:, 0], "theta = -1 must be above 0"),
        (Kriging(eta2="auto"), X, X[:, 0], 'must be a number or "estimate"'),
        (Kriging(kernel="cubic"), X, X[:, 0], "must be 'gaussian', 'matern32' or"),
        (Projection(degree=100), X, X[:, 0], "has 5,151 terms"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_cause(model, x, y, message):
    with pytest.raises(InputError, match=message):
        model.fit(x, y)


def test_scikit_learns_tools_accept_it_and_frames_match_by_name():
    frame = pd.DataFrame(10 * X, columns=["load", "y"])
    search = GridSearchCV(
        Kriging(ranges={"load": (0, 10), "y": (0, 10)}), {"theta": [1, 500]}, cv=3
    )
    best = search.fit(frame, smooth(X)).best_estimator_
    assert (best.theta, search.best_score_ > 0.99) == (1, True)
    assert np.array_equal(best.predict(frame[["y", "load"]].assign(id="a")), best.predict(10 * X))


@pytest.mark.parametrize(
    "model",
    [
        Kriging(
            kernel="matern52", eta2="estimate", anisotropic=True, frequencies="main", reml=True
        ),
        Projection(basis="fourier", degree=2, centre=True),
    ],
)
def test_a_saved_model_predicts_exactly_as_before(model):
    model.fit(50 * X, smooth(X)).save("model.zarr")
    loaded = load_model("model.zarr")
    assert (type(loaded), loaded.summary_) == (type(model), model.summary_)
    assert np.array_equal(loaded.predict(50 * NEW, True), model.predict(50 * NEW, True))


def test_a_pipeline_that_routes_metadata_scores_with_weights():
    from sklearn import config_context
    from sklearn.metrics import r2_score
    from sklearn.pipeline import make_pipeline

    points, weights = np.random.default_rng(0).random((16, 2)), np.arange(8.0)
    train, test, y = points[:8], points[8:], np.sin(5 * points).sum(axis=1)
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(Kriging(theta=2.0)).fit(train, y[:8])
        for keys in ({}, {"sample_weight": weights}):
            expected = r2_score(y[8:], pipeline.predict(test), **keys)
            assert pipeline.score(test, y[8:], **keys) == pytest.approx(expected)
