"""The chains of several stores: their designs, their page and their draws."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import compexp_dist as cx

JOB = {"kind": "strauss", "points": 8, "factors": {"a": [0, 1], "b": [0, 1]}, "radius": 0.2}


@pytest.fixture
def stores(run):
    for seed, sweeps in ((1, 100), (2, 400)):
        run(JOB | {"seed": seed, "sweeps": sweeps, "chains": 2}, f"{seed}.zarr")
    return ["1.zarr", "2.zarr"]


def spacing(design):
    return cx.score(design, criteria=["mindist"])["criteria"]["mindist"]


@pytest.mark.slow
def test_designs_are_ranked_and_chains_are_numbered_over_all_the_stores(stores, compexp):
    singles = {spacing(cx.export(one, rank=rank)): one for one in stores for rank in (1, 2)}
    pooled = [spacing(cx.export(stores, rank=rank)) for rank in (1, 2, 3, 4)]
    assert pooled == sorted(singles, reverse=True)
    assert np.array_equal(cx.export(stores, chain=3), cx.export("2.zarr", chain=1))
    printed = " ".join(compexp("aggregate", *stores).stdout.split())
    assert f"The best design by mindist is in {singles[pooled[0]]}" in printed
    assert "compexp export 1.zarr 2.zarr -o design.csv" in printed

    cx.export_results(stores, "results.csv")
    mean = cx.aggregate(*stores)["cases"][0]["criteria"]["pairs"]["mean"]
    assert pd.read_csv("results.csv", index_col=0)["mean"]["pairs"] == pytest.approx(mean)


def test_the_draws_go_to_arviz_and_the_store_has_labels(stores, run):
    run(JOB | {"seed": 1, "sweeps": 400, "chains": 3}, "1.zarr")
    groups = [xarray.open_zarr(one, group="case0/sample", consolidated=False) for one in stores]
    draws = cx.to_arviz(*stores).posterior["mindist"]
    assert np.array_equal(draws, np.vstack([group["mindist"] for group in groups]))
    first = groups[0]
    assert (first.chain.values.tolist(), first.draw.size) == ([0, 1, 2], 400)
    assert first.factor.values.tolist() == ["a", "b"]
    designs = first.best_design.sel(criterion="mindist").values.reshape(-1, 8, 2)
    assert max(map(spacing, designs)) == pytest.approx(float(first["mindist"].max()))
    assert (first.moves.sel(outcome="accepted") <= first.moves.sel(outcome="proposed")).all()


@pytest.mark.slow
def test_the_commands_write_a_pooled_page_and_pooled_draws(stores, compexp):
    compexp("report", *stores, "-o", "page.html")
    assert "4 chains, 1,000 draws, seed 1, 2" in Path("page.html").read_text()
    assert "first 100 draws" in compexp("export", *stores, "--draws", "-o", "draws.csv").stderr
    assert len(pd.read_csv("draws.csv")) == 400
    assert "seed 1" in compexp("export", "1.zarr", "1.zarr", "-o", "d.csv", code=2).stderr
