"""Every Python block in the README and docs/ runs, in order within its page."""

import inspect
import re

import pytest

import jtabu
from experiments.pictures import blocks, run_page
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run_and_draw_the_pictures_shown(page, tmp_path):
    assert [picture.name for picture in run_page(page, tmp_path) if not picture.exists()] == []


def test_messages_point_to_sections_that_exist():
    headings = re.findall(r"^## (.*)", (ROOT / "docs/troubleshooting.md").read_text(), re.MULTILINE)
    sources = "".join(path.read_text() for path in (ROOT / "jtabu").rglob("*.py"))
    cited = set(re.findall(r"""\bsee\(["'](.*?)["']\)""", sources))
    assert cited and cited <= {heading.lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+\.\w+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_every_public_name_has_a_docstring_and_a_place_in_the_reference():
    reference = (ROOT / "docs/api.md").read_text()
    for name in dir(jtabu):
        assert re.search(rf"^::: jtabu\.(.*\.)?{name}$", reference, re.MULTILINE), name
    for module in (jtabu, jtabu.problems, jtabu.plots):
        for name in module.__all__:
            assert inspect.getdoc(getattr(module, name)), name
