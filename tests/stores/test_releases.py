"""What a release offered and stored keeps working. `make_sample.py` wrote each sample."""

import inspect
import io
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import compexp_dist
from compexp_dist.jobs.destination import Destination
from compexp_dist.jobs.job_file import JobFile
from tests.samples import receipts
from tests.stores.make_sample import QUERIES, cpu_type, public_names, simulate_notebook_function
from tests.stores.test_formats import assert_contains

pytestmark = pytest.mark.slow

SAMPLES = sorted(Path(__file__).parent.glob("release-*.tar.gz"))
# On another type of CPU, a chain or an annealer takes another path that is as valid.
_BY_RANDOM_WALK = ("strauss", "optimize", "compare", "simulate")
REQUIRED = repr(inspect.Parameter.empty)
SIMULATIONS = ("simulate", "simulate-table", "simulate-goal", "simulate-typed")


def unpacked(archive, monkeypatch):
    shutil.unpack_archive(Path(__file__).parent / archive, filter="data")
    monkeypatch.setenv("SAMPLE_FOLDER", str(Path.cwd()))
    return json.loads(Path("released.json").read_text())


@pytest.fixture(params=SAMPLES, ids=lambda path: path.name)
def released(request, monkeypatch):
    return unpacked(request.param, monkeypatch)


@pytest.fixture
def with_simulations(monkeypatch):
    """The first release whose sample holds a simulator's runs and an emulator."""
    return unpacked("release-a711d62.tar.gz", monkeypatch)


@pytest.fixture
def launch(run, client):
    def launch(sample, store):
        if "job" in sample:
            return run(sample["job"], store)
        return compexp_dist.predict_grid("finished/model.zarr", 65, store, client=client)

    return launch


def written(store):
    return {path: path.stat().st_mtime_ns for path in receipts(store)}


def is_kept(released, current):
    """Whether a parameter is as it was. One that was required may have gained a default."""
    return current == released or (current[:2] == released[:2] and released[2] == REQUIRED)


def test_every_name_argument_and_option_is_still_there(released):
    now = public_names()
    for name, flags in released["names"]["commands"].items():
        assert set(flags) <= set(now["commands"][name])
    for name, parameters in released["names"]["python"].items():
        current = now["python"][name]
        positional = [p[:2] for p in parameters if p[1] not in ("KEYWORD_ONLY", "VAR_KEYWORD")]
        assert [p[:2] for p in current[: len(positional)]] == positional
        public = [p for p in parameters if not p[0].startswith("_")]
        assert [p for p in public if not any(is_kept(p, q) for q in current)] == []


def test_a_finished_store_opens_and_answers_the_same_run(released, launch):
    assert_contains(compexp_dist.aggregate("finished/model.zarr")["cases"][0], released["model"])
    for name, sample in released["stores"].items():
        before = written(store := f"finished/{name}.zarr")
        assert compexp_dist.status(store, verify=True)["damaged"] == []
        assert_contains(compexp_dist.aggregate(store), sample["result"])
        assert_contains(launch(sample, store), sample["result"])
        assert written(store) == before


def test_a_half_finished_store_opens_and_resumes(released, launch):
    for name, sample in released["stores"].items():
        before = written(store := f"half/{name}.zarr")
        assert 0 < len(before) < sample["result"]["shards"]["total"]
        assert_contains(compexp_dist.aggregate(store, partial=True), sample["half"])
        result = launch(sample, store)
        assert result["complete"]
        assert before.items() < written(store).items()
        if released["cpu"] == cpu_type() or result["kind"] not in _BY_RANDOM_WALK:
            assert_contains(result, without_logs(sample["result"]))


def without_logs(result):
    """A failed run's folder and log are those of the place and the release that made it."""
    for case in result["cases"] if result["kind"] == "simulate" else ():
        for failure in case["failures"]:
            del failure["folder"], failure["log"]
    return result


def runs_made():
    log = Path("calls.log")
    return sorted(map(int, log.read_text().split())) if log.exists() else []


def exported(store):
    compexp_dist.export(store, "exported.csv")
    return pd.read_csv("exported.csv")


def test_a_store_exports_what_it_did(with_simulations):
    samples = {n: s for n, s in with_simulations["stores"].items() if "exported" in s}
    assert samples.keys() > set(SIMULATIONS)
    for name, sample in samples.items():
        expected = pd.read_csv(io.StringIO(sample["exported"]))
        pd.testing.assert_frame_equal(exported(f"finished/{name}.zarr"), expected, rtol=1e-14)


@pytest.mark.parametrize("name", SIMULATIONS)
def test_a_resume_makes_only_the_runs_that_are_left(with_simulations, run, name):
    sample = with_simulations["stores"][name]
    run(sample["job"], f"finished/{name}.zarr")
    assert runs_made() == []
    done, total = (sample[state]["cases"][0]["runs"] for state in ("half", "result"))
    run(sample["job"], f"half/{name}.zarr")
    assert 0 < done < total
    assert runs_made() == list(range(done + 1, total + 1))


@pytest.mark.parametrize("name", SIMULATIONS)
def test_a_larger_budget_repeats_no_run(with_simulations, run, name):
    sample, store = with_simulations["stores"][name], f"finished/{name}.zarr"
    before = exported(store)
    job = {"goal": {"minimize": "y"}} | sample["job"] | {"budget": len(before) + 5}
    for _ in range(2):
        run(job, store)
    assert runs_made() == list(range(len(before) + 1, len(before) + 6))
    pd.testing.assert_frame_equal(exported(store)[: len(before)], before, check_exact=True)


def test_a_notebooks_function_still_answers_its_store(with_simulations, client):
    sample, store = with_simulations["notebook"], "finished/notebook.zarr"
    if list(sys.version_info[:2]) != sample["python"]:
        pytest.skip("a function's digest is that of one version of Python")
    before = written(store)
    assert simulate_notebook_function(store, client).y.tolist() == sample["y"]
    assert written(store) == before


def test_an_emulator_predicts_what_it_did(with_simulations):
    sample, store = with_simulations["emulator"], "finished/emulator.zarr"
    # Its leave-one-out errors are so small that another type of CPU rounds them otherwise.
    assert_contains(compexp_dist.aggregate(store), sample["result"], rounding=1e-7)
    pickled = pickle.loads(Path("emulator.pickle").read_bytes())
    for model in (compexp_dist.load_model(store), pickled):
        predicted = model.predict(QUERIES, return_std=True)
        np.testing.assert_allclose(predicted, sample["predicted"], atol=1e-5)
        np.testing.assert_allclose(model.predict_interval(QUERIES), sample["interval"], atol=1e-5)


def test_public_objects_that_a_release_pickled_still_load():
    """Two are loaded alone in a new process, where no import has made their old classes known."""
    shutil.unpack_archive(Path(__file__).parent / "pickles-a711d62.tar.gz", filter="data")
    names = sorted(path.stem for path in Path("pickles").glob("*.pickle"))
    assert names == [
        "design",
        "emulator",
        "fourier",
        "kriging",
        "legendre",
        "simulation",
        "unfitted",
    ]
    for name in ("design", "kriging"):
        code = f"import pickle; pickle.load(open('pickles/{name}.pickle', 'rb'))"
        subprocess.run([sys.executable, "-c", code], check=True)
    loaded = {name: pickle.loads(Path(f"pickles/{name}.pickle").read_bytes()) for name in names}
    expected = json.loads(Path("pickles/expected.json").read_text())

    assert loaded["design"].tolist() == expected["design"]
    assert loaded["design"].summary["runs"] == 20
    assert loaded["unfitted"].get_params()["trend"] == "linear"
    assert "<img" in loaded["simulation"]._repr_html_()
    frame = pd.DataFrame(expected["columns"])
    pd.testing.assert_frame_equal(loaded["simulation"].to_pandas(), frame)
    assert compexp_dist.Kriging().fit(loaded["simulation"], "mass").summary_["response"] == "mass"
    for name, sample in expected["models"].items():
        loaded[name].save("saved.zarr")
        for model in (loaded[name], compexp_dist.load_model("saved.zarr")):
            predicted = model.predict(np.array(sample["at"], object), return_std=True)
            np.testing.assert_allclose(predicted, [sample["mean"], sample["sd"]], atol=1e-5)


def test_a_model_of_a_release_gives_a_new_grid_and_is_replaced_by_a_fit(with_simulations, client):
    store = "finished/model.zarr"
    before = compexp_dist.predict_grid(store, 65, "finished/grid.zarr", client=client)
    after = compexp_dist.predict_grid(store, 65, "new.zarr", client=client)
    assert_contains(after["cases"], before["cases"])
    compexp_dist.report("finished/grid.zarr", figures="old")
    compexp_dist.fit({"x": [0, 1, 2, 3], "z": [0, 1, 4, 9]}, "z", store)
    assert compexp_dist.load_model(store).summary_["response"] == "z"


def test_maximin_searches_from_before_packings_resume_by_annealing(run):
    """The stores are finished ones of commit b2f0bea, at default settings."""
    shutil.unpack_archive(Path(__file__).parent / "maximin-b2f0bea.tar.gz", filter="data")
    released = json.loads(Path("released.json").read_text())
    for name, sample in released["stores"].items():
        every = sorted(receipts(store := f"{name}.zarr"))
        every[-1].unlink()
        (case,) = run(sample["job"], store)["cases"]
        assert sorted(receipts(store)) == every
        if released["cpu"] == cpu_type():
            assert_contains(case, sample["case"])


@pytest.mark.parametrize("state", ["finished", "half"])
@pytest.mark.parametrize("name", SIMULATIONS)
def test_other_outputs_turn_its_runs_into_records_and_repeat_none(
    with_simulations, run, name, state
):
    sample, store = with_simulations["stores"][name], f"{state}/{name}.zarr"
    before, outputs = exported(store), sample["job"]["outputs"]
    if isinstance(outputs, list):
        outputs = {output: {} for output in outputs}
    first = next(iter(outputs))
    run(sample["job"] | {"outputs": outputs | {"twice": {"formula": f"2 * {first}"}}}, store)
    after = exported(store)
    pd.testing.assert_frame_equal(after[: len(before)].drop(columns="twice"), before)
    np.testing.assert_allclose(after.twice, 2 * after[first])
    assert runs_made() == list(range(len(before) + 1, len(after) + 1))
    assert not Path(store, "case0/runs0").exists()
    assert compexp_dist.status(store, verify=True)["damaged"] == []


def test_a_functions_outputs_in_another_order_are_not_guessed(with_simulations, run):
    job, store = with_simulations["stores"]["simulate-typed"]["job"], "finished/simulate-typed.zarr"
    before = exported(store)
    run(job | {"outputs": ["mass", "sag"]}, store)
    assert exported(store).mass.isna().all()
    run(job, store)
    pd.testing.assert_frame_equal(exported(store), before)


def test_a_launcher_that_another_has_overtaken_in_converting_loses_no_run(with_simulations, run):
    job, store = with_simulations["stores"]["simulate"]["job"], "finished/simulate.zarr"
    job |= {"keep": "deck"}
    late = Destination(JobFile.read(job).resolve, store, overwrite=False)
    run(job, store)
    late.open()
    assert compexp_dist.status(store)["complete"]


def test_the_folders_that_a_store_of_chunks_has_kept_give_new_outputs(with_simulations, run):
    job, store = with_simulations["stores"]["simulate"]["job"], "half/simulate.zarr"
    done = len(exported(store))
    run(job | {"keep_folders": True}, store)
    run(job | {"outputs": {"read": {"file": "deck", "pattern": r"^\S+"}}}, store)
    runs = exported(store)
    assert runs["read"][:done].isna().all()
    assert runs["read"][done:].tolist() == runs.x1[done:].tolist()


@pytest.mark.parametrize("name", SIMULATIONS)
def test_a_new_job_starts_from_its_runs(with_simulations, run, name):
    job, store = with_simulations["stores"][name]["job"], f"finished/{name}.zarr"
    before = exported(store)
    job = {key: value for key, value in job.items() if key not in ("goal", "budget", "batch")}
    run(job | {"start_from": store, "design": {"points": 2}})
    pd.testing.assert_frame_equal(exported("store.zarr")[:-2], before, check_exact=True)
    assert runs_made() == [len(before) + 1, len(before) + 2]
