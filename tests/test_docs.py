"""The manual's examples print what it shows, and what its pages point to exists."""

import inspect
import re

import pytest

import axprod
from docs.examples import PAGES, with_outputs
from tests.support import ROOT

NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@each_page
def test_examples_print_what_the_page_shows(page):
    """Other versions of the numerical libraries may change the last digit. `make docs` stores fresh outputs."""
    shown, fresh = page.read_text(encoding="utf-8"), with_outputs(page)
    assert NUMBER.sub(" ", shown).split() == NUMBER.sub(" ", fresh).split()
    for old, new in zip(NUMBER.findall(shown), NUMBER.findall(fresh), strict=True):
        last_digit = 10.0 ** -len(old.partition(".")[2])
        assert old == new or float(new) == pytest.approx(float(old), rel=0.005, abs=1.5 * last_digit)


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


def test_the_api_reference_has_every_public_name():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert {*re.findall(r":: axprod\.(\w+)", text)} == {*axprod.__all__}
    described = {value for _, value in inspect.getmembers(axprod.ProductionResults, is_member)}
    for name, listed in re.findall(r"axprod\.(\w+)\(\)\n   :members: ([^:]+)", text):
        members = {key: value for key, value in inspect.getmembers(getattr(axprod, name), is_member) if key[0] != "_"}
        own = {key for key, value in members.items() if value not in described and inspect.getdoc(value)}
        assert own == {*re.findall(r"\w+", listed)}
        described |= {*members.values()}


def is_member(value):
    return inspect.isfunction(value) or isinstance(value, property)
