import os
import subprocess
import sys
from pathlib import Path

import locket
import numba
import numpy as np
import pytest

from compexp_dist.compiled.random import fill_exponential, stream
from compexp_dist.designs.domain import Domain, scatter
from compexp_dist.space import Space

_CALL_A_KERNEL = """
import numpy
from compexp_dist.compiled import jit
jit._LOCK_TIMEOUT_SECONDS = 0.2
from compexp_dist.criteria import distances
print(distances.mindist(numpy.eye(2)[None])[0] ** 2)
print(sum(distances._mindist.stats.cache_hits.values()))
"""


def _cache_hits(cache, **variables):
    """Call a kernel in a new process. Returns 1 if it was loaded from the cache, else 0."""
    env = os.environ | {"COMPEXP_CACHE_DIR": str(cache)} | variables
    done = subprocess.run(
        [sys.executable, "-c", _CALL_A_KERNEL], env=env, capture_output=True, check=True
    )
    squared, hits = done.stdout.split()
    assert abs(float(squared) - 2) < 1e-12
    return int(hits)


@pytest.mark.slow
def test_a_second_process_loads_what_the_first_compiled_and_a_frozen_one_stops_neither(tmp_path):
    cache = tmp_path / "cache"
    assert _cache_hits(cache) == 0
    (lock,) = cache.glob("*/_mindist.lock")
    with locket.lock_file(lock):
        assert _cache_hits(cache) == 1
        for path in {*cache.rglob("*_mindist*")} - {lock}:
            path.unlink()
        assert _cache_hits(cache) == 0
    assert list(cache.rglob("*.nbc")) == []


@pytest.mark.slow
def test_a_cached_file_that_is_cut_short_is_built_again(tmp_path):
    _cache_hits(tmp_path)
    for pattern, size in (("*.nbc", 1000), ("*.nbi", 0)):
        (path,) = tmp_path.rglob(pattern)
        os.truncate(path, size)
        assert _cache_hits(tmp_path) == 0
    assert _cache_hits(tmp_path) == 1


def test_kernels_compile_though_the_user_has_switched_numba_off(tmp_path):
    assert _cache_hits(tmp_path, NUMBA_DISABLE_JIT="1") == 0


def test_kernels_run_where_no_cache_can_be_written():
    Path("file").touch()
    assert _cache_hits(Path("file/cache").absolute()) == 0


def test_kernels_draw_the_numbers_of_numpys_generator():
    drawn = np.empty((2, 5, 3))
    state = stream(11, 4)
    for half in drawn:
        scatter(Domain(Space.cube(3)).arrays, state, half)
    generator = np.random.Generator(np.random.SFC64(np.random.SeedSequence(11, spawn_key=[4])))
    assert np.array_equal(drawn, generator.random((2, 5, 3)))


def test_exponential_draws_have_numpys_logarithm():
    drawn = np.empty(10_000)
    numba.njit(lambda state, out: fill_exponential(state, out))(stream(5), drawn)
    uniform = np.random.Generator(np.random.SFC64(np.random.SeedSequence(5))).random(len(drawn))
    np.testing.assert_allclose(drawn, -np.log(1 - uniform), rtol=2e-15)


@pytest.mark.slow
@pytest.mark.parametrize(
    "renaming",
    [
        "del numba.core.codegen.JITCodeLibrary",
        "import sys; sys.modules['numba.core.compiler_lock'] = None",
        "del numba.core.codegen.CPUCodegen.magic_tuple; numba.core.dispatcher.Dispatcher"
        ".enable_caching = lambda self: None",
        "numba.core.cpu.CPUTargetOptions = type('Renamed', (), {})",
    ],
)
def test_kernels_compile_when_a_private_part_of_numba_has_gone(tmp_path, renaming):
    """Numba's own modules have bound these names by then, as they would have the new ones."""
    script = f"import numba; numba.njit(lambda: 0)()\n{renaming}\n{_CALL_A_KERNEL}"
    variables = os.environ | {"COMPEXP_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=variables)
    assert float(printed.split()[0]) == pytest.approx(2)
