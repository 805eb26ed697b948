"""The dashboard in real Chromium, with PMUs everywhere: pace, redraws, the time until an alarm shows, and memory."""

import re
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import psutil
from common import COMMAND, MEGABYTE, report, run_parts
from playwright.sync_api import Page, sync_playwright

# Notes, inside the page, when Launch was pressed, when the server had started the attack, and when the banner spoke.
STOPWATCH = """() => {
  window.marks = {};
  document.getElementById("launch").onclick = () => { marks.click = performance.now(); };
  new PerformanceObserver((list) => list.getEntries().forEach((entry) => {
    if (entry.name.includes("_dash-update") && entry.startTime > marks.click) marks.start ??= entry.responseStart;
  })).observe({ type: "resource" });
  const banner = document.getElementById("banner");
  const watch = () => banner.className === "attack" ? marks.shown = performance.now() : requestAnimationFrame(watch);
  watch();
}"""
# The page asks once a second, which leaves the machine free for other work in those 40 minutes.
UNHURRIED = """() => {
  const ask = window.fetch;
  window.fetch = async (url, ...more) => {
    if (String(url).includes("poll")) await new Promise((wake) => setTimeout(wake, 1000));
    return ask(url, ...more);
  };
}"""


@contextmanager
def console(case: str) -> Iterator[tuple[Page, psutil.Process]]:
    """Start a server on a case, and open its page with PMUs everywhere. Give the page and the server's process."""
    server = subprocess.Popen(
        [*COMMAND, "dashboard", case, "--port", "0", "--no-browser"], stdout=subprocess.PIPE, text=True
    )
    try:
        with sync_playwright() as playwright:
            flags = ["--disable-background-networking", "--disable-component-update"]
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            page.goto(re.search(r"http\S+", server.stdout.readline())[0])
            page.wait_for_selector("#banner.calm")
            page.click("#sensors")
            page.get_by_role("option", name="PMUs everywhere").click()
            page.locator("#keys b", has_text="Voltage").wait_for(timeout=120_000)
            page.wait_for_selector("#banner.calm")
            yield page, psutil.Process(server.pid)
    finally:
        server.terminate()


def _aim(page: Page, bus: int) -> None:
    page.click("#target")
    page.keyboard.type(f"Bus {bus}")
    page.get_by_role("option", name=f"Bus {bus}", exact=True).click()


def _progress(page: Page) -> np.ndarray:
    """Return the wall time, the simulated time and the number of redraws so far."""
    return np.array([time.perf_counter(), float(page.inner_text("#clock").split()[0]), page.evaluate("hbf.redraws")])


class Wait(NamedTuple):
    """The milliseconds until an alarm is on the screen."""

    after_its_frame: float
    after_the_click: float


def _launch_and_stop(page: Page) -> Wait:
    page.evaluate(STOPWATCH)
    page.click("#launch")
    page.wait_for_selector("#banner.attack")
    page.wait_for_timeout(6000)
    detection_ms = float(re.search(r"detected in (\d+) ms", page.inner_text("#banner"))[1])
    marks = page.evaluate("marks")
    page.click("#stop")
    page.wait_for_selector("#banner.calm")
    page.wait_for_timeout(8000)
    return Wait(marks["shown"] - marks["start"] - detection_ms, marks["shown"] - marks["click"])


def pace() -> None:
    """Measure the pace, the redraws and the time until an alarm shows, over three attacks."""
    for case, bus in (("case118", 59), ("case300", 192)):
        with console(case) as (page, _):
            _aim(page, bus)
            page.wait_for_timeout(15_000)  # until the plots are full
            before = _progress(page)
            waits = [_launch_and_stop(page) for _ in range(3)]
            wall, simulated, redraws = _progress(page) - before
        after_frame = max(wait.after_its_frame for wait in waits) / 1000
        after_click = max(wait.after_the_click for wait in waits) / 1000
        figure = (
            f"{simulated / wall:.2f} × real time, {redraws / wall:.1f} redraws a second; on screen at worst "
            f"{after_frame:.2f} s after the alarm's frame, and {after_click:.2f} s after the click"
        )
        met = simulated > 0.98 * wall and redraws >= 5 * wall and after_frame < 0.5
        report(case, figure, "1 ×, 5 a second, 0.5 s", met)


def memory() -> None:
    """Measure the server's memory and the browser's heap over 40 minutes, with an attack in each."""
    server_mb = []
    heap_mb = []
    with console("case118") as (page, server):
        _aim(page, 59)
        page.evaluate(UNHURRIED)
        developer_tools = page.context.new_cdp_session(page)
        for _ in range(40):
            page.click("#launch")
            page.wait_for_timeout(10_000)
            page.click("#stop")
            page.wait_for_timeout(50_000)
            developer_tools.send("HeapProfiler.collectGarbage")
            server_mb.append(server.memory_info().rss / MEGABYTE)
            heap_mb.append(developer_tools.send("Runtime.getHeapUsage")["usedSize"] / MEGABYTE)
    server_early, server_late = _halfway_and_last(server_mb)
    heap_early, heap_late = _halfway_and_last(heap_mb)
    figure = f"server {server_early:.0f} → {server_late:.0f} MB, browser heap {heap_early:.0f} → {heap_late:.0f} MB"
    is_flat = server_late < 1.05 * server_early and heap_late < 1.05 * heap_early
    report("case118, minute 20 → 40, an attack every minute", figure, "flat", is_flat)


def _halfway_and_last(by_minute: list[float]) -> tuple[float, float]:
    """Return the medians of the four minutes around minute 20, and of the last four."""
    return np.median(by_minute[18:22]), np.median(by_minute[-4:])


if __name__ == "__main__":
    run_parts(pace, memory)
