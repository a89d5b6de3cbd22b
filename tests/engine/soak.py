"""`make soak`: 1,000 faults at random moments, over every kind. Too long for CI.

It runs in a mount namespace of its own, since it fills small disks. SOAK_FAULTS sets the count.
"""

import json
import os
import random
import shutil
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

import compexp_dist
from compexp_dist.kinds.registry import KINDS
from tests.processes import kill, result, wait_for
from tests.samples import long, receipts, saved

FAULTS = int(os.environ.get("SOAK_FAULTS", "1000"))
SIMULATORS = ("program", "function", "program with a goal")

# Like many solvers, it prints iterates, names files by $PWD, and ignores a failed write. Its true
# outputs are 3x + 1 and 2x, and it diverges above x = 90.
SOLVER = """import os, sys, time
def simulate(x):
    here, run = os.environ["PWD"], os.environ["COMPEXP_RUN"]
    def note(what):
        with open(os.environ["SOAK_LEDGER"], "a") as ledger:
            print(what, run, time.time(), file=ledger)
    def write(descriptor, text):
        try:
            os.write(descriptor, text.encode())
        except OSError:
            pass
    note("start")
    history = os.open(here + "/history.csv", os.O_WRONLY | os.O_CREAT)
    write(history, "step,twice\\n")
    for left in range(4, -1, -1):
        write(1, "".join(f"y = {3 * x + 1 + left!r}\\n" for _ in range(400)))
        write(history, "".join(f"{step},{2 * x + left!r}\\n" for step in range(400)))
        time.sleep(0.02)
    os.close(history)
    if x > 90:
        sys.exit(3)
    with open(here + "/history.csv") as file:
        return {"y": 3 * x + 1, "twice": float(file.read().split()[-1].split(",")[1])}
if __name__ == "__main__":
    simulate(float(open("deck").read()))
"""


def simulator_job(name, python):
    Path("solver.py").write_text(SOLVER)
    Path("deck.in").write_text("{x}\n")
    job = {"kind": "simulate", "seed": 7, "factors": {"x": [0, 100]}, "stop_after": 0}
    job["design"] = {"data": {"x": [(61.8 * i) % 100 for i in range(1, 121)]}}
    if name == "function":
        job |= {"function": "solver.py:simulate", "vectorized": False, "outputs": ["y", "twice"]}
        return job | {"folder": "scratch"}
    job |= {"command": [python, "-S", "solver.py"], "templates": {"deck": "deck.in"}}
    job["outputs"] = {
        "y": {"pattern": r"y = (\S+)"},
        "twice": {"file": "history.csv", "column": "twice"},
    }
    if name == "program":
        return job
    job["design"]["data"]["x"][60:] = []
    return job | {"goal": {"accuracy": "y"}, "budget": 100, "batch": 10, "folder": "scratch"}


class Run:
    """A job on a scheduler with two workers. Whatever is killed or stops is started again."""

    def __init__(self, processes, job, store, draw):
        self.processes, self.job, self.store, self.draw = processes, saved(job), store, draw
        self.disks = ["disk", "scratch"] if "folder" in job else ["disk"]
        self.stops = Counter()
        self.start()

    def start(self):
        self.scheduler = self.processes.scheduler()
        self.workers = [self.processes.worker(wait=False) for _ in range(2)]
        self.launcher, self.second = self.launch(), None

    def launch(self, *options):
        return self.processes.launcher(*options, job=self.job, store=self.store)

    def kill_a_worker(self):
        kill(self.workers.pop(0))
        self.workers.append(self.processes.worker(wait=False))

    def kill_the_launcher(self):
        kill(self.launcher)
        self.launcher = self.launch()

    def kill_the_scheduler(self):
        kill(self.scheduler)
        assert self.launcher.wait(120) in (0, 1), self.launcher.errors()
        assert "Traceback" not in self.launcher.errors()
        self.processes.close()
        self.start()

    def start_a_second_launcher(self):
        """It has workers of its own. An earlier one is killed."""
        if self.second and self.second.poll() is None:
            kill(self.second)
        command = ("compexp_dist", "run", self.job, "-o", self.store, "--workers", 2)
        self.second = self.processes.start(*command)

    def fill_a_disk(self):
        filler = Path(self.draw.choice(self.disks), "filler")
        with suppress(OSError), filler.open("wb", buffering=0) as file:
            while file.write(bytes(1 << 20)):
                pass
        time.sleep(self.draw.uniform(0.05, 0.5))
        filler.unlink(missing_ok=True)

    def is_running(self):
        """A launcher that has stopped must have named a fault that it was given."""
        if (code := self.launcher.poll()) in (None, 0):
            return code is None
        errors = self.launcher.errors()
        causes = ("No space left on device", "is cut short", "its workers keep being lost")
        cause = next((cause for cause in causes if cause in errors), None)
        assert (code, bool(cause), "Traceback" in errors) == (1, True, False), errors
        self.stops[cause] += 1
        self.launcher = self.launch()
        return True

    def reaches(self, shards):
        wait_for(lambda: len(receipts(self.store)) >= shards or not self.is_running(), 300)


def check_every_value(store, job):
    """The number of runs, each of which has its true outputs or its true failure."""
    compexp_dist.export(store, "runs.csv")
    runs = pd.read_csv("runs.csv")
    assert len(runs) == job.get("budget", 120)
    sound, failed = runs[runs.x <= 90], runs[runs.x > 90]
    assert set(sound.status) == {"ok"}
    assert sound.y.to_numpy() == pytest.approx(3 * sound.x.to_numpy() + 1, rel=1e-13)
    assert sound.twice.to_numpy() == pytest.approx(2 * sound.x.to_numpy(), rel=1e-13)
    assert set(failed.status) <= {"exit code 3", "SystemExit: 3"}
    return len(runs)


def check_no_stored_run_was_repeated(store):
    """The number of starts. The last of each run came before its receipt."""
    starts = [line.split() for line in Path("ledger").read_text().splitlines()]
    last = {int(run): float(when) for _, run, when in starts}
    stored = [path for path in receipts(store) if path.parts[-3].startswith("runs")]
    stored.sort(key=lambda path: (int(path.parts[-3][4:]), int(path.name[2:])))
    for run, receipt in enumerate(stored, 1):
        assert last[run] < receipt.stat().st_mtime + 0.02, run
    return len(starts)


@pytest.fixture
def small_disks():
    for name in ("disk", "scratch"):
        Path(name).mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=96m", "none", name], check=True)
    yield
    subprocess.run(["umount", "--lazy", "disk", "scratch"], check=True)


def suffer(run, faults, total, is_simulator):
    """Strike until the job is done, or the faults are used up."""
    draw, store = run.draw, run.store
    choices = [run.kill_a_worker, run.kill_the_launcher, run.kill_the_scheduler]
    choices += [run.start_a_second_launcher, run.fill_a_disk]
    weights = [3, 3, 1, 3, 4] if is_simulator else [3, 3, 1, 1, 1]
    while faults.total() < FAULTS:
        # With no new shard to wait for, the fault falls on a start or a resume.
        step = draw.randint(0, total // (20 if is_simulator else 5))
        run.reaches(min(total, len(receipts(store)) + step))
        time.sleep(draw.uniform(0, 0.3))
        finished = {path: path.stat().st_mtime_ns for path in receipts(store)}
        if len(finished) >= total or not run.is_running():
            return
        (fault,) = draw.choices(choices, weights)
        fault()
        faults[fault.__name__] += 1
        assert finished.keys() <= set(receipts(store))
        for path in (path for path in finished if path.parts[-3].startswith("runs")):
            assert path.stat().st_mtime_ns == finished[path]


@pytest.mark.timeout(0)
@pytest.mark.usefixtures("small_disks")
def test_no_fault_changes_a_result_or_loses_a_shard(processes, undisturbed, monkeypatch):
    monkeypatch.setenv("DASK_COMPEXP__RECONNECT_TIMEOUT", "3s")
    monkeypatch.setenv("SOAK_LEDGER", str(Path("ledger").absolute()))
    draw, faults, counts = random.Random(0), Counter(), Counter()
    names, number, python = [*SIMULATORS, *KINDS], 0, sys.executable
    while faults.total() < FAULTS:
        name, number = names[number % len(names)], number + 1
        is_simulator, before = name in SIMULATORS, faults.total()
        job = simulator_job(name, python) if is_simulator else long(name)
        total = compexp_dist.plan(job)["shards"]["total"]
        expected = None if is_simulator else undisturbed(name)
        Path("ledger").write_text("")
        run = Run(processes, job, f"disk/{number}.zarr", draw)
        suffer(run, faults, total, is_simulator)
        wait_for(lambda run=run: not run.is_running(), 300)
        processes.close()
        assert compexp_dist.status(run.store, verify=True)["damaged"] == []
        if is_simulator:
            counts["runs checked"] += check_every_value(run.store, job)
            counts["runs started"] += check_no_stored_run_was_repeated(run.store)
            counts["faults of simulators"] += faults.total() - before
        else:
            assert result(run.launcher) == expected
        counts[name] += 1
        counts += run.stops
        for entry in (*Path("disk").iterdir(), *Path("scratch").iterdir()):
            shutil.rmtree(entry, ignore_errors=True)
        print(json.dumps(faults | counts), flush=True)
