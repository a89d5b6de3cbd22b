"""The benchmarks themselves are too slow for the tests. These hold them to their page."""

from benchmarks.__main__ import SUITES
from benchmarks.harness import Row
from benchmarks.harness.page import END, PAGE, mark_of, write_table


def test_every_suite_has_one_table_on_the_page():
    text = PAGE.read_text()
    assert [text.count(mark_of(suite)) for suite in SUITES] == [1] * len(SUITES)
    assert text.count(END) == len(SUITES)


def test_a_suite_replaces_only_its_own_table_and_shows_no_target(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"A\n{mark_of('a')}\nold\n{END}\nB\n{mark_of('b')}\nkept\n{END}\n")
    rows = [
        Row(work="Fit", ours="1 s", against="rival, 4 s", ratio=4, at_least=5),
        Row(work="Read", ours="2 s", against="9 s", ratio=0.2, at_most=1, has_rival=False),
        Row(work="Hidden", ratio=1, is_detail=True),
    ]
    write_table("a", rows, "a laptop", page)
    text = page.read_text()
    assert "| Fit | 1 s | rival, 4 s | 4 |\n| Read | 2 s |  |  |\n\nFrom `make bench" in text
    assert text.endswith(f"on a laptop.\n\n{END}\nB\n{mark_of('b')}\nkept\n{END}\n")
    assert not any(word in text for word in ("old", "Hidden", "MISSED"))
