"""Write a sample of the installed release: python make_sample.py ARCHIVE.tar.gz

It holds a finished and a half-finished store of each job, and the release's public names.
Only the public API is used, so it runs against any release.
"""

import errno
import inspect
import json
import os
import pickle
import shutil
import sys
import tempfile
import time
from contextlib import chdir, suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np
from llvmlite.binding import get_host_cpu_features
from zarr.storage import _local

import compexp_dist
from compexp_dist.cli.group import compexp

_UNITS = {"load": [1, 5], "speed": {"range": [10, 1000], "scale": "log"}}
_ARRAYS = {"levels": 7, "runs": 49}
_PILOT = {"chains": 1, "burn_in": 10, "sweeps": 20}
_SEARCH = {"starts": 1, "iterations": 500}
_TYPED = {
    "load": {"range": [1, 5], "scale": "log"},
    "blades": {"range": [3, 9], "type": "integer"},
    "mesh": {"values": [0.5, 1, 2]},
    "alloy": ["steel", "tin"],
    "wind": {"distribution": "normal", "mean": 8, "sd": 2},
}
_PROGRAM = {
    "factors": 2,
    "command": ["sh", "solver.sh"],
    "templates": {"deck": "deck.template"},
    "files": ["case"],
    "outputs": {"y": {"pattern": r"y = (\S+)"}},
}
JOBS = {
    "strauss": {"points": 9, "factors": 2, "radius": 0.25, "burn_in": 40, "sweeps": 300}
    | {"checkpoint": 100},
    "strauss-precision": {"points": 8, "factors": _UNITS, "chains": 2, "sweeps": 6000}
    | {"constraints": [{"coefficients": [100, 1], "max": 900}, "model.py:allowed"]}
    | {"radius": 0.2, "burn_in": 100, "precision": {"half_width": 0.0035}},
    "strauss-pilots": {"points": 6, "factors": 2, "burn_in": 20, "sweeps": 100}
    | {"pilot": _PILOT, "existing": "runs.csv"},
    "oa": {"levels": 7, "runs": 49, "factors": 5, "keep": 2},
    "oa-eise": {"levels": 5, "runs": 25, "factors": 3, "rank_by": "eise", "function": "jourdan"}
    | {"keep": 2},
    "eise": {"function": "jourdan", "factors": 4, "grid": 30, "designs": [_ARRAYS]},
    "eise-direct": {"function": "jourdan", "grid": 200, "designs": [{"file": "runs.csv"}]},
    "optimize": {"points": 7, "factors": 2, "criterion": "maxpro", "existing": "runs.csv"}
    | {"starts": 4, "iterations": 5000},
    "compare": {"function": "branin", "points": 9, "replicates": 4, "test_points": 30}
    | {"criteria": ["mindist"], "surrogate": "quadratic"}
    | {"designs": {"lhs": {}, "strauss": {"pilot": _PILOT, "burn_in": 20}, "oa": {"levels": 3}}},
    "minque": {"rows": 4, "columns": 5, "components": 3, "rho": [0.1, 0.3], "replicates": 200},
    "oa-all": {"family": "all", "levels": 2, "runs": 24, "factors": 7, "strength": 2},
    "oa-mixed": {"family": "all", "levels": [3, 2, 2, 2, 2, 2], "runs": 24, "factors": 6}
    | {"strength": 2},
    "optimize-typed": {"points": 12, "factors": _TYPED, "starts": 4, "iterations": 2000},
    "optimize-uniform": {"points": 6, "starts": 4, "iterations": 500}
    | {"factors": {"load": {"distribution": "uniform", "range": [0, 10]}, "gap": [0, 5]}},
    "simulate": _PROGRAM | {"design": {"points": 12} | _SEARCH},
    "simulate-table": _PROGRAM | {"design": {"file": "runs.csv"}},
    "simulate-goal": _PROGRAM
    | {"design": {"points": 4} | _SEARCH, "goal": {"minimize": "y"}, "budget": 13, "batch": 2},
    "simulate-typed": {"function": "simulator.py:typed", "factors": _TYPED}
    | {"outputs": ["sag", "mass"], "design": {"points": 6} | _SEARCH}
    | {"goal": {"accuracy": "sag"}, "budget": 15, "batch": 3},
}
# Each simulator adds a line to calls.log in the folder that SAMPLE_FOLDER names.
FILES = {
    "model.py": "def allowed(x):\n    return x[:, 0] < 4.5\n",
    "deck.template": "{x1} {x2:.4f}\n",
    "case/offset": "1\n",
    "meshes/scale": "2\n",
    "solver.sh": """echo "$COMPEXP_RUN" >> "$SAMPLE_FOLDER/calls.log"
[ "$COMPEXP_RUN" = 2 ] && { printf '10%%\\r20%%\\rdiverged'; exit 3; }
awk -v offset="$(cat case/offset)" '{ print "y =", offset + ($1 - 0.3)^2 + ($2 - 0.6)^2 }' deck
""",
    "simulator.py": """import os
def typed(load, blades, mesh, alloy, wind):
    with open(os.environ["SAMPLE_FOLDER"] + "/calls.log", "a") as log:
        print(os.environ["COMPEXP_RUN"], file=log)
    return {"sag": load * wind / blades + mesh, "mass": blades * len(alloy)}
""",
}
_NOTEBOOK = """import numpy as np
WEIGHTS = np.array([1.0, 2.0])
def square(x): return x * x
def simulator(x1, x2): return sum(square(w * x) for w, x in zip(WEIGHTS, (x1, x2)))
"""
QUERIES = {"load": [1.5, 4.0], "blades": [4, 8], "mesh": [0.5, 2]}
QUERIES |= {"alloy": ["steel", "tin"], "wind": [7.0, 9.5]}


def simulate_notebook_function(store, client):
    cell = {"__name__": "__main__"}
    exec(compile(_NOTEBOOK, "<cell>", "exec"), cell)
    return compexp_dist.simulate(cell["simulator"], "runs.csv", store=store, client=client, seed=7)


def cpu_type():
    return get_host_cpu_features().flatten()


def public_names():
    """The parameters of each function, class and method, and the options of each command."""
    found = {name: getattr(compexp_dist, name) for name in compexp_dist.__all__}
    for name in ("Design", "Emulator", "Kriging", "Projection", "Simulation"):
        methods = inspect.getmembers(found[name], inspect.isfunction)
        found |= {f"{name}.{method}": value for method, value in methods if method[0] != "_"}
    python = {
        name: [
            [p.name, p.kind.name, repr(p.default)]
            for p in inspect.signature(value).parameters.values()
        ]
        if callable(value) and not name.endswith("Error")
        else []
        for name, value in found.items()
    }
    commands = {
        name: [flag for p in command.params for flag in p.opts + p.secondary_opts if flag[0] == "-"]
        for name, command in compexp.commands.items()
    }
    return {"python": python, "commands": commands}


def _both(name, run):
    """The second run's disk fills up halfway, as a shard is being written."""
    result, write = run(f"finished/{name}.zarr"), _local._put
    room = result["shards"]["total"] // 2

    def filling(path, *arguments, **options):
        nonlocal room
        if "/receipt/c." in path.as_posix() and (room := room - 1) < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, *arguments, **options)

    with patch.object(_local, "_put", filling):
        with suppress(compexp_dist.StoreError):
            run(f"half/{name}.zarr")
        time.sleep(2)  # A shard that is running outlives its run.
    status = Path(f"half/{name}.zarr/log/progress/zarr.json")
    status.write_text(status.read_text().replace(f"{Path.cwd()}/", ""))
    return {"result": result, "half": compexp_dist.aggregate(f"half/{name}.zarr", partial=True)}


def _emulator():
    """One of two outputs and every type of factor, as a store and as a pickle."""
    store = "finished/emulator.zarr"
    compexp_dist.fit("finished/simulate-typed.zarr", ["sag", "mass"], store, auto=True)
    model = compexp_dist.load_model(store)
    Path("emulator.pickle").write_bytes(pickle.dumps(model))
    return {
        "result": compexp_dist.aggregate(store),
        "predicted": np.array(model.predict(QUERIES, return_std=True)).tolist(),
        "interval": np.array(model.predict_interval(QUERIES)).tolist(),
    }


def _fill(client):
    points = np.random.default_rng(0).random((6, 2)).round(3)
    np.savetxt("runs.csv", points, "%g", ",", header="x1,x2", comments="")
    table = np.column_stack([points, np.sin(3 * points).sum(axis=1)])
    np.savetxt("table.csv", table, "%g", ",", header="a,b,y", comments="")
    for name, text in FILES.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    Path("case/mesh").symlink_to("../meshes")
    os.environ["SAMPLE_FOLDER"] = str(Path.cwd())
    stores = {}
    for name, keys in JOBS.items():
        job = {"kind": name.split("-")[0], "seed": 7} | keys
        stores[name] = {"job": job} | _both(
            name, lambda store, job=job: compexp_dist.run(job, store, client=client)
        )
    model = compexp_dist.fit("table.csv", "y", "finished/model.zarr", theta=2.0)
    stores["grid"] = _both(
        "grid", lambda store: compexp_dist.predict_grid("finished/model.zarr", 65, store, workers=1)
    )
    released = {"cpu": cpu_type(), "names": public_names(), "model": model, "stores": stores}
    released["emulator"] = _emulator()
    released["notebook"] = {
        "python": sys.version_info[:2],
        "y": simulate_notebook_function("finished/notebook.zarr", client).y.tolist(),
    }
    for name, sample in stores.items():
        if name.startswith(("simulate", "optimize")):
            compexp_dist.export(f"finished/{name}.zarr", "exported.csv")
            sample["exported"] = Path("exported.csv").read_text()
    for folder in ("__pycache__", *Path().glob("*/*.runs")):
        shutil.rmtree(folder, ignore_errors=True)
    for name in ("calls.log", "exported.csv"):
        Path(name).unlink()
    Path("released.json").write_text(json.dumps(released))


if __name__ == "__main__":
    from distributed import Client

    archive = Path(sys.argv[1]).absolute()
    private = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        Client(processes=False, n_workers=1, threads_per_worker=1, **private) as client,
        chdir(folder),
    ):
        _fill(client)
        shutil.make_archive(str(archive).removesuffix(".tar.gz"), "gztar")
