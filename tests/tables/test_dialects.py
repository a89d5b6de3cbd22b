"""Random tables, written in every dialect, read back with the same names and numbers."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from compexp_dist.tables import reading
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.writing import write_table

NAMES = ["load", "température", "T", "t", "y", "flow rate", "p (bar)", 'd "e"', "b, c", "Temp\n(C)"]
REMARKS = ["ok", "two\nlines", "a, b; c", "bell\x07", 'said "no"', "50% off", "see #4"]
TITLES = [[], ["Résultats"], ["# run 3, of 4", ""], ["Runs of May 5, 2026"], ["% Version: 6.1"] * 2]
SPELLINGS = {
    "shortest": repr,
    "exponent": "{:.17E}".format,
    "fortran": lambda value: f"{value:+.17E}".replace("E", "D"),
    "printed": lambda value: repr(value).replace("-", "\N{MINUS SIGN}"),
    "grouped": "{:,.2f}".format,
}
SETTINGS = settings(
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],  # Shrinking these takes minutes.
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


@st.composite
def files(draw):
    """The content, the names if it has a header, and the numbers."""

    def one(choices):
        return draw(st.sampled_from(list(choices)))

    random = np.random.default_rng(draw(st.integers(0, 1 << 32)))
    delimiter, mark = one([",.", ",,", ";,", ";.", "\t.", "\t,", " .", " ,", "|."])
    names = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=5, unique=True))
    shape, spelling = (draw(st.integers(3, 40)), len(names)), one(SPELLINGS)
    values = random.uniform(-1, 1, shape) * 10.0 ** random.integers(-120, 120, shape)
    if spelling == "grouped":
        values = random.integers(-(10**9), 10**9, shape) / 4
    values[random.integers(shape[0]), random.integers(shape[1])] = np.nan
    blank = one(["NA", "NaN", *[""] * (delimiter != " ")])
    marks = str.maketrans(".,", ".," if mark == "." else ",.")
    rows = [
        [blank if v != v else SPELLINGS[spelling](v).translate(marks) for v in row]
        for row in values.tolist()
    ]
    header = one(["plain", "none", "commented", "units", "remarks", "row names"])
    if header == "units":
        rows.insert(0, random.choice(["m/s", "[K]", "kPa", "%", "mm"], shape[1]).tolist())
        rows[0][0] = "kg"
    rows[:0] = [names] * (header != "none")
    if header == "remarks":
        rows = [[*row, str(random.choice(REMARKS)) if i else "note"] for i, row in enumerate(rows)]
    if header == "row names":
        rows = [[str(i or ""), *row] for i, row in enumerate(rows)]
    quoting = csv.QUOTE_ALL if header == "row names" else one([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=quoting).writerows(rows)
    table = text.getvalue().replace("\r\n", "\n")
    if header == "commented" and "Temp\n(C)" not in names:
        table = one(["# ", "% ", "#"]) + table
    above = one(TITLES) if header != "none" else one(TITLES[:2])
    content = "\n".join([*above, table]).replace("\n", one(["\n", "\r\n", "\r"]))
    encoding = one(["utf-8", "utf-8-sig", "utf-16", *["cp1252"] * (spelling != "printed")])
    names = [name.replace("\n", " ") for name in names]
    return content.encode(encoding), None if header == "none" else names, values


@settings(SETTINGS, max_examples=600)
@given(files())
def test_any_mix_of_habits_reads_as_the_clean_file_whole_or_in_blocks(monkeypatch, file):
    content, names, values = file
    Path("table.csv").write_bytes(content)
    whole = reading.read_table("table.csv")
    assert (whole.names[: values.shape[1]] if whole.has_header else None) == names
    with monkeypatch.context() as patch:
        patch.setattr(reading, "_BLOCK_BYTES", 200)
        for tables in ([whole], reading.read_blocks("table.csv", Dialect())):
            found = [table.numbers(range(values.shape[1]), missing=True) for table in tables]
            np.testing.assert_array_equal(np.vstack(found), values)


@pytest.mark.parametrize("name", ["written.csv", "written.xlsx"])
@settings(SETTINGS, max_examples=60)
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
def test_what_is_written_reads_back_exactly(name, rows, names):
    write_table(path := Path(name), names, rows)
    table = reading.read_table(path)
    assert (table.names, table.numbers(range(3)).tolist()) == (names, rows)
    if name.endswith(".xlsx"):
        assert path.read_bytes().startswith(b"PK")
    else:
        assert not any(cell[0] in "=-" for cell in path.read_text().splitlines()[0].split(","))
