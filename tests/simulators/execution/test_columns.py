"""Outputs from a whole column, and several outputs from one file."""

import json
from pathlib import Path

import numpy as np
import pytest

from compexp_dist.simulators.execution import patterns
from compexp_dist.simulators.execution.readings import OutputFiles, Reading
from compexp_dist.tables import histories
from tests.simulators.execution.test_outputs import check

UNEVEN = "t z\n0 1\n1 3\n4 -3\n"


@pytest.mark.parametrize(
    ("keys", "text", "expected"),
    [
        ({"reduce": "max"}, UNEVEN, 3),
        ({"reduce": "min"}, UNEVEN, -3),
        ({"reduce": "mean"}, "t,z\n0,1\n1,2\n4,6\n", 3),
        ({"reduce": "mean", "along": "t"}, UNEVEN, 0.5),
        ({"reduce": "mean", "along": "t"}, "t z\n4 -3\n1 3\n0 1\n", 0.5),
        ({"reduce": "rms"}, "t z\n0 -4e200\n1 4e200\n", 4e200),
        ({"reduce": "integral", "along": "t"}, UNEVEN, 2),
        ({"reduce": "integral", "along": "t"}, "t z\n0 2\n3 2\n3 0\n0 0\n0 2\n", 6),
        ({"at": 2.5, "along": "t"}, UNEVEN, 0),
        ({"at": 4, "along": "t"}, UNEVEN, -3),
        ({"reduce": "max"}, "t;z\n0;1,5\n1;2,25\n", 2.25),
        ({"reduce": "max"}, "Solver 4\nt z\n0 9\nWarning: slow\n1 2\nt z\n2 3\nNormal end\n", 9),
        ({"reduce": "max"}, "t z\n0 1\nz t\n9 2\n", 9),
        ({"at": 5, "along": "t"}, UNEVEN, "t goes from 0 to 4, and not to 5"),
        ({"at": 1, "along": "t"}, "t z\n0 1\n2 3\n1 5\n", "t both rises and falls"),
        ({"at": 1, "along": "t"}, "t z\n0 1\n1 3\n1 5\n2 5\n", "is 1 in several rows"),
        ({"reduce": "mean", "along": "t"}, "t z\n1 3\n", "t has only one value"),
        ({"reduce": "max", "along": "time"}, UNEVEN, "has no column time"),
        ({"reduce": "max"}, "t z\n0 1\n1 nan\n2 3\n", "line 3: z is missing"),
        ({"reduce": "max"}, "t z\n0 1\n1 *****\n2 3\n", "line 3"),
        ({"reduce": "max"}, "t z u\n0 1 2\n1 9\n2 3 4\n", "line 3 has 2 cells"),
        ({"reduce": "max"}, "t,z\n0,1\n,\n2,3\n", "line 3 is a row of blanks"),
        ({"reduce": "max"}, "t,z\n0,1\n1,2\nTotal,3\n", "may be a row or a remark"),
        ({"reduce": "max"}, "t z\n0 1\nt u\n1 9\n", "has no column z"),
    ],
)
def test_a_column_gives_its_number_or_the_reason_why_not(keys, text, expected):
    check(text, expected, column="z", **keys)


def test_a_long_sine_has_its_known_integral_and_rms():
    t = np.linspace(0, 1, 100_001) ** 2 * np.pi
    np.savetxt("out", np.c_[t, np.sin(t)], header="t z", comments="")
    readings = [Reading("out", column="z", reduce=way, along="t") for way in ("integral", "rms")]
    values = list(map(OutputFiles(Path.cwd(), readings).value, readings))
    assert values == pytest.approx([2, 0.5**0.5], rel=1e-8)


def test_each_file_is_parsed_once(monkeypatch):
    rows = "".join(f"{i} {2 * i} {3 * i}\n" for i in range(1, 500))
    Path("table").write_text(f"A solver\nstep lift drag\n{rows}")
    Path("doc").write_text(json.dumps({"a": 1, "b": 2}))
    Path("log").write_text("a = 3\nb = 4\n")
    expected = {
        **{Reading("table", column="lift", row=row): 2 * row for row in (1, 250, 499)},
        Reading("table", column="drag"): 1497,
        Reading("table", column="drag", row=-2): 1494,
        Reading("table", column="step", reduce="mean"): 250,
        Reading("doc", key="a"): 1,
        Reading("doc", key="b"): 2,
        Reading("log", pattern="a = (.)"): 3,
        Reading("log", pattern="b = (.)"): 4,
    }
    passes = []

    def counting(function):
        return lambda *arguments: passes.append(function) or function(*arguments)

    monkeypatch.setattr(histories, "_Scan", counting(histories._Scan))
    monkeypatch.setattr(patterns, "_read_text", counting(patterns._read_text))
    files = OutputFiles(Path.cwd(), list(expected))
    assert {reading: files.value(reading) for reading in expected} == expected
    assert len(passes) == 3


@pytest.mark.parametrize("keys", [{"row": 1}, {"row": 3}, {}, {"reduce": "max"}])
@pytest.mark.parametrize(
    "text",
    [
        "n b\n1 9\n2 8\nn a b\n3 1 2\n4 3 4\n",
        "n a b\n1 1 2\n2 3 4\nn b\n3 9\n",
        "a B\n1 2\na b\n3 4\n",
    ],
)
def test_an_output_is_the_same_beside_others_as_alone(text, keys):
    Path("out").write_text(text)
    readings = [Reading("out", column=name, **keys) for name in "ab"]
    alone = [OutputFiles(Path.cwd(), [reading]).cell(reading) for reading in readings]
    assert list(map(OutputFiles(Path.cwd(), readings).cell, readings)) == alone
