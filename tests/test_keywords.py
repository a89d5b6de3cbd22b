"""Python's messages name keywords, and the command's name options."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import compexp_dist as cx
from compexp_dist.keywords import with_keywords

PACKAGE = Path(cx.__file__).parent
FUNCTIONS = [one for name in cx.__all__ if inspect.isfunction(one := getattr(cx, name))]
# Only the command prints --json and --watch. --lifetime is an option of a Dask worker.
NOT_FOR_PYTHON = {"--json", "--watch", "--lifetime"}


def texts_of(path):
    """The strings of a file, apart from its docstrings."""
    nodes = list(ast.walk(ast.parse(path.read_text())))
    docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
    for node in nodes:
        if isinstance(getattr(node, "value", None), str) and node not in docstrings:
            yield node.value


def test_every_option_in_a_message_becomes_a_keyword_that_a_function_takes():
    known = {name for one in FUNCTIONS for name in inspect.signature(one).parameters}
    paths = [path for path in PACKAGE.rglob("*.py") if "cli" not in path.relative_to(PACKAGE).parts]
    paths.remove(PACKAGE / "keywords.py")
    options = {
        option
        for path in paths
        for text in texts_of(path)
        for option in re.findall(r"(?<!\S)--[a-z][a-z\d-]*", text)
    }
    assert len(options) > 40
    for option in options - NOT_FOR_PYTHON:
        name = with_keywords(option).partition("=")[0]
        assert name in known or name in cx.__all__, option


def test_every_public_function_rewords_its_errors():
    methods = [cx.Emulator.fit, cx.Emulator.predict, cx.Emulator.predict_interval]
    assert [one for one in FUNCTIONS + methods if not hasattr(one, "__wrapped__")] == []


@pytest.mark.parametrize(
    ("message", "reworded"),
    [
        ("add --overwrite, or --retry-failed.", "add overwrite=True, or retry_failed=True."),
        ("try --kernel matern32 or --eta2 estimate", 'try kernel="matern32" or eta2="estimate"'),
        ("--case 3 is out of range", "case=3 is out of range"),
        ("give --missing -9999", "give missing=[-9999]"),
        ("--by phi was not recorded", 'by="phi" was not recorded'),
        ("name it in --inputs instead", "name it in inputs= instead"),
        ("give --inputs 'a b,c'", "give inputs=['a b', 'c']"),
        (
            "give --range x=0.1:1e3:log --range 'y z=1:50:log'; or not",
            "give ranges={'x': (0.1, 1000.0, 'log'), 'y z': (1.0, 50.0, 'log')}; or not",
        ),
        ("as with --where 'site=St Mary'\"'\"'s'", "as with where={'site': \"St Mary's\"}"),
        ("run with -o runs/a-2.zarr, and go", "run with store='runs/a-2.zarr', and go"),
        ('`compexp run --partial` has "solver --seed 3" and a--case --unknown', None),
        ("cannot import f: ValueError: no --seed 3", None),
    ],
)
def test_values_are_written_as_python_has_them(message, reworded):
    assert with_keywords(message) == (reworded or message)


def test_a_call_and_a_command_each_get_their_own_words(compexp, caplog):
    Path("runs.csv").write_text("x,y\n10,1\n10,2\n20,3\n30,5\n")
    with pytest.raises(cx.InputError, match='add an error term with eta2="estimate"'):
        cx.fit("runs.csv", "y")
    assert "give ranges={NAME: (LOW, HIGH)} or factors=" in caplog.text
    said = compexp("fit", "runs.csv", "--response=y", code=2).stderr
    assert "with --eta2 estimate" in said
    assert "give --range NAME=LOW:HIGH or --factors" in said


def test_a_simulators_own_words_are_left_alone():
    def solver(x):
        raise RuntimeError("unknown option --seed 3")

    with pytest.raises(cx.RunError, match="unknown option --seed 3") as caught:
        cx.simulate(solver, 8, 1, store="runs.zarr")
    assert "add overwrite=True" in caught.value.__notes__[0]
