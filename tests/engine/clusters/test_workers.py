"""Workers are checked before they are trusted."""

import shutil
from pathlib import Path

import pytest

import compexp_dist
from tests.processes import result, wait_for
from tests.samples import saved, small

pytestmark = pytest.mark.slow

USER_JOB = {"kind": "eise", "factors": 2, "designs": [{"levels": 3, "runs": 9}]}


def installation(fault):
    """The environment of a worker whose compexp is missing, or is other code."""
    package = Path(fault, "compexp_dist")
    shutil.copytree(Path(compexp_dist.__file__).parent, package)
    with (package / "__init__.py").open("a") as file:
        file.write(
            "raise ModuleNotFoundError('no compexp_dist')" if fault == "missing" else "# edited"
        )
    return {"PYTHONPATH": str(package.parent.absolute())}


@pytest.mark.parametrize(
    ("fault", "reason"), [("missing", "install the same"), ("other", "the launcher has")]
)
def test_an_unfit_worker_is_refused_at_the_start_and_left_out_later(processes, run, fault, reason):
    saved(small("oa"))
    processes.scheduler()
    waiting = processes.launcher()
    wait_for(lambda: "no workers yet" in waiting.errors())
    processes.worker(env=installation(fault))
    wait_for(lambda: "is left out" in waiting.errors())
    refused = processes.launcher(store="refused.zarr")
    assert refused.wait() == 2
    assert reason in refused.errors()
    assert not Path("refused.zarr").exists()
    processes.worker()
    assert result(waiting) == run(small("oa"), "plain.zarr")


def test_a_function_in_a_file_is_shipped_and_a_module_must_be_the_same(processes):
    for folder, power in [("here", 2), ("there", 3)]:
        Path(folder).mkdir()
        Path(folder, "model.py").write_text(f"def f(x): return x[:, 0] ** {power}")
    processes.scheduler()
    processes.worker(env={"PYTHONPATH": str(Path("there").absolute())})
    refused = processes.launcher(job=saved(USER_JOB | {"function": "model:f"}, "here/job.toml"))
    assert refused.wait() == 2
    assert "its copy of model differs" in refused.errors()
    saved(USER_JOB | {"function": "model.py:f"}, "here/job.toml")
    shipped = result(processes.launcher(job="here/job.toml"))
    assert shipped == compexp_dist.run("here/job.toml", "local.zarr", workers=1)


def test_a_function_that_crashes_its_worker_fails_its_shard(compexp):
    Path("model.py").write_text("import os\ndef f(x): os._exit(9)")
    done = compexp("run", saved(USER_JOB | {"function": "model.py:f"}), code=1)
    assert "each worker that ran it died" in done.stderr
