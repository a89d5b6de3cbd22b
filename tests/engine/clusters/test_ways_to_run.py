import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml

import compexp_dist
from tests.processes import are_gone, family, kill, result, wait_for, wait_for_shards
from tests.samples import long, receipts, saved, small

ROOT = Path(__file__).parents[3]
ENDLESS = long("strauss", sweeps=10**8)
USER_JOB = {
    "kind": "eise",
    "function": "model.py:f",
    "factors": 2,
    "designs": [{"levels": 3, "runs": 9}],
}


@pytest.mark.parametrize("job", [ENDLESS, USER_JOB], ids=["threads", "processes"])
@pytest.mark.slow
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
    wait_for(lambda: are_gone(members), 5)


@pytest.mark.slow
@pytest.mark.parametrize("where", [(), ("--cluster", ROOT / "deploy/local.toml")])
def test_a_users_function_may_start_processes(processes, run, where):
    Path("plain.py").write_text("def f(x): return x.sum(axis=1) ** 2")
    Path("model.py").write_text(
        "import multiprocessing\ndef f(x):\n"
        "    with multiprocessing.get_context('fork').Pool(1) as pool:\n"
        "        return pool.apply(abs, [x.sum(axis=1) ** 2])"
    )
    (ours,) = result(processes.launcher(*where, job=saved(USER_JOB)))["cases"]
    (plain,) = run(USER_JOB | {"function": "plain.py:f"}, "plain.zarr")["cases"]
    assert ours["designs"] == plain["designs"]


@pytest.mark.slow
def test_workers_that_are_all_paused_are_named(processes):
    processes.scheduler()
    never_killed = {"DASK_DISTRIBUTED__WORKER__MEMORY__TERMINATE": "False"}
    processes.worker("--memory-limit=20MB", env=never_killed)
    launcher = processes.launcher(job=saved(small("oa")))
    wait_for(lambda: "every worker is paused" in launcher.errors())
    wait_for(lambda: "memory" in (compexp_dist.status("store.zarr")["error"] or ""))


@pytest.mark.slow
def test_a_detached_run_needs_no_key_on_a_worker_but_its_own(processes):
    subprocess.run([ROOT / "deploy/tls/certificates.sh", "."], check=True, capture_output=True)
    config = yaml.safe_load((ROOT / "deploy/tls/dask.yaml").read_text())
    del config["distributed"]["comm"]["tls"]["client"]
    Path("worker.yaml").write_text(yaml.dump(config))
    secured = {"DASK_CONFIG": str(ROOT / "deploy/tls/dask.yaml")}
    processes.scheduler("--protocol=tls", env=secured)
    processes.worker("--protocol=tls", env={"DASK_CONFIG": "worker.yaml"})
    result(processes.launcher("--detach", job=saved(small("oa")), env=secured))
    wait_for(lambda: time.sleep(0.2) or compexp_dist.status("store.zarr")["complete"])


@pytest.mark.slow
def test_a_detached_run_that_cannot_start_says_why_in_its_status(processes):
    processes.scheduler()
    processes.worker(env={"DASK_COMPEXP__RECONNECT_TIMEOUT": "a while"})
    result(processes.launcher("--detach", job=saved(small("oa"))))
    wait_for(lambda: time.sleep(0.2) or compexp_dist.status("store.zarr")["state"] == "failed")
    assert "while" in compexp_dist.status("store.zarr")["error"]


@pytest.mark.slow
def test_a_launcher_rides_out_a_scheduler_that_is_away_for_a_quarter_of_a_minute(
    processes, undisturbed
):
    scheduler = processes.scheduler()
    worker = processes.worker()
    launcher = processes.launcher(job=saved(long("oa")))
    wait_for_shards(1)
    kill(scheduler), kill(worker)
    time.sleep(15)
    processes.scheduler(f"--port={processes.address.rpartition(':')[2]}")
    processes.worker()
    assert result(launcher) == undisturbed("oa")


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
