"""The manual is true: its commands and snippets run, its links lead somewhere, and its references are current."""

import re
import shutil

import pytest
from pages import ROOT, follow

from lipgraph.plugins import catalog

PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
# These have tests of their own: the plugin tutorials change the catalog, and the others need their inputs made.
TESTED_ELSEWHERE = ("plugins.md", "format-plugins.md", "gallery.md", "recipes.md")
RUNNABLE = [
    page
    for page in PAGES
    if page.name not in TESTED_ELSEWHERE and re.search(r"(?m)^```(sh|python)$", page.read_text(encoding="utf-8"))
]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: str(page.relative_to(ROOT)))
def test_commands_and_snippets_run(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    follow(page.read_text(encoding="utf-8"), cli)


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@every_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in (ROOT / "docs").glob("*.md") if f"(docs/{page.name})" not in readme] == []


def test_ci_runs_the_readmes_test_command():
    [command] = re.findall(r"(?m)^python3 .*/pytest .*$", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert command in (ROOT / ".ci" / "run").read_text()


@pytest.mark.parametrize(("family", "page"), [("nodes", "nodes.md"), ("graphs", "shipped-graphs.md")])
def test_the_generated_references_are_current(cli, monkeypatch, family, page):
    monkeypatch.setattr(catalog(), family, getattr(catalog().plugins[0], family))
    assert cli("list", family, "--markdown").out == (ROOT / "docs" / page).read_text(encoding="utf-8")
