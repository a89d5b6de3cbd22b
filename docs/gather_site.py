"""Gather the site's sources in build/manual, for Zensical to build.

The site has the pages of docs/, the README as its home page, the API reference, and a listing of
each file outside docs/ that a page links to.
"""

import re
import shutil
from pathlib import Path

import compexp_dist

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
SOURCES = ROOT / "build" / "manual"  # It is the `docs_dir` of zensical.toml.
OUTSIDE_LINK = re.compile(r"\]\(\.\./([^)]+)\)")


def listing(target: str) -> str:
    """A page that shows a file of the repository, or every file of a folder."""
    path = ROOT / target
    files = sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]
    parts = (f"## {p.relative_to(ROOT)}\n\n```{p.suffix[1:]}\n{p.read_text()}```\n" for p in files)
    return f"---\nsearch:\n  exclude: true\n---\n# {target}\n\n" + "\n".join(parts)


def api_reference() -> str:
    names = (name for name in compexp_dist.__all__ if not name.startswith("_"))
    return "# API reference\n\n" + "\n".join(f"::: compexp_dist.{name}\n" for name in names)


def site_pages() -> dict[str, str]:
    """The Markdown of every page, by its path within the site."""
    pages = {
        "index.md": (ROOT / "README.md").read_text().replace("](docs/", "]("),
        "api.md": api_reference(),
    }
    for page in DOCS.glob("*.md"):
        text = page.read_text()
        pages[page.name] = OUTSIDE_LINK.sub(r"](files/\1.md)", text)
        for target in OUTSIDE_LINK.findall(text):
            pages[f"files/{target}.md"] = listing(target)
    return pages


def gather() -> None:
    shutil.rmtree(SOURCES, ignore_errors=True)
    shutil.copytree(DOCS, SOURCES, ignore=shutil.ignore_patterns("*.md", "*.py", "__pycache__"))
    for name, text in site_pages().items():
        path = SOURCES / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


if __name__ == "__main__":
    gather()
