"""The report in a real browser."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from support.example_runs import TIME, faulted, goals_log, periodic_log, rows_of, tour_log

from qdob_ros.analysis.end_effector import load_model
from qdob_ros.analysis.examination import examine
from qdob_ros.analysis.logs.log import Event, Log, Signal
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
RED, VIOLET = (0xE0, 0x30, 0x30), (0x9A, 0x6F, 0xC0)
BLUE = (0, 0x72, 0xB2)
A4 = 718  # px between the margins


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
    assert {url for url in requests if not url.startswith("data:")} == {page.url}
    assert troubles == []
    page.close()


def plot(page, title):
    return page.locator(f"canvas[aria-label^='{title}']:visible").first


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
    error, effort = plot(page, "Error"), plot(page, "Effort")
    assert error.evaluate(COLOURS_IN, VIOLET) > 50
    assert effort.evaluate(COLOURS_IN, RED) > error.evaluate(COLOURS_IN, RED) + 500 > 550
    nyquist = 0.5 / (log.time[1] - log.time[0])
    assert span(plot(page, "Amplitude spectrum"))[1] > 0.99 * nyquist


def test_plots_over_time_zoom_together_and_stay_so_for_another_joint(show):
    page = show(examine(periodic_log()))
    whole = span(plot(page, "Error"))
    drag(page, plot(page, "Error"), 0.4, 0.6)
    start, end = zoomed = span(plot(page, "Effort"))
    assert 6 < start < 8 and 11 < end < 13
    page.select_option("select", label="joint2")
    page.wait_for_selector("canvas[data-across]:visible")
    assert span(plot(page, "Error")) == zoomed
    page.locator(".u-over").first.dblclick()
    assert span(plot(page, "Reference and position")) == whole


def test_two_logs_of_goals_get_their_views_by_move_on_a_narrow_screen(show):
    runs = (goals_log(joints=(HOSTILE, "b")), goals_log(joints=(HOSTILE, "b"), learning=0.5))
    page = show(*map(examine, runs))
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.locator("canvas[aria-label='Settling time']").count() == 2
    assert span(plot(page, "RMS error")) == pytest.approx([1, 6], abs=0.2)
    assert page.locator("option").first.inner_text() == HOSTILE
    page.wait_for_function("() => document.documentElement.scrollWidth <= 400")


def ringing_run():
    ringing = 3e-3 * np.sin(2 * np.pi * 20 * TIME[:, None]) * (TIME[:, None] > 9) * [0, 1]
    slow = 0.01 * np.sin(np.pi * TIME[:, None]) * [1, 0]
    return examine(faulted(periodic_log(ringing + slow), 11.0))


def test_page_opens_on_the_joint_that_rings_and_marks_its_frequency(show):
    page = show(ringing_run())
    assert plot(page, "Ringing spectrum of joint2").evaluate(COLOURS_IN, RED) > 100
    assert all(" s to " in text for text in page.locator("figcaption").all_inner_texts())


def test_one_click_goes_to_the_fault(show):
    page = show(ringing_run())
    page.locator(".warning button").click()
    assert span(plot(page, "Error of joint2")) == [9, 11.5]
    assert 0 <= plot(page, "Error").bounding_box()["y"] < 200


def test_every_move_can_be_chosen(show):
    page = show(examine(tour_log()))
    legend = page.locator("[data-section=moves] .u-legend").first
    assert legend.locator(".u-label").all_inner_texts() == ["run", *"IHGFEDC"]
    page.select_option("[data-section=moves] select", label="B, A")
    assert legend.locator(".u-label").all_inner_texts() == ["run", *"BA"]


def test_smallest_of_twenty_joints_can_be_chosen(show):
    error = np.sin(np.pi * TIME[:, None]) * np.arange(20, 0, -1) * 1e-4
    page = show(examine(Log(tuple(f"j{n}" for n in range(20)), TIME, error=error)))
    page.select_option("select", label="j19")
    assert plot(page, "Error of j19").evaluate(COLOURED) > 50


def point(page, share):
    """Return the time and the value that the first plot shows for a share of its width."""
    area = page.locator(".u-over").first
    area.hover(position={"x": share * area.bounding_box()["width"], "y": 5})
    page.wait_for_function("() => /\\d/.test(document.querySelector('.u-value').textContent)")
    return page.locator(".u-legend").first.locator(".u-value").all_inner_texts()


def test_pointer_shows_the_samples_value(show):
    log = periodic_log(1e-3 * TIME[:, None] * [1, 0])
    time, value = point(show(examine(log)), 0.5)
    assert float(time) == pytest.approx(10, abs=0.1)
    true = 1e3 * log.error[round(float(time) / 0.004), 0]
    assert float(value.removesuffix(" mrad")) == pytest.approx(true, rel=1e-3)


def test_outage_is_a_gap(show):
    page = show(examine(rows_of(periodic_log(), (TIME < 9) | (TIME > 11))))
    drag(page, plot(page, "Error"), 0.51, 0.55)
    assert 9 < span(plot(page, "Error"))[0] < span(plot(page, "Error"))[1] < 11
    assert plot(page, "Error").evaluate(COLOURS_IN, BLUE) == 0


def test_box_and_plots_agree_after_back(show):
    page = show(examine(periodic_log(1e-3 * np.array([1, 0]))))
    page.select_option("select", label="joint2")
    page.goto("about:blank")
    page.go_back()
    plot(page, "Error of joint2").wait_for()
    assert page.input_value("select") == "1"


def test_print_loses_no_column_and_a_dark_screen_gets_a_dark_page(show):
    error = np.sin(np.pi * TIME[:, None]) * np.arange(1, 15) * 1e-4
    joints = tuple(f"right_shoulder_joint_{n}" for n in range(14))
    page = show(*(examine(Log(joints, TIME, error=x * error)) for x in (1, 0.5)))
    page.emulate_media(color_scheme="dark")
    assert page.evaluate("getComputedStyle(document.body).color") == "rgb(255, 255, 255)"
    page.emulate_media(media="print")
    page.set_viewport_size({"width": A4, "height": 1000})
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("details:not([open])").count() == 0
    edges = "(all) => Math.max(...all.map((each) => each.getBoundingClientRect().right))"
    assert page.locator("table, canvas, img").evaluate_all(edges) <= A4
    assert page.evaluate("getComputedStyle(document.body).color") == "rgb(0, 0, 0)"
