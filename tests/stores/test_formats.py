"""What each released format stored must open, whole, in every later release."""

import json
import shutil
from pathlib import Path

import pytest

import compexp_dist
from compexp_dist.engine.store import FORMAT
from tests.samples import receipts

HERE = Path(__file__).parent


def assert_contains(found, expected):
    """A later release may add fields."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_contains(found[key], value)
    elif isinstance(expected, list):
        for ours, theirs in zip(found, expected, strict=True):
            assert_contains(ours, theirs)
    else:
        assert found == (pytest.approx(expected) if isinstance(expected, float) else expected)


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_stores_of_every_format_open_and_resume(run, version):
    shutil.unpack_archive(HERE / f"format-{version}.tar.gz", filter="data")
    stored = json.loads(Path("expected.json").read_text())
    assert len(stored) >= 3
    for name, (job, aggregate, design) in stored.items():
        assert compexp_dist.status(name, verify=True)["damaged"] == []
        assert_contains(compexp_dist.aggregate(name), aggregate)
        assert_contains(compexp_dist.export(name).tolist(), design)
        receipts(name)[-1].unlink()
        assert run(job, name)["complete"]
