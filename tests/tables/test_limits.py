"""What is too large is refused in few words, before it has cost much."""

from pathlib import Path

import numpy as np
import pytest

from compexp_dist import InputError, fit, plan, predict, score


def refusal(call, *arguments, **keys):
    with pytest.raises(InputError) as caught:
        call(*arguments, **keys)
    assert len(str(caught.value)) < 600
    return str(caught.value)


@pytest.mark.parametrize("width", [10_000, 200_000])
def test_a_wide_table(width):
    fit({"a": [0.1, 0.5, 0.9], "y": [1, 3, 2]}, "y", "model.zarr")
    rows = [[f"c{i}" for i in range(width)], *[["0.5"] * width] * 3]
    Path("wide.csv").write_text("\n".join(map(",".join, rows)))
    words = "the limit is 16,384" if width > 16_384 else "has no column"
    assert words in refusal(score, "wide.csv", inputs=["a"])
    assert words in refusal(fit, "wide.csv", "y")
    assert words in refusal(predict, "model.zarr", "wide.csv", "out.csv")


@pytest.mark.parametrize("rows", [6000, 200_000])
def test_too_many_runs_are_not_blamed_on_repeats(rows):
    np.savetxt("runs.csv", np.random.default_rng(0).random((rows, 2)), "%.3f")
    assert "the limit for kriging is 5,000" in refusal(fit, "runs.csv", "x2")


@pytest.mark.parametrize(
    "text",
    [
        "a" + ".a" * 50_000 + " = 1",
        "[" + '"a" . ' * 3000 + "a]",
        "a = " + "[" * 3000 + "]" * 3000,
        "a = " + "{ a.a.a.a.a.a.a.a.a.a = " * 150 + "1" + "}" * 150,
    ],
    ids=["dots", "heading", "lists", "both"],
)
def test_a_deep_job(text):
    Path("job.toml").write_text(f'kind = "strauss"\n{text}')
    assert "the limit is 32" in refusal(plan, "job.toml")


def test_deep_overrides_and_too_many_pairs():
    job = {"kind": "strauss", "points": 10, "factors": 1000}
    assert "the limit is 32" in refusal(plan, job, overrides={"a." * 3000 + "a": 1})
    assert "499,500 pairs, and the limit is 2,000" in refusal(plan, job | {"pair_margins": {}})


@pytest.mark.slow
def test_a_design_of_very_many_factors_or_points():
    wide = np.random.default_rng(0).random((3, 2500))
    assert "the limit for minimax is 2,000" in refusal(score, wide)
    assert score(wide, criteria=["mixture_l2"])["criteria"] == {"mixture_l2": None}
    assert "over 10 minutes; choose fewer" in refusal(score, np.zeros((1_000_000, 2)))
