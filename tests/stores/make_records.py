"""Write a sample of format 2: python make_records.py ARCHIVE.tar.gz"""

import json
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import compexp_dist

_PRINTING = {
    "factors": {"x": {"range": [0, 9], "unit": "m"}},
    "design": {"data": {"x": [1, 2, 3]}},
    "constants": {"rows": 6000},
    "commands": [["seq", "{rows}"], ["echo", "y = {x}"]],  # Too much to keep within a pack.
    "outputs": {"y": {"pattern": r"y = (\S+)"}, "twice": {"formula": "2 * y"}},
}
_GOAL = {"factors": 2, "function": "branin", "goal": "minimize", "budget": 8, "batch": 2}
_EARLIER = {"data": {"x1": [0.1, 0.5, 1.2], "x2": [0.9, 0.4, 0.3], "y": [1.1, 13.0, 40.0]}}
JOBS = {
    "program.zarr": _PRINTING,
    "goal.zarr": _GOAL | {"design": {"points": 4, "method": "sobol"}},
    "earlier.zarr": _GOAL | {"design": {"data": [[0.3, 0.3]]}, "start_from": [_EARLIER]},
}


def main(archive):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        expected = {}
        for name, keys in JOBS.items():
            job = {"kind": "simulate", "seed": 7} | keys
            aggregate = compexp_dist.run(job, name, workers=1)
            expected[name] = job, aggregate, compexp_dist.export(name).tolist()
        Path("expected.json").write_text(json.dumps(expected))
        shutil.make_archive(str(archive).removesuffix(".tar.gz"), "gztar")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
