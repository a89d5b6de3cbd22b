import json
import os
import subprocess
import sys

import pytest

_WATCH = """
import json, compexp_dist, dataclasses, time
seen = []
job = {"kind": "strauss", "points": 50, "factors": 5, "radius": 0.4, "sweeps": 1_500_000}
job["thin"] = 500
note = lambda progress: seen.append(dataclasses.asdict(progress) | {"time": time.monotonic()})
compexp_dist.run(job, "store.zarr", overwrite=True, progress=note)
print(json.dumps(seen))
"""


@pytest.mark.slow
def test_compiling_is_said_and_is_left_out_of_the_estimate(tmp_path):
    env = os.environ | {"COMPEXP_CACHE_DIR": str(tmp_path / "cache")}
    cold, warm = (
        json.loads(subprocess.check_output([sys.executable, "-c", _WATCH], env=env))
        for _ in range(2)
    )
    compiling = [seen for seen in cold if seen["compiling"]]
    assert len(compiling) > 2 + sum(seen["compiling"] for seen in warm)
    assert {seen["seconds_left"] for seen in compiling} == {None}
    after = [seen for seen in cold if seen["time"] > compiling[-1]["time"] and seen["seconds_left"]]
    # A rate is of at least one shard, and of no time before the compiling ended.
    since = compiling[-1]["time"] - 1
    assert after
    assert all(seen["shards_per_second"] * (seen["time"] - since) >= 1 for seen in after)
    assert not cold[-1]["compiling"]
