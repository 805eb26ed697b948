import json
import math
import os
import re
import socket
import zipfile
from contextlib import contextmanager
from itertools import combinations

import pytest
from playwright.sync_api import expect, sync_playwright
from support import ROOT, address, peer, run_command, running

import grid_hbf as hbf

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]
expect.set_options(timeout=60_000)
QUIET_FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
# A page that redraws ten times a second takes a whole core, and slows every click. These pages ask less often.
UNHURRIED = """{
  const ask = window.fetch;
  window.fetch = async (url, ...more) => {
    if (String(url).includes("poll")) await new Promise((wake) => setTimeout(wake, 400));
    return ask(url, ...more);
  };
}"""


@pytest.fixture(scope="module")
def browser():
    path = peer("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[*QUIET_FLAGS, "--disable-gpu"])


@contextmanager
def visit(browser, url, **options):
    """A visitor whose page must log no error and fetch nothing from elsewhere."""
    context, complaints = browser.new_context(**{"viewport": {"width": 1366, "height": 768}} | options), []
    context.add_init_script(UNHURRIED)
    page = context.new_page()
    page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on(
        "request", lambda request: request.url.startswith((url, "blob:", "data:")) or complaints.append(request.url)
    )
    try:
        page.goto(url)
        yield page
    finally:
        context.close()
    assert complaints == []


@contextmanager
def dashboard(*words):
    with running("dashboard", *words, "--port", 0, "--no-browser") as server:
        yield address(server)


@pytest.fixture(scope="module")
def url(browser):
    with dashboard("case14") as served:
        yield served


def says(page, text):
    expect(page.locator("#banner")).to_contain_text(text)


def choose(page, control, label):
    page.click(f"#{control}")
    page.get_by_role("option", name=label).first.click()


def click_bus(page, bus):
    box = page.locator("#network .textpoint text", has_text=re.compile(f"^{bus}$")).bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, delay=50)


def launch(page, kind, bus=None, **values):
    choose(page, "kind", kind)
    if bus:
        choose(page, "target", re.compile(f"^Bus {bus}$"))
    for name, value in values.items():
        page.fill(f"#{name}", str(value))
    page.click("#launch")


def downloaded(page, button, path):
    with page.expect_download() as download:
        page.click(button)
    download.value.save_as(path)
    return path


def marks(page):
    return page.evaluate(
        "document.getElementById('network').data.filter((t) => t.customdata?.length && t.name)"
        ".map((t) => [t.name, t.customdata])"
    )


def attack(page, bus):
    says(page, "No attack detected")
    click_bus(page, bus)
    expect(page.locator("#target")).to_contain_text(f"Bus {bus}")
    page.click("#launch")
    says(page, f"Attack on bus {bus}: +")


def seconds(page):
    return float(page.inner_text("#clock").split()[0])


def reach(page, time):
    page.wait_for_function("end => parseFloat(document.getElementById('clock').textContent) > end", arg=time)


def test_a_click_launches_an_attack_that_survives_a_reload_and_replays_exactly(browser, url, tmp_path):
    with visit(browser, url) as page:
        attack(page, 3)
        before = seconds(page)
        page.reload()
        says(page, "Attack on bus 3")
        assert seconds(page) >= before
        page.click("#stop")
        says(page, "No attack detected. Last event")
        page.wait_for_timeout(1000)
        page.click("#pause")
        expect(page.locator("#clock")).to_contain_text("paused")
        page.click("#events .summary")
        expect(page.locator("#title")).to_contain_text("Showing the alarm")
        expect(page.locator("#events dl")).to_contain_text(re.compile("95 % interval .*bus 3 100 %.*Rival.*against"))
        page.get_by_role("slider", name="Time").fill("1.2")
        expect(page.locator("#past")).to_contain_text("At 1.20 s: No attack detected")
        page.click("#to-live")
        says(page, "1 past attack unacknowledged")
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.locator("#pending")).to_be_empty()
        assert ",True," in downloaded(page, "#get-events", tmp_path / "events.csv").read_text()
        for button, name in (("#get-scenario", "s.toml"), ("#get-run", "run.zip")):
            downloaded(page, button, tmp_path / name)
        shown = page.locator("#events .summary").all_inner_texts()
    events = hbf.Scenario.load(tmp_path / "s.toml").run().events
    assert [str(event) for event in events] == shown
    assert json.loads(zipfile.ZipFile(tmp_path / "run.zip").read("run/events.json")) == [
        event.to_dict() for event in events
    ]


@pytest.mark.long
def test_two_visitors_do_not_disturb_each_other(browser, url):
    with visit(browser, url) as first, visit(browser, url) as second:
        attack(first, 3)
        says(second, "No attack detected")
        choose(second, "programme", "case39")
        expect(second.locator("#network .textpoint")).to_have_count(39)
        says(second, "No attack detected")
        choose(second, "line", "1 – 2")
        second.click("#trip")
        says(second, "Line 1–2 tripped")
        says(first, "Attack on bus 3")
        expect(first.locator("#network .textpoint")).to_have_count(14)


@pytest.mark.long
def test_a_bad_upload_is_explained_as_text_and_a_good_one_plays(browser, url, tmp_path):
    def upload(name, content):
        page.set_input_files("#upload input", {"name": name, "mimeType": "text/plain", "buffer": content})

    with visit(browser, url) as page:
        says(page, "No attack detected")
        upload("bad.m", b"<img src=x onerror=alert(1)>")
        expect(alert := page.get_by_role("alert")).to_contain_text("bad.m, line 1: cannot apply '<img src=x")
        assert "/" not in alert.inner_text().partition("bad.m")[0]
        assert page.locator("#message img").count() == 0
        page.wait_for_function("count => hbf.redraws > count + 3", arg=page.evaluate("hbf.redraws"))
        says(page, "No attack detected")
        (large := tmp_path / "huge.raw").touch()
        os.truncate(large, 300_000_000)
        page.set_input_files("#upload input", large)
        expect(alert).to_contain_text("huge.raw is larger than 20 MB")
        upload("mine.m", (ROOT / "cases" / "networks" / "case9.m").read_bytes())
        expect(page.locator("#network .textpoint")).to_have_count(9)
        attack(page, 5)


@pytest.mark.long
def test_zoom_survives_updates_and_the_detector_can_be_switched(browser, url):
    with visit(browser, url) as page:
        says(page, "No attack detected")
        assert page.locator("#plots .xtitle").text_content() == "Time (s)"
        box = page.locator("#plots .nsewdrag").nth(2).bounding_box()
        page.mouse.move(box["x"] + 20, box["y"] + 30)
        page.mouse.down()
        page.mouse.move(box["x"] + 150, box["y"] + 33, steps=5)
        page.mouse.up()
        expect(page.locator("#to-live")).to_be_visible()
        redraws = page.evaluate("hbf.redraws")
        page.wait_for_function("count => hbf.redraws > count + 5", arg=redraws)
        low, high = page.evaluate("document.getElementById('plots').layout.xaxis.range")
        assert high - low < 6
        choose(page, "detector", "Paper")
        page.wait_for_function("async () => (await (await fetch('poll')).json()).setup?.detector === 'paper'")


@pytest.mark.long
def test_the_default_demo_works_on_a_dark_phone_by_keyboard(browser):
    with dashboard() as url, visit(browser, url, viewport={"width": 390, "height": 800}, color_scheme="dark") as page:
        says(page, "Attack on buses 3 and 9")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert page.get_attribute("html", "data-theme") == "dark"
        page.focus("#stop")
        page.keyboard.press("Enter")
        says(page, "No attack detected")


@pytest.mark.long
def test_a_saved_run_and_a_recording_replay_and_only_one_has_a_truth(browser, tmp_path):
    hbf.Scenario("case9", duration=3, attacks=[hbf.LoadStep(bus=5, mw=10, start=1.5)]).run().save(tmp_path / "run")
    for words, label in (
        ([tmp_path / "run"], "True"),
        (["case9", "--source", tmp_path / "run" / "measurements.csv"], "Measured"),
    ):
        with dashboard(*words) as url, visit(browser, url) as page:
            says(page, "Attack on bus 5")
            page.wait_for_function("hbf.redraws > 2")
            legend = set(page.inner_text("#keys").split())
            assert legend & {"True", "Measured"} == {label}
            expect(page.locator("#launch")).to_be_hidden()
            page.get_by_role("slider", name="Time").fill("1.2")
            expect(page.locator("#past")).to_contain_text("At 1.20 s: No attack detected")


@pytest.mark.long
def test_a_miswired_pmu_is_named_beside_the_network_and_in_the_terminal(browser, tmp_path):
    table = hbf.Scenario("case9", duration=2, sensors="pmu").run().measurements
    table["va_7"] -= 120
    table.to_csv(tmp_path / "miswired.csv", index=False)
    said = "Installation: va_7 is −120° off"
    assert said in run_command("monitor", "case9", tmp_path / "miswired.csv").stderr
    with dashboard("case9", "--source", tmp_path / "miswired.csv") as url, visit(browser, url) as page:
        expect(page.locator("#installation")).to_contain_text(said)


@pytest.mark.long
def test_pmus_can_be_picked_and_whatever_is_scriptable_is_played_and_repeats(browser, url, tmp_path):
    with visit(browser, url) as page:
        says(page, "No attack detected")
        choose(page, "sensors", "picked")
        expect(page.locator("#keys")).to_contain_text("Voltage")
        click_bus(page, 9)
        page.wait_for_function("async () => (await (await fetch('poll')).json()).setup?.grid.channels.includes('vm_9')")
        page.click("#pick")
        says(page, "No attack detected")
        assert marks(page) == [["PMUs", [1, 2, 3, 6, 8, 9]]]
        reach(page, 1.5)  # the monitor has learnt the operating point
        choose(page, "kind", "Fault")
        expect(page.locator("#second")).to_have_value("0.05")  # so that this default cannot overwrite what is typed
        launch(page, "Fault", 9, second=0.5)
        expect(page.locator("#key")).to_contain_text("fault")
        assert ["fault", [9]] in marks(page)
        launch(page, "Load shedding", first=0.03)
        launch(page, "Botnet", first=25)
        expect(page.locator("#doing")).to_contain_text("12.95 MW shed")
        page.click("#pause")
        expect(page.locator("#clock")).to_contain_text("paused")
        repeated = hbf.Scenario.load(downloaded(page, "#get-scenario", tmp_path / "s.toml")).run()
        assert page.locator("#events .summary").all_inner_texts()[::-1] == [str(event) for event in repeated.events]
    assert repeated.metrics["shed_mw"] == pytest.approx(12.95)


@pytest.mark.long
def test_a_tripped_generator_is_marked_and_leaves_the_plots(browser, url):
    with visit(browser, url) as page:
        says(page, "No attack detected")
        launch(page, "Generator trip", 2)
        says(page, "A generator at bus 2 tripped")
        reach(page, seconds(page) + 3)
        low, high = page.evaluate("document.getElementById('plots').layout.yaxis2.range")
        assert high - low < 40
        assert marks(page) == [["generator-trip", [2]]]


@pytest.mark.long
def test_a_large_grid_gets_labels_at_a_bus_that_is_sought_or_suspected(browser, url):
    def labelled(bus):
        return expect(page.locator("#network .textpoint text", has_text=re.compile(f"^{bus}$")))

    with visit(browser, url) as page:
        choose(page, "programme", "case300")
        expect(page.locator("#title")).to_have_text("case300")
        labelled(192).to_have_count(0)
        page.get_by_role("searchbox", name="Find a bus").fill("192")
        page.keyboard.press("Enter")
        labelled(192).to_have_count(1)
        page.click("#whole")
        labelled(192).to_have_count(0)
        says(page, "No attack detected")
        page.click("#launch")
        labelled(192).to_have_count(1)


@pytest.mark.long
def test_a_live_source_shows_the_time_of_day_and_its_silent_pmus_and_gives_its_data(browser, tmp_path):
    dead = hbf.SensorScale(channels="vm_5", factor=0, start=2)
    hbf.Scenario("case9", duration=600, sensors="pmu", attacks=[dead]).save(tmp_path / "s.toml")
    with (
        running("stream", tmp_path / "s.toml", "--port", 0) as pmu,
        dashboard("case9", "--source", address(pmu)) as url,
        visit(browser, url) as page,
    ):
        expect(page.locator("#troubled")).to_have_text("Silent PMUs: bus 5.")
        expect(page.locator("#clock")).to_have_text(re.compile(r"^\d\d:\d\d:\d\d\.\d"))
        feed = hbf.Feed("case9", downloaded(page, "#get-data", tmp_path / "recent.csv"))
    assert (len(list(feed)) > 150, feed.epoch > 1e9) == (True, True)


def choose_by_keyboard(page, control, label):
    page.focus(f"#{control}")
    page.keyboard.press("Enter")
    option = page.get_by_role("option", name=label)
    expect(option).to_be_visible()
    for _ in range(page.get_by_role("option").count()):
        if not option.evaluate("option => option.contains(document.activeElement)"):
            page.keyboard.press("ArrowDown")
    page.keyboard.press("Space")
    expect(page.locator(f"#{control}")).to_contain_text(label)


@pytest.mark.long
def test_the_response_and_the_protection_are_switched_on_by_keyboard(browser, url, tmp_path):
    with visit(browser, url) as page:
        attack(page, 3)
        expect(page.locator("#aftermath-panel")).to_be_hidden()
        choose_by_keyboard(page, "response", "Isolate")
        expect(page.locator("#aftermath")).to_contain_text("The operator isolated bus 3")
        expect(page.locator("#key")).to_contain_text("isolated")
        choose_by_keyboard(page, "response", "Offset")
        expect(page.locator("#aftermath")).to_contain_text("Storage at bus 3 gives")
        for wrong in ("-4", ""):
            page.fill("#storage-mw", wrong)
            page.keyboard.press("Enter")
            expect(page.get_by_role("alert")).to_have_text("The storage's size must be more than 0 MW.")
            expect(page.locator("#storage-mw")).to_have_value("26")
        page.fill("#storage-mw", "5")
        page.keyboard.press("Enter")
        expect(page.locator("#aftermath")).to_contain_text("gives 5 MW")
        expect(page.locator("#message")).to_be_empty()
        page.get_by_role("checkbox").focus()
        page.keyboard.press("Space")
        expect(page.locator("#defence-notes")).to_contain_text("57–61.8 Hz")
        page.reload()
        expect(page.get_by_role("checkbox")).to_be_checked()
        expect(page.locator("#storage-mw")).to_have_value("5")
        scenario = hbf.Scenario.load(downloaded(page, "#get-scenario", tmp_path / "s.toml"))
    assert (scenario.response.mw, scenario.protection.overload) == (5, 1.2)


@pytest.mark.long
def test_the_worst_attack_is_seen_and_the_unseen_one_is_found_while_the_grid_runs(browser, url):
    with visit(browser, url) as page:
        says(page, "No attack detected")
        choose(page, "kind", "Worst unseen attack")
        expect(page.locator("#second")).to_have_value("10")
        page.click("#launch")
        expect(page.locator("#doing")).to_contain_text("Working out the worst unseen attack")
        page.click("#launch")
        expect(page.get_by_role("alert")).to_contain_text("still being worked out")
        reach(page, seconds(page) + 1)
        expect(page.locator("#doing")).to_contain_text("Under way: Worst unseen attack", timeout=180_000)
        page.click("#stop")
        expect(page.locator("#doing")).to_be_empty()
        launch(page, "Worst attack")
        expect(page.locator("#doing")).to_contain_text("Under way: Worst attack, ±13 MW")
        expect(page.locator("#banner")).to_have_class("attack")


@pytest.mark.long
def test_the_banner_stays_with_the_present_while_one_looks_back(browser):
    with dashboard() as url, visit(browser, url) as page:
        says(page, "Attack on buses 3 and 9")
        expect(page.locator("#now")).to_be_hidden()
        page.get_by_role("slider", name="Time").fill("2")
        expect(page.locator("#past")).to_contain_text("At 2.00 s: No attack detected")
        expect(page.locator("#network-time")).to_have_text("at 2.0 s")
        expect(page.locator("#banner")).to_have_class("attack")
        expect(page.locator("#now")).to_be_visible()
        launch(page, "Denial of service")
        says(page, "Data are stale")
        page.click("#pause")
        expect(page.locator("#now")).to_have_text("Now, paused")
        expect(page.locator("#past")).to_contain_text("No attack detected")
        page.click("#to-live")
        expect(page.locator("#past")).to_be_hidden()


@pytest.mark.long
def test_the_banner_does_not_stay_green_when_an_answer_never_comes(browser, url):
    with visit(browser, url) as page:
        expect(page.locator("#banner")).to_have_class("calm")
        page.evaluate("() => { window.fetch = () => new Promise(() => {}); }")
        says(page, "The server does not answer")


def overlap(first, second):
    sides = (("x", "width"), ("y", "height"))
    return all(first[at] < second[at] + second[size] and second[at] < first[at] + first[size] for at, size in sides)


def boxes(page, selector):
    return page.eval_on_selector_all(selector, "all => all.map((one) => one.getBoundingClientRect().toJSON())")


def resize(page, width, height):
    """The run must be going on, so that the plots are drawn again."""
    page.set_viewport_size({"width": width, "height": height})
    page.wait_for_function("count => hbf.redraws > count + 2", arg=page.evaluate("hbf.redraws"))


@pytest.mark.long
def test_a_long_message_covers_nothing_and_can_be_closed(browser, url):
    mistakes = "".join(f"unknown_{number} = 1\n" for number in range(30)).encode()
    with visit(browser, url) as page:
        says(page, "No attack detected")
        page.set_input_files("#upload input", {"name": "s.toml", "mimeType": "text/plain", "buffer": mistakes})
        expect(page.get_by_role("alert")).to_contain_text("unknown_9")
        for size in ((1280, 720), (390, 800)):
            resize(page, *size)
            (message,) = boxes(page, "#message-bar")
            assert 0 < message["y"] < message["bottom"] < size[1] / 3
            assert not any(overlap(message, other) for other in boxes(page, "header, #banner, .panel"))
        page.get_by_role("button", name="Close", exact=True).click()
        expect(page.locator("#message-bar")).to_be_hidden()


@pytest.mark.long
def test_six_plots_and_the_buses_of_case118_have_room_in_any_window(browser, tmp_path):
    hbf.Scenario("case118", duration=3600, rate=10, sensors="pmu").save(tmp_path / "s.toml")
    with dashboard(tmp_path / "s.toml") as url, visit(browser, url) as page:
        says(page, "No attack detected")
        for width, height in ((1280, 720), (1366, 768), (1920, 1080), (900, 700), (390, 800)):
            resize(page, width, height)
            plots = boxes(page, "#plots .nsewdrag")
            assert len(plots) == 6
            assert min(plot["height"] for plot in plots) > (75 if width > 390 else 50), width
            on_first_screen = [plot for plot in plots if plot["bottom"] < height]
            assert len(on_first_screen) >= (6 if width > 390 else 2), width
            assert not any(overlap(*pair) for pair in combinations(plots + boxes(page, "#keys div"), 2)), width
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert width < 1280 or boxes(page, "#events")[0]["height"] > 0.3 * height

            markers = boxes(page, "#network .point")
            centres = [(round(box["x"] + box["width"] / 2), round(box["y"] + box["height"] / 2)) for box in markers]
            for (first, first_centre), (second, second_centre) in combinations(zip(markers, centres, strict=True), 2):
                is_one_bus = math.dist(first_centre, second_centre) < 2
                assert is_one_bus or not overlap(first, second), width

        fills = page.evaluate("Object.fromEntries(plots.data.filter((t) => t.fill).map((t) => [t.name, t.fillcolor]))")
    assert len({fills["True attack"], fills["All machines"], fills["95 % interval"]}) == 3


# Keeps the first setup from the page until `release` is called.
HELD_SETUP = """{
  const ask = window.fetch;
  let isHeld = false;
  window.fetch = async (url, ...more) => {
    const response = await ask(url, ...more);
    if (!isHeld && String(url).includes("poll") && (await response.clone().json()).setup) {
      isHeld = true;
      await new Promise((resolve) => { window.release = resolve; });
    }
    return response;
  };
}"""


@pytest.mark.long
def test_a_choice_outlives_a_setup_that_was_on_its_way(browser, url):
    with visit(browser, url) as page:
        page.add_init_script(HELD_SETUP)
        page.reload()
        page.wait_for_function("Boolean(window.release)")
        with page.expect_response(re.compile("_dash-update")):
            choose(page, "speed", "2×")
        with page.expect_response(re.compile("_dash-update")):
            choose(page, "programme", "case39")
        page.evaluate("release()")
        expect(page.locator("#title")).to_have_text("case39")
        reach(page, 3)
        expect(page.locator("#title")).to_have_text("case39")
        expect(page.locator("#programme")).to_contain_text("case39")
        expect(page.locator("#speed")).to_contain_text("2×")


@pytest.mark.long
def test_viewers_of_a_live_source_share_its_past_and_look_where_they_like(browser, tmp_path):
    attack = hbf.LoadStep(bus=5, mw=10, start=3)
    hbf.Scenario("case9", duration=600, rate=30, sensors="pmu", attacks=[attack]).save(tmp_path / "s.toml")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with dashboard("case9", "--source", f"c37118://127.0.0.1:{port}") as url, visit(browser, url) as first:
        says(first, "Waiting for the source")
        for control in ("programme", "upload", "detector", "pause", "reset", "launch"):
            expect(first.locator(f"#{control}")).to_be_hidden()
        with running("stream", tmp_path / "s.toml", "--port", port):
            says(first, "Attack on bus 5")
            first.click("#events .summary")
            expect(first.locator("#past")).to_contain_text("Attack on bus 5")
            with visit(browser, url) as second:
                says(second, "Attack on bus 5")
                expect(second.locator("#past")).to_be_hidden()
                second.get_by_role("button", name="Acknowledge").click()
                expect(first.get_by_role("button", name="Acknowledge")).to_be_hidden()
        says(first, "Data are stale")
        expect(first.locator("#past")).to_contain_text("Attack on bus 5")


@pytest.mark.long
def test_the_page_works_under_the_path_of_its_url(browser, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url = f"http://localhost:{port}/lab/grid/"
    with running("dashboard", "case9", "--port", port, "--no-browser", "--url", url) as server:
        assert address(server) == url
        with visit(browser, url) as page:
            says(page, "No attack detected")
            page.set_input_files("#upload input", ROOT / "cases" / "networks" / "case14.m")
            expect(page.locator("#network .textpoint")).to_have_count(14)
            assert "case14.m" in downloaded(page, "#get-scenario", tmp_path / "s.toml").read_text()
