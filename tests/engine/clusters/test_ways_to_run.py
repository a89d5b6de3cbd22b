import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import compexp_dist
from compexp_dist.engine.stage import in_memory
from tests.processes import kill, result, wait_for, wait_for_shards
from tests.samples import load, long, receipts, saved, small

ROOT = Path(__file__).parents[3]
ENDLESS = long("strauss", sweeps=10**8)
USER_JOB = {
    "kind": "eise",
    "function": "model.py:f",
    "factors": 2,
    "designs": [{"levels": 3, "runs": 9}],
}


def family(process):
    parent = psutil.Process(process.pid)
    return [parent, *parent.children(recursive=True)]


def are_gone(members):
    return not any(
        member.is_running() and member.status() != psutil.STATUS_ZOMBIE for member in members
    )


@pytest.mark.parametrize("job", [ENDLESS, USER_JOB], ids=["threads", "processes"])
def test_a_local_run_listens_on_loopback_and_stops_promptly_on_ctrl_c(processes, job):
    Path("model.py").write_text("import time\ndef f(x): open('busy', 'w').close(); time.sleep(600)")
    launcher = processes.launcher(
        job=saved(job), preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    wait_for(lambda: receipts() or Path("busy").exists())
    members = family(launcher)
    hosts = {
        c.laddr.ip for member in members for c in member.net_connections() if c.status == "LISTEN"
    }
    assert hosts == {"127.0.0.1"}
    launcher.send_signal(signal.SIGINT)
    assert launcher.wait(20) == 130
    assert "run the same command to resume" in launcher.errors()
    assert compexp_dist.status("store.zarr")["state"] == "interrupted"
    wait_for(lambda: are_gone(members), 10)


@pytest.mark.slow
def test_local_worker_processes_end_with_a_launcher_that_is_killed(processes):
    Path("model.py").write_text("import time\ndef f(x): open('busy', 'w').close(); time.sleep(600)")
    launcher = processes.launcher(job=saved(USER_JOB))
    wait_for(Path("busy").exists)
    members = family(launcher)
    kill(launcher)
    wait_for(lambda: are_gone(members))


def test_a_scheduler_is_reached_by_its_file(processes, compexp, run):
    processes.scheduler()
    processes.worker()
    done = compexp("run", saved(small("oa")), "--scheduler-file", "scheduler.json", "--json")
    assert json.loads(done.stdout) == run(small("oa"))


@pytest.mark.slow
@pytest.mark.parametrize("on_scheduler", [False, True])
def test_a_detached_run_shows_its_pace_and_can_be_cancelled(processes, compexp, on_scheduler):
    if on_scheduler:
        processes.scheduler()
        processes.worker()
    assert result(processes.launcher("--detach", job=saved(ENDLESS)))["store"] == "store.zarr"
    try:
        wait_for(lambda: time.sleep(0.5) or compexp_dist.status("store.zarr")["seconds_left"])
        assert re.search(
            r"Running: .* shards a minute", compexp("status", "store.zarr").stdout, re.S
        )
    finally:
        cancelled = json.loads(compexp("cancel", "store.zarr", "--json").stdout)
    assert cancelled["state"] == "cancelled"
    time.sleep(2)
    done = len(receipts())
    time.sleep(2)
    assert len(receipts()) == done > 0
    processes.launcher()
    wait_for_shards(done + 2)


@pytest.mark.slow
def test_mutual_tls_comes_from_dasks_configuration(processes, run):
    subprocess.run([ROOT / "deploy/tls/certificates.sh", "."], check=True, capture_output=True)
    secured = {"DASK_CONFIG": str(ROOT / "deploy/tls/dask.yaml")}
    processes.scheduler("--protocol=tls", env=secured)
    processes.worker("--protocol=tls", env=secured)
    saved(small("oa"))
    assert result(processes.launcher(env=secured)) == run(small("oa"), "plain.zarr")
    stranger = processes.launcher(store="stranger.zarr")
    assert stranger.wait() != 0
    assert "Traceback" not in stranger.errors()
    assert not Path("stranger.zarr").exists()
    processes.address = None
    assert result(processes.launcher(store="local.zarr", env=secured))["complete"]


@pytest.mark.slow
def test_an_adaptive_cluster_from_a_file_grows_and_is_closed(processes, undisturbed):
    launcher = processes.launcher("--cluster", ROOT / "deploy/local.toml", job=saved(long("oa")))
    wait_for_shards(1)
    members = family(launcher)
    assert result(launcher) == undisturbed("oa")
    wait_for(lambda: are_gone(members), 20)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('class = "distributed.LocalCluster"\nworker = 2', "did you mean workers"),
        ('class = "dask_absent.Cluster"', "cannot be imported"),
        ('class = "os.system"', "is not a Dask cluster class"),
        ('class = "dask_jobqueue.SLURMCluster"\nadapt = 3', "adapt must be a table"),
        ("class = ", "not valid TOML"),
    ],
)
def test_a_bad_cluster_file_costs_no_store(text, message):
    Path("cluster.toml").write_text(text)
    with pytest.raises(compexp_dist.InputError, match=message):
        compexp_dist.run(small("oa"), "store.zarr", cluster="cluster.toml")
    assert not Path("store.zarr").exists()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("slurmctld") or os.geteuid(), reason="needs SLURM and root")
def test_slurm_workers_reach_their_lifetime_in_the_middle_of_a_job(run):
    run(small("strauss"), "compiled.zarr")
    start = time.process_time()
    in_memory(load(long("strauss", chains=1, burn_in=0, sweeps=10_000)).work[0])
    # Longer than two workers' lives, on any machine.
    job = long("strauss", sweeps=round(10_000 * 9 / (time.process_time() - start)))
    example = (ROOT / "deploy/slurm.toml").read_text()
    for pattern, here in [
        (r"queue = .*", 'queue = "debug"'),
        (r"cores = .*", "cores = 1"),
        (r"processes = .*", "processes = 1"),
        (r"memory = .*", 'memory = "1500MB"'),
        (r"interface = .*", 'scheduler_options = { host = "127.0.0.1" }'),
        (r"maximum = \d+", "maximum = 2"),
        (r'"55m"', '"14s"'),
        (r'"4m"', '"1s"'),
    ]:
        example, count = re.subn(pattern, here, example)
        assert count == 1
    Path("cluster.toml").write_text(example)
    launch = f"{sys.executable} -m compexp_dist run {saved(job)} --cluster cluster.toml --json"
    script = f"{launch} && sleep 3 && squeue --noheader --states=PD,R >left"
    done = subprocess.run(
        [Path(__file__).with_name("slurm.sh"), "bash", "-c", script], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == run(job)
    assert (
        sum(
            "worker-lifetime-reached" in log.read_text() for log in Path("slurm-logs").glob("*.err")
        )
        >= 2
    )
    assert Path("left").read_text() == ""


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ip") or os.geteuid(), reason="needs iproute2 and root")
def test_a_search_spans_three_networks_and_survives_the_loss_of_one(undisturbed):
    script = Path(__file__).with_name("three_networks.sh")
    isolated = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    done = subprocess.run(
        [*isolated, "bash", script, sys.executable, saved(long("oa"))],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == undisturbed("oa")
    assert "the launcher reads and writes for them" in done.stderr
    assert int(Path("done-at-cut").read_text()) < undisturbed("oa")["shards"]["total"]
