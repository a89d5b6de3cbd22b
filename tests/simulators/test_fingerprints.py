"""A notebook's function is another function once anything that it computes from has changed."""

import subprocess
import sys
from pathlib import Path

import pytest

import compexp_dist as cx
from compexp_dist.simulators.fingerprints import Fingerprints

IMPORTS = """import dataclasses, functools, numba, numpy as np, pandas as pd
from scipy import interpolate, stats
"""
# Each defines `f`, which depends on the number that stands for N.
CELLS = {
    "global": "K = N\nf = lambda x: K * x",
    "in a comprehension": "K = N\nf = lambda x: sum(K * x for _ in range(1))",
    "helper": "def term(x): return N * x\nf = lambda x: sum([term(v) for v in [x]])",
    "recursion": "def f(x): return N if x < 1 else f(x - 1)",
    "frame": "table = pd.DataFrame({'k': [N], 'n': ['a']})\nf = lambda x: table['k'][0] * x",
    "attrs": "s = pd.Series([1]); s.attrs['k'] = N\nf = lambda x: s.attrs['k'] * x",
    "module": "m = type(np)('settings'); m.k = N\nf = lambda x: m.k * x",
    "index": "s = pd.Series([1, 2], [N, 3])\nf = lambda x: s.idxmin() * x",
    "long array": "a = np.zeros(5000); a[2500] = N\nf = lambda x: a.sum() * x",
    "spline": "c = interpolate.CubicSpline([0, 2, 4], [0, N, 4])\nf = lambda x: float(c(x))",
    "law": "law = stats.norm(N)\nf = lambda x: law.cdf(x)",
    "njit": "k = numba.njit(lambda x: N * x)\nf = lambda x: k(x)",
    "cache": "g = functools.cache(lambda x: N * x)\nf = lambda x: g(x)",
    "vectorize": "g = np.vectorize(lambda x: N * x)\nf = lambda x: g(x)",
    "partial": "f = functools.partial(lambda k, x: k * x, N)",
    "method": "class M:\n def at(self, x): return N * x\nm = M()\nf = lambda x: m.at(x)",
    "class constant": "class M: k = N\nf = lambda x: M.k * x",
    "dataclass": "@dataclasses.dataclass\nclass M: k: int\nm = M(N)\nf = lambda x: m.k * x",
}


def function_of(cell, number):
    names = {"__name__": "__main__"}
    exec(IMPORTS + cell.replace("N", str(number)), names)
    return names["f"]


@pytest.mark.parametrize("name", CELLS)
def test_a_change_is_noticed_and_mere_use_is_not(name):
    function = function_of(CELLS[name], 1)
    first = Fingerprints(function)
    assert first.unchecked == set()
    function(2.0)
    assert Fingerprints(function).digests == first.digests
    assert Fingerprints(function_of(CELLS[name], 2)).digests != first.digests


def test_another_process_gives_the_same_digests():
    script = f"""from {__name__} import *
print([Fingerprints(function_of(cell, 1)).digests for cell in CELLS.values()])"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[2])
    assert eval(printed) == [Fingerprints(function_of(c, 1)).digests for c in CELLS.values()]


def test_a_store_names_the_value_that_has_changed(client):
    keys = {"store": "store.zarr", "vectorized": False, "client": client}
    assert cx.simulate(function_of(CELLS["frame"], 3), {"x": [1.0, 2.0]}, **keys).y[1] == 6
    with pytest.raises(cx.InputError, match="the value of table has changed"):
        cx.simulate(function_of(CELLS["frame"], 4), {"x": [1.0, 2.0]}, **keys)


def test_what_cannot_be_checked_is_said(client, caplog):
    function = function_of("r = np.random.default_rng()\nf = lambda x: r.random() + eval('N')", 1)
    cx.simulate(function, [[1.0], [2.0]], store="store.zarr", client=client)
    assert "cannot notice a change of the state of a random generator" in caplog.text
    assert "finds with eval()" in caplog.text


def test_an_assignment_that_the_runs_would_miss_is_told(client, caplog, monkeypatch):
    Path("spring.py").write_text("RATE = 2\ndef force(x): return RATE * x")
    monkeypatch.syspath_prepend(Path.cwd())
    spring = __import__("spring")
    spring.RATE = 5
    cx.simulate(spring.force, [[1.0], [2.0]], client=client)
    assert "spring.RATE is 5 here, but the runs import spring from its file" in caplog.text
