"""A full disk, a second launcher or a lost folder is never a run's result."""

import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import compexp_dist as cx
from compexp_dist.engine.stage import Shard
from compexp_dist.engine.storage import claims
from compexp_dist.engine.storage.objects import group
from compexp_dist.engine.storage.store import Store
from tests.engine.storage.test_disks import PRIVATE, can_mount
from tests.processes import are_gone, kill, result, wait_for
from tests.samples import damage_frame, saved
from tests.solvers import calls, points, solver, table

ECHO = "print('y =', x)"
LAUNCH = f"{sys.executable} -m compexp_dist run job.toml --workers 2"
needs_mount = pytest.mark.skipif(not can_mount(), reason="mounting needs root")


def assert_all_true(count, store="store.zarr"):
    runs = table(store)
    assert (len(runs), set(runs.status)) == (count, {"ok"})
    assert runs.y.tolist() == runs.x.tolist()


@pytest.mark.parametrize("has_stale_claim", [False, True])
def test_one_of_many_workers_gets_a_claim(monkeypatch, has_stale_claim):
    monkeypatch.setattr(claims, "_POLL_SECONDS", 0.001)
    store = Store.create("store.zarr", {})
    dead = subprocess.Popen(["true"])
    dead.wait()
    for run in range(20):
        shard, holders = Shard(0, "runs0", (run,)), []
        if has_stale_claim:
            stale = {"host": os.uname().nodename, "pid": dead.pid, "time": 0}
            store.objects.put_node(f"log/running-case0-runs0-{run}", group(stale))

        def work(_, shard=shard, holders=holders):
            with claims.claimed(store.objects, shard, lambda: None, lambda: bool(holders)):
                if not holders:
                    holders.append(claims.count(store.objects))

        with ThreadPoolExecutor(6) as pool:
            list(pool.map(work, range(6)))
        assert holders == [1]
    assert claims.count(store.objects) == 0


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("shutil.rmtree(os.getcwd()); sys.exit(1)", "run3 was removed or moved during its run"),
        ("os.rename(os.getcwd(), HOME + '/moved')", "run3 was removed or moved during its run"),
        ("list(map(os.remove, os.listdir()))", "run3 was emptied during its run"),
        ("open('/dev/full', 'w', 1).write('a\\n')", "reported .*No space left on device"),
        ("sys.exit(os.system('no-such-solver') >> 8)", "reported .*no-such-solver: .*not found"),
    ],
)
def test_a_spoiled_run_stops_the_job_and_is_left_to_do(run, fault, cause):
    body = f"import shutil\nif x == 2 and not os.path.exists(HOME + '/go'): {fault}\n{ECHO}"
    job = solver(body, 5, max_concurrent=1)
    with pytest.raises(cx.RunError, match=cause):
        run(job)
    assert cx.status("store.zarr")["runs"] == {"done": 2, "failed": 0, "running": 0, "left": 3}
    Path("go").touch()
    run(job)
    assert_all_true(5)
    assert points() == [0, 1, 2, 2, 3, 4]


def test_a_sign_of_a_fault_may_be_declared_the_simulators_own(run):
    job = solver(f"assert x != 1, 'No space left on device'\n{ECHO}", 3, max_concurrent=1)
    with pytest.raises(cx.RunError, match="infer_faults = false"):
        run(job)
    run(job | {"infer_faults": False})
    assert table().status.tolist() == ["ok", "exit code 1", "ok"]
    assert points() == [0, 1, 1, 2]


def test_a_module_that_crashes_before_any_point_fails_no_run(client):
    crash = "import os\nif 'COMPEXP_CORES' in os.environ: os.kill(os.getpid(), 4)\n"
    Path("model.py").write_text(crash + "def f(x): return x")
    with pytest.raises(cx.RunError, match=r"cannot start model\.py:f: killed by SIGILL"):
        cx.simulate("model.py:f", [[1.0], [2.0]], client=client)


def test_a_program_that_is_not_installed_fails_no_run(run):
    with pytest.raises(cx.RunError, match=r"cannot start no-such-solver.*install it"):
        run(solver("", 2, command=["no-such-solver", "{x}"]))
    assert cx.status("store.zarr")["runs"]["left"] == 2


def test_a_run_that_is_signalled_with_all_its_processes_has_not_failed(run):
    body = f"""if not os.path.exists(HOME + "/go"):
    open(HOME + "/go", "w").close()
    guard = int(open(f"/proc/{{os.getppid()}}/stat").read().split()[3])
    kills = f"kill {{os.getpid()}}; sleep 0.1; kill {{os.getppid()}} {{guard}}"
    subprocess.Popen(["sh", "-c", kills])
    time.sleep(600)
{ECHO}"""
    run(solver(body, 1))
    assert_all_true(1)
    assert points() == [0, 0]


@pytest.mark.parametrize("part", ["log", "seconds", "folder", "files"])
def test_a_damaged_log_costs_no_run(run, caplog, part):
    run(job := solver(ECHO, 4))
    damage_frame(2, part)
    assert_all_true(4)
    assert cx.status("store.zarr", verify=True)["damaged"] == ["case0/runs0/2"]
    run(job)
    assert f"damage has lost the {part} of run 3; its outputs stand" in caplog.text
    assert cx.status("store.zarr", verify=True)["damaged"] == []
    assert points() == [0, 1, 2, 3]


@pytest.mark.slow
def test_a_moved_store_leaves_no_stub_and_costs_no_run(run):
    body = f"""while x < 2 and open(HOME + "/calls.log").read().count("start") < 2: time.sleep(0.01)
if x == 0: os.rename(HOME + "/store.zarr", HOME + "/moved.zarr")
while not os.path.exists(HOME + "/moved.zarr"): time.sleep(0.01)
if x == 1: time.sleep(2)
{ECHO}"""
    job = solver(body, 4)
    with pytest.raises(cx.StoreError, match="was moved"):
        run(job)
    assert not Path("store.zarr").exists()
    run(job, "moved.zarr")
    assert_all_true(4, "moved.zarr")
    assert points() == [0, 1, 2, 3]


@pytest.mark.slow
def test_two_launchers_make_each_run_once(processes):
    saved(solver(f"time.sleep(0.05); {ECHO}", 100))
    launchers = [processes.launcher("--workers=2") for _ in range(2)]
    assert result(launchers[0]) == result(launchers[1])
    assert_all_true(100)
    assert points() == list(range(100))


@pytest.mark.slow
def test_copies_of_a_store_share_no_folder(processes, run):
    body = """here = os.environ["PWD"]
open(here + "/in", "w").write(str(x))
if int(os.environ["COMPEXP_RUN"]) > 4: hold()
print("y =", open(here + "/in").read())"""
    job = solver(body, folder="scratch", design={"data": {"x": [30, 40, 50, 60]}})
    run(job, "minimize.zarr")
    shutil.copytree("minimize.zarr", "maximize.zarr")
    launchers = []
    for goal in ("minimize", "maximize"):
        file = saved(job | {"goal": goal, "budget": 6}, f"{goal}.toml")
        launchers.append(processes.launcher("--workers=2", job=file, store=f"{goal}.zarr"))
    wait_for(lambda: len(calls()) == 8)
    Path("go").touch()
    for launcher, store in zip(launchers, ("minimize.zarr", "maximize.zarr"), strict=True):
        result(launcher)
        assert_all_true(6, store)


IGNORING = """def write(descriptor, text):
    try: os.write(descriptor, text.encode())
    except OSError: pass
"""
FILLERS = {
    "its log": "for i in range(3000): write(1, f'y = {x + 2999 - i}\\n' * 100)",
    "a file, and it fails": """if os.write(os.open("f", 65), bytes(1 << 22)) < 1 << 22: sys.exit(1)
print("y =", x)""",
    "a file that it removes": """write(1, "y = 99\\n" * 585)
write(scratch := os.open("f", 65), "0" * (1 << 22))
write(1, f"y = {x}\\n"); os.close(scratch); os.remove("f")""",
}


@pytest.mark.slow
@needs_mount
@pytest.mark.parametrize("filler", FILLERS)
@pytest.mark.parametrize("full", ["store", "folder"])
def test_a_full_disk_stops_the_job_and_a_resume_gives_the_true_values(filler, full):
    keys = {"folder": "disk"} if full == "folder" else {}
    saved(solver(IGNORING + FILLERS[filler], 3, **keys))
    store = "disk/s.zarr" if full == "store" else "s.zarr"
    script = f"""mkdir disk; mount -t tmpfs -o size=2m none disk
        {LAUNCH} -o {store} 2>errors || echo $? >>errors
        mount -o remount,size=50m disk; {LAUNCH} -o {store}; cp -r {store} store.zarr"""
    subprocess.run([*PRIVATE, script], check=True)
    errors = Path("errors").read_text()
    assert "No space left on device" in errors or "on a disk that is nearly full" in errors
    assert errors.endswith("to resume.\n1\n")
    assert_all_true(3)


@pytest.mark.slow
@needs_mount
def test_a_result_that_a_full_store_cannot_take_is_not_paid_for_again():
    fill = "subprocess.run('cat /dev/zero >disk/filler 2>&-', shell=True, cwd=HOME)"
    body = f"if x == 1: {fill}\n{ECHO}"
    saved(solver(body, 3, folder="scratch", max_concurrent=1))
    script = f"""mkdir disk; mount -t tmpfs -o size=2m none disk; ! {LAUNCH} -o disk/s.zarr
        rm disk/filler; {LAUNCH} -o disk/s.zarr; cp -r disk/s.zarr store.zarr"""
    subprocess.run([*PRIVATE, script], check=True)
    assert_all_true(3)
    assert points() == [0, 1, 2]


@pytest.mark.slow
@needs_mount
@pytest.mark.parametrize("how", ["sees the store", "sees nothing", "detached"])
def test_a_large_file_reaches_a_machine_that_shares_no_disk(processes, how):
    for folder in ("job", "there"):
        Path(folder).mkdir()
    Path("job/mesh").write_bytes(os.urandom(20_000_000) + b"7")
    keys = {"command": ["sh", "-c", "echo y = $(tail -c 1 mesh){x:.0f}"], "files": ["mesh"]}
    saved(solver("", 3, **keys), "job/job.toml")
    store = "job/store.zarr" if how == "sees nothing" else "store.zarr"
    processes.scheduler()
    hidden = (*PRIVATE, 'mount -t tmpfs none job; exec "$@"', "-")
    processes.worker(prefix=hidden, env={"TMPDIR": str(Path("there").absolute())})
    options = ["--detach"] if how == "detached" else []
    result(processes.launcher(*options, job="job/job.toml", store=store))
    wait_for(lambda: cx.status(store)["state"] == "finished")
    assert table(store).y.tolist() == [70, 71, 72]
    wait_for(lambda: not [*Path(store).glob("log/files-*"), *Path().glob("there/*files*/?????*")])


@pytest.mark.slow
def test_a_kill_prints_no_traceback(processes):
    saved(solver(ECHO, 100))
    for count in (3, 10, 20):
        launcher = processes.launcher("--workers=2", env={"LANG": "C.UTF-8"})
        wait_for(lambda count=count: len(calls()) > count)
        members = psutil.Process(launcher.pid).children(recursive=True)
        launcher.send_signal(signal.SIGKILL)
        wait_for(lambda members=members: are_gone(members))
        kill(launcher)
        assert "Traceback" not in launcher.errors()
