"""A user's program, written against the first release. It must keep working as it is."""

import csv
from pathlib import Path

import numpy as np
import pytest

import compexp_dist as cx


def column(file, name):
    with Path(file).open() as lines:
        return [float(row[name]) for row in csv.DictReader(lines)]


def test_a_program_that_uses_every_public_name(client):
    Path("job.toml").write_text(cx.new("oa"))
    assert cx.plan("job.toml", overrides={"keep": 1})["cpu_seconds"] > 0
    factors = {"load": [1, 5], "speed": {"range": [10, 1000], "scale": "log"}}
    job, seen = {"kind": "oa", "levels": 5, "runs": 25, "factors": factors}, []
    result = cx.run(
        job, "oa.zarr", overrides={"keep_scores": True}, client=client, progress=seen.append
    )
    assert isinstance(seen[-1], cx.Progress)
    assert (seen[-1].done, seen[-1].fraction) == (result["shards"]["total"], 1)
    assert result == cx.aggregate("oa.zarr", confidence=0.9, partial=True)
    assert cx.status("oa.zarr", verify=True)["state"] == cx.cancel("oa.zarr")["state"] == "finished"

    design = cx.export("oa.zarr", "design.csv", rank=1, sampling="centre")
    assert sorted(set(column("design.csv", "load"))) == pytest.approx([1.4, 2.2, 3, 3.8, 4.6])
    cx.export_results("oa.zarr", "results.csv")
    cx.export_scores("oa.zarr", "scores.csv")
    ranges = {"load": (1, 5), "speed": (10, 1000, "log")}
    spacing = cx.score("design.csv", ranges=ranges, criteria=["mindist"])["criteria"]["mindist"]
    for file in ("results.csv", "scores.csv"):
        assert column(file, "mindist") == pytest.approx([spacing]) == [0.2]
    assert cx.report("oa.zarr", "oa.html") == ["oa.html"]

    sag = design[:, 0] ** 2 + np.log10(design[:, 1])
    table = np.column_stack([design, sag])
    np.savetxt("runs.csv", table, delimiter=",", header="load,speed,sag", comments="")
    assert cx.fit("runs.csv", "sag", "model.zarr", ranges=ranges, theta=3.0)["runs"] == 25
    assert cx.predict("model.zarr", "design.csv", "out.csv") == {"points": 25, "extrapolated": 0}
    assert column("out.csv", "mean") == pytest.approx(sag)
    assert cx.predict_grid("model.zarr", 4, "grid.zarr", client=client)["complete"]
    assert cx.load_model("model.zarr").predict(design) == pytest.approx(sag)
    assert cx.Kriging(theta=3.0).fit(design, sag).score(design, sag) == pytest.approx(1)
    assert cx.Projection(degree=1, centre=True).fit(design, np.ones(25)).predict(design[:1]) == 1

    yields = np.random.default_rng(1).normal(size=(6, 5))
    assert cx.field(yields, 1)["gamma"] == pytest.approx([yields.var(ddof=1)])

    with pytest.raises(cx.InputError):
        cx.run(job | {"keep": 3}, "oa.zarr", client=client)
    assert {cx.InputError, cx.RunError, cx.StoreError} <= set(cx.CompexpError.__subclasses__())
    assert cx.__version__
