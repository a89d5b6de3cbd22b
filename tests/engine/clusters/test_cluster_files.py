import json
import os
import re
import shutil
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import dask
import pytest
from distributed import LocalCluster, SpecCluster

import compexp_dist
from compexp_dist.engine.clusters.cluster_file import described_client
from compexp_dist.engine.runtime.completion import complete
from compexp_dist.engine.runtime.executors import ThreadExecutor
from compexp_dist.engine.storage.store import Store
from tests.processes import are_gone, family, result, wait_for, wait_for_shards
from tests.samples import load, long, saved, small

ROOT = Path(__file__).parents[3]
needs_slurm = pytest.mark.skipif(
    not shutil.which("slurmctld") or os.geteuid(), reason="needs SLURM and root"
)


def slurm_example(lifetime=14, **keys):
    """deploy/slurm.toml, for the one small node of slurm.sh."""
    keys = {"queue": '"debug"', "cores": 1, "processes": 1, "memory": '"1500MB"'} | keys
    example = (ROOT / "deploy/slurm.toml").read_text()
    for pattern, here in [
        *((rf"(?m)^{key} = .*", f"{key} = {value}") for key, value in keys.items()),
        (r"interface = .*", 'scheduler_options = { host = "127.0.0.1" }'),
        (r"maximum = \d+", "maximum = 2"),
        (r'"1430m"', f'"{lifetime}s"'),
        (r'"4m"', '"1s"'),
    ]:
        example, count = re.subn(pattern, here, example)
        assert count == 1
    Path("cluster.toml").write_text(example)


def beside_slurm(script):
    command = [Path(__file__).with_name("slurm.sh"), "bash", "-c", script]
    return subprocess.run(command, capture_output=True, text=True)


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
@needs_slurm
@pytest.mark.parametrize("size", [1, 2])
def test_slurm_jobs_reach_their_lifetime_in_the_middle_of_a_run_and_are_replaced(run, size):
    run(small("strauss"), "compiled.zarr")
    start = time.process_time()
    work = load(long("strauss", chains=1, burn_in=0, sweeps=10_000)).work
    complete(Store.create("timed.zarr", {}), work, ThreadExecutor(threads=1))
    # Longer than two workers' lives, on any machine.
    job = long("strauss", sweeps=round(10_000 * 9 / (time.process_time() - start)))
    slurm_example(cores=size, processes=size)
    launch = f"{sys.executable} -m compexp_dist run {saved(job)} --cluster cluster.toml --json"
    done = beside_slurm(f"{launch} && sleep 3 && squeue --noheader --states=PD,R >left")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == run(job)
    logs = [log.read_text() for log in Path("slurm-logs").glob("*.err")]
    assert sum("worker-lifetime-reached" in log for log in logs) >= 2 // size
    assert sum("Registered to" in log for log in logs) > 2 // size
    assert Path("left").read_text() == ""


@pytest.mark.slow
@needs_slurm
def test_the_example_solver_gives_the_same_runs_on_slurm(run):
    slurm_example(cores=2, processes=2)
    job, more = ROOT / "jobs/fin/fin.toml", {"goal.maximize": "worth", "budget": 44}
    options = " ".join(f"--set {key}={value}" for key, value in more.items())
    launch = f"{sys.executable} -m compexp_dist run {job} {options} --cluster cluster.toml --json"
    done = beside_slurm(launch)
    assert done.returncode == 0, done.stderr
    (there,), (here,) = json.loads(done.stdout)["cases"], run(job, overrides=more)["cases"]
    assert Path(there["failures"][0]["folder"], "fin.inp").exists()
    assert there | {"failures": []} == here | {"failures": []}


@pytest.mark.slow
@needs_slurm
def test_a_job_that_slurm_refuses_ends_the_run_with_its_words():
    slurm_example(queue='"nowhere"')
    job = saved(small("oa"))
    done = beside_slurm(
        f"timeout 60 {sys.executable} -m compexp_dist run {job} --cluster cluster.toml"
    )
    assert done.returncode == 1
    assert "invalid partition specified: nowhere" in done.stderr
    assert "AssertionError" not in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("size", ["workers = 2", "adapt = { maximum = 2 }"])
def test_a_queue_that_cannot_be_asked_ends_a_fit_too(size, monkeypatch):
    monkeypatch.setenv("PATH", str(Path.cwd()))
    arguments = 'cores = 2, memory = "1GB", scheduler_options = { host = "127.0.0.1" }'
    text = f'class = "dask_jobqueue.PBSCluster"\n{size}\narguments = {{ {arguments} }}'
    Path("cluster.toml").write_text(text)
    Path("runs.csv").write_text("x,y\n0.1,1\n0.5,3\n0.9,2\n")
    with pytest.raises(compexp_dist.RunError, match=r"workers did not start.*qsub"):
        compexp_dist.fit("runs.csv", "y", cluster="cluster.toml")


def test_a_sites_scheduler_options_hold_beside_those_of_the_file():
    arguments = 'cores = 1, memory = "1GB", scheduler_options = { idle_timeout = 77 }'
    text = f'class = "dask_jobqueue.SLURMCluster"\narguments = {{ {arguments} }}'
    Path("cluster.toml").write_text(text)
    site = {"host": "127.0.0.1", "allowed_failures": 9, "idle_timeout": 5}
    with (
        dask.config.set({"jobqueue.slurm.scheduler-options": site}),
        described_client(Path("cluster.toml")) as client,
    ):
        scheduler = client.cluster.scheduler
        assert (scheduler.allowed_failures, scheduler.idle_timeout) == (9, 77)
        assert scheduler.http_server.address == "127.0.0.1"


STARTED = []


def like_kubernetes(name=None, custom_cluster_spec=None, quiet=False) -> SpecCluster:
    """A function, as SSHCluster is, with the arguments of KubeCluster."""
    print("a panel")
    STARTED.append((name, custom_cluster_spec, quiet))
    private = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=0, processes=False, **private)


def test_each_run_of_the_kubernetes_example_has_its_own_cluster(capsys, monkeypatch):
    example = (ROOT / "deploy/kubernetes.toml").read_text()
    text = example.replace(tomllib.loads(example)["class"], f"{__name__}.like_kubernetes")
    (path := Path("cluster.toml").absolute()).write_text(re.sub("adapt = .*", "", text))
    monkeypatch.chdir(ROOT)
    for _ in range(2):
        with described_client(path):
            name, manifest, quiet = STARTED[-1]
            selector = manifest["spec"]["scheduler"]["service"]["selector"]
            assert name == manifest["metadata"]["name"] == selector["dask.org/cluster-name"]
    assert (STARTED[0][0] != STARTED[1][0], quiet, capsys.readouterr().out) == (True, True, "")


def test_ssh_is_a_cluster_class_too():
    Path("cluster.toml").write_text('class = "distributed.SSHCluster"')
    with pytest.raises(compexp_dist.InputError, match=r"did not start.*hosts"):
        compexp_dist.run(small("oa"), "store.zarr", cluster="cluster.toml")
