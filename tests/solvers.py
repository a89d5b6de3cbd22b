"""Small programs that stand for a simulator. Each notes its calls in calls.log, beside the job."""

import sys
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import compexp_dist as cx


def solver(body, count=6, **keys):
    """A job that runs the Python code `body` at x = 0, 1, ..., count - 1.

    The code can use `x`, the test's folder `HOME`, `note(what)`, which adds a line to calls.log,
    and `hold()`, which waits for the test to create the file `go`. Each run notes its "start", and
    its "end" if it gets there. The job reads an output from a printed line such as "y = 1.5".
    """
    prelude = f"""import os, subprocess, sys, time
x, HOME = float(sys.argv[1]), {str(Path.cwd())!r}
def note(what):
    with open(HOME + "/calls.log", "a") as log:
        print(what, x, os.getpid(), time.time(), file=log)
def hold():
    while not os.path.exists(HOME + "/go"):
        time.sleep(0.02)
note("start")
"""
    Path("solver.py").write_text(f"{prelude}{body}\nnote('end')\n")
    return {
        "kind": "simulate",
        "seed": 1,
        "factors": {"x": [0, 100]},
        "design": {"data": {"x": list(range(count))}},
        "command": [sys.executable, "-S", "solver.py", "{x}"],
        "outputs": {"y": {"pattern": r"y = (\S+)"}},
    } | keys


class Call(NamedTuple):
    x: float
    pid: int
    time: float


def calls(what="start"):
    """The calls of the solver that have noted `what`, in the order of the log."""
    log = Path("calls.log")
    if not log.exists():
        return []
    matching = []
    for line in log.read_text().splitlines():
        noted, x, pid, time = line.split()
        if noted == what:
            matching.append(Call(float(x), int(pid), float(time)))
    return matching


def points(what="start"):
    """The sorted x of the calls that have noted `what`."""
    return sorted(call.x for call in calls(what))


def table(store="store.zarr"):
    """A store's runs, exported and read back as a data frame."""
    cx.export(store, "out.csv")
    return pd.read_csv("out.csv")
