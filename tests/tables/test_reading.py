from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from compexp_dist import InputError
from compexp_dist.tables.delimited import Dialect
from compexp_dist.tables.reading import read_table
from compexp_dist.tables.units import Factor
from compexp_dist.tables.writing import write_csv


def read(content, encoding="utf-8", **dialect):
    Path("table.csv").write_bytes(content.encode(encoding))
    table = read_table(Path("table.csv"), Dialect(**dialect))
    return table.names, table.numbers(range(len(table.names))).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n0.5,1e-3\n2,-0.25\n",
        "a;b\r\n0,5;1,0E-3\r\n2;-0,25\r\n",
        "a\tb\r0.5\t1.0D-03\r2\t-.25",
        "  a   b\n 0.5  0.001\n 2.0 -0.25\n",
        "a b\n0,5 0,001\n2,0 -0,25\n",
        "My design\n\n# made today\na , b\n0.5, 0.001\n\n2, -0.25\n,\n",
        "My design,\na,b\n0.5,0.001\n2,-0.25\n",
        '"","a","b"\n"1",0.5,0.001\n"2",2,-0.25\n',
        '"a" "b"\n"1" 0.5 0.001\n"2" 2 -0.25\n',
        'a,b\n"0,5","0,001"\n2,"-0,25"\n',
        "sep=;\na;b;\n0.5;0.001;\n2;\N{MINUS SIGN}0.25;\n",
        "# a b\n0.5 0.001\n2 -0.25\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_files_as_people_save_them_read_alike(text, encoding):
    assert read(text, encoding) == (["a", "b"], [[0.5, 0.001], [2, -0.25]])


def test_a_windows_code_page_keeps_its_accents():
    assert read("porosité\n0.5\n", "cp1252")[0] == ["porosité"]


@pytest.mark.parametrize("header", ["", "0,1\n", "A title\n"])
def test_a_first_row_of_data_is_never_taken_for_a_header(header):
    assert read(f"{header}0.5,0.1\n0.2,0.3\n")[1] == [[0.5, 0.1], [0.2, 0.3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows of numbers"),
        ("a,b\n1,2\n3\n4,5\n", "line 3 has 1 cell,"),
        ("a,b\n1,x\n3,4\n", "line 2: b is 'x'"),
        ("a,b\nx,y\n3,4\n", "line 2"),
        ("a,b\nNA,NA\n3,4\n", "line 2: a is missing"),
        ("a,b\n1,1e999\n", "not a finite number"),
        ("a,A\n1,2\n", "names 2 columns a"),
        ("0,5\n0,25\n", "--decimal comma"),
        ("a\n0,5\n0,25\n", "--decimal comma"),
        ("a\tb\n1,234\t5\n", "decimals or thousands"),
        ("a;b\n1.234;0,5\n2;0,25\n", "thousands separators"),
        ("a,b\n\x00\x01", "not a text file"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused_with_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_an_option_settles_an_ambiguous_file():
    assert read("0,5\n0,25\n", decimal="comma")[1] == [[0.5], [0.25]]
    assert read("0,5\n0,25\n", delimiter="comma")[1] == [[0, 5], [0, 25]]


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=3, max_size=3),
        min_size=1,
    ),
    st.lists(
        st.sampled_from(["a", "=sum()", "-x", "b, c", 'd "e"', "µ; m", "#1", "% open"]),
        min_size=3,
        max_size=3,
        unique=True,
    ),
)
def test_what_is_written_reads_back_exactly(tmp_path_factory, rows, names):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    write_csv(path, names, rows)
    table = read_table(path)
    assert (table.names, table.numbers(range(3)).tolist()) == (names, rows)
    assert not any(cell[0] in "=-" for cell in path.read_text().splitlines()[0].split(","))


@pytest.mark.parametrize("factor", [Factor("a", 0.1, 0.3), Factor("b", 1, 1000, log=True)])
def test_units_reach_both_ends_exactly_and_map_back(factor):
    unit = np.linspace(0, 1, 4)
    values = factor.from_unit(unit)
    assert values[[0, -1]].tolist() == [factor.low, factor.high]
    assert values[1] == pytest.approx(10 if factor.log else 0.5 / 3)
    assert factor.to_unit(values) == pytest.approx(unit)
