"""Solvers that we did not write, from Debian, against closed forms."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import compexp_dist as cx

JOBS = Path(__file__).parents[2] / "jobs"
BAR = """*NODE
1,0,0,0
2,1,0,0
*ELEMENT,TYPE=T3D2,ELSET=E
1,1,2
*NSET,NSET=N
2
*MATERIAL,NAME=S
*ELASTIC
210e9,0.3
*SOLID SECTION,ELSET=E,MATERIAL=S
{area}
*BOUNDARY
1,1,3
2,2,3
*STEP
*STATIC
*CLOAD
2,1,1000
*NODE PRINT,NSET=N
U
*END STEP
"""

pytestmark = pytest.mark.slow


def needs(*programs):
    return pytest.mark.skipif(not all(map(shutil.which, programs)), reason=f"it needs {programs}")


def table(store="store.zarr"):
    cx.export(store, "out.csv")
    runs = pd.read_csv("out.csv")
    assert set(runs.status) == {"ok"}
    return runs


@needs("ccx")
@pytest.mark.parametrize("source", ["a search", "a Design"])
def test_calculix_reads_every_area_whole(client, source):
    """It reads 20 characters of a number, and 7.000000000000001e-05 has 21."""
    Path("bar.template").write_text(BAR)
    factors = {"area": (1e-5, 9e-5)}
    runs = cx.simulate(
        ["ccx", "bar"],
        10 if source == "a search" else cx.optimal_design(10, factors, seed=1),
        factors,
        templates={"bar.inp": "bar.template"},
        outputs={"u": {"file": "bar.dat", "pattern": r"\n\s+2\s+(\S+)"}},
        goal="accuracy",
        budget=18,
        seed=1,
        client=client,
    )
    assert runs.y == pytest.approx(1000 / 210e9 / runs["area"], rel=1e-6)


@needs("ngspice")
def test_ngspice_gives_the_impedance_of_the_speakers_circuit(run):
    run(JOBS / "speaker/speaker.toml", overrides={"design.points": 12})
    r = table()

    def impedance(frequency):
        s, box = 2j * np.pi * frequency, 0.020 / (1.2 * 343**2) / 0.0135**2 * r.Bl**2
        tuning = 2 * np.pi * r.fb
        vent = s * box + tuning**2 * box / s + tuning * box / 7
        cone = (s * r.Mms * 1e-3 + 1 / (s * r.Cms * 1e-3) + r.Rms) / r.Bl**2
        return np.abs(r.Re + s * r.Le * 1e-3 + 1 / (cone + 1 / vent)).to_numpy()

    assert r.z1k.to_numpy() == pytest.approx(impedance(1e3), rel=1e-5)
    assert r.z10k.to_numpy() == pytest.approx(impedance(1e4), rel=1e-6)


@needs("gmsh", "ccx")
def test_the_brackets_mass_is_that_of_its_shape(run):
    run(JOBS / "bracket/bracket.toml", overrides={"design.points": 6})
    r = table()
    diameter = r.hole_frac * (r.h_root + (r.h_tip - r.h_root) * r.x_hole / 200)
    area = 100 * (r.h_root + r.h_tip) - np.pi * diameter**2 / 4
    assert r.mass.to_numpy() == pytest.approx((2.7e-3 * r.t * area).to_numpy(), rel=1e-3)
    assert (r.stress > 0.8 * 2000 * 200 * 6 / (r.t * r.h_root**2)).all()

    # The kept solve.dat has the volume too, and a study of twice the load starts from this one.
    volume = {"file": "solve.dat", "pattern": r"total volume.*\s+(\S+)"}
    run(JOBS / "bracket/bracket.toml", overrides={"design.points": 6, "outputs.again": volume})
    assert table().again.tolist() == r.volume.tolist()
    keys = {"start_from": str(Path("store.zarr").absolute()), "constants.load": 4000}
    design = {"data": r.iloc[:2, :6].to_dict("list")}
    run(JOBS / "bracket/bracket.toml", "heavier.zarr", overrides=keys | {"design": design})
    both = table("heavier.zarr")
    assert both.load.tolist() == [2000] * 6 + [4000] * 2
    assert both.defl[6:].to_numpy() == pytest.approx(2 * r.defl[:2].to_numpy(), rel=1e-4)
