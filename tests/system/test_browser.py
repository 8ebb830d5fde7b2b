"""The report in headless Chromium."""

import json
import os
import shutil

import pytest
from helpers import write_csv
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

from cem_spark.cli.main import main

pytestmark = pytest.mark.system
MARKUP = [
    "<img src=x onerror=alert(1)>",
    "</script></svg><script>alert(2)</script>",
    '" onmouseover="alert(3)\' &amp; 微博',
]
# The k-th author draws this many reposts, whose order as text differs from that as numbers.
AUDIENCES = dict(zip([*MARKUP, "plain"], (1100, 30, 9, 200), strict=True))


@pytest.fixture(scope="module")
def report(spark, tmp_path_factory):
    """The first author's id has markup, and the next two authors' names."""
    folder, rows = tmp_path_factory.mktemp("report"), []

    def quoted(text):
        return '"' + text.replace('"', '""') + '"'

    uids = [quoted(MARKUP[0]), "71", "72", "plain"]
    for k, (uid, size) in enumerate(zip(uids, AUDIENCES.values(), strict=True)):
        rows.append((f"p{k}", 1_700_000_000 + k * 86_400, uid, None))
        posted = rows[-1][1]
        rows += [(f"p{k}.{i}", posted + 1 + i, f"fan{k}.{i}", f"p{k}") for i in range(size)]
    trace, names = write_csv(folder / "t.csv", rows), folder / "names.csv"
    names.write_text(f"uid,name\n71,{quoted(MARKUP[1])}\n72,{quoted(MARKUP[2])}\n")
    command = ["infer", trace, "--profiles", str(names), "--out", str(folder / "out"), "--report"]
    assert main(command, spark) == 0
    return folder / "out" / "report.html"


@pytest.fixture(scope="module")
def browser(needs):
    needs(shutil.which("chromedriver"), "Chromium: apt-get install chromium chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = ["--headless=new", "--window-size=1200,1100", "--disable-background-networking"]
    flags += ["--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]
    for flag in flags + ["--no-sandbox"] * (os.geteuid() == 0):  # root has no sandbox
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as own:
        yield own


def texts(browser, selector):
    return [element.text for element in browser.find_elements(By.CSS_SELECTOR, selector)]


def chosen(browser):
    return [e.get_attribute("data-name") for e in browser.find_elements(By.CLASS_NAME, "chosen")]


def test_search_hover_and_sort(browser, report):
    browser.get_log("performance")
    browser.get(report.as_uri())
    search = browser.find_element(By.ID, "search")
    for name in MARKUP:
        search.clear()
        search.send_keys(name[:14])
        assert chosen(browser) == texts(browser, "#card b") == [name]
    search.clear()
    search.send_keys("71")
    assert chosen(browser) == [MARKUP[1]]
    search.send_keys("nobody")
    assert (chosen(browser), texts(browser, "#card")[0][:14]) == ([], "Not on the map")

    disc = browser.find_element(By.CSS_SELECTOR, "[data-uid=plain]")
    webdriver.ActionChains(browser).move_to_element(disc).perform()
    assert chosen(browser) == ["plain"]
    assert "caused 200 reposts" in texts(browser, "#card")[0]

    table = browser.find_element(By.CLASS_NAME, "sortable")
    followers = table.find_element(By.XPATH, ".//th[.='Inferred followers']")
    followers.click()
    followers.click()
    assert texts(table, "td:nth-child(7)")[-4:] == ["9", "30", "200", "1,100"]
    assert texts(table, "td:first-child")[-1] == MARKUP[0]

    assert len(browser.find_elements(By.TAG_NAME, "script")) == 1
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    urls = [e["params"]["request"]["url"] for e in events if e["method"].endswith("WillBeSent")]
    assert [url for url in urls if not url.startswith("data:")] == [report.as_uri()]


def test_the_slider_shows_the_follows_used_by_then(browser, report):
    def shown():
        return len(browser.find_elements(By.CSS_SELECTOR, "#map path:not(.later)"))

    browser.get(report.as_uri())
    slider, links = browser.find_element(By.ID, "time"), shown()
    slider.send_keys(Keys.HOME)
    assert shown() == 1
    assert texts(browser, "#when")[0].startswith("1 used by 2023-11-14 22:13 UTC")
    slider.send_keys(Keys.ARROW_RIGHT * 100)
    assert 1 < shown() <= links
    slider.send_keys(Keys.END)
    assert (shown(), texts(browser, "#when")[0][:3]) == (links, "All")


def test_it_reads_without_scripts(browser, report):
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        browser.get(report.as_uri())
        assert not browser.find_element(By.ID, "search").is_displayed()
        assert not browser.find_element(By.ID, "time").is_displayed()
        assert browser.find_element(By.CLASS_NAME, "account").is_displayed()
        assert texts(browser, "h2")[:2] == ["Top spreaders", "Accounts that repost together"]
        assert texts(browser, ".sortable td")[:3] == [MARKUP[0], "1", "1,100"]
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})


def test_printed_it_loses_no_column(browser, report):
    page = {"width": 680, "height": 1000, "deviceScaleFactor": 1, "mobile": False}  # A4's text
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", page)
    try:
        browser.get(report.as_uri())
        shapes = [e.rect for e in browser.find_elements(By.CSS_SELECTOR, "table, img, #map")]
        assert len(shapes) > 10
        assert max(shape["x"] + shape["width"] for shape in shapes) <= page["width"]
        assert max(shape["height"] for shape in shapes) <= page["height"]
    finally:
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
