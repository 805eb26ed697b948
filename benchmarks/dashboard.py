"""The dashboard in real Chromium, with PMUs everywhere: pace, redraws, the time until an alarm shows, and memory."""

import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import psutil
from common import COMMAND, report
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
            page.locator("#plots", has_text="Voltage").wait_for(timeout=120_000)
            page.wait_for_selector("#banner.calm")
            yield page, psutil.Process(server.pid)
    finally:
        server.terminate()


def _aim(page: Page, bus: int) -> None:
    page.click("#target")
    page.keyboard.type(f"Bus {bus}")
    page.get_by_role("option", name=f"Bus {bus}", exact=True).click()


def _progress(page: Page) -> np.ndarray:
    return np.array([time.perf_counter(), float(page.inner_text("#clock").split()[0]), page.evaluate("hbf.redraws")])


def pace() -> None:
    for case, bus in (("case118", 59), ("case300", 192)):
        with console(case) as (page, _):
            _aim(page, bus)
            page.wait_for_timeout(15_000)  # until the plots are full
            before, waits = _progress(page), []
            for _ in range(3):
                page.evaluate(STOPWATCH)
                page.click("#launch")
                page.wait_for_selector("#banner.attack")
                page.wait_for_timeout(6000)
                delay = float(re.search(r"detected in (\d+) ms", page.inner_text("#banner"))[1])
                waits.append(page.evaluate(f"[marks.shown - marks.start - {delay}, marks.shown - marks.click]"))
                page.click("#stop")
                page.wait_for_selector("#banner.calm")
                page.wait_for_timeout(8000)
            wall, simulated, redraws = _progress(page) - before
        alarm, click = np.max(waits, axis=0) / 1000
        figure = (
            f"{simulated / wall:.2f} × real time, {redraws / wall:.1f} redraws a second; on screen at worst "
            f"{alarm:.2f} s after the alarm's frame, and {click:.2f} s after the click"
        )
        report(case, figure, "1 ×, 5 a second, 0.5 s", simulated > 0.98 * wall and redraws >= 5 * wall and alarm < 0.5)


def memory() -> None:
    with console("case118") as (page, server):
        _aim(page, 59)
        page.evaluate(UNHURRIED)
        tools, samples = page.context.new_cdp_session(page), []
        for _ in range(40):
            for button, milliseconds in (("#launch", 10_000), ("#stop", 50_000)):
                page.click(button)
                page.wait_for_timeout(milliseconds)
            tools.send("HeapProfiler.collectGarbage")
            samples.append((server.memory_info().rss / 2**20, tools.send("Runtime.getHeapUsage")["usedSize"] / 2**20))
    early, late = np.median(samples[18:22], axis=0), np.median(samples[-4:], axis=0)
    figure = f"server {early[0]:.0f} → {late[0]:.0f} MB, browser heap {early[1]:.0f} → {late[1]:.0f} MB"
    report("case118, minute 20 → 40, an attack every minute", figure, "flat", bool((late < 1.05 * early).all()))


if __name__ == "__main__":
    for part in (pace, memory):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
