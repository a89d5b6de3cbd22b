"""A job of each kind runs on the lowest versions that we declare, and on the newest Python."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import compexp_dist as cx
from compexp_dist.kinds.registry import KINDS
from tests.samples import saved, small
from tests.solvers import solver

ROOT = Path(__file__).parents[1]
REQUIRED = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]

pytestmark = pytest.mark.slow


def newest_python():
    if (python := shutil.which("python3.14")) and not subprocess.call([python, "-V"]):
        return python
    if not shutil.which("micromamba"):
        pytest.skip("it needs python3.14 or micromamba")
    prefix = Path("python").absolute()
    create = ["micromamba", "create", "-qy", "-p", prefix, "-c", "conda-forge", "python=3.14"]
    subprocess.run(create, check=True)
    return prefix / "bin/python"


@pytest.mark.parametrize("versions", ["lowest", "Python 3.14"])
def test_every_kind_runs(versions):
    if versions == "lowest" and sys.version_info[:2] != (3, 11):
        pytest.skip("the lowest versions are those for Python 3.11")
    python = sys.executable if versions == "lowest" else newest_python()
    pins = [name.replace(">=", "==") for name in REQUIRED] if versions == "lowest" else []
    subprocess.run([python, "-m", "venv", "env"], check=True)
    subprocess.run(["env/bin/pip", "install", "-q", "--no-compile", ROOT, *pins], check=True)
    # Two versions of Numba would keep replacing each other's kernels in one cache.
    variables = os.environ | {"COMPEXP_CACHE_DIR": str(Path("kernels").absolute())}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)

    def compexp(*arguments):
        subprocess.run(["env/bin/compexp", *arguments], check=True, env=variables)

    jobs = {kind: small(kind) for kind in KINDS}
    # After four seconds, the launcher asks the scheduler more. Two cores tie runs to workers.
    jobs["program"] = solver("time.sleep(3); print('y =', x * x)", 2, cores=2)
    for name, job in jobs.items():
        compexp("run", saved(job), "-o", f"{name}.zarr")
        assert cx.status(f"{name}.zarr", verify=True)["complete"]
    compexp("report", "simulate.zarr", "-o", "page.html")
    compexp("export", "program.zarr", "-o", "runs.xlsx")
    assert cx.aggregate("program.zarr")["cases"][0]["outputs"]["y"]["max"] == 1
