"""The option --url. A proxy is stood in for by the paths and the headers that it would send."""

import re

import pytest
from grid_hbf.dashboards import programmes
from grid_hbf.dashboards.address import read_address
from grid_hbf.dashboards.admission import needs_token
from grid_hbf.dashboards.app import create_app
from grid_hbf.dashboards.visitors import Visitors
from hypothesis import given, settings
from hypothesis import strategies as st
from support import run_command, running

import grid_hbf as hbf

ORIGIN = "https://grid.example"
PUBLIC = read_address(f"{ORIGIN}/lab/grid")


@pytest.fixture(scope="module")
def client():
    visitors = Visitors(programmes.from_menu("case9"))
    yield create_app(visitors, "127.0.0.1", "secret", PUBLIC).test_client(use_cookies=False)
    visitors.expire(everyone=True)


@pytest.mark.parametrize(
    ("url", "origin", "path"),
    [
        ("https://Grid.Example:443", ORIGIN, "/"),
        ("HTTP://grid.example:8080/a/B/", "http://grid.example:8080", "/a/B/"),
        ("http://[0::1]:81/x", "http://[::1]:81", "/x/"),
        ("https://bücher.example/~me", "https://xn--bcher-kva.example", "/~me/"),
    ],
)
def test_an_address_is_read_as_a_browser_writes_it(url, origin, path):
    assert read_address(url)[1:] == (origin, path)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("", "must begin"),
        ("grid.example/x", "must begin"),
        ("ftp://grid.example", "must begin"),
        ("https:///x", "host name"),
        ("https://a b/", "host name"),
        ("https://grid.example:99999/", "port"),
        ("https://[::1/", "host"),
        ("https://me@grid.example/", "only a host"),
        ("https://grid.example/?a=1", "only a host"),
        ("https://grid.example/a/../b", "path"),
        ("https://grid.example//b", "path"),
        ('https://grid.example/"><b>', "path"),
        ("https://grid.example/health", "uses itself"),
    ],
)
def test_a_bad_address_is_refused_with_its_cause(url, cause):
    with pytest.raises(hbf.InputError, match=f"^--url .*{cause}"):
        read_address(url)


@settings(derandomize=True, deadline=None)
@given(st.text("ab1.:/[]%?#@ é-", max_size=14))
def test_any_address_is_refused_or_reads_the_same_again(text):
    try:
        public = read_address(f"https://{text}")
    except hbf.InputError:
        return
    assert read_address(public.origin + public.path) == public


def test_a_page_that_a_proxy_offers_to_others_needs_the_token():
    assert needs_token("127.0.0.1", PUBLIC)
    assert needs_token("0.0.0.0", read_address("http://localhost/grid"))
    assert not needs_token("127.0.0.1", read_address("http://localhost/grid"))


@pytest.mark.parametrize("host", ["grid.example", "127.0.0.1:8050"])
@pytest.mark.parametrize("prefix", ["/lab/grid/", "/"], ids=["kept", "stripped"])
def test_all_that_the_page_needs_is_under_its_path(client, prefix, host):
    headers = {"Host": host, "Origin": ORIGIN}
    assert client.get(prefix, headers=headers).status_code == 401
    page = client.get(f"{prefix}?token=secret", headers=headers)
    cookies = page.headers.getlist("Set-Cookie")
    assert [("Path=/lab/grid/;" in cookie, "Secure" in cookie) for cookie in cookies] == [(True, True)] * 2

    headers["Cookie"] = "; ".join(cookie.partition(";")[0] for cookie in cookies)
    links = re.findall(r'(?:src|href)="([^"]+)"', page.text)
    assert len(links) > 5
    for link in [*links, "/lab/grid/_dash-layout"]:
        assert link.startswith("/lab/grid/")
        with client.get(link.replace("/lab/grid/", prefix), headers=headers) as answer:
            assert (answer.status_code, answer.mimetype != "text/html") == (200, True), link
    assert client.get(f"{prefix}poll", headers=headers).json["level"] != "error"


@pytest.mark.parametrize(
    ("host", "origin"),
    [
        ("other.example", ORIGIN),
        ("sub.grid.example", ""),
        ("grid.example", "http://grid.example"),
        ("grid.example", "https://grid.example:8443"),
        ("127.0.0.1:8050", "https://other.example"),
    ],
)
def test_no_other_name_or_origin_is_let_in(client, host, origin):
    assert client.get("/lab/grid/?token=secret", headers={"Host": host, "Origin": origin}).status_code == 403


def test_the_last_slash_is_added_without_naming_a_host(client):
    assert client.get("/lab/grid?token=secret").location == "/lab/grid/?token=secret"


def test_health_is_at_the_root_and_under_the_path(client):
    assert client.get("/health").json == client.get("/lab/grid/health").json
    assert client.get("/health").status_code == 200


def test_dashs_own_prefix_cannot_be_combined_with_it(monkeypatch):
    monkeypatch.setenv("DASH_URL_BASE_PATHNAME", "/grid/")
    with pytest.raises(hbf.InputError, match="With --url"):
        create_app(Visitors(programmes.from_menu("case9")), "127.0.0.1", None, PUBLIC)


@pytest.mark.long
def test_the_command_prints_the_public_address_with_a_token_and_refuses_a_bad_one():
    with running("dashboard", "case9", "--port", 0, "--no-browser", "--url", f"{ORIGIN}/grid") as server:
        line = server.stdout.readline()
    assert re.search(r"https://grid\.example/grid/\?token=\S{20,} .* http://127\.0\.0\.1:\d+ ", line)
    assert "--url 'grid'" in run_command("dashboard", "--no-browser", "--url", "grid", status=2).stderr
