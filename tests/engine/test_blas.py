import subprocess
import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from compexp_dist.engine import blas
from compexp_dist.kinds.registry import KINDS


def threads():
    return {found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas"}


def test_the_limit_lasts_until_the_last_holder_leaves():
    first, second = blas.one_thread(), blas.one_thread()
    with threadpool_limits(2):
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == {2}


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*KINDS, "model", "grid"])
def test_the_stages_of_a_kind_load_scipys_blas_before_a_shard_can(kind):
    program = f"import sys, compexp_dist.kinds.{kind}.stages; print('scipy.linalg' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "True\n"
