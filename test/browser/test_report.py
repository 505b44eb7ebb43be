"""The report in a real browser."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from support.example_runs import goals_log, periodic_log

from qdob_ros.analysis.end_effector import load_model
from qdob_ros.analysis.examination import examine
from qdob_ros.analysis.logs.log import Event, Signal
from qdob_ros.analysis.report.files import write_report
from qdob_ros.robot.urdf import STAND_IN_URDF

HOSTILE = "</script><img src=x onerror=alert(1)>"
COLOURS_IN = """(canvas, [red, green, blue]) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const near = (n) => Math.hypot(data[n] - red, data[n + 1] - green, data[n + 2] - blue) < 20;
  return data.filter((_, n) => n % 4 === 0 && data[n + 3] > 100 && near(n)).length;
}"""
COLOURED = """(canvas) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const isGrey = (n) => Math.abs(data[n] - data[n + 2]) < 60;
  return data.filter((_, n) => n % 4 === 0 && data[n + 3] > 100 && !isGrey(n)).length;
}"""
RED, VIOLET = (0xC0, 0, 0), (0x7A, 0x51, 0x95)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("google-chrome")
    assert program, "These tests need chromium or google-chrome on PATH."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def show(browser, tmp_path):
    page, requests, troubles = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda line: line.type == "error" and troubles.append(line.text))
    for kind in ("pageerror", "dialog"):
        page.on(kind, lambda trouble: troubles.append(str(trouble)))

    def open_report(*runs):
        page.goto(write_report(dict(zip("AB", runs, strict=False)), tmp_path).as_uri())
        page.wait_for_selector("canvas[data-across]:visible")
        return page

    yield open_report
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert troubles == []
    page.close()


def plot(page, title):
    return page.locator(f"canvas[aria-label='{title}']:visible").first


def span(canvas):
    return [float(end) for end in canvas.get_attribute("data-across").split()]


def drag(page, canvas, start, end):
    canvas.scroll_into_view_if_needed()
    box = canvas.bounding_box()
    for share, act in ((start, page.mouse.down), (end, page.mouse.up)):
        page.mouse.move(box["x"] + share * box["width"], box["y"] + 50)
        act()


def test_every_plot_draws_and_events_and_the_limit_are_marked(show):
    events = (Event(3.0, "parameter", HOSTILE, ("payload.mass",)), Event(19.0, "fault", "Hit."))
    log = periodic_log(changed={"limits.joint1.effort": 3.3, "limits.joint2.effort": 3.3})
    log = replace(log, events=events, disturbance=Signal(log.time, log.effort))
    page = show(examine(log, model=load_model(str(STAND_IN_URDF), log.joints)))
    assert "fault" in page.locator(".verdict").inner_text()
    canvases = page.locator("canvas:visible").all()
    assert len(canvases) == 10
    assert all(each.evaluate(COLOURED) > 50 for each in canvases)
    error, effort = plot(page, "Error"), plot(page, "Effort and its limit")
    assert error.evaluate(COLOURS_IN, VIOLET) > 50
    assert effort.evaluate(COLOURS_IN, RED) > error.evaluate(COLOURS_IN, RED) + 500 > 550
    nyquist = np.pi / (log.time[1] - log.time[0])
    assert span(plot(page, "Amplitude spectrum, up to the Nyquist frequency"))[1] > 0.99 * nyquist


def test_plots_over_time_zoom_together_and_stay_so_for_another_joint(show):
    page = show(examine(periodic_log()))
    whole = span(plot(page, "Error"))
    drag(page, plot(page, "Error"), 0.4, 0.6)
    start, end = zoomed = span(plot(page, "Effort and its limit"))
    assert 6 < start < 8 and 11 < end < 13
    page.select_option("select", label="joint2")
    page.wait_for_selector("canvas[data-across]:visible")
    assert span(plot(page, "Error")) == zoomed
    plot(page, "Error").dblclick()
    assert span(plot(page, "Reference and position")) == whole


def test_two_logs_of_goals_get_their_views_by_move_on_a_narrow_screen(show):
    runs = (goals_log(joints=(HOSTILE, "b")), goals_log(joints=(HOSTILE, "b"), learning=0.5))
    page = show(*map(examine, runs))
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.locator("canvas[aria-label='Settling time']").count() == 2
    assert span(plot(page, "RMS error")) == pytest.approx([1, 6], abs=0.1)
    assert page.locator("option").first.inner_text() == HOSTILE
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
