import subprocess
import sys

import pytest

from compexp_dist.kinds.registry import KINDS

_HOLD = """
import numpy
from threadpoolctl import threadpool_info, threadpool_limits
from compexp_dist.engine import blas
threadpool_limits(2)
first, second = blas.one_thread(), blas.one_thread()
first.__enter__(), second.__enter__()
for holder in first, second:
    holder.__exit__(None, None, None)
    print(threadpool_info()[0]["num_threads"])
"""


def test_the_limit_lasts_until_the_last_holder_leaves():
    assert subprocess.check_output([sys.executable, "-c", _HOLD], text=True).split() == ["1", "2"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*KINDS, "model", "grid"])
def test_the_stages_of_a_kind_load_scipys_blas_before_a_shard_can(kind):
    program = f"import sys, compexp_dist.kinds.{kind}.stages; print('scipy.linalg' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "True\n"
