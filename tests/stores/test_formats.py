"""What each released format stored must open, whole, in every later release."""

import json
import shutil
from pathlib import Path

import pytest

import compexp_dist
from compexp_dist.engine.storage.store import FORMAT
from tests.samples import receipts

HERE = Path(__file__).parent
SAMPLES = sorted(HERE.glob("format-*.tar.gz"))


def assert_contains(found, expected, rounding=1e-12):
    """A later release may add fields. Numbers agree to six digits, or else to `rounding`."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_contains(found[key], value, rounding)
    elif isinstance(expected, list):
        for ours, theirs in zip(found, expected, strict=True):
            assert_contains(ours, theirs, rounding)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-6, abs=rounding)
    else:
        assert found == expected


def test_every_format_has_a_sample():
    assert {int(path.name.split(".")[0].split("-")[1]) for path in SAMPLES} == {
        *range(1, FORMAT + 1)
    }


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_stores_of_every_format_open_and_resume(run, sample):
    shutil.unpack_archive(sample, filter="data")
    stored = json.loads(Path("expected.json").read_text())
    assert len(stored) >= 3
    for name, (job, aggregate, design) in stored.items():
        assert compexp_dist.status(name, verify=True)["damaged"] == []
        assert_contains(compexp_dist.aggregate(name), aggregate)
        if design:
            assert_contains(compexp_dist.export(name).tolist(), design)
        if job:
            receipts(name)[-1].unlink()
            assert run(job, name)["complete"]


def test_a_stored_model_predicts_what_it_did():
    shutil.unpack_archive(HERE / "format-1-more-kinds.tar.gz", filter="data")
    for name, (points, expected) in json.loads(Path("predictions.json").read_text()).items():
        assert_contains(compexp_dist.load_model(name).predict(points, return_std=True), expected)
