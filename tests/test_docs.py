"""The manual is true: its sessions run and print what it shows, and its names and links exist."""

import doctest
import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

import compexp_dist
from compexp_dist.cli.group import compexp
from compexp_dist.kinds.registry import KINDS, case_type

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
DOCUMENTED = {
    name: public
    for name in compexp_dist.__all__
    if callable(public := getattr(compexp_dist, name)) and not name.endswith(("Error", "Progress"))
}
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def shape(text):
    """Without the wrapping, any progress, or the digits and alloys, which may differ by the CPU."""
    text = text.replace("brass", "steel")
    text = re.sub(r"^(Compiling kernels|\d+%: ).*\n", "", text, flags=re.MULTILINE)
    return " ".join(re.sub(r"-?\d[\d.,]*(e[+-]\d+)?", "0", text).split())


@pytest.mark.slow
@every_page
def test_sessions_and_programs_run_as_shown(page):
    """A block that begins with a file's name in a comment is that file."""
    if page.name == "bracket.md" and not (shutil.which("gmsh") and shutil.which("ccx")):
        pytest.skip("needs gmsh and ccx")
    if page.name in ("calibrate.md", "tolerance.md") and not shutil.which("ngspice"):
        pytest.skip("needs ngspice")
    if "# compexp_dist/" in page.read_text():
        shutil.copytree(ROOT / "compexp_dist", "compexp_dist")
    shutil.copytree(ROOT / "examples", "examples")
    shutil.copytree(ROOT / "jobs", "jobs")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    }
    for language, text in blocks(page):
        if named := re.match(r"# ([\w/]+\.\w+)\n", text):
            Path(named[1]).parent.mkdir(exist_ok=True)
            Path(named[1]).write_text(text)
        elif language == "python":
            subprocess.run([sys.executable, "-c", text], check=True)
        elif language == "toml" and text.startswith("kind"):
            Path("shown.toml").write_text(text)
            assert compexp_dist.plan("shown.toml")["cpu_seconds"] > 0
        for step in (
            re.split(r"^\$ ", text, flags=re.MULTILINE)[1:] if language == "console" else ()
        ):
            command, shown = step.split("\n", 1)
            done = subprocess.run(
                ["bash", "-ec", f"({command}) 2>&1"],
                env=environment,
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, done.stdout
            for passage in shown.split("...\n"):
                assert shape(passage) in shape(done.stdout)


@every_page
def test_commands_that_need_a_cluster_at_least_parse(page):
    scripts = "\n".join(text for language, text in blocks(page) if language == "sh")
    for line in re.findall(r"^compexp ([^#>|&\n]*)", scripts.replace("\\\n", " "), re.MULTILINE):
        name, *arguments = shlex.split(line)
        assert compexp.commands[name].make_context(name, arguments).params


@every_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists()
        headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES[1:], ids=lambda page: page.name)
def test_the_site_and_the_readme_list_every_page(page):
    assert f'"{page.name}"' in (ROOT / "zensical.toml").read_text()
    assert f"](docs/{page.name})" in PAGES[0].read_text().partition("## The manual")[2]


def text_of(part):
    """The text of a page, or of one of its sections, as in `design-jobs#oa`."""
    page, _, heading = part.partition("#")
    text = (ROOT / "docs" / f"{page}.md").read_text()
    if not heading:
        return text
    return text.split(f"\n## {heading}\n")[1].split("\n## ")[0]


def unlisted(names, *parts):
    """Those that are in no code span of these pages or sections."""
    text = "".join(text_of(part) for part in parts)
    spans = " ".join(re.findall(r"`([^`]+)`", re.sub(r"```.*?```", "", text, flags=re.DOTALL)))
    return [name for name in names if not re.search(rf"(?<![\w-]){name}(?![\w-])", spans)]


def keys_of(annotation):
    """Those of the tables within it too."""
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield from (name, *keys_of(field.annotation))
    for inner in get_args(annotation):
        yield from keys_of(inner)


@pytest.mark.parametrize("kind", KINDS)
def test_the_reference_lists_every_key_of_a_kind(kind):
    own = {
        "simulate": ["simulate-jobs"],
        "calibrate": ["calibrate"],
        "minque": ["fields"],
        "eise": ["design-jobs#eise", "design-jobs#oa"],
        "compare": ["design-jobs#compare", "design-jobs#oa"],
    }
    keys = set(keys_of(case_type(kind).schema))
    assert unlisted(keys, *own.get(kind, [f"design-jobs#{kind}"]), "jobs", "factors") == []


@pytest.mark.parametrize("name", compexp.commands)
def test_the_reference_lists_every_option_of_a_command(name):
    own = {"fit": ["kriging"], "calibrate": ["calibrate"], "effects": ["effects"]}
    options = [p.opts[-1] for p in compexp.commands[name].params if p.opts[-1][0] == "-"]
    assert unlisted([name, *options], "commands", *own.get(name, []), "clusters") == []


def test_every_public_name_is_listed_and_describes_its_parameters():
    assert unlisted(compexp_dist.__all__, "python") == []
    for name, public in DOCUMENTED.items():
        described = re.findall(r"^[*\w, ]+$", inspect.getdoc(public), re.MULTILINE)
        parameters = (
            () if name in ("Design", "Simulation") else inspect.signature(public).parameters
        )
        assert set(parameters) <= set(re.findall(r"\w+", " ".join(described))), name
        assert ">>> " in public.__doc__, name


@pytest.mark.slow
@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_example_of_a_docstring_runs(name):
    examples = doctest.DocTestFinder().find(DOCUMENTED[name], name, globs={})
    results = [doctest.DocTestRunner().run(example) for example in examples]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.slow
def test_the_starter_comparison_tells_designs_apart_by_a_good_surrogate(run):
    (case,) = run(ROOT / "jobs" / "compare.toml", overrides={"seed": 2})["cases"]
    best = case["designs"]["maximin_lhs"]
    assert "random" in best["better_than"]
    assert best["rmse"]["median"] < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("script", ["jourdan_figures.py", "manual_figures.py"])
def test_an_example_script_draws_its_figures(script):
    subprocess.run([sys.executable, ROOT / "examples" / script, "."], check=True)
    assert len(list(Path().glob("*.png"))) == 2


@pytest.mark.slow
def test_the_picture_of_the_graph_has_the_edges_of_the_real_one():
    drawn = subprocess.check_output(
        [sys.executable, ROOT / "examples" / "draw_graph.py"], text=True
    )
    edges = set(re.findall(r'"(.*)" -> "(.*)"', drawn))
    picture = (ROOT / "docs" / "graph.svg").read_text()
    assert set(re.findall(r"<title>(.*)&#45;&gt;(.*)</title>", picture)) == edges
    assert ("choice 0", "burn_in 1.0") in edges
