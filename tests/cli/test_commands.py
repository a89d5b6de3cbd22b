import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import compexp_dist
from compexp_dist.kinds.registry import KINDS
from tests import reference
from tests.samples import receipts, save_files_of_templates, saved, small


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_user_goes_from_nothing_to_a_design(compexp, kind):
    save_files_of_templates()
    Path("study.toml").write_text(compexp("new", kind).stdout)
    assert "CPU time" in compexp("plan", "study.toml").stdout
    ran = compexp("run", "study.toml", env=os.environ)
    assert max(map(len, ran.stdout.splitlines())) <= 80
    assert "\x1b" not in ran.stdout + ran.stderr
    assert strict(compexp("aggregate", "runs/study.zarr", "--json").stdout)["kind"] == kind
    compexp("export", "runs/study.zarr", "-o", "results.csv", "--results")
    assert len(Path("results.csv").read_text().splitlines()) > 3
    if kind == "minque":
        assert "--results" in compexp("export", "runs/study.zarr", "-o", "a.csv", code=2).stderr
        return
    compexp("export", "runs/study.zarr", "-o", "design.csv")
    design = compexp_dist.export("runs/study.zarr")
    first = 2 if kind == "calibrate" else 0  # Draws come after their chain and their number.
    columns = range(first, first + design.shape[1])
    exported = np.loadtxt("design.csv", delimiter=",", skiprows=1, usecols=columns)
    assert np.array_equal(exported, design)


def test_exit_codes_tell_bad_input_from_an_unusable_store(compexp):
    job = saved(small("oa"))
    refused = compexp("run", job, "--set", "levels=6", "--set", "family=linear", "--json", code=2)
    assert (refused.stdout, refused.stderr) == (
        "",
        "Error: job.toml: levels = 6 is not a prime power; the nearest are 5 and 7\n",
    )
    assert "Traceback" in compexp("-v", "plan", "absent.toml", code=2).stderr
    compexp("status", "absent.zarr", code=2)
    compexp("run", job, "-o", "store.zarr", "--set", "rank_by=mindist")
    receipts()[0].write_bytes(b"junk")
    assert "case0/search/0" in compexp("status", "store.zarr", "--verify", code=1).stdout
    compexp("aggregate", "store.zarr", code=1)


@pytest.mark.slow
def test_a_failing_function_is_shown_by_run_and_status_and_leaves_json_clean(compexp):
    Path("model.py").write_text(
        "print('hi')\ndef f(x): print('hi'); return x[:, 0] / (x[:, 0] < 1)"
    )
    job = saved(
        {
            "kind": "eise",
            "function": "model.py:f",
            "factors": 1,
            "designs": [{"levels": 3, "runs": 3}],
        }
    )
    failed = compexp("run", job, "--json", code=1)
    assert (failed.stdout, "returned inf at x1 = 1.0" in failed.stderr) == ("", True)
    assert "1 failed, 0 left" in compexp("status", "runs/job.zarr").stdout


def test_score_reads_a_design_in_the_users_units(compexp):
    np.savetxt(
        "design.csv",
        np.array(reference.DESIGN) * [10, 1, 1] + [5, 0, 0],
        header="a b c",
        comments="",
    )
    found = strict(compexp("score", "design.csv", "--range", "a=5:15", "--json").stdout)["criteria"]
    assert {name: found[name] for name in reference.CRITERIA} == pytest.approx(reference.CRITERIA)
    assert "give --range" in compexp("score", "design.csv").stderr
    assert (
        "line 2: a = 8.97143 is outside"
        in compexp("score", "design.csv", "--range=a=0:1", code=2).stderr
    )


def test_an_undefined_criterion_is_null_with_a_reason(caplog):
    assert compexp_dist.score([[0.1, 0.5], [0.9, 0.5]])["criteria"]["maxpro"] is None
    assert "two points share the value of a factor" in caplog.text


def test_names_cannot_steer_the_terminal(compexp):
    designs = [{"name": "[red]\x1b[2J", "levels": 7, "generator": [[3, 1, 0], [5, 0, 1]]}]
    assert "[red]\\x1b[2J" in compexp("run", saved(small("eise", designs=designs))).stdout


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"], ["new", "oa"]])
def test_help_imports_no_dask_or_numba(compexp, arguments):
    done = compexp(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"dask", "distributed", "numba", "numpy"}


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_sees_every_public_name():
    Path("model.py").write_text("def f(x): return x[:, 0] ** 2")
    job = {
        "kind": "eise",
        "function": "model:f",
        "factors": 1,
        "designs": [{"levels": 3, "runs": 3}],
    }
    Path("script.py").write_text(f"from compexp_dist import *\nprint(run({job})['complete'])")
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("True\n", "")


def test_a_shell_completes_commands_options_and_kinds(compexp):
    assert (
        "complete -o nosort -F _compexp_completion compexp" in compexp("completion", "bash").stdout
    )
    for words, expected in [
        ("rep", "report"),
        ("fit --ani", "--anisotropic"),
        ("new min", "minque"),
    ]:
        asked = {"COMP_WORDS": f"compexp {words}", "COMP_CWORD": str(len(words.split()))}
        found = compexp(env=os.environ | asked | {"_COMPEXP_COMPLETE": "bash_complete"})
        assert found.stdout == f"plain,{expected}\n"
