"""A fit is stored stages, and a simulator's runs reach it as they are."""

import json
from pathlib import Path

import numpy as np
import pytest
import zarr

import compexp_dist as cx
from compexp_dist.engine.storage.shard_index import ShardIndex
from compexp_dist.engine.storage.stage_store import StageStore
from compexp_dist.tables.table import Table
from tests.samples import receipts

X = np.random.default_rng(0).random((20, 2))
RUNS = {"a": X[:, 0], "b": X[:, 1], "y": np.sin(4 * X[:, 0]) + X[:, 1]}
OTHER_RUNS = RUNS | {"y": X[:, 0] * X[:, 1]}
POINT = [[0.3, 0.6]]


def written(store):
    return {path: path.stat().st_mtime_ns for path in receipts(store)}


def fit_until_ctrl_c(monkeypatch, runs, store, shards):
    commit, done = StageStore.commit, []

    def commit_or_stop(self, at, values):
        if len(done) == shards:
            raise KeyboardInterrupt
        done.append(commit(self, at, values))

    with monkeypatch.context() as patch:
        patch.setattr(StageStore, "commit", commit_or_stop)
        with pytest.raises(KeyboardInterrupt) as stopped:
            cx.fit(runs, "y", store, auto=True)
    assert "run the same call to resume" in stopped.value.__notes__[0]


def test_a_fit_that_is_cut_short_resumes_and_a_finished_one_answers(monkeypatch):
    fit_until_ctrl_c(monkeypatch, RUNS, "model.zarr", shards=9)
    first = written("model.zarr")
    assert len(first) == cx.status("model.zarr")["shards"]["done"] == 9
    for use in (cx.load_model, cx.aggregate, cx.suggest):
        with pytest.raises(cx.StoreError, match="resume it with the same `compexp fit`"):
            use("model.zarr")
    summary = cx.fit(RUNS, "y", "model.zarr", auto=True)
    finished = written("model.zarr")
    assert first.items() < finished.items()
    assert summary == cx.fit(RUNS, "y", auto=True)
    assert cx.fit(RUNS, "y", "model.zarr", auto=True) == summary
    assert written("model.zarr") == finished


def test_a_model_stays_until_the_fit_that_replaces_it_is_finished(monkeypatch):
    cx.fit(RUNS, "y", "model.zarr", auto=True)
    old = cx.load_model("model.zarr").predict(POINT)
    fit_until_ctrl_c(monkeypatch, OTHER_RUNS, "model.zarr", shards=9)
    assert cx.load_model("model.zarr").predict(POINT) == old
    assert cx.status("model.zarr/next")["shards"]["done"] == 9
    cx.fit(OTHER_RUNS, "y", "model.zarr", auto=True)
    assert cx.load_model("model.zarr").predict(POINT) == pytest.approx(0.18, abs=1e-3)
    assert not Path("model.zarr/next").exists()


@pytest.mark.parametrize("is_saved", [False, True])
def test_a_ctrl_c_while_one_model_replaces_another_leaves_the_new_one(monkeypatch, is_saved):
    cx.fit(RUNS, "y", "model.zarr", auto=True)
    commit = StageStore.commit

    def commit_or_stop(self, at, values):
        if self.objects.address.endswith("model.zarr"):
            raise KeyboardInterrupt
        commit(self, at, values)

    def replace_model():
        if is_saved:
            cx.Emulator().fit(X, OTHER_RUNS["y"]).save("model.zarr")
        else:
            cx.fit(OTHER_RUNS, "y", "model.zarr", auto=True)

    with monkeypatch.context() as patch:
        patch.setattr(StageStore, "commit", commit_or_stop)
        with pytest.raises(KeyboardInterrupt):
            replace_model()
    assert cx.load_model("model.zarr").predict(POINT) == pytest.approx(0.18, abs=1e-3)
    replace_model()
    assert not Path("model.zarr/next").exists()
    assert cx.status("model.zarr")["complete"]


def test_a_fit_whose_store_is_replaced_meanwhile_leaves_the_new_model_alone(monkeypatch):
    fit_until_ctrl_c(monkeypatch, RUNS, "model.zarr", shards=9)
    damage = ShardIndex.damage

    def replace_and_find_damage(self):
        monkeypatch.setattr(ShardIndex, "damage", damage)
        cx.fit(OTHER_RUNS, "y", "model.zarr", auto=True)
        return damage(self)

    monkeypatch.setattr(ShardIndex, "damage", replace_and_find_damage)
    with pytest.raises(cx.StoreError, match="replaced during the run"):
        cx.fit(RUNS, "y", "model.zarr", auto=True)
    assert cx.load_model("model.zarr").predict(POINT) == pytest.approx(0.18, abs=1e-3)


def test_a_simulations_outputs_are_no_inputs_beside_responses_of_the_users_own(client):
    runs = cx.simulate(lambda x: x.sum(axis=1), cx.design(8, 2, seed=1), client=client)
    assert cx.Emulator().fit(runs, np.exp(runs["y"])).feature_names_in_.tolist() == ["x1", "x2"]


def test_a_factor_may_be_called_status():
    cx.fit({"status": X[:, 0], "b": X[:, 1], "y": RUNS["y"]}, "y", "model.zarr")
    design = cx.suggest("model.zarr", ranges={"status": (0, 2)})
    assert 1 < design["status"][0] <= 2


def test_a_failed_run_counts_though_its_cell_of_a_constant_is_blank():
    blank_last = np.r_[np.ones(19), np.nan]
    runs = RUNS | {"c": blank_last, "y": RUNS["y"] * blank_last}
    assert cx.suggest(runs, "y", inputs=["a", "b", "c"]).result["failed"] == 1


def test_a_lone_misspelling_of_a_category_is_named_even_among_chosen_inputs(caplog):
    alloys = [*["steel", "brass"] * 9, "steel", "steel."]
    cx.fit(RUNS | {"alloy": alloys}, "y", inputs=["a", "alloy"], auto=True)
    assert "alloy is steel. only here; mend it if that is steel" in caplog.text


def test_an_unfinished_fit_lends_no_shard_to_a_fit_of_other_runs(monkeypatch):
    fit_until_ctrl_c(monkeypatch, RUNS, "model.zarr", shards=9)
    assert cx.fit(OTHER_RUNS, "y", "model.zarr", auto=True) == cx.fit(OTHER_RUNS, "y", auto=True)


def test_a_damaged_model_is_refused_until_the_same_fit_repairs_it():
    summary = cx.fit(RUNS, "y", "model.zarr", kernel="matern52")
    Path("model.zarr/case0/runs/theta/c.0").write_bytes(b"damage")
    with pytest.raises(cx.StoreError, match=r"damaged .* the same `fit` again"):
        cx.load_model("model.zarr")
    assert cx.fit(RUNS, "y", "model.zarr", kernel="matern52") == summary
    assert cx.load_model("model.zarr").summary_ == summary


def test_the_numbers_are_in_zarr_and_the_manifests_do_not_grow_with_the_runs(client):
    sizes = []
    for count in (100, 10_000):
        x = np.random.default_rng(0).random(count)
        cx.fit({"x": x, "y": x**2}, "y", f"{count}.zarr", projection="legendre", centre=True)
        cx.predict_grid(f"{count}.zarr", 5, f"grid{count}.zarr", client=client)
        assert np.array_equal(zarr.open_array(f"{count}.zarr/case0/runs/response")[:], x**2)
        manifests = (Path(f"{stem}{count}.zarr/zarr.json").read_text() for stem in ("", "grid"))
        sizes.append([len(json.dumps(json.loads(text))) for text in manifests])
    assert np.abs(np.subtract(*sizes)).max() < 50


def beam(load, alloy):
    if load > 4.6:
        raise ValueError("it broke")
    return {"sag": load**2 + (alloy == "1.0"), "mass": 2 * load}


@pytest.fixture
def simulation(client):
    # A table would read "NA" as missing, and "1" and "1.0" as one number.
    factors = {"load": (1, 5), "alloy": {"values": ["1", "1.0", "NA"], "type": "category"}}
    keys = {"outputs": ["sag", "mass"], "seed": 1, "store": "runs.zarr", "client": client}
    return cx.simulate(beam, 21, factors, **keys)


def test_an_estimator_takes_a_simulation_or_its_store_and_keeps_the_outputs_names(simulation):
    model = cx.Emulator().fit(simulation)
    assert list(model.summary_["outputs"]) == ["sag", "mass"]
    assert model.feature_names_in_.tolist() == ["load", "alloy"]
    point = {"load": [3.0], "alloy": ["1.0"]}
    assert model.predict(point)[0] == pytest.approx([10, 6], rel=0.01)
    assert cx.Emulator().fit("runs.zarr", ["mass"]).summary_["response"] == "mass"
    assert cx.Kriging().fit(simulation, "mass").predict(point) == pytest.approx([6], rel=0.01)
    with pytest.raises(cx.InputError, match=r"name one of sag, mass, as in fit\(runs, 'sag'\)"):
        cx.Kriging().fit(simulation)
    with pytest.raises(cx.InputError, match="no column sagg; did you mean sag"):
        cx.Emulator().fit(simulation, "sagg")


def test_no_table_is_made_on_the_way_from_a_store_to_the_next_runs(simulation, monkeypatch):
    monkeypatch.delattr(Table, "of")
    monkeypatch.delattr(Table, "__init__")
    options = {"where": {"alloy": ["1.0", "NA"]}, "ranges": {"load": (0, 6)}}
    summary = cx.fit("runs.zarr", "sag", "model.zarr", auto=True, **options)
    is_used = (simulation["alloy"] != "1") & np.isfinite(simulation["sag"])
    assert (summary["runs"], summary["categories"]) == (is_used.sum(), {"alloy": ["1.0", "NA"]})
    for runs in ("runs.zarr", "model.zarr"):
        assert cx.suggest(runs, "sag", goal="minimize", ranges={"load": (0, 6)})["load"] < 1


def test_a_wider_range_does_not_lift_a_models_constraints():
    job = {"factors": {"a": (0, 1), "b": (0, 1)}}
    job["constraints"] = [{"coefficients": {"a": 1, "b": 1}, "max": 2}]
    cx.fit(RUNS | {"y": X.sum(axis=1)}, "y", "model.zarr", auto=True, factors=job)
    best = cx.suggest("model.zarr", goal="maximize", points=3, ranges={"a": (0, 3)})
    assert 1.9 < best.sum(axis=1).max() <= 2 + 1e-9
