"""The manual as a site: built strictly, and opened from disk with no network."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("mkdocs")
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    subprocess.run(command, cwd=Path(__file__).parents[1], check=True)
    return folder


def test_it_has_equations_the_api_and_a_search_offline(site, browser):
    from selenium.webdriver.support.wait import WebDriverWait

    browser.set_window_size(1300, 900)
    browser.get((site / "model.html").as_uri())
    assert len(browser.find_elements("css selector", "math mfrac")) == 1
    browser.find_element("css selector", "[name=query]").send_keys("write_minari")
    found = "css selector", ".md-search-result__link[href*='api.html']"
    assert WebDriverWait(browser, 60).until(lambda page: page.find_elements(*found))
    assert browser.get_log("browser") == []  # a request to the web would have failed


@pytest.mark.parametrize("page", ["index", "model", "results", "api"])
def test_it_fits_a_phone(site, browser, page):
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    browser.get((site / f"{page}.html").as_uri())
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
