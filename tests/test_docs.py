"""The manual's links lead somewhere, and it names every flag and filter."""

import re
from pathlib import Path

import pytest

from nearjoin.cli.flags import FLAGS
from nearjoin.filters.catalogue import FAMILIES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose_of(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors_of(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_and_anchors_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose_of(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_lists_every_page():
    assert [
        page.name for page in PAGES[1:] if f"(docs/{page.name})" not in prose_of(PAGES[0])
    ] == []


def test_every_flag_and_filter_is_named():
    manual = "".join(map(prose_of, PAGES))
    flags = {flag.replace("-", "_") for flag in re.findall(r"--(?:no-)?([a-z-]+)", manual)}
    assert FLAGS.keys() - flags == set()
    assert [name for name in FAMILIES if f"| `{name}` |" not in manual] == []
