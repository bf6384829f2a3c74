"""The manual's links and commands. Links to other sites are not followed."""

import re
import shlex
from importlib import import_module
from pathlib import Path

import pytest

from gnss_integrity_nodes.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return FENCED.sub("", page.read_text())


def links(page):
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)) if "://" not in link]


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(link, source):
    name, _, anchor = link.partition("#")
    target = source.parent / name if name else source
    return target.exists() and (not anchor or anchor in anchors(target))


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    assert [link for link in links(page) if not resolves(link, page)] == []


def test_the_index_names_every_page():
    named = {ROOT / link.partition("#")[0] for link in links(PAGES[0])}
    assert [page.name for page in (ROOT / "docs").glob("*.md") if page not in named] == []


def test_the_code_names_pages_that_exist():
    folders = "benchmarks", "config", "gnss_integrity_nodes", "launch", "msg", "scripts", "test"
    files = [path for name in folders for path in (ROOT / name).rglob("*") if path.suffix in (".py", ".yaml", ".msg")]
    named = {link for path in files for link in re.findall(r"\bdocs/[\w/-]+\.md(?:#[\w-]+)?", path.read_text())}
    assert named
    assert [link for link in named if not resolves(link, PAGES[0])] == []


@each_page
def test_commands_parse(page, monkeypatch):
    script = "".join(text for language, text in FENCED.findall(page.read_text()) if language == "sh")
    for line in re.findall(r"gnss-integrity (.+)", script.replace("\\\n", " ")):
        words = shlex.split(line, comments=True)
        monkeypatch.setattr(import_module(f"gnss_integrity_nodes.cli.{words[0]}"), "run", lambda arguments: 0)
        assert main(words) == 0
