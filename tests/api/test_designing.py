"""A design from one call, or one command."""

import csv
import html
import json
import pickle
import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

import compexp_dist as cx
from compexp_dist.blocks import short
from compexp_dist.engine.clusters.local import local_client
from compexp_dist.engine.storage import objects
from tests.spaces import MIXTURE, PARTS, QUICK, TYPED, some

CALLS = {
    "optimize": (
        cx.optimal_design,
        {"points": 12, "factors": TYPED, "iterations": 5000, "starts": 3},
    ),
    "strauss": (
        cx.strauss_design,
        {"points": 12, "factors": some("load", "wind"), "radius": 0.2, "sweeps": 50},
    ),
    "oa": (
        cx.orthogonal_array,
        {"runs": 9, "levels": 3, "factors": some("load", "blades", "alloy")},
    ),
}
AWKWARD = ["=x", "<b>", "#1", "a;b", 'say "a, b"', "NA", "007", "-", "温度", "mean"]


@pytest.mark.parametrize("kind", CALLS)
def test_a_call_leaves_nothing_and_gives_the_runs_of_the_same_job(run, client, kind):
    function, keys = CALLS[kind]
    design = function(**keys, seed=1)
    assert not list(Path().iterdir())
    assert not objects._in_memory
    (case,) = run({"kind": kind, "seed": 1} | keys)["cases"]
    assert design.result == case
    exported = cx.export("store.zarr", sampling="ends" if kind == "oa" else None)
    assert design.tolist() == exported.tolist()
    for place in ({"client": client}, {"store": "store.zarr"}):
        assert function(**keys, **place, seed=1).tolist() == design.tolist()


@pytest.mark.slow
def test_workers_in_other_processes_need_no_store():
    class NeedsProcesses:
        user_code, seconds, holds_interpreter = [1], 0, False

    with local_client(2, [[NeedsProcesses()]]) as client:
        for function, keys in CALLS.values():
            assert (
                function(**keys, seed=1, client=client).tolist()
                == function(**keys, seed=1).tolist()
            )
    assert not list(Path().iterdir())


def test_a_design_acts_as_an_array_and_a_frame():
    design = cx.optimal_design(8, {"a": (1, 100, "log"), "b": stats.beta(2, b=3)}, **QUICK)
    array = np.asarray(design)
    assert (array.dtype, design.shape, len(design), design.names) == (float, (8, 2), 8, ["a", "b"])
    assert array == pytest.approx(
        np.c_[100 ** design.unit[:, 0], stats.beta(2, 3).ppf(design.unit[:, 1])]
    )
    assert (2 * design + np.sin(design) == 2 * array + np.sin(array)).all()
    assert design.max(axis=0).tolist() == [design["a"].max(), design[:, 1].max()]
    assert design.criteria["mindist"] == pytest.approx(pdist(design.unit).min())
    assert design.criteria == pytest.approx(cx.score(design)["criteria"])
    assert (
        pickle.loads(pickle.dumps(design))
        .to_pandas()
        .equals(pd.DataFrame(array, columns=["a", "b"]))
    )
    array[:] = 0
    assert design.min() > 0
    with pytest.raises(TypeError, match="read-only"):
        design += 1
    assert design.plot()._repr_png_().startswith(b"\x89PNG")


def test_printed_runs_can_be_told_apart_and_a_numeric_column_is_numbers():
    design = cx.optimal_design(3, {"f": (2.4e9, 2.4e9 + 9000), "c": ["a", "b", "c"]}, **QUICK)
    assert sorted(re.findall(r"24\d+", repr(design))) == ["2400001500", "2400004500", "2400007500"]
    assert design[:, 0].dtype == design[["f"]].dtype == float


@pytest.mark.slow
def test_the_suggested_file_is_none_of_the_jobs_own(run, compexp):
    cx.optimal_design(4, 2, **QUICK).save("design.csv")
    run({"kind": "optimize", "points": 3, "factors": 2, "existing": "design.csv"} | QUICK)
    assert "-o new-design.csv" in compexp("aggregate", "store.zarr").stdout


def test_a_drawn_seed_makes_the_design_again():
    first = cx.optimal_design(8, 2, starts=1)
    assert cx.optimal_design(8, 2, starts=1, seed=first.seed).tolist() == first.tolist()


@pytest.mark.parametrize(
    "factors", [{"c": AWKWARD}, {"c": AWKWARD, "d": ["a b", "c"]}, {"c": AWKWARD, "x": (0, 1)}]
)
@pytest.mark.parametrize("name", ["runs.csv", "runs.xlsx"])
def test_any_category_stays_text_and_reads_back_as_itself(name, factors):
    design = cx.optimal_design(20, factors, **QUICK)
    design.save(name)
    if name.endswith("csv"):
        assert "'=x" in [row[0] for row in csv.reader(Path(name).read_text().splitlines())]
    else:
        assert {cell.data_type for cell in openpyxl.load_workbook(name).active["A"]} == {"s"}
    assert cx.score(name, factors=factors)["criteria"] == pytest.approx(design.criteria)
    model = cx.Kriging(theta=1, eta2=10).fit(design, np.arange(20.0))
    model.save("model.zarr")
    cx.predict("model.zarr", name, "out.xlsx")
    found = pd.read_excel("out.xlsx", dtype={"c": str}, keep_default_na=False)
    assert found.c.tolist() == design["c"].tolist()
    assert found["mean"].to_numpy() == pytest.approx(model.predict(design))
    assert "<b>" not in design._repr_html_()
    assert "&lt;b&gt;" in design._repr_html_()


def test_the_command_writes_the_design_of_the_function(compexp):
    factors = [
        "load=1:5",
        "k=1:100:log",
        "n=3:9:int",
        "mesh=0.5,1,2",
        "alloy=steel,brass",
        "code=007,8",
    ]
    options = [word for factor in factors for word in ("--factor", factor)]
    done = compexp(
        "design",
        "--points",
        12,
        *options,
        "--seed",
        1,
        "--set",
        "starts=1",
        "-o",
        "runs.csv",
        "--json",
    )
    same = {
        "load": (1, 5),
        "k": (1, 100, "log"),
        "n": (3, 9, "int"),
        "mesh": {"values": [0.5, 1, 2]},
    }
    same |= {"alloy": ["steel", "brass"], "code": {"values": ["007", "8"]}}
    design = cx.design(12, same, seed=1, starts=1)
    frame = pd.read_csv("runs.csv", dtype={"code": str}, float_precision="round_trip")
    assert frame.to_numpy().tolist() == design.tolist() == json.loads(done.stdout)["rows"]
    assert frame.n.dtype == int
    assert [path.name for path in Path().iterdir()] == ["runs.csv"]
    again = compexp(
        "design", "--points", 3, *options, "--existing", "runs.csv", "-o", "runs.csv", code=2
    )
    assert "would be lost" in again.stderr


@pytest.mark.parametrize(
    "factor",
    [
        "load",
        "load=5",
        "load=1,5:2,5",
        "load=1:5:lin",
        "load=5:1",
        "load={values",
        "load=(1,5)",
        "load=1:5,b=2:3",
    ],
)
def test_a_wrong_factor_option_is_named(compexp, factor):
    assert "load" in compexp("design", "--points", 5, "--factor", factor, code=2).stderr


def test_an_array_reaches_the_ends_of_its_ranges_or_says_that_it_does_not(run, caplog):
    keys = {"runs": 4, "levels": 2, "factors": {"t": [300, 400], "w": {"distribution": "norm"}}}
    design = cx.orthogonal_array(**keys)
    assert set(design["t"]) == {300, 400}
    assert sorted(set(design["w"])) == pytest.approx(stats.norm.ppf([0.25, 0.75]))
    run({"kind": "oa"} | keys)
    cx.export("store.zarr", sampling="corner")
    assert not caplog.text
    assert set(cx.export("store.zarr")[:, 0]) == {300, 350}
    assert re.search('none visits t above 350, up to 400; sampling="ends"', caplog.text)


@pytest.mark.parametrize("kind", CALLS)
def test_a_result_and_a_page_open_with_the_design_and_the_command_for_its_runs(run, compexp, kind):
    run({"kind": kind, "seed": 1} | CALLS[kind][1], "my store.zarr")
    answer, _ = compexp("aggregate", "my store.zarr").stdout.split("Diagnostics")
    quality = "(resolution|full factorial)" if kind == "oa" else "random Latin hypercube"
    assert re.match(rf"The result is .* of \d+ runs.* {quality}", " ".join(answer.split()))
    compexp(*shlex.split(re.search("compexp (.*)", answer)[1]))
    cx.report("my store.zarr", "page.html")
    page = Path("page.html").read_text()
    table = re.search("The runs</h2>(.*?)</table>", page, re.DOTALL)[1]
    assert page.index("The runs") < page.index("Diagnostics")
    loads = [
        float(re.findall("<td>(.*?)</td>", row)[1])
        for row in html.unescape(table).split("<tr>")[2:]
    ]
    assert loads == pytest.approx(pd.read_csv("design.csv").load.tolist(), rel=1e-5)


def test_the_random_design_of_the_comparison_is_a_latin_hypercube_of_the_same_size():
    found = cx.optimal_design(30, 3, **QUICK).summary["criteria"]["centered_l2"]["random"]
    engine = stats.qmc.LatinHypercube(3, rng=0)
    usual = np.median([stats.qmc.discrepancy(engine.random(30)) ** 0.5 for _ in range(200)])
    assert found == pytest.approx(usual, rel=0.1)


@pytest.mark.parametrize(
    ("job", "words"),
    [
        ({"kind": "strauss", "points": 9, "factors": TYPED}, 'blades is an integer.*"optimize"'),
        (
            {"kind": "strauss", "points": 9, "factors": PARTS, "mixture": MIXTURE},
            'mixture.*"optimize"',
        ),
        (
            {"kind": "oa", "runs": 8, "levels": 2, "factors": TYPED},
            'alloy has 3 values.*"optimize"',
        ),
        (
            {"kind": "oa", "runs": 4, "levels": 2, "factors": PARTS, "mixture": MIXTURE},
            'mixture.*"optimize"',
        ),
        (
            {
                "kind": "eise",
                "function": "jourdan",
                "factors": TYPED,
                "designs": [{"levels": 2, "runs": 8}],
            },
            'blades.*"compare"',
        ),
        (
            {"kind": "optimize", "points": 9, "factors": TYPED, "criterion": "imse"},
            "alloy is a category.*maxpro",
        ),
        (
            {
                "kind": "optimize",
                "points": 9,
                "factors": TYPED,
                "constraints": {"coefficients": {"alloy": 1}, "max": 1},
            },
            "alloy is a category",
        ),
    ],
)
def test_a_kind_that_cannot_take_a_factor_names_one_that_can(job, words):
    with pytest.raises(cx.InputError, match=words):
        cx.plan(job)


@pytest.mark.slow
def test_a_strauss_design_of_distributions_meets_a_linear_constraint():
    keys = {
        "constraints": {"coefficients": [1, 1], "max": 10},
        "radius": 0.1,
        "burn_in": 20,
        "sweeps": 20,
    }
    sums = np.sum(cx.strauss_design(30, some("load", "wind"), seed=1, **keys), axis=1)
    assert 9.5 < sums.max() <= 10


def test_a_comparison_gives_the_function_its_labels_and_shows_each_size(run, compexp):
    Path("f.py").write_text("def f(x):\n    return x[:, 0] * x[:, 1] + 5 * (x[:, 2] == 'brass')\n")
    designs = {"lhs": {"points": 30}, "maximin_lhs": {}, "oa": {"levels": 3, "points": 9}}
    job = {
        "kind": "compare",
        "function": "f.py:f",
        "factors": some("wind", "blades", "alloy"),
        "points": 18,
    }
    keys = {
        "replicates": 3,
        "test_points": 64,
        "surrogate": "quadratic",
        "criteria": ["mindist"],
        "seed": 1,
    }
    (case,) = run(job | keys | {"designs": designs})["cases"]
    assert case["designs"]["maximin_lhs"]["rmse"]["median"] < 1e-9
    assert re.search(r"lhs +30 ", compexp("aggregate", "store.zarr").stdout)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (25_500_000, "2.55e7"),
        (1e6, "1e6"),
        (1500, "1500"),
        (0.25, "0.25"),
        (2e-5, "2e-5"),
        (-0.0, "0"),
    ],
)
def test_a_tick_is_short(value, text):
    assert short(value, 3) == text
