import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import compexp_dist
from compexp_dist import InputError
from compexp_dist.kinds.registry import KINDS
from tests.samples import load, save_files_of_templates, saved, small

ROOT = Path(__file__).parents[2]
ARRAY = {"levels": 3, "generator": [[1, 0, 1], [0, 1, 1]]}
linear = partial(small, "oa", family="linear")

REFUSALS = [
    (small("strauss", radious=1), "unknown key radious; did you mean radius?"),
    ({"kind": "straus"}, 'kind = "straus" is not known; did you mean strauss?'),
    ({"points": 3}, "kind is missing"),
    ({"kind": "strauss", "factors": 2}, "points is missing"),
    (small("strauss", gamma=0), "gamma = 0 must be in (0, 1]"),
    (small("strauss", gamma=1.5), "gamma = 1.5 must be in (0, 1]"),
    (small("strauss", points=2.5), "points = 2.5 must be a whole number"),
    (small("strauss", points=True), "points = true must be a whole number"),
    (small("strauss", radius=-1), "radius = -1 must be above 0"),
    (
        small("strauss", criteria=["mindis"]),
        'criteria[0] = "mindis" is not known; did you mean mindist?',
    ),
    (small("strauss", thin=301), "thin = 301 would record nothing"),
    (small("strauss", factors={"a": [2, 1]}), "factors: the range of a must be"),
    (small("strauss", factors={"a": {"range": [0, 1], "scale": "log"}}), "a has a log scale"),
    (
        small("strauss", factors={"a": {"rnage": [0, 1]}}),
        "factors.a: unknown key rnage; did you mean range?",
    ),
    (small("strauss", factors={"a": [0, 1], "a ": [0, 1]}), "cannot head a column"),
    (small("strauss", vary={"gamma": [0.5, 2]}), "case 1 (gamma = 2): gamma = 2 must be"),
    (small("strauss", vary={"gamma": 0.5}), "vary.gamma must be a list"),
    (small("oa", strength=3), "runs must be a multiple of 343"),
    (small("oa", levels=6), "runs must be a multiple of 36"),
    (small("oa", runs=50), "the nearest that are known to have one: 49 or 98 runs"),
    (small("oa", runs=343, factors=2), "above the limit of 256 for a search of all arrays"),
    (linear(levels=6), "levels = 6 is not a prime power; the nearest are 5 and 7"),
    (linear(levels=[2, 4, 2, 4, 2]), "levels 2 and 4 are powers of one prime"),
    (linear(levels=[2, 3, 2, 3, 2]), "the nearest are 36 and 72"),
    (small("oa", rank_by="eise"), "needs a function"),
    (linear(runs=50), "runs = 50 is not a power of levels = 7; the nearest are 49 and 343"),
    (linear(runs=343, factors=2), "more than the 49 of the full factorial"),
    (
        linear(strength=3),
        "strength = 3: no array of 49 runs and 5 factors at these levels has it; use 2",
    ),
    (small("oa", strength="most"), 'strength = "most" must be a number or "max"'),
    (small("eise", function="jordan"), "did you mean jourdan?"),
    (small("eise", function="branin"), 'function = "branin" needs 2 factors, not 3'),
    (small("eise", function="absent.module:f"), "cannot import absent.module"),
    (small("eise", function="absent.py:f"), "absent.py: No such file"),
    (small("eise", function="math:sine"), "did you mean sin"),
    (
        small("eise", designs=[ARRAY], trend="quadratic"),
        'designs[0]: array 1 cannot estimate trend = "quadratic"',
    ),
    (small("eise", designs=[ARRAY], frequencies=[[1, 1, 2]]), "cannot estimate"),
    (small("eise", designs=[ARRAY | {"runs": 9}]), "designs[0]: give exactly one of"),
    (small("eise", designs=[ARRAY | {"generator": [[1, 1, 0], [2, 2, 0]]}]), "not independent"),
    (small("eise", designs=[ARRAY | {"generator": [[1, 3, 0]]}]), "from 0 to 2"),
]
LIMITS = [
    (small("strauss", points=10**9), "points = 1000000000 is above the limit of 1,000,000"),
    (small("strauss", factors=10**9), "not 1,000,000,000"),
    (small("strauss", points=10**6, factors=100), "is 100,000,000, and the limit"),
    (small("strauss", sweeps=10**12, chains=10**4), "CPU years"),
    (small("strauss", sweeps=10**9), "40,000,004 shards"),
    (
        small(
            "strauss",
            vary={key: list(range(1, 101)) for key in ("seed", "chains", "thin", "points")},
        ),
        "100,000,000 cases",
    ),
    (small("oa", levels=31, runs=961, factors=12), "CPU years"),
    (small("oa", levels=2, runs=2**14, factors=128, strength=2, rank_by="mindist"), "CPU years"),
    (small("oa", levels=2, runs=2**40, factors=50), "runs = 1,099,511,627,776 is above"),
    (small("oa", levels=2, runs=2**12, factors=60, strength=3, rank_by="mindist"), "out of reach"),
    (small("oa", levels=10**18 + 9), "must be from 2 to 256"),
    (small("eise", grid=10**9), "10^27.0 points"),
    (small("eise", factors=8, grid=2, designs=[{"levels": 11, "runs": 121}]), "too many to list"),
]


@pytest.mark.parametrize(
    ("job", "message"), REFUSALS + LIMITS, ids=[m for _, m in REFUSALS + LIMITS]
)
def test_bad_input_is_refused_before_any_work(job, message):
    with pytest.raises(InputError, match=rf"^job\.toml: .*{re.escape(message)}"):
        compexp_dist.run(saved(job))
    assert not Path("runs").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("job", "message"), LIMITS, ids=[message for _, message in LIMITS])
def test_limits_are_refused_within_two_gigabytes(compexp, job, message):
    import resource

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))

    assert message in compexp("run", saved(job), code=2, preexec_fn=cap).stderr


def test_an_oversized_job_file_is_refused_with_its_size():
    Path("job.toml").write_text("#" * 3_000_000)
    with pytest.raises(InputError, match="it has 3,000,000 bytes"):
        load("job.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_job_file_from_windows_loads_and_a_syntax_error_names_its_line(encoding):
    text = compexp_dist.new("oa")
    Path("job.toml").write_text(text, encoding, newline="\r\n")
    assert load("job.toml").cases[0].settings.runs == 49
    Path("job.toml").write_text(text.replace("runs = 49", "runs 49"), encoding, newline="\r\n")
    with pytest.raises(InputError, match="line 5"):
        load("job.toml")


def test_each_case_is_run_with_each_combination():
    job = small(
        "strauss",
        vary={"gamma": [0.1, 0.5], "alpha": [0, 1]},
        case=[{"points": 5}, {"factors": {"a": [0, 2]}}],
    )
    loaded = load(job)
    assert len(loaded.cases) == 8
    assert loaded.parameters[1] == {"points": 5, "gamma": 0.1, "alpha": 1}
    last = loaded.cases[-1]
    assert (last.settings.points, last.space.names[0], last.settings.gamma) == (12, "a", 0.5)


def test_an_override_holds_in_every_case():
    job = small(
        "strauss", vary={"gamma": [0.1, 0.5]}, case=[{"points": 5}, {"points": 6, "alpha": 1}]
    )
    loaded = load(job, {"gamma": np.float64(0.3), "points": 1e1, "vary.radius": (0.1,)})
    assert [(c.settings.gamma, c.settings.points, c.settings.radius) for c in loaded.cases] == [
        (0.3, 10, 0.1)
    ] * 2


def test_paths_start_at_the_job_file():
    Path("study").mkdir()
    Path("study/mine.csv").write_text("0.1 0.2\n0.7 0.5\n")
    job = saved(
        {"kind": "eise", "function": "branin", "designs": [{"file": "mine.csv"}]}, "study/job.toml"
    )
    assert load(job).cases[0].inputs["designs"][0]["points"] == [[0.1, 0.2], [0.7, 0.5]]


def test_a_fresh_seed_is_stored_and_reused(run):
    job = {key: value for key, value in small("strauss").items() if key != "seed"}
    first, other = run(job), run(job, "other.zarr")
    seed = compexp_dist.status("store.zarr")["seed"]
    assert first == run(job) == run(job | {"seed": seed}, "seeded.zarr") != other


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_template_runs_as_it_is(run, kind):
    save_files_of_templates()
    Path("job.toml").write_text(compexp_dist.new(kind))
    assert run("job.toml")["shards"]["total"] <= compexp_dist.plan("job.toml")["shards"]["total"]


@pytest.mark.parametrize(
    "job",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * (path.stem == "all-arrays"))
        for path in sorted(ROOT.glob("jobs/**/*.toml"))
    ],
)
def test_every_shipped_job_is_valid(job):
    assert compexp_dist.plan(job)["cpu_seconds"] > 0
