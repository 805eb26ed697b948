import base64
import socket
import urllib.request

import pytest
from grid_hbf.dashboards import actions, programmes, uploads, worst
from grid_hbf.dashboards.app import create_app
from grid_hbf.dashboards.console import Console
from grid_hbf.dashboards.snapshot import Poll, snapshot
from grid_hbf.dashboards.visitors import Visitors
from support import ROOT, address, interrupt, run_command, running, wait_for

import grid_hbf as hbf

pytestmark = pytest.mark.slow
QUIET = programmes.from_menu("case9")


@pytest.fixture
def visitors():
    yield (everyone := Visitors(QUIET, places=2))
    everyone.expire(everyone=True)


@pytest.fixture
def console():
    yield (own := Console(QUIET))
    own.close()


def test_only_our_own_names_and_origins_are_answered(visitors):
    client = create_app(visitors, "127.0.0.1", None).test_client()
    statuses = [
        client.get("/", headers={"Host": host}).status_code for host in ("localhost:8050", "[::1]:8050", "grid.example")
    ]
    assert statuses == [200, 200, 403]
    assert client.post("/_dash-update-component", headers={"Origin": "http://grid.example"}).status_code == 403


def test_a_token_guards_every_route(visitors):
    client = create_app(visitors, "0.0.0.0", "secret").test_client()
    assert {client.get(path).status_code for path in ("/", "/poll", "/_dash-layout", "/?token=wrong")} == {401}
    assert client.get("/?token=secret").status_code == client.get("/poll").status_code == 200


@pytest.mark.parametrize("variable", ["DASH_URL_BASE_PATHNAME", "DASH_REQUESTS_PATHNAME_PREFIX"])
def test_the_page_works_under_dashs_url_prefix(visitors, variable, monkeypatch):
    monkeypatch.setenv(variable, "/grid/")
    client = create_app(visitors, "0.0.0.0", "secret").test_client()
    assert client.get("/grid/poll").status_code == 401
    assert 'src="plotly.js"' in client.get("/grid/?token=secret").text
    assert client.get("/grid/poll").json.get("level") != "error"
    assert client.get("/grid/_dash-layout").is_json
    with client.get("/grid/plotly.js") as script:
        assert script.mimetype == "text/javascript"


def test_a_url_prefix_that_dash_refuses_is_named(visitors, monkeypatch):
    monkeypatch.setenv("DASH_URL_BASE_PATHNAME", "grid")
    with pytest.raises(hbf.InputError, match="DASH_URL_BASE_PATHNAME"):
        create_app(visitors, "127.0.0.1", None)


def test_visitors_are_capped_and_idle_ones_expire(visitors):
    first, _ = visitors.console("a"), visitors.console("b")
    with pytest.raises(hbf.InputError, match="places"):
        visitors.console("c")
    first.last_seen -= 1000
    visitors.expire()
    assert len(visitors) == 1
    assert wait_for(lambda: first.run.finished)


def test_the_clock_runs_unwatched_and_updates_are_incremental(console):
    console.run.speed = 10
    wait_for(lambda: console.run.time > 20)
    console.run.paused = True
    whole = snapshot(console, Poll())
    times = whole["view"]["columns"]["time"]
    assert times[-1] - times[0] <= 15
    rest = snapshot(console, Poll(run=whole["run"], key=whole["view"]["key"], after=times[-3]))
    assert "setup" not in rest
    assert rest["view"]["columns"]["time"][:2] == times[-2:]


@pytest.mark.parametrize("name", [name for name in actions.KINDS if name not in worst.WORST_KINDS])
def test_every_kind_of_attack_can_be_launched(name, console):
    wait_for(lambda: console.run.player)
    kind = actions.KINDS[name]
    target = {"bus": 5, "any": 4, "machine": 3, "channel": "freq_1", "": None}[kind.target]
    console.amend(actions.launch(name, target, [field.default or 5 for field in kind.fields]))
    launched = console.simulation().time
    wait_for(lambda: console.run.time > launched + 0.05 or console.run.finished)
    assert not console.run.error
    assert len(snapshot(console, Poll(at=launched + 0.04))["doing"]) == 1


def test_an_upload_cannot_name_files_on_the_server(console, tmp_path):
    def upload(name, text):
        content = "data:;base64," + base64.b64encode(text.encode()).decode()
        return uploads.from_upload([name], [content], tmp_path, None)

    with pytest.raises(hbf.InputError, match="no such file"):
        upload("../../s.toml", f"case = '{ROOT / 'cases' / 'networks' / 'case9.m'}'\nduration = 1").open()
    assert [path.name for path in tmp_path.glob("*/*")] == ["s.toml"]
    for attempt in (
        lambda: upload("s.py", "print(1)"),
        lambda: upload("c.m", "x" * 21_000_000),
        lambda: programmes.from_menu(str(ROOT)),
    ):
        with pytest.raises(hbf.InputError):
            attempt()


def test_ctrl_c_exits_cleanly_and_a_busy_port_is_explained():
    with running("dashboard", "case9", "--port", 0, "--no-browser") as server:
        url = address(server)
        assert url.startswith("http://127.0.0.1:")
        with urllib.request.urlopen(url) as answer:
            assert answer.headers["Server"] == "waitress"
        interrupt(server)
    assert server.returncode == 0
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in run_command("dashboard", "--port", taken.getsockname()[1], "--no-browser", status=2).stderr
