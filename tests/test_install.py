"""What a stranger gets: built from the sources, in a clean environment, and not writable."""

import os
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from compexp_dist.kinds.registry import KINDS
from tests.samples import save_files_of_templates

ROOT = Path(__file__).parents[1]

pytestmark = pytest.mark.slow


def shell(script, environment=None):
    done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def read_only(folder, script):
    """Root may write anywhere, so for root it is a mount that only this script sees."""
    if os.geteuid():
        return f"trap 'chmod -R u+w {folder}' EXIT; chmod -R a-w {folder}; {script}"
    mounted = f"mount --bind {folder} {folder}; mount -o remount,bind,ro {folder}; {script}"
    return f"unshare --mount bash -ec {shlex.quote(mounted)}"


def test_every_kind_runs_from_a_read_only_install_of_the_wheel():
    python, root = shlex.quote(sys.executable), shlex.quote(str(ROOT))
    shell(f"{python} -m venv env; env/bin/pip wheel -q --no-deps {root}")
    shell("env/bin/pip install -q --no-compile *.whl")
    (wheel,) = Path().glob("*-py3-none-any.whl")
    assert "compexp_dist/py.typed" in zipfile.ZipFile(wheel).namelist()
    clean = {
        "PATH": f"{Path('env/bin').resolve()}:/usr/sbin:/usr/bin:/bin",
        "HOME": str(Path("env").resolve()),
        "PYTHONPYCACHEPREFIX": str(Path("bytecode").resolve()),
    }
    save_files_of_templates()
    steps = [
        f"compexp new {kind} > {kind}.toml; compexp run {kind}.toml; "
        f"compexp report runs/{kind}.zarr -o {kind}.html"
        for kind in KINDS
    ]
    shell(read_only("env", "; ".join(["if touch env/x; then exit 1; fi", *steps])), clean)
    assert sorted(path.stem for path in Path().glob("*.html")) == sorted(KINDS)
    if (ROOT / ".git").exists():
        shell(
            "env/bin/pip install -q --no-deps --force-reinstall "
            f"{shlex.quote('git+' + ROOT.as_uri())}"
        )
        assert "criterion" in shell(
            "compexp new oa > job.toml; compexp new optimize; compexp run job.toml", clean
        )
