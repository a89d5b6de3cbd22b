"""An output comes from a whole file, and from the column that was asked for."""

import math
from pathlib import Path

import pytest

from compexp_dist.simulators.execution import patterns
from compexp_dist.simulators.execution.readings import MissingError, OutputFiles, Reading
from compexp_dist.tables.limits import MAX_BYTES


def value_of(reading):
    return OutputFiles(Path.cwd(), [reading]).value(reading)


def check(content, expected, **keys):
    """`expected` is the number, or a pattern of the reason why it is missing."""
    Path("out").write_bytes(content if isinstance(content, bytes) else content.encode())
    reading = Reading("out", **keys)
    if isinstance(expected, str):
        with pytest.raises(MissingError, match=expected):
            value_of(reading)
    else:
        assert value_of(reading) == pytest.approx(expected, rel=0, nan_ok=True)


@pytest.mark.parametrize(
    ("keys", "text", "expected"),
    [
        ({"pattern": r"y = (\S+)"}, "y = 1\r\ny = 1.0D-3\r\n", 1e-3),
        ({"pattern": r"^\S+$"}, "a b\n-.5d+2\n", -50),
        ({}, " 0.25-101\n", 0.25e-101),
        ({"key": "a.1.b"}, '{"a": [0, {"b": 2.5D0}], "1d2": "x"}', 2.5),
        ({"key": "a.b"}, '\ufeff{"a.b": "1.5D1"}', 15),
        ({"column": "Lift"}, "step lift\n1 1.0D-3\n2 2.0D-3\n", 2e-3),
        ({"column": "lift", "row": 1}, "step;lift\n1;0,5\n2;0,75\n", 0.5),
        ({"column": "lift"}, "step,lift\n1,4\n", 4),
        ({"pattern": r"y = (\S+)"}, "y = ******", "is not a number"),
        ({"pattern": r"y = (\S+)"}, "y = 1_0", "is not a number"),
        ({"pattern": "z"}, "y = 1", "its pattern is not in out"),
        ({"key": "a.c"}, '{"a": {"b": 1}}', "has no key a.c"),
        ({"key": "a"}, '{"a": ', "is not JSON"),
        ({"column": "drag"}, "step,lift\n1,4\n", "out has no column drag"),
        ({"column": "lift", "row": 3}, "step,lift\n1,4\n", "has no row 3"),
        ({"pattern": r"T = (\S+)"}, "T = 412,5\n", 'decimal = "comma"'),
        ({"pattern": r"T = (\S+)", "decimal": "comma"}, "T = 412,5\n", 412.5),
        ({"pattern": r"y = ([\d.]+)"}, "y = 1.5e-05\n", "takes only 1.5 of 1.5e-05"),
        ({"pattern": r"([\d.]+) Pa"}, "p = -2.5 Pa\n", "takes only 2.5 of -2.5"),
        ({"pattern": r"y = ([\d.]+)"}, "y = 1.5eV\n", 1.5),
        ({"pattern": r"y = ([\d.]+)"}, "y = 3.0\ny = NaN\n", "passes over a later NaN"),
        ({"pattern": r"y = ([\d.]+)"}, "y = 3.0\ny = -2.5\n", "passes over a later -2.5"),
        ({"column": "y", "row": -1}, "n,y\n1,4\n2,5\nTotal,9\n", 9),
        ({"pattern": r"y = -(\S+)"}, "y = -2.5\n", 2.5),
    ],
)
def test_an_output_is_read_or_its_absence_explained(keys, text, expected):
    check(text, expected, **keys)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_any_encoding_and_line_end_gives_the_same_number(encoding, line_end):
    def written(text):
        return text.replace("\n", line_end).encode(encoding)

    check(written("T = 1 °C\nT = 412.5 °C\ndone\n"), 412.5, pattern=r"^T = (\S+) °C$")
    check(written('{\n"länge": 7}\n'), 7, key="länge")
    check(written("t,länge\n1,2.5\n2,3.5\n"), 3.5, column="länge")


FLUENT = '"drag-rfile"\n"Time Step" "drag etc.."\n("Time Step" "drag" "flow-time")\n'
FORCES = "# Force\n# Time \t(total_x total_y total_z)\t(viscous_x viscous_y viscous_z)\n"
LAMMPS = """LAMMPS (2 Aug 2023)
thermo_style custom step temp press
Created 4000 atoms
   Step          Temp          Press
         0   1.44          -5.01
WARNING: Bond atom missing (src/x.cpp:12)
       100   0.75           0.23
Loop time of 0.51 on 1 procs for 100 steps with 4000 atoms

Pair    | 0.42       | 0.42       | 0.42       |   0.0 | 82.3
Histogram: 1 0 0 0 0 0 0 0 0 0
"""


@pytest.mark.parametrize(
    ("column", "text", "expected"),
    [
        ("T", "Step T P\n0 10.0 0.5\nStep P T\n200 1.01 280\n300 1.02 281\n", 281),
        ("T", "# Step T P\n0 10.0 0.5\n# Step P T\n200 1.01 280\n", 280),
        ("T", "s,T,P\n0,10.0,0.5\ns,P,E,T\n200,1.01,7,280\n", 280),
        ("T", "Step T P\n0 10.0 0.5\nStep E P\n200 1.01 280\n", "has no column T"),
        ("T", "# Step T P\n0 10.0 0.5\n# x y z\n200 1.01 280\n", "has no column T"),
        ("T", "Step T P\n0 10.0 0.5\nStep Total Energy P\n200 1.01 280\n", "do not fit"),
        ("T", "Step T P\n0 10.0 0.5\nStep P T\n", "ends with line 3"),
        ("T", "Step T P\n0 10.0 0.5\n# restart from checkpoint\n1 11.0 0.5\n", 11),
        ("T", "Results for T\nStep E P\n0 10.0 0.5\n", "could each be the header"),
        ("T", "# s T P\n0 10.0 0.5\n# t P V\n200 1.01 280\n", "has no column T"),
        ("drag", '"drag-rfile"\n"Iteration" "drag"\n("Iteration" "drag")\n1 0.5\n2 2.5\n', 2.5),
        ("drag", FLUENT + "0 0.5 0\n1 2.5 0.01\n", 2.5),
        ("CD", '"Iter",  "Time(sec)"  ,  "Time(sec)"  ,  "CD"\n 0, 1.5, 1.5, 2.5\n', 2.5),
        ("t", "t,t,y\n0,1.5,2.5\n", "several columns t"),
        ("total_y", FORCES + "1\t(0.1 0.5 0)\t(0.01 0.02 0)\n2\t(0.2 2.5 0)\t(0.01 0.02 0)\n", 2.5),
        ("mean(p)", "# Time\tmean(U)\tmean(p)\n1\t(0.1 0.5 0)\t7.5\n", 7.5),
        ("CL", 'TITLE = "wing"\nVARIABLES = "x", "CL"\nZONE I=2\n0.5 0.1\n1.5 0.3\n', 0.3),
        ("Temp", LAMMPS, 0.75),
        ("y", "t y\ns m\n1 2.5\n2 2.6\n", 2.6),
        ("y", "t u y\n1 2.5 3.5\n2 2.6 3.6\nNormal termination\n", 3.6),
        ("y", "t u y\n1 2.5 3.5\n2 2.6 3.6\nConverged in 25\n", 3.6),
        ("y", "t y\n1 3.5\n2 3.6\nElapsed 12.5\n", "may be a row or a remark"),
        ("y", "part,u,y\nweb,2.5,3.5\nflange,2.6,3.6\n", 3.6),
        ("y", "t,u,y\n1,2.5,3.5\n3,2.7\n", "has 2 cells"),
        ("y", "part u y\nweb 2.5 3.5\nflange 2.7\n", "has 2 cells"),
        ("y", "t u y\n1 2.5 3.5\n3 ***** *****\n", "not a finite number"),
        ("y", "u,y\n2.5,3.5\nNaN,NaN\n", math.nan),
        ("y", "u,y\n2.5,3.5\nERROR,ERROR\n", "not a finite number"),
        ("y", "u,y\n2.5,3.5\n2.6,3.6\n,\n", "line 4 is a row of blanks"),
        ("y", "u\ty\n2.5\t3.5\n\t\n", "line 3 is a row of blanks"),
        ("fx", "t fx\n0 1\n 1.0E+00 3.0E+00\n 2.0E+00-2.5E+00\n", "has 1 cell"),
        ("fx", "t fx\n 0 4.0\n 1 3.0\n 2*********\n", "has 1 cell"),
        ("fx", "t fx\n 1 3.0\n\x1b[1m2 2.5\x1b[0m\n", 2.5),
        ("fx", "t fx\n--- ---\n1 3.0\n2 2.5\n-------\n", 2.5),
        ("P", "Step T  P\n0 10.0 0.5\n1 11.0 0.5\n2 12.0\n", "has 2 cells"),
        ("Cd", "t Cd Cl\n1 2.5 1\nmin 2 1\nmax 3 1\n", "may be a row or a remark"),
        ("Cd", "Time Cd Cl\n1 2.5 1\nResidual 1e-6 1e-7\n", "may be a row or a remark"),
        ("Iter", "Iter Cd Cl\n1 2.5 1\n2 2.5 1\n42 warnings issued\n", "may be a row or a"),
        ("cd", "t cd cl\n1 3 1\nWriting restart file\n2 2.5 1\n", 2.5),
        ("cd", "# t cd cl\n1 3 1\n# restarted from checkpoint\n2 2.5 1\n", 2.5),
        ("x2", "2.5,3.5\n2.6,3.6\n", 3.6),
        ("x2", "2.5,3.5\n2.6,3.6\n,\n", "line 3 is a row of blanks"),
    ],
)
def test_the_last_row_is_read_under_its_own_header_or_not_at_all(column, text, expected):
    check(text, expected, column=column)


@pytest.mark.parametrize(("row", "expected"), [(1, 10), (2, 20), (3, 30), (-2, 20), (-3, 10)])
def test_rows_count_across_headers(row, expected):
    check("s T P\n0 10 0.5\n1 20 0.5\ns P T\n2 0.5 30\n", expected, column="T", row=row)


@pytest.mark.slow
def test_a_table_beyond_the_limit_of_other_tables_is_read():
    rows = "".join(f"{i} 0.123456789 {i}.5\n" for i in range(50_000))
    Path("out").write_text("s a b\n" + rows * 45 + "s b a\n" + rows * 45)
    assert Path("out").stat().st_size > MAX_BYTES
    assert value_of(Reading("out", column="a")) == 49_999.5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_pattern_is_found_wherever_the_windows_of_a_long_file_fall(monkeypatch, encoding):
    for name, size in {"WHOLE_BYTES": 1024, "_WINDOW_BYTES": 512, "_OVERLAP_BYTES": 256}.items():
        monkeypatch.setattr(patterns, name, size)
    for shift in range(0, 700, 3):
        text = "1.0 Pa\n" + "é" * shift + "\r\n12345.678 Pa\r\n" + "cleaning up\n" * 150
        check(text.encode(encoding), 12345.678, pattern=r"(\S+) Pa")
    check(text.encode(encoding), "too long for a pattern", pattern=r"(?s)Pa.*\n(\S+) Pa")
