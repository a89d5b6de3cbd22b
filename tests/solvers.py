"""Small programs that stand for a simulator. Each notes its calls in calls.log, beside the job."""

import sys
from pathlib import Path

import pandas as pd

import compexp_dist as cx


def solver(body, count=6, **keys):
    """A job that runs this Python at x = 0, 1, 2 and so on."""
    head = f"""import os, subprocess, sys, time
x, HOME = float(sys.argv[1]), {str(Path.cwd())!r}
def note(what):
    with open(HOME + "/calls.log", "a") as log:
        print(what, x, os.getpid(), time.time(), file=log)
def hold():
    while not os.path.exists(HOME + "/go"):
        time.sleep(0.02)
note("start")
"""
    Path("solver.py").write_text(f"{head}{body}\nnote('end')\n")
    return {
        "kind": "simulate",
        "seed": 1,
        "factors": {"x": [0, 100]},
        "design": {"data": {"x": list(range(count))}},
        "command": [sys.executable, "-S", "solver.py", "{x}"],
        "outputs": {"y": {"pattern": r"y = (\S+)"}},
    } | keys


def calls(what="start"):
    """(x, process, time) of each."""
    log = Path("calls.log")
    rows = [line.split() for line in log.read_text().splitlines()] if log.exists() else []
    return [(float(x), int(pid), float(when)) for own, x, pid, when in rows if own == what]


def points(what="start"):
    return sorted(x for x, _, _ in calls(what))


def table(store="store.zarr"):
    cx.export(store, "out.csv")
    return pd.read_csv("out.csv")
