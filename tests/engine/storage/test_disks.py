"""Real file systems that are full, read-only or out of the workers' sight."""

import errno
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import compexp_dist
from compexp_dist.engine.storage.store import Store
from compexp_dist.kinds.registry import KINDS
from tests.processes import result
from tests.samples import saved, small

PRIVATE = ("unshare", "--mount", "bash", "-ec")


def can_mount():
    try:
        return not subprocess.run(
            [*PRIVATE, "mount -t tmpfs none /mnt"], capture_output=True
        ).returncode
    except FileNotFoundError:
        return False


pytestmark = [pytest.mark.slow, pytest.mark.skipif(not can_mount(), reason="mounting needs root")]


@pytest.mark.parametrize("kind", KINDS)
def test_a_full_or_read_only_disk_stops_the_run_and_a_resume_is_clean(run, kind):
    expected = run(small(kind))
    blocks = sum(path.is_file() for path in Path("store.zarr").rglob("*")) * 3 // 4
    launch = f"{sys.executable} -m compexp_dist run {saved(small(kind))} -o disk/store.zarr --json"
    script = f"""
        mkdir disk; mount -t tmpfs -o nr_blocks={blocks} none disk
        {launch} 2>full || echo $? >>full
        mount -o remount,ro,size=50m disk
        {launch} 2>read-only || echo $? >>read-only
        mount -o remount,rw disk
        {launch}
    """
    assert (
        json.loads(subprocess.run([*PRIVATE, script], stdout=subprocess.PIPE, check=True).stdout)
        == expected
    )
    for name, cause in [
        ("full", "No space left on device"),
        ("read-only", "Read-only file system"),
    ]:
        errors = Path(name).read_text()
        assert f"Error: cannot write to {Path.cwd()}/disk/store.zarr: {cause}" in errors
        assert errors.endswith("to resume.\n1\n")
        assert "Traceback" not in errors


@pytest.mark.parametrize("kind", KINDS)
def test_the_launcher_writes_for_workers_that_do_not_see_the_store(processes, run, kind):
    Path("disk").mkdir()
    processes.scheduler()
    processes.worker(prefix=(*PRIVATE, 'mount -t tmpfs none disk; exec "$@"', "-"))
    saved(small(kind))
    detached = processes.launcher("--detach", store="disk/store.zarr")
    assert detached.wait() == 2
    assert "does not see" in detached.errors()
    launcher = processes.launcher(store="disk/store.zarr")
    assert result(launcher) == run(small(kind)) == compexp_dist.aggregate("disk/store.zarr")
    assert launcher.errors().count("the launcher reads and writes for them") == 1


def test_a_disk_without_hard_links_takes_a_store_and_one_creator_wins(run, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    monkeypatch.setattr(Path, "hardlink_to", refuse)
    with ThreadPoolExecutor(8) as pool:
        stores = list(pool.map(lambda n: Store.create("raced.zarr", {"n": n}), range(8)))
    assert len({store.identity for store in stores}) == 1
    assert run(small("oa"))["complete"]
