"""The choice of a tiling. A lesser CPU is imitated by limiting Numba, NumPy and OpenBLAS."""

import json
import os
import platform
import subprocess
import sys

import pytest

from compexp_dist.compiled import cpu

_LESSER_CPU = {
    "NUMBA_CPU_NAME": "generic",
    "OPENBLAS_CORETYPE": "Nehalem",
    "NPY_ENABLE_CPU_FEATURES": "SSE2",
}
_SEARCH = """
import json, compexp_dist, tempfile
from compexp_dist.compiled import cpu
printed = [cpu.instruction_set()]
for keys in ({}, {"cosets": True}, {"rank_by": "imse"}, {"rank_by": "eise", "function": "jourdan"}):
    with tempfile.TemporaryDirectory() as folder:
        job = {"kind": "oa", "levels": 7, "runs": 49, "factors": 4} | keys
        compexp_dist.run(job, folder + "/s")
        printed.append([compexp_dist.export(folder + "/s", rank=i).tolist() for i in range(1, 6)])
print(json.dumps(printed))
"""


@pytest.mark.parametrize(
    ("triple", "features", "expected"),
    [
        ("x86_64-unknown-linux-gnu", "+avx,+avx2,+avx512f,+fma,+sse2", "avx512f"),
        ("x86_64-unknown-linux-gnu", "+avx,+avx2,-avx512f,+fma,+sse2", "avx"),
        ("x86_64-pc-windows-msvc", "", "sse2"),
        ("arm64-apple-darwin23", "", "neon"),
    ],
)
def test_the_features_choose_the_tiling(triple, features, expected, monkeypatch):
    monkeypatch.setattr(cpu, "_target", lambda: (triple, "nehalem", features))
    assert cpu.tiling() is cpu.TILINGS[expected]


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="the limits are those of x86")
def test_two_types_of_cpu_share_a_cache_folder_and_find_the_same_winners(tmp_path):
    def search(limits):
        env = os.environ | {"COMPEXP_CACHE_DIR": str(tmp_path / "cache")} | limits
        return json.loads(subprocess.check_output([sys.executable, "-c", _SEARCH], env=env))

    _, *winners = search({})
    assert search(_LESSER_CPU) == ["sse2", *winners]
    assert len(list(tmp_path.glob("cache/*.entropy-*"))) == 2
