"""The manual has no dead link, and explains every warning that bears on a result."""

import re

import pytest

from netgame.notices import KINDS, Weight
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([\w./]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{name}#{anchor}"


def test_warnings_on_results_are_listed():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/warnings.md").read_text()))
    assert {code for code, kind in KINDS.items() if kind.weight is not Weight.ROUTINE} <= listed
