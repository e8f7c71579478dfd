"""Who may ask. Other sites appear only in headers: every request goes to the test's own server."""

import asyncio
import logging
import socket

import pytest

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.server import ServerSettings

aiohttp = pytest.importorskip("aiohttp", reason="aiohttp is not installed")

SITE = "https://site.example"


async def statuses(addresses, headers):
    """Of a request, and of a WebSocket on each of the two ports."""

    async def handshake(url):
        try:
            async with session.ws_connect(url, headers=headers):
                return 101
        except aiohttp.WSServerHandshakeError as error:
            return error.status

    async with (
        aiohttp.ClientSession() as session,
        session.get(f"{addresses['http']}/v1/models", headers=headers) as got,
    ):
        return got.status, await handshake(f"{addresses['http']}/vosk"), await handshake(addresses["vosk"])


def outcomes(served, cases, **settings):
    return set(served(lambda at: asyncio.gather(*(statuses(at, headers) for headers in cases)), **settings))


def test_programs_and_our_own_page_are_let_in(served):
    cases = [{"Host": host} for host in ("localhost:1", "LOCALHOST.", "[::1]:80", "192.0.2.7", socket.gethostname())]
    cases += [{}, {"Host": "localhost:8000", "Origin": "http://localhost:8000"}]
    cases += [{"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}]  # a link to the page
    assert outcomes(served, cases) == {(200, 101, 101)}


def test_other_sites_and_names_are_refused(served):
    cases = [{"Origin": origin} for origin in (SITE, "null", "", "http://127.0.0.1:1")]
    cases += [{"Host": host} for host in ("site.example", "localhost.site.example", "127.0.0.1.example", "a@localhost")]
    cases += [{"Host": "site.example", "Origin": "http://site.example"}, {"Sec-Fetch-Site": "cross-site"}]
    assert outcomes(served, cases) == {(403, 403, 403)}


def test_options_allow_a_site_or_a_name_and_no_other(served):
    allowed = {"allowed_origins": [f"{SITE}/"], "allowed_hosts": ["Speech.example"]}
    cases = [{"Origin": SITE}, {"Host": "speech.example", "Origin": "https://speech.example"}]
    assert outcomes(served, cases, **allowed) == {(200, 101, 101)}
    cases = [{"Origin": f"{SITE}.other.example"}, {"Origin": "http://site.example"}, {"Host": "a.speech.example"}]
    assert outcomes(served, cases, **allowed) == {(403, 403, 403)}


def test_an_allowed_site_passes_a_browsers_preflight_without_the_key(served):
    async def client(addresses):
        headers = {"Origin": SITE, "Access-Control-Request-Headers": "authorization"}
        async with aiohttp.request("OPTIONS", f"{addresses['http']}/v1/audio/transcriptions", headers=headers) as got:
            return got.status, got.headers["Access-Control-Allow-Origin"], got.headers["Access-Control-Allow-Headers"]

    assert served(client, allowed_origins=[SITE], api_key="secret") == (204, SITE, "authorization")


def test_a_key_guards_all_of_http_but_health_and_the_pages_files(served, caplog):
    async def client(addresses):
        async def status(method, path):
            async with aiohttp.request(method, addresses["http"] + path) as got:
                return got.status

        opened = [await status("GET", path) for path in ("/health", "/", "/page/page.js")]
        posts = ("/v1/audio/transcriptions", "/page/grammar", "/page/subtitles")
        return opened, [await status("GET", "/page/setup"), *[await status("POST", path) for path in posts]]

    assert served(client, api_key="secret") == ([200] * 3, [401] * 4)
    assert outcomes(served, [{"Authorization": "Bearer secret"}], api_key="secret") == {(200, 101, 101)}
    wrong = [{}, *({"Authorization": each} for each in ("Bearer secre", "Bearer sécret", "secret"))]
    assert outcomes(served, wrong, api_key="secret") == {(401, 401, 101)}
    assert "secre" not in caplog.text


def test_clients_cannot_fill_the_log(served, caplog):
    caplog.set_level(logging.INFO)
    assert outcomes(served, [{"Origin": f"{SITE}:{port}"} for port in range(1, 30)]) == {(403, 403, 403)}
    assert len(caplog.messages) == 21
    assert "left out" in caplog.messages[-1]


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({"allowed_origins": ["site.example"]}, "is like https://"),
        ({"allowed_hosts": ["http://site.example"]}, "bare name"),
        ({"allowed_hosts": "site.example"}, "are lists"),
        ({"api_key": "", "http_port": 0}, "one word"),
        ({"api_key": "secret"}, "only HTTP"),
    ],
)
def test_settings_that_would_not_do_what_they_seem_to(settings, cause):
    with pytest.raises(InputError, match=cause):
        ServerSettings(**settings)
