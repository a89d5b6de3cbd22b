"""What a real deck needs around its program."""

import sys
from pathlib import Path

import pytest

import compexp_dist as cx
from tests.samples import saved, small
from tests.solvers import table

JOB = {"kind": "simulate", "factors": {"x": [0, 9]}, "design": {"data": {"x": [1, 4]}}, "seed": 1}
ECHO = JOB | {"command": ["echo", "{x}"], "outputs": {"y": {}}}


def test_commands_share_a_folder_its_templates_and_the_jobs_values(run, compexp, monkeypatch):
    monkeypatch.setenv("SEARCHED", "usual")
    Path("deck/inner").mkdir(parents=True)
    Path("deck/inner/load").write_text("{half} {cells:d} {alloy}\n")
    Path("deck/mesh").write_bytes(b"\0{x}")
    Path("deck/result").write_text("stale")
    Path("keys").write_text("typed")
    script = "echo $(cat case/inner/load) $N $SEARCHED $(tr -d '\\0' < case/mesh) $(cat) > both"
    job = JOB | {
        "title": "Deck",
        "cores": 2,
        "constants": {"alloy": "tin", "price": 10},
        "derived": {"cells": "ceil(half) * cores", "half": "x / 2"},
        "commands": [["sh", "-c", script], ["cp", "both", "case/result"]],
        "env": {"N": "{cores}", "SEARCHED": "own:$SEARCHED"},
        "stdin": "keys",
        "templates": {"case": "deck"},
        "outputs": {
            "cost": {"formula": "price * first + x", "unit": "EUR"},
            "first": {"file": "case/result", "pattern": r"^(\S+)"},
        },
    }
    shown = compexp("plan", saved(job)).stdout
    for part in ("Deck", "half = 0.5", "N=2", "cp both case/result", "0.5 2 tin", "EUR"):
        assert part in shown
    run(job)
    assert table().cost.tolist() == [6, 24]
    cx.export_files("store.zarr", "kept")
    assert Path("kept/run2/case/result").read_text() == "2.0 4 tin 2 own:usual {x} typed\n"
    run(job | {"constants": {"price": 100, "alloy": "tin"}, "title": "Dearer"})
    assert table().cost.tolist() == [51, 204]
    with pytest.raises(cx.InputError, match=r'constants\.alloy = "tin", not "lead"'):
        run(job | {"constants": {"alloy": "lead", "price": 100}})


def test_the_first_command_that_fails_ends_the_run_and_is_named(run):
    commands = [["echo", "first"], ["test", "{x}", "=", "1.0"], ["echo", "y = 7"]]
    (case,) = run(JOB | {"commands": commands, "outputs": {"y": {"pattern": "y = (.)"}}})["cases"]
    assert table().status.tolist() == ["ok", "test: exit code 1"]
    assert case["failures"][0]["log"] == "first"


def test_the_timeout_covers_all_the_commands(run):
    job = JOB | {"commands": [["sleep", "0.3"]] * 3, "timeout": 0.7, "design": {"data": [[1]]}}
    assert run(job)["cases"][0]["failures"][0]["cause"] == "timeout after 0.7 s"


def test_a_run_whose_derived_value_is_undefined_is_not_started(run):
    run(ECHO | {"derived": {"root": "sqrt(x - 3)"}, "command": ["echo", "{root}"]})
    assert table().status.tolist() == ["it was not started, since root is undefined", "ok"]


def test_a_function_gets_the_values_that_it_has_parameters_for(client):
    keys = {"constants": {"b": 10, "c": 5}, "derived": {"d": "a + c"}, "client": client}
    runs = cx.simulate(lambda a, b, d: a * b + d, {"a": [1.0, 2.0]}, **keys)
    assert runs.y.tolist() == [16, 27]


def test_titles_and_units_are_shown_and_may_change(run, compexp):
    job = small("simulate", factors={"a": {"range": [0, 1], "unit": "mm"}, "b": [0, 1]})
    run(job)
    run(job | {"title": "Branin's bowl", "outputs": {"y": {"unit": "kPa"}}})
    assert " mm, b = " in (text := compexp("aggregate", "store.zarr").stdout.replace("\n", " "))
    assert text.startswith("Branin's bowl")
    assert "y (kPa)" in text
    cx.report("store.zarr", "page.html", figures="plots", format="svg")
    assert "s bowl</h1>" in Path("page.html").read_text()
    cx.fit("store.zarr", "y", "model.zarr", auto=True)
    assert "a (mm)" in compexp("suggest", "model.zarr").stdout
    assert "y (kPa)" in compexp("sensitivity", "model.zarr").stdout


@pytest.mark.parametrize("kind", ["strauss", "optimize", "oa", "compare", "eise"])
def test_any_kind_may_gain_a_title(run, kind):
    (before,) = run(small(kind))["cases"]
    assert run(small(kind, title="Pump"))["cases"] == [before | {"title": "Pump"}]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"commands": [["true"]]}, "either command or commands"),
        ({"command": None, "commands": ["gmsh a.geo"]}, "a list of lists"),
        ({"constants": {"x": 1}}, "the name 'x' is taken"),
        ({"derived": {"a": "b", "b": "a"}}, "round in a circle"),
        ({"derived": {"a": "y"}}, "derived.a: there is no number y"),
        ({"constants": {"k": "tin"}, "derived": {"a": "k"}}, "there is no number k"),
        ({"derived": {"a": "log(-x)"}, "command": ["echo", "{a}"]}, "undefined wherever"),
        ({"constants": {"k": "tin"}, "command": ["echo", "{k:.2f}"]}, "cannot write 'tin'"),
        ({"outputs": {"y": {"formula": "y + 1"}}}, "round in a circle"),
        ({"outputs": {"y": {"formula": "x", "file": "a"}}}, "reads no file"),
        ({"outputs": {"y": {"column": "z", "reduce": "integral"}}}, "needs the column of its axis"),
        ({"outputs": {"y": {"file": "z", "reduce": "max"}}}, "reduce goes with column"),
        ({"env": {"A B": "1"}}, "no name of an environment variable"),
        ({"keep": ["../a"]}, "within the run's folder"),
        ({"keep": ["a**b"]}, "as a whole part"),
        ({"templates": {".": sys.executable}}, "is no folder"),
        ({"design": {"points": 0}}, "must be at least 1"),
    ],
)
def test_bad_keys_are_refused_by_name(keys, message):
    with pytest.raises(cx.InputError, match=message):
        cx.plan({key: value for key, value in (ECHO | keys).items() if value is not None})
