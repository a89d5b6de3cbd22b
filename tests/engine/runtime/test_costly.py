"""A simulator's runs, when launchers, workers and schedulers are killed."""

import os
import signal
import sys
from pathlib import Path

import psutil
import pytest

import compexp_dist as cx
from tests.processes import are_gone, kill, result, wait_for
from tests.samples import saved
from tests.solvers import calls, points, solver

pytestmark = pytest.mark.slow

HELD = """if x == 3:
    note(subprocess.Popen(["sleep", "600"], start_new_session=True).pid)
    hold()
print("y =", x)"""


def held_processes():
    """Run 3 and its child, once both are there."""
    wait_for(lambda: 3 in points())
    program = psutil.Process([pid for x, pid, _ in calls() if x == 3][-1])
    return [program, *wait_for(program.children)]


@pytest.mark.parametrize("victim", ["local launcher", "worker", "scheduler"])
def test_a_kill_ends_the_programs_and_costs_no_finished_run(processes, victim):
    saved(solver(HELD, max_concurrent=1))
    if victim != "local launcher":
        scheduler, worker = processes.scheduler(), processes.worker()
    launcher, running = processes.launcher(), held_processes()
    assert cx.status("store.zarr")["runs"] == {"done": 3, "failed": 0, "running": 1, "left": 2}
    if victim == "scheduler":
        kill(scheduler)
        kill(launcher)
    else:
        os.kill((worker if victim == "worker" else launcher).pid, signal.SIGKILL)
    wait_for(lambda: are_gone(running), 60)
    Path("go").touch()
    if victim == "scheduler":
        processes.scheduler()
    if victim != "local launcher":
        processes.worker()
    (case,) = result(launcher if victim == "worker" else processes.launcher())["cases"]
    assert (case["runs"], case["failed"]) == (6, 0)
    assert points("end") == list(range(6))


def test_a_run_that_outlives_its_launcher_is_waited_for_and_not_repeated(processes):
    saved(solver(HELD))
    processes.scheduler()
    processes.worker()
    first = processes.launcher()
    held_processes()
    kill(first)
    processes.worker("--nthreads=3")
    second = processes.launcher()
    wait_for(lambda: 5 in points("end"))
    Path("go").touch()
    assert result(second)["cases"][0]["runs"] == 6
    assert points() == list(range(6))


@pytest.mark.parametrize("how", ["cancel", "interrupt", "cancel an orphan"])
def test_stopping_a_job_ends_its_programs_on_workers_that_stay(processes, how):
    saved(solver(HELD))
    processes.scheduler()
    worker = processes.worker()
    launcher, running = processes.launcher(), held_processes()
    if how == "interrupt":
        launcher.send_signal(signal.SIGTERM)  # As Ctrl-C, which a shell's background job ignores.
    else:
        if how == "cancel an orphan":
            kill(launcher)
        processes.start("compexp_dist", "cancel", "store.zarr")
    wait_for(lambda: are_gone(running), 15)
    assert worker.poll() is None
    wait_for(lambda: cx.status("store.zarr")["runs"]["running"] == 0)
    assert cx.status("store.zarr")["runs"]["failed"] == 0


@pytest.mark.skipif(os.geteuid() or sys.platform != "linux", reason="it needs a mount namespace")
def test_a_worker_that_shares_no_disk_is_sent_the_files(processes):
    Path("job").mkdir()
    Path("job/run.sh").write_text('#!/bin/sh\necho "y = $(cat deck)$(cat digit)"\n')
    Path("job/run.sh").chmod(0o755)
    Path("job/deck.in").write_text("{x:.0f}")
    Path("job/digit").write_text("7")
    keys = {"command": ["./run.sh"], "templates": {"deck": "deck.in"}, "files": ["digit"]}
    saved(solver("", 3, goal="maximize", budget=4, **keys), "job/job.toml")
    processes.scheduler()
    hidden = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none job && exec "$@"', "sh"]
    processes.worker(prefix=hidden)
    launcher = processes.launcher(job="job/job.toml", store="job/store.zarr")
    best = result(launcher)["cases"][0]["best"]
    assert (best["point"], best["value"], best["run"]) == ({"x": 100}, 1007, 4)
    assert "the launcher reads and writes for them" in launcher.errors()
