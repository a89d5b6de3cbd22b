"""`make soak`: 1,000 faults at random moments, over every kind. Too long for CI.

It runs in a mount namespace of its own, since it fills small disks. SOAK_FAULTS sets the count.
"""

import itertools
import json
import math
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
from tests.samples import count_done, long, receipts, records, saved

FAULTS = int(os.environ.get("SOAK_FAULTS", "1000"))
SIMULATORS = ("program", "function", "program with a goal")
_RUNS = 120  # The runs of a simulator's job that has no goal.
_DIVERGES_ABOVE = 90  # As SOLVER has it.
# A launcher may stop, but only with a message that names one of the faults.
_ALLOWED_STOPS = ("No space left on device", "is cut short", "its workers keep being lost")
_PATIENCE = 300  # The seconds to wait for a job to get on.

# Like many solvers, it prints iterates, names files by $PWD, and ignores a failed write. Its true
# outputs are 3x + 1 and 2x, and it diverges above x = 90. It notes each start in the ledger.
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


def simulator_job(name):
    """Write the solver's files, and return the job that runs it in one of the SIMULATORS ways."""
    Path("solver.py").write_text(SOLVER)
    Path("deck.in").write_text("{x}\n")
    points = [(61.8 * number) % 100 for number in range(1, _RUNS + 1)]  # Golden-ratio steps.
    job = {
        "kind": "simulate",
        "seed": 7,
        "factors": {"x": [0, 100]},
        "stop_after": 0,
        "design": {"data": {"x": points}},
    }
    if name == "function":
        return job | {
            "function": "solver.py:simulate",
            "vectorized": False,
            "outputs": ["y", "twice"],
            "folder": "scratch",
        }
    job |= {
        "command": [sys.executable, "-S", "solver.py"],
        "templates": {"deck": "deck.in"},
        "outputs": {
            "y": {"pattern": r"y = (\S+)"},
            "twice": {"file": "history.csv", "column": "twice"},
        },
    }
    if name == "program":
        return job
    return job | {
        "design": {"data": {"x": points[:60]}},
        "goal": {"accuracy": "y"},
        "budget": 100,
        "batch": 10,
        "folder": "scratch",
    }


class FaultyRun:
    """A job on a scheduler with two workers, and the faults that can strike it.

    Whatever is killed, or stops by itself, is started again.
    """

    def __init__(self, processes, job, store, rng):
        self.processes = processes
        self.job_file = saved(job)
        self.store = store
        self.rng = rng
        self.disks = ["disk", "scratch"] if "folder" in job else ["disk"]
        self.stops = Counter()  # How often the launcher has stopped, by the cause that it named.
        self.first_seen = {}  # When each of a simulator's runs was first seen in the store.
        self.start()

    def start(self):
        self.scheduler = self.processes.scheduler()
        self.workers = [self.processes.worker(wait=False) for _ in range(2)]
        self.launcher = self.launch()
        self.second_launcher = None

    def launch(self):
        return self.processes.launcher(job=self.job_file, store=self.store)

    def kill_a_worker(self):
        kill(self.workers.pop(0))
        self.workers.append(self.processes.worker(wait=False))

    def kill_the_launcher(self):
        kill(self.launcher)
        self.launcher = self.launch()

    def kill_the_scheduler(self):
        kill(self.scheduler)
        assert self.launcher.wait(timeout=120) in (0, 1), self.launcher.errors()
        assert "Traceback" not in self.launcher.errors()
        self.processes.close()
        self.start()

    def start_a_second_launcher(self):
        """Run the same job with workers of its own, and kill any earlier second launcher."""
        if self.second_launcher and self.second_launcher.poll() is None:
            kill(self.second_launcher)
        self.second_launcher = self.processes.start(
            "compexp_dist", "run", self.job_file, "-o", self.store, "--workers", 2
        )

    def fill_a_disk(self):
        """Leave a disk full for up to half a second."""
        filler = Path(self.rng.choice(self.disks), "filler")
        with suppress(OSError), filler.open("wb", buffering=0) as file:
            while file.write(bytes(1 << 20)):
                pass
        time.sleep(self.rng.uniform(0.05, 0.5))
        filler.unlink(missing_ok=True)

    def has_succeeded(self):
        """Whether the launcher has finished the job. One that has failed is checked and resumed."""
        exit_code = self.launcher.poll()
        if exit_code is None:
            return False
        if exit_code == 0:
            return True
        errors = self.launcher.errors()
        causes = [cause for cause in _ALLOWED_STOPS if cause in errors]
        assert exit_code == 1, errors
        assert causes, errors
        assert "Traceback" not in errors, errors
        self.stops[causes[0]] += 1
        self.launcher = self.launch()
        return False

    def wait_for_shards(self, count):
        wait_for(lambda: count_done(self.store) >= count or self.has_succeeded(), _PATIENCE)


def check_every_value(store, job):
    """Check that each run has its true outputs or its true failure, and count the runs."""
    compexp_dist.export(store, "runs.csv")
    runs = pd.read_csv("runs.csv")
    assert len(runs) == job.get("budget", _RUNS)
    sound = runs[runs.x <= _DIVERGES_ABOVE]
    assert set(sound.status) == {"ok"}
    assert sound.y.to_numpy() == pytest.approx(3 * sound.x.to_numpy() + 1, rel=1e-13)
    assert sound.twice.to_numpy() == pytest.approx(2 * sound.x.to_numpy(), rel=1e-13)
    failed = runs[runs.x > _DIVERGES_ABOVE]
    assert set(failed.status) <= {"exit code 3", "SystemExit: 3"}
    return len(runs)


def stored_runs(store):
    """The numbers, from 1, of the runs that a store has."""
    return {number + 1 for _, number in records(store, "run_records")}


def check_no_stored_run_was_repeated(first_seen):
    """Check that no run started after it was seen in the store, and count the starts."""
    starts = [line.split() for line in Path("ledger").read_text().splitlines()]
    for _, run, when in starts:
        assert float(when) < first_seen.get(int(run), math.inf), run
    return len(starts)


@pytest.fixture
def small_disks():
    for name in ("disk", "scratch"):
        Path(name).mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=96m", "none", name], check=True)
    yield
    subprocess.run(["umount", "--lazy", "disk", "scratch"], check=True)


def empty_the_disks():
    for entry in (*Path("disk").iterdir(), *Path("scratch").iterdir()):
        shutil.rmtree(entry, ignore_errors=True)


def inject_faults(run, faults, total_shards, is_simulator):
    """Strike until the job is done or the faults are used up, and count them in `faults`."""
    weights = {
        run.kill_a_worker: 3,
        run.kill_the_launcher: 3,
        run.kill_the_scheduler: 1,
        run.start_a_second_launcher: 3 if is_simulator else 1,
        run.fill_a_disk: 4 if is_simulator else 1,
    }
    most_shards_between_faults = total_shards // (20 if is_simulator else 5)
    while faults.total() < FAULTS:
        # With no new shard to wait for, the fault falls on a start or a resume.
        new_shards = run.rng.randint(0, most_shards_between_faults)
        run.wait_for_shards(min(total_shards, count_done(run.store) + new_shards))
        time.sleep(run.rng.uniform(0, 0.3))
        done = {*receipts(run.store), *records(run.store)}
        seen = dict.fromkeys(stored_runs(run.store), time.time())
        run.first_seen = seen | run.first_seen
        if len(done) >= total_shards or run.has_succeeded():
            return

        (fault,) = run.rng.choices(list(weights), list(weights.values()))
        fault()
        faults[fault.__name__] += 1
        assert done <= {*receipts(run.store), *records(run.store)}  # No finished shard is lost.


@pytest.mark.timeout(0)
@pytest.mark.usefixtures("small_disks")
def test_no_fault_changes_a_result_or_loses_a_shard(processes, undisturbed, monkeypatch):
    monkeypatch.setenv("DASK_COMPEXP__RECONNECT_TIMEOUT", "3s")
    monkeypatch.setenv("SOAK_LEDGER", str(Path("ledger").absolute()))
    rng = random.Random(0)
    faults = Counter()
    tallies = Counter()
    for number, name in enumerate(itertools.cycle([*SIMULATORS, *KINDS]), start=1):
        faults_before = faults.total()
        if faults_before >= FAULTS:
            break
        is_simulator = name in SIMULATORS
        job = simulator_job(name) if is_simulator else long(name)
        total_shards = compexp_dist.plan(job)["shards"]["total"]
        expected = None if is_simulator else undisturbed(name)
        Path("ledger").write_text("")

        run = FaultyRun(processes, job, f"disk/{number}.zarr", rng)
        inject_faults(run, faults, total_shards, is_simulator)
        wait_for(run.has_succeeded, _PATIENCE)
        processes.close()

        assert compexp_dist.status(run.store, verify=True)["damaged"] == []
        if is_simulator:
            tallies["runs checked"] += check_every_value(run.store, job)
            tallies["runs started"] += check_no_stored_run_was_repeated(run.first_seen)
            tallies["faults of simulators"] += faults.total() - faults_before
        else:
            assert result(run.launcher) == expected
        tallies[name] += 1
        tallies += run.stops
        empty_the_disks()
        print(json.dumps(faults | tallies), flush=True)
