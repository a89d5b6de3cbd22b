import re
from functools import partial
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from compexp_dist import InputError, score
from compexp_dist.space.factors import Factor
from compexp_dist.tables import cells
from compexp_dist.tables.delimited import Parser
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.reading import read_table
from compexp_dist.tables.writing import write_columns, write_table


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
        "% Model: beam.mph\n% Date: May 5 2026, 10:12\n% a    b\n0.5    0.001\n2    -0.25\n",
        "Runs of May 5, 2026\na b\n0.5 0.001\n2 -0.25\n",
        "a,b\nm/s,kPa\n0.5,0.001\n2,\N{EN DASH}0.25\n",
        "a\tb\n0.5\t0.001\n2  -0.25\n",
        "# a stray \x01 sign\na,b\n0.5,0.001\n2,-0.25\n",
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
        ("a,a\n1,2\n", "names 2 columns a"),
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


@pytest.mark.parametrize("factor", [Factor("a", 0.1, 0.3), Factor("b", 1, 1000, log=True)])
def test_units_reach_both_ends_exactly_and_map_back(factor):
    unit = np.linspace(0, 1, 4)
    values = factor.from_unit(unit)
    assert values[[0, -1]].tolist() == [factor.low, factor.high]
    assert values[1] == pytest.approx(10 if factor.log else 0.5 / 3)
    assert factor.to_unit(values) == pytest.approx(unit)


@pytest.mark.parametrize(
    "text", ['a,b\n"1,200.5","1,300"\n', "a;b\n1.200,5;1.300\n", "a;b\n1 200,5;1'300\n"]
)
def test_thousands_separators_are_read_where_the_file_shows_them(text):
    assert read(text)[1] == [[1200.5, 1300]]


def test_formulas_that_were_never_computed_are_refused_by_their_cells():
    book = openpyxl.Workbook()
    for row in (["a", "b"], [0.1, "=A2*2"], [0.7, "=A3*2"]):
        book.active.append(row)
    book.save("empty.xlsx")
    with ZipFile("empty.xlsx") as source, ZipFile("zeros.xlsx", "w") as target:
        for name in source.namelist():  # As XlsxWriter saves them.
            target.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", source.read(name)))
    for name in ("empty.xlsx", "zeros.xlsx"):
        with pytest.raises(InputError, match="formulas in B2, B3 were saved without"):
            score(name)


def test_fortran_drops_the_letter_of_a_long_exponent():
    assert read("a b\n1.5 2.0\n0.25-100 -1.0+101\n")[1][1] == [0.25e-100, -1e101]


def test_a_workbook_and_an_array_read_as_the_text_does():
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("runs")
    for row in (["My runs"], [], [None, "a", " b"], [None, 0.1, 1e-3], [], [None, 2, "-0.25"]):
        sheet.append(row)
    book.save("table.xlsx")
    np.save("table.npy", expected := [[0.1, 0.001], [2, -0.25]])
    tables = [read_table(Path(name)) for name in ("table.xlsx", "table.npy")]
    assert [table.numbers([0, 1]).tolist() for table in tables] == [expected] * 2
    assert (tables[0].names, tables[0].places([1])) == (["a", "b"], "line 6")
    book.create_sheet("more").append([7, 8])
    book.save("table.xlsx")
    with pytest.raises(InputError, match="the sheets runs, more; choose one with --sheet"):
        read_table(Path("table.xlsx"))
    assert read_table(Path("table.xlsx"), Dialect(sheet="More")).numbers([1]).tolist() == [[8]]
    Path("table.xlsx").write_bytes(Path("table.xlsx").read_bytes()[:900])
    with pytest.raises(InputError, match=r"not a readable \.xlsx"):
        read_table(Path("table.xlsx"))


@pytest.mark.parametrize(
    ("header", "label"),
    [
        (",Unnamed: 0,a,b", "{0},{0}"),
        ('"","X","a","b"', '"{0}",{0}'),
        ("", '"{0}"'),
        ("Study,2024,\nrun,a,b", "{0}0"),
    ],
)
def test_what_only_numbers_the_rows_is_no_factor(header, label):
    rows = [f"{label.format(i)},0.{i},0.5" for i in range(1, 6)]
    Path("table.csv").write_text("\n".join([header, *rows]))
    assert list(score("table.csv")["ranges"].values()) == [[0, 1]] * 2


def test_rows_and_columns_that_look_like_data_are_never_dropped_in_silence(caplog):
    assert read("a,b\n0.1,0.2\n#2,0.5\n")[1] == [[0.1, 0.2]]
    assert "line 3 begins with #" in caplog.text
    Path("table.csv").write_text("id,a,b,note\nA,0.1,0.2,ok\nB,0.5,0.9,ok\n#4,0.12,0.2,redo")
    assert (len(read_table("table.csv").lines), "line 4 begins with #" in caplog.text) == (2, True)
    assert read("1,2,3\n0.1,0.2,0.3\n")[1] == [[0.1, 0.2, 0.3]]
    np.save("table.npy", np.array([(1, 0.5)], [("a", int), ("b", float)]))
    assert read_table(Path("table.npy")).names == ["a", "b"]


_CELLS = st.sampled_from(["1", "-2.5", "3,5", "", " 4 ", "a b", "#", '"', ";", "\t", "1e5"])


@settings(max_examples=500, derandomize=True, deadline=None)
@given(
    st.lists(st.lists(_CELLS, min_size=1, max_size=3), min_size=1, max_size=3),
    st.sampled_from(",; \t"),
)
def test_the_quick_split_is_the_careful_one_or_declines(lines, delimiter):
    text, parser = "\n".join(map(delimiter.join, lines)), partial(Parser, "table", delimiter)
    if columns := parser(iter(())).columns(text, len(lines[0])):
        expected = list(enumerate(map(list, zip(*columns, strict=True)), 1))
        assert [row[:2] for row in parser(iter(())).records(text).rows] == expected


def test_numbers_in_bulk_keep_every_bit_both_ways():
    bits = np.random.default_rng(0).integers(0, 1 << 64, 20_000, np.uint64).view(np.float64)
    values = bits[np.isfinite(bits)]
    assert list(map(float, cells.spelled(values))) == values.tolist()
    for form in ("%r", "%.25e", "%.3f"):
        texts = [form % value for value in values.tolist()]
        assert cells.numbers(texts).tolist() == list(map(float, texts))
    assert cells.numbers(["1", "2\n3", "1e999", "9" * 400]).tolist() == [1, *[np.inf] * 3]


@pytest.mark.parametrize("cell", ["-1.5e-3", "-1-2", "+x", "=1", "a,b", 'a"', "a\nb", "", "-"])
def test_columns_are_written_as_rows_are(cell):
    write_table(Path("rows.csv"), ["a", "b"], [["1", "2"], [cell, "3"]])
    write_columns(Path("columns.csv"), ["a", "b"], [[["1", cell], ["2", "3"]]], [0, 1])
    assert Path("columns.csv").read_bytes() == Path("rows.csv").read_bytes()
