"""The manual is true: its sessions run and print what it shows, and its names and links exist."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import compexp_dist
from compexp_dist.cli.group import compexp
from compexp_dist.kinds.registry import KINDS, case_type

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MANUAL = "".join(page.read_text() for page in PAGES)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def shape(text):
    """Without digits, which may differ on another type of CPU, and without the wrapping."""
    return " ".join(re.sub(r"-?\d[\d.,]*(e[+-]\d+)?", "0", text).split())


@pytest.mark.slow
@every_page
def test_sessions_and_programs_run_as_shown(page):
    """A block that begins with a file's name in a comment is that file."""
    if "# compexp_dist/" in page.read_text():
        shutil.copytree(ROOT / "compexp_dist", "compexp_dist")
    shutil.copytree(ROOT / "examples", "examples")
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


def test_every_option_key_and_public_name_is_in_the_manual():
    names = {name for kind in KINDS for name in case_type(kind).schema.model_fields}
    names |= {
        p.opts[-1] for c in compexp.commands.values() for p in c.params if p.opts[-1][0] == "-"
    }
    names |= {*compexp.commands, *compexp_dist.__all__}
    assert [name for name in names if not re.search(rf"[`( ]{name}\b", MANUAL)] == []


@pytest.mark.slow
def test_the_example_script_draws_its_figures():
    subprocess.run([sys.executable, ROOT / "examples" / "jourdan_figures.py"], check=True)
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
