"""A run's files, processes and environment."""

import csv
import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path
from xml.dom import minidom

import pandas as pd
import pytest

import compexp_dist as cx
from tests.processes import wait_for
from tests.samples import saved
from tests.solvers import points, solver, table


def test_a_folder_comes_with_its_empty_and_linked_folders(run, caplog):
    for folder in ("case/results", "meshes/coarse"):
        Path(folder).mkdir(parents=True)
    Path("meshes/coarse/points").write_text("7")
    Path("case/mesh").symlink_to("../meshes/coarse")
    Path("case/loop").symlink_to("..")
    Path("case/broken").symlink_to("../absent")
    body = "open('case/results/log', 'w'); print('y =', open('case/mesh/points').read())"
    run(job := solver(body, 1, files=["case"]))
    assert table().y.tolist() == [7]
    assert "loop links to a folder that holds it" in caplog.text
    assert "broken is a link to nothing" in caplog.text
    Path("meshes/coarse/points").write_text("8")
    with pytest.raises(cx.InputError, match="the file case/mesh/points has changed"):
        run(job)


def test_a_link_within_a_copied_folder_stays_a_link(run):
    Path("case/a").mkdir(parents=True)
    for name, text in {"case/params": "9", "case/a/v": "9", "deck.in": "{x}"}.items():
        Path(name).write_text(text)
    Path("case/current").symlink_to("params")
    Path("case/b").symlink_to("a")
    command = ["sh", "-c", "cat case/current > case/a/v; echo y = $(cat case/b/v)"]
    run(solver("", 2, command=command, files=["case"], templates={"case/params": "deck.in"}))
    assert table().y.tolist() == [0, 1]


@pytest.mark.slow
def test_ending_what_a_program_left_is_told_and_is_no_timeout(run):
    command = ["sh", "-c", "(trap '' TERM; sleep 2) & echo y = {x}"]
    (case,) = run(solver("", 1, command=command, timeout=0.8))["cases"]
    assert (case["failed"], case["left_processes"]) == (0, 1)


def test_every_run_gets_a_large_file_as_it_was_at_the_start(run):
    Path("mesh").write_bytes(b"1" * 3_000_000)
    body = """print("y =", open("mesh", "rb").read().count(b"1"))
open("mesh", "w").close(); open(HOME + "/mesh", "w").close()"""
    run(solver(body, 4, files=["mesh"]))
    assert table().y.tolist() == [3_000_000] * 4


@pytest.mark.slow
def test_a_large_file_is_not_held_for_each_run():
    def peak_bytes(size):
        Path("mesh").write_bytes(os.urandom(size))
        job = saved(solver("print('y = 1')", 12, files=["mesh"]))
        command = [sys.executable, "-m", "compexp_dist", "run", job, "--workers=2", "--overwrite"]
        _, status, usage = os.wait4(subprocess.Popen(command).pid, 0)
        assert status == 0
        return usage.ru_maxrss * 1024

    assert peak_bytes(100_000_000) < peak_bytes(1) + 50_000_000


def test_a_result_is_found_before_a_long_log(run):
    job = solver("print('y =', x); sys.stdout.write('cleaning up\\n' * 6_000_000)", 1)
    run(job | {"design": {"data": [[0.5]]}})
    assert table().y.tolist() == [0.5]


LEAVE_DAEMON = """
alive = [pid for pid in open(HOME + "/pids").read().split() if os.path.exists("/proc/" + pid)]
subprocess.run(["sh", "-c", f"setsid sleep 600 & echo $! >> {HOME}/pids"])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("is_function", [False, True])
def test_a_daemon_ends_with_its_run(run, is_function):
    Path("pids").touch()
    job = solver(LEAVE_DAEMON + "print('y =', len(alive))", 3, max_concurrent=1)
    if is_function:
        head = f"import os, subprocess\nHOME = {str(Path.cwd())!r}\ndef f(x):"
        Path("model.py").write_text(head + f"{LEAVE_DAEMON}return len(alive)".replace("\n", "\n "))
        del job["command"], job["outputs"]
        job["function"] = "model.py:f"
    run(job)
    assert table().y.tolist() == [0, 0, 0]
    assert len(Path("pids").read_text().split()) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "loop", ["echo {x}; sleep 9; done > out", "echo {x} >> out; sleep 0.1; done"]
)
def test_a_file_that_a_background_process_still_writes_is_no_output(run, loop):
    script = f"(while :; do {loop}) & sleep 0.1"
    run(solver("", 1, command=["sh", "-c", script], outputs={"y": {"file": "out", "pattern": "."}}))
    assert "a background process was writing out" in table().status[0]


@pytest.mark.slow
def test_a_program_is_asked_to_end_before_it_is_killed(run):
    body = """import signal
def tidy(*_):
    time.sleep(0.3); note("tidied"); print("y = 1"); sys.exit(0)
signal.signal(signal.SIGTERM, tidy); time.sleep(600)"""
    run(solver(body, 1, timeout=1))
    assert (table().status.tolist(), points("tidied")) == (["timeout after 1 s"], [0])


POOL = """import multiprocessing
from concurrent.futures import ProcessPoolExecutor
def square(x):
    return x * x
def f(a, b):
    with ProcessPoolExecutor(1, multiprocessing.get_context(METHOD)) as pool:
        return sum(pool.map(square, [a, b]))
"""


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
@pytest.mark.parametrize("home", ["file", "notebook"])
def test_a_function_may_use_a_process_pool(client, method, home):
    source, cell = f"METHOD = {method!r}\n{POOL}", {"__name__": "__main__"}
    Path("model.py").write_text(source)
    exec(source, cell)
    function = "model.py:f" if home == "file" else cell["f"]
    runs = cx.simulate(function, {"a": [3.0, 1.0], "b": [0.5, 2.0]}, client=client, timeout=60)
    assert runs.y.tolist() == [9.25, 5]


def test_outputs_that_have_names_are_taken_by_them(client):
    def beam(x):
        return pd.Series({"mass": 2 * x, "sag": x})

    runs = cx.simulate(
        beam, {"x": [1.0, 2.0]}, outputs=["sag", "mass"], vectorized=False, client=client
    )
    assert runs.y.tolist() == [[1, 2], [2, 4]]


def test_any_log_leaves_an_export_that_reads_back(run):
    text = "step 1\\r=====> 50%\\r\\0\\uffff=done"
    run(solver(f"print('y = 1'); sys.stderr.buffer.write('{text}'.encode())", 3))
    for name in ("out.csv", "out.xlsx"):
        cx.export_results("store.zarr", name)
    with Path("out.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["log"].splitlines()[1:3] for row in rows] == [["step 1", "=====> 50%"]] * 3
    assert minidom.parseString(zipfile.ZipFile("out.xlsx").read("xl/worksheets/sheet1.xml"))


NANNIES = """class = "distributed.LocalCluster"
arguments = { n_workers = 1, threads_per_worker = 1, host = "127.0.0.1", protocol = "tcp://" }
"""


@pytest.mark.slow
@pytest.mark.parametrize("own", [{}, {"PYTHONPATH": "/mine", "OMP_NUM_THREADS": "3", "LANG": "C"}])
@pytest.mark.parametrize(
    "options",
    ["--workers=1", "--workers=5", "--workers=5 --detach", "--cluster=c.toml --detach"],
)
def test_the_programs_environment_is_the_users_own(compexp, options, own):
    Path("c.toml").write_text(NANNIES)
    script = f"cat /proc/$$/environ > {Path.cwd()}/seen; echo y = {{x}}"
    job = solver("", command=["sh", "-c", script], design={"data": {"x": [0.5] * 121}})
    variables = {"PATH": os.environ["PATH"], "HOME": str(Path.cwd())} | own
    compexp("run", saved(job), *options.split(), env=variables)
    wait_for(lambda: cx.status("runs/job.zarr")["state"] == "finished")
    seen = dict(entry.split("=", 1) for entry in Path("seen").read_text().split("\0") if entry)
    threads = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    assert seen.pop("PWD").endswith(f"run{seen.pop('COMPEXP_RUN')}")
    assert seen == threads | variables | {"COMPEXP_CORES": "1"}, json.dumps(seen)
