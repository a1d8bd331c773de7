"""The manual as `make docs` builds it, opened from disk."""

import re
import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.browser import opened_page
from tests.support import ROOT

pytestmark = pytest.mark.slow
DESKTOP, PHONE = {"width": 1300, "height": 900}, {"width": 390, "height": 800}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    shutil.copytree(ROOT / "docs", folder / "docs")
    shutil.copy(ROOT / "zensical.toml", folder)
    (folder / "streamuq").symlink_to(ROOT / "streamuq")
    subprocess.run([sys.executable, "-m", "zensical", "build"], cwd=folder, check=True)
    return (folder / "site").as_uri()


def test_search_finds_a_page_and_the_logo_leads_back_without_a_network(site):
    with opened_page(viewport=DESKTOP, offline=True) as page:
        page.goto(f"{site}/index.html")
        for word, found in (("CalibratedForecaster", "river.html"), ("libpq", "stores.html")):
            page.locator(".md-search__button").click()
            page.get_by_role("combobox").fill(word)
            expect(page.get_by_role("option").first).to_contain_text(word)
            page.get_by_role("option").first.click()
            page.wait_for_url(re.compile(found))
            expect(page.locator("article")).to_contain_text(word)
        page.locator(".md-header .md-logo").click()
        expect(page).to_have_url(f"{site}/index.html")
        expect(page.locator("h1")).to_contain_text("streamuq")
        assert page.problems == []
        assert [url for url in page.requested if not url.startswith((site, "data:"))] == []


def test_no_page_is_wider_than_a_phone(site):
    with opened_page(viewport=PHONE, offline=True) as page:
        for name in ("index", "reference/settings", "reference/api/streamuq"):
            page.goto(f"{site}/{name}.html")
            assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], name
