"""The report in headless Chromium."""

import json
import os
import re
import shutil
from base64 import b64decode
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import Circles, write_csv
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

import cem_spark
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
def taught(spark, tmp_path_factory):
    """With known lists, recorded parents, names and a true graph. All its users are on the map."""
    out, world = tmp_path_factory.mktemp("taught"), Circles()
    posts = pd.DataFrame(world.rows, columns=["pid", "t", "uid", "rid"])
    posts = posts.assign(via=posts.rid.where(posts.index % 9 == 0), name=posts.uid.str.upper())
    lists = {"known": world.table(world.asked), "truth": world.table(world.users)}
    result = cem_spark.infer(posts, out=out, report=True, **lists)
    page = out / "report.html"
    return SimpleNamespace(page=page, summary=result.summary, edges=result.to_pandas())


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


def search_for(browser, text):
    search = browser.find_element(By.ID, "search")
    search.send_keys(Keys.CONTROL, "a")
    search.send_keys(text or Keys.DELETE)


def test_search_hover_and_sort(browser, report):
    browser.get_log("performance")
    browser.get(report.as_uri())
    for name in MARKUP:
        search_for(browser, name)
        assert chosen(browser) == texts(browser, "#card b") == [name]
    search_for(browser, "71")
    assert chosen(browser) == [MARKUP[1]]
    fan = browser.find_element(By.CSS_SELECTOR, "[data-uid^=fan0]")
    search_for(browser, fan.get_attribute("data-uid"))
    assert texts(browser, "#neighbours li") == [f"{MARKUP[0]} inferred"]
    search_for(browser, "")

    disc = browser.find_element(By.CSS_SELECTOR, "[data-uid=plain]")
    webdriver.ActionChains(browser).move_to_element(disc).perform()
    assert chosen(browser) == ["plain"]
    assert "caused 200 reposts" in texts(browser, "#card")[0]
    webdriver.ActionChains(browser).click().perform()
    unknown, followers = texts(browser, "#neighbours h3")
    assert ("is unknown" in unknown, "followed by 200 accounts" in followers) == (True, True)
    assert "the first 100" in texts(browser, "#neighbours p")[0]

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


def test_an_account_off_the_map_is_not_taken_for_another(browser, report):
    browser.get(report.as_uri())
    search_for(browser, "plai")
    assert chosen(browser) == []
    assert re.search(
        "not among the 300 accounts shown.*explain .* --user", texts(browser, "#card")[0]
    )
    browser.switch_to.active_element.send_keys(Keys.TAB, Keys.TAB)
    browser.switch_to.active_element.send_keys(Keys.ENTER)
    assert chosen(browser) == ["plain"]


def test_the_first_screen_says_what_was_measured_in_plain_words(browser, report, taught):
    said = {}
    for page in (report, taught.page):
        browser.get(page.as_uri())
        said[page] = browser.find_element(By.TAG_NAME, "body").text.partition("Top spreaders")[0]
        assert not re.search(r"--\w|\bpairs?\b|\bactive\b|\bedges?\b|broad picture", said[page])
    assert "nothing here measures" in said[report] and "leave no mark" in said[report]
    accuracy = taught.summary["accuracy"]
    measured = "{precision:.0%} are real. They include {recall_in_trace:.0%} of all"
    assert measured.format_map(accuracy) in said[taught.page]


def test_an_accounts_follows_are_listed_by_name_and_kind(browser, taught):
    def listed(side):
        return {item.get_attribute("textContent") for item in side.find_elements(By.TAG_NAME, "li")}

    def expected(edges, end):
        kinds = np.select([edges.known, edges.recorded], ["given", "recorded"], "inferred")
        return {f"{uid.upper()} {kind}" for uid, kind in zip(edges[end], kinds, strict=True)}

    browser.get(taught.page.as_uri())
    edges, kinds = taught.edges, set()
    for uid in (edges.dst[edges.known].min(), edges.dst[edges.recorded & ~edges.known].min()):
        search_for(browser, uid)
        followees, followers = map(listed, browser.find_elements(By.CSS_SELECTOR, "#neighbours ul"))
        assert followees == expected(edges[edges.dst == uid], "src")
        assert followers == expected(edges[edges.src == uid], "dst")
        assert ("list given" in texts(browser, "#card")[0]) == edges.known[edges.dst == uid].all()
        kinds |= {line.split()[1] for line in followees}
    assert kinds == {"given", "recorded", "inferred"}

    line = browser.find_element(By.CSS_SELECTOR, "#map path.near")
    follower = browser.find_elements(By.CLASS_NAME, "account")[int(line.get_attribute("data-dst"))]
    assert line.get_attribute("d").startswith(
        "M{},{}Q".format(*map(follower.get_attribute, ("cx", "cy")))
    )
    assert "arrow" in line.value_of_css_property("marker-mid")


def test_the_map_and_the_slider_count_what_they_leave_out(browser, taught):
    def count():
        return int(re.search(r"UTC, ([\d,]+) of", texts(browser, "#when")[0])[1].replace(",", ""))

    def drawn():
        return len(browser.find_elements(By.CSS_SELECTOR, "#map path:not(.later)"))

    browser.get(taught.page.as_uri())
    edges, slider = taught.edges, browser.find_element(By.ID, "time")
    caption, times = texts(browser, "#timeline + p")[0], edges.first_used.dropna()
    assert f"has {len(edges):,} follows" in caption and "Only the 2,500" in caption
    assert (count(), drawn()) == (len(times), 2500)
    slider.send_keys(Keys.ARROW_LEFT)
    assert count() == (times <= times.max() - (times.max() - times.min()) / 200).sum()
    slider.send_keys(Keys.HOME)
    assert count() == (times == times.min()).sum()
    assert drawn() < 2500


def test_the_true_graph_is_in_the_plots(browser, taught):
    browser.get(taught.page.as_uri())
    for start in ("Complementary", "One episode"):
        source = browser.find_element(By.CSS_SELECTOR, f"img[alt^='{start}']").get_attribute("src")
        assert b">truth" in b64decode(source.partition(",")[2])


def test_neither_going_back_nor_printing_keeps_a_selection(browser, report, taught):
    browser.get(taught.page.as_uri())
    search_for(browser, taught.edges.src.min())
    browser.find_element(By.ID, "time").send_keys(Keys.HOME)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    try:
        later = browser.find_element(By.CSS_SELECTOR, "path.later:not(.near)")
        assert [*map(later.value_of_css_property, ("display", "opacity"))] == ["inline", "1"]
    finally:
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    browser.get(report.as_uri())
    browser.back()
    values = [browser.find_element(By.ID, own).get_property("value") for own in ("search", "time")]
    assert (values, browser.find_elements(By.CSS_SELECTOR, ".chosen, .later")) == (["", "200"], [])


def test_it_fits_a_phone(browser, report, taught):
    phone = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        for page, name in (report, MARKUP[1]), (taught.page, taught.edges.src.min()):
            browser.get(page.as_uri())
            search_for(browser, name)
            assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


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
