"""The report in a real browser. Set RISKJAX_SCREENSHOTS to a folder to keep a picture of each."""

import itertools
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import riskjax as rj
from experiments.market import simulate

pytestmark = pytest.mark.browser
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
HOSTILE = {"AAPL": "<img src=x onerror=alert(1)>", "KO": "</script><b>=1+1", "JNJ": "$a$ %{x} &amp;"}


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "Install Chromium, and put it on the PATH."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def report(riskjax, browser, request):
    """Runs a command and opens its report, which must draw every figure with no error and no request."""
    page, faults = browser.new_page(viewport={"width": 1100, "height": 900}), []
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda asked: asked.url.endswith("report.html") or faults.append(asked.url))

    def open_report(line):
        assert riskjax(line, "--out", "out").status == 0
        page.goto(Path("out/report.html").resolve().as_uri())
        for figure in page.locator(".figure").all():
            figure.locator(".trace, .hm").first.wait_for(state="attached")
        if folder := os.environ.get("RISKJAX_SCREENSHOTS"):
            page.screenshot(path=Path(folder) / f"{request.node.name}.png", full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        return page

    yield open_report
    assert faults == []


def hover_text(page, point):
    dot = page.locator(".figure").first.locator(".trace").last.locator(".point").nth(point)
    dot.hover(force=True)
    page.locator(".hovertext").wait_for()
    return page.locator(".hovertext").text_content()


def test_five_assets_with_hostile_names_show_as_text_and_on_hover(report):
    rj.read_returns("sample:stocks", assets=[*HOSTILE, "AMD", "XOM"]).rename(columns=HOSTILE).to_csv("returns.csv")
    page = report("frontier returns.csv --skewness")
    assert page.locator(".figure").count() == 6
    legend = page.locator(".figure").nth(1).locator(".legendtext").all_text_contents()
    assert set(HOSTILE.values()) < set(legend)
    weights = pd.read_csv("out/weights.csv", index_col="asset")["point_4_tilt_0"]
    shown = hover_text(page, 3)
    assert all(f"{name} {weight:.2%}" in shown for name, weight in weights[weights > 1e-3].items())


def test_no_two_names_of_the_sample_stocks_overlap(report):
    labels = report("frontier sample:stocks").locator(".figure").first.locator(".textpoint text").all()
    boxes = [label.bounding_box() for label in labels]
    assert len(boxes) >= 15
    for first, second in itertools.combinations(boxes, 2):
        left, right = sorted([first, second], key=lambda box: box["x"])
        # A box is taller than its capitals by the room for accents and descenders.
        assert left["x"] + left["width"] <= right["x"] or abs(left["y"] - right["y"]) >= 0.8 * left["height"]


def test_500_assets_stay_legible(report):
    names = [f"Stock {number}" for number in range(500)]
    pd.DataFrame(simulate(500), pd.bdate_range("2012-01-02", periods=2500), names).to_csv("returns.csv")
    page = report("frontier returns.csv --max-weight 2%")
    assert page.locator(".figure").nth(1).locator(".ytick text").count() <= 40
    assert "others" in hover_text(page, 25)
    assert page.evaluate("document.documentElement.scrollHeight") < 4000


@pytest.mark.parametrize(
    ("line", "figures"),
    [("risk sample:stocks --weights equal", 3), ("fit sample:index --model nig,vg", 2), ("backtest sample:index", 1)],
    ids=["risk", "fit", "backtest"],
)
def test_each_command_draws_its_figures(report, line, figures):
    assert report(line).locator(".figure").count() == figures
