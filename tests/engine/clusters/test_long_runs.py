"""A simulator's runs on clusters that grow, shrink and retire their workers."""

import json
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import compexp_dist as cx
from tests.engine.clusters.test_cluster_files import beside_slurm, needs_slurm, slurm_example
from tests.processes import result, wait_for
from tests.samples import saved, withdraw
from tests.solvers import calls, points, solver

pytestmark = pytest.mark.slow

ECHO = "print('y =', x)"
LAUNCH = f"timeout 300 {sys.executable} -m compexp_dist run job.toml --cluster cluster.toml --json"


def adaptive(maximum, more=""):
    Path("cluster.toml").write_text(f"""class = "distributed.LocalCluster"
adapt = {{ minimum = 0, maximum = {maximum} }}
[arguments]
n_workers = 0
threads_per_worker = 1
host = "127.0.0.1"
protocol = "tcp://"
{more}""")


def most_at_once():
    events = sorted([(t, 1) for *_, t in calls()] + [(t, -1) for *_, t in calls("end")])
    return np.cumsum([step for _, step in events]).max()


def test_an_empty_cluster_grows_for_resumed_runs_of_several_cores(processes, run):
    body = f"""while x and open(HOME + "/calls.log").read().count("start") < 3: time.sleep(0.05)
{ECHO}"""
    job = solver(body, 1, cores=2, timeout=90)
    run(job)
    withdraw("runs0", 0)
    adaptive(4)
    saved(job)
    result(processes.launcher("--cluster=cluster.toml", env={"LANG": "C.UTF-8"}))
    Path("calls.log").write_text("start 0 0 0\nend 0 0 1\n")
    saved(job | {"design": {"data": {"x": [1, 2, 3, 4]}}})
    launcher = processes.launcher("--cluster=cluster.toml", "--overwrite", env={"LANG": "C.UTF-8"})
    assert result(launcher)["cases"][0]["failed"] == 0
    assert most_at_once() == 2


@pytest.mark.parametrize("keys", [{"timeout": 7}, {}], ids=["by its timeout", "by earlier runs"])
def test_no_run_starts_on_a_worker_that_is_about_to_retire(processes, keys):
    saved(solver(f"time.sleep(5); {ECHO}", 5, **keys))
    processes.scheduler()
    worker = processes.worker("--lifetime=17s")
    launcher = processes.launcher()
    worker.wait(60)
    assert 1 <= len(calls()) == len(calls("end")) < 5
    processes.worker("--nthreads=4")
    assert result(launcher)["cases"][0]["failed"] == 0
    assert points() == [0, 1, 2, 3, 4]
    assert worker.errors().count("Run out-of-band function") <= 2


@pytest.mark.parametrize("options", [[], ["--detach"]], ids=["attached", "detached"])
def test_a_run_that_outlasts_every_worker_stops_the_job_with_the_cause(processes, options):
    saved(solver("time.sleep(600)", 1))
    processes.scheduler()
    launcher = processes.launcher(*options)
    for _ in range(8):
        worker, before = processes.worker("--lifetime=6s"), len(calls())
        deadline = time.monotonic() + 7
        wait_for(lambda: time.monotonic() > deadline)  # noqa: B023
        worker.send_signal(signal.SIGKILL)  # As a nanny does, without waiting for the run.
        if (status := cx.status("store.zarr"))["state"] == "failed":
            break
        assert len(calls()) <= before + 1
    assert "run 1 was cut off" in status["error"]
    assert "lifetime" in status["error"]
    assert status["runs"]["failed"] == 0
    if not options:
        assert launcher.wait() == 1
        assert "it starts again from nothing" in launcher.errors()


@needs_slurm
def test_scaling_down_cancels_no_batch_job_that_is_in_a_run():
    """Each job has two workers. In the end one of each is busy, which Dask takes for one job."""
    body = f"""while open(HOME + "/calls.log").read().count("start") < 4: time.sleep(0.05)
try:
    os.mkdir(HOME + "/" + os.environ["SLURM_JOB_ID"]); time.sleep(15)
except FileExistsError: pass
{ECHO}"""
    saved(solver(body, 4, timeout=120))
    slurm_example(lifetime=600, cores=2, processes=2)
    text = Path("cluster.toml").read_text().replace("maximum = 2", "maximum = 4")
    Path("cluster.toml").write_text(text + "job_cpu = 1\n")
    done = beside_slurm(LAUNCH)
    assert done.returncode == 0, done.stderr
    assert points() == points("end") == [0, 1, 2, 3]


@needs_slurm
def test_a_timeout_ends_the_step_that_srun_has_started():
    job = solver(f"time.sleep(600 * (x == 0)); {ECHO}", 3, timeout=6, cores=2)
    saved(job | {"command": ["srun", "--ntasks=1", "--cpus-per-task=2", *job["command"]]})
    slurm_example(lifetime=600, cores=2)
    done = beside_slurm(LAUNCH)
    assert done.returncode == 0, done.stderr
    (failure,) = json.loads(done.stdout)["cases"][0]["failures"]
    assert (failure["runs"], failure["cause"]) == ([1], "timeout after 6 s")


@needs_slurm
def test_runs_on_slurm_outlast_many_workers_and_have_the_users_environment():
    body = "assert not {'PYTHONPATH', 'PYTHONHASHSEED', 'KMP_DUPLICATE_LIB_OK'} & {*os.environ}"
    saved(solver(f"{body}; time.sleep(6); {ECHO}", 6, timeout=9))
    slurm_example(lifetime=20, cores=2, processes=2)
    follow = f"{sys.executable} -m compexp_dist status --watch runs/job.zarr"
    done = beside_slurm(f"unset PYTHONPATH KMP_DUPLICATE_LIB_OK; {LAUNCH} --detach && {follow}")
    assert done.returncode == 0, done.stderr
    assert points() == points("end") == list(range(6))


@needs_slurm
def test_ctrl_c_on_a_batch_cluster_exits_with_130():
    saved(solver("hold()", 2))
    slurm_example(lifetime=600)
    # A shell's background job ignores SIGINT. `timeout` passes the signal on.
    launch = LAUNCH.replace("timeout 300", "timeout --foreground 300 env --default-signal=INT")
    started = "for _ in $(seq 600); do [ -e calls.log ] && break; sleep 0.1; done"
    done = beside_slurm(f"{launch} & {started}; kill -INT $!; wait $!")
    assert done.returncode == 130, done.stderr
    assert cx.status("runs/job.zarr")["state"] == "interrupted"
