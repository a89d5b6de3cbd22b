import html
import re
import shutil
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import compexp_dist
from compexp_dist.api.publishing import as_toml
from compexp_dist.blocks import Listing
from compexp_dist.charts import Axis, Chart, Map, Panel
from compexp_dist.kinds.registry import KINDS
from compexp_dist.reports import page
from tests.api.test_fields import MAIZE
from tests.browser import found_by, needs_chromium
from tests.samples import small

NASTY = "=<script>document.title='x'</script>$\\frac$"
CHARTS = {
    "simulate": ["progress", "output1", "runs"],
    "strauss": ["design", "margins", "traces", "running-means"],
    "oa": ["design", "distribution", "distance-determinant"],
    "eise": ["errors", "design"],
    "optimize": ["design", "margins", "progress"],
    "compare": ["errors", "criteria"],
    "minque": ["variances", "simulation"],
    "calibrate": ["answer", "posterior", "pairs"],
}


def nasty_model():
    x = np.random.default_rng(0).random((20, 2))
    pd.DataFrame({NASTY: x[:, 0], "b": x[:, 1], "y": np.sin(5 * x).sum(axis=1)}).to_csv("runs.csv")
    return compexp_dist.fit("runs.csv", "y", "model.zarr")


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_page_has_its_answer_then_plots_then_a_job_that_gives_the_same(run, kind):
    expected = run(small(kind))["cases"]
    files = compexp_dist.report("store.zarr", "page.html", figures="plots", format="svg")
    assert files == ["page.html", *(f"plots/{name}.svg" for name in CHARTS[kind])]
    text = Path("page.html").read_text()
    places = [text.index(part) for part in ('class="answer"', "<img", "<table>", "<pre>")]
    assert places == sorted(places)
    assert not re.search(r"<script|<link|https?:", text)
    job = tomllib.loads(html.unescape(re.search("<pre>(.*)</pre>", text, re.DOTALL)[1]))
    assert run(job)["cases"] == expected
    shutil.rmtree("store.zarr/case0")
    compexp_dist.report("store.zarr", "page.html", partial=True)
    assert "Partial result" in Path("page.html").read_text()


def test_varied_cases_are_plotted_against_their_parameter_and_exported_in_one_table(run):
    cases = run(small("strauss", sweeps=40, vary={"radius": [0.1, 0.2], "alpha": [0]}))["cases"]
    assert compexp_dist.report("store.zarr", figures=".")[:2] == ["cases.png", "case0-design.png"]
    compexp_dist.export_results("store.zarr", "results.csv")
    table = pd.read_csv("results.csv").query("criterion == 'mindist'")
    expected = [[c["parameters"]["radius"], *c["criteria"]["mindist"]["ci"]] for c in cases]
    assert table[["radius", "mean_low", "mean_high"]].to_numpy() == pytest.approx(
        np.array(expected)
    )


def test_a_users_names_stay_text_in_pages_plots_and_tables(client):
    summary = nasty_model()
    compexp_dist.predict_grid("model.zarr", 3, "grid.zarr", client=client)
    for store, rows in (("model.zarr", 20), ("grid.zarr", 9)):
        compexp_dist.report(store, "page.html", figures=".", format="svg")
        assert "<script" not in Path("page.html").read_text()
        assert NASTY in html.unescape(Path("page.html").read_text())
        assert not any(e.tag.endswith("script") for e in ElementTree.parse("slices.svg").iter())
        compexp_dist.export_results(store, f"{rows}.csv")
        assert (pd.read_csv(f"{rows}.csv").columns[0], len(pd.read_csv(f"{rows}.csv"))) == (
            f"'{NASTY}",
            rows,
        )
    errors = pd.read_csv("20.csv").eval("y - left_out_mean")
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(summary["leave_one_out"]["rmse"])


def test_a_page_stays_under_5_megabytes_whatever_it_is_given():
    noise = Map(np.random.default_rng(0).random((400, 1000)), (0, 1, 0, 1), "")
    parts = [Chart("", "", "", [Panel([noise], Axis(), Axis())])] * 50
    parts += [Listing(["<"] * 20, [["<" * 9, 1.0] * 10] * 10_000)] * 500
    text = page.page("", "", [*parts, as_toml({"kind": "&" * 10**6})])
    assert 2e6 < len(text.encode()) < 5e6
    assert ("Some plots are left out" in text, "Some tables are left out" in text) == (True, True)


# The page forbids scripts, so a copy without that rule takes the measurements.
_MEASURE = """return {
  title: document.title, overflow: document.documentElement.scrollWidth - innerWidth,
  images: [...document.images].map(image => image.naturalWidth),
  answer: document.querySelector(".answer").getBoundingClientRect().bottom };"""


@pytest.mark.slow
@needs_chromium
def test_a_browser_shows_every_page_whole_even_when_narrow(run, compexp):
    nasty_model()
    compexp("report", "model.zarr", "-o", "model.html")
    compexp("field", MAIZE, "--components=4", "--report=field.html")
    for kind in KINDS:
        run(small(kind), f"{kind}.zarr")
        compexp_dist.report(f"{kind}.zarr", f"{kind}.html")
    for name, charts in (CHARTS | {"model": "ab", "field": "ab"}).items():
        text = re.sub("<meta http-equiv.*", "", Path(f"{name}.html").read_text())
        found = found_by(_MEASURE, text, width=500)
        assert re.fullmatch(rf"[A-Z].* \(({name}\.zarr|maize\.csv)\)", found["title"])
        assert found["images"] == [1350] * len(charts)
        assert (found["overflow"] <= 0, found["answer"] < 300) == (True, True)


def test_a_comparison_of_several_sizes_is_plotted_across_them(run):
    run(small("compare", designs={"lhs": {}}, replicates=2, vary={"points": [10, 20]}))
    assert compexp_dist.report("store.zarr", "page.html", figures=".")[1] == "cases.png"
    assert "lhs has the lowest median RMSE in 2 of 2 cases." in Path("page.html").read_text()


def test_no_output_replaces_the_table_that_a_store_came_from():
    nasty_model()
    for write in (compexp_dist.report, compexp_dist.export_results, compexp_dist.export):
        with pytest.raises(compexp_dist.InputError, match="would be lost"):
            write("model.zarr", "runs.csv")
