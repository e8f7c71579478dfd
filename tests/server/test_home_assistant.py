import asyncio
import logging
import socket
from http import HTTPStatus

import pytest

from wfst_hybrid._base.errors import InputError

pytest.importorskip("websockets", reason="websockets is not installed")
from tests.server.home_assistant import TOKEN, StandIn
from wfst_hybrid.server import home_assistant
from wfst_hybrid.server.home_assistant import HomeAssistant, is_private


@pytest.fixture
def with_home(monkeypatch, caplog):
    """Run `story(home)` against a stand-in, and check that the token was not logged."""
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", TOKEN)
    monkeypatch.setattr(home_assistant, "RETRY_SECONDS", 0.02)
    monkeypatch.setattr(home_assistant, "SETTLE_SECONDS", 0.01)
    caplog.set_level(logging.DEBUG)

    async def main(story):
        home = StandIn()
        await home.start()
        async with asyncio.timeout(50):  # less than the time between polls, so only events can bring a change
            await story(home)
        await home.stop()

    yield lambda story: asyncio.run(main(story))
    assert not [
        each for each in caplog.get_records("call") if each.name != "websockets.server" and TOKEN in each.getMessage()
    ]


def said(values):
    return [(each["in"], each["out"]) for each in values]


def test_names_are_read_and_followed_through_changes_and_a_restart(with_home, caplog):
    async def story(home):
        await home.set_state("light.desk", friendly_name="Desk  Lamp")
        await home.set_state("cover.garage_door", device_class="garage")
        await home.set_state("lock.safe", friendly_name="Safe")
        home.exposed = {"light.desk", "cover.garage_door", "light.gone"}
        home.floors = [{"name": "Upstairs", "aliases": ["top floor"]}]
        changes = asyncio.Queue()
        following = asyncio.create_task(HomeAssistant(home.url + "/").follow(changes.put))
        names = await changes.get()
        assert said(names["name"]) == [("garage door",) * 2, ("Desk  Lamp",) * 2]
        assert names["name"][0]["context"] == {"domain": "cover", "device_class": "garage"}
        assert said(names["floor"]) == [("Upstairs", "Upstairs"), ("top floor", "Upstairs")]

        await home.set_state("light.desk", "off", friendly_name="Desk  Lamp")
        await asyncio.sleep(0.1)
        assert home.commands.count("get_states") == 1
        await home.set_state("light.desk", friendly_name="Big Lamp")
        assert ("Big Lamp", "Big Lamp") in said((await changes.get())["name"])
        home.areas = [{"name": "Office", "aliases": []}]
        await home.fire("area_registry_updated", action="create", area_id="office")
        assert said((await changes.get())["area"]) == [("Office", "Office")]
        home.triggers = ["good night [all]"]
        await home.fire("automation_reloaded")
        assert (await changes.get())["triggers"] == [{"in": "good night [all]"}]
        await home.set_state("automation.night", "on")
        await asyncio.sleep(0.1)
        home.triggers = []
        await home.set_state("automation.night", "off")
        assert (await changes.get())["triggers"] == []

        await home.stop()
        home.state = "STARTING"
        home.states = {}
        home.commands = []
        await home.start()
        while home.commands.count("get_config") < 2:
            await asyncio.sleep(0.01)
        await home.set_state("light.gone", friendly_name="Back")
        home.state = "RUNNING"
        assert said((await changes.get())["name"]) == [("Back", "Back")]
        following.cancel()

    with_home(story)
    assert "keeping the names as they are" in caplog.text


@pytest.mark.parametrize(
    ("version", "entry", "expected"),
    [
        ("2026.12.3", {"original_name": "Lamp"}, ["Lamp"]),
        ("2026.12.3", {"original_name": "Lamp", "aliases": ["big light 💡", " ", None]}, ["big light 💡", "Lamp"]),
        ("2026.12.3", {"original_name": "Lamp", "aliases": ["big light"]}, ["big light"]),
        ("2026.12.3", {"original_name": "Lamp", "aliases": []}, []),
        ("2026.12.3", {"device_id": "Strip"}, ["Power Strip"]),
        ("2026.12.3", {"device_id": "Strip", "original_name": "LED", "name": "Glow"}, ["Power Strip Glow"]),
        ("2026.12.3", {"device_id": "Strip", "original_name": "LED", "area_id": "hall"}, ["LED"]),
        ("2026.12.3", {"device_id": "Outlet 1", "original_name": "LED"}, ["Power Strip Outlet 1 LED"]),
        ("2026.12.3", {"device_id": "Outlet 2", "original_name": "LED"}, ["Outlet 2 LED"]),
        ("2026.2.3", {"original_name": "Lamp", "aliases": ["big light"]}, ["Friendly", "big light"]),
    ],
)
def test_an_entity_goes_by_its_aliases_where_null_is_its_computed_name(with_home, version, entry, expected):
    async def story(home):
        home.version = version
        home.add_device("Strip", name_by_user="Power Strip")
        home.add_device("Outlet 1", parent_device_id="Strip")
        home.add_device("Outlet 2", parent_device_id="Strip", area_id="hall")
        home.register("light.a", **entry)
        home.exposed = {"light.a"}
        await home.set_state("light.a", friendly_name="Friendly")
        changes = asyncio.Queue()
        following = asyncio.create_task(HomeAssistant(home.url).follow(changes.put))
        assert said((await changes.get())["name"]) == [(name, name) for name in expected]
        following.cancel()

    with_home(story)


def test_which_addresses_are_private():
    private = ["127.0.0.1", "10.1.2.3", "172.30.32.2", "192.168.1.9", "::1", "fd00::1", "fe80::1%lo", "::ffff:10.0.0.1"]
    others = ["203.0.113.5", "172.32.0.1", "100.64.0.1", "2001:db8::1", "::ffff:203.0.113.5"]
    assert [each for each in private + others if is_private(each)] == private


@pytest.fixture
def connections(monkeypatch):
    """The hosts that would have been connected to. Nothing is looked up, and no connection is made."""
    hosts = []
    addresses = {"far.invalid": ["203.0.113.5"], "both.invalid": ["203.0.113.5", "192.168.1.9", "10.0.0.9"]}

    def look_up(host, port, *_):
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", (each, port)) for each in addresses[host]]

    def connect(_, host, **options):
        hosts.append(host)
        raise ConnectionRefusedError

    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", TOKEN)
    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    monkeypatch.setattr(home_assistant, "connect", connect)
    return hosts


@pytest.mark.parametrize("url", ["http://203.0.113.5:8123", "ws://[2001:db8::1]", "http://far.invalid"])
def test_the_token_goes_unencrypted_to_no_public_address(connections, url):
    with pytest.raises(InputError, match="use https://"):
        asyncio.run(HomeAssistant(url).check())
    assert not connections


@pytest.mark.parametrize(
    ("url", "hosts"), [("http://both.invalid", ["192.168.1.9", "10.0.0.9"]), ("https://far.invalid", ["far.invalid"])]
)
def test_it_goes_to_a_names_private_addresses_or_encrypted(connections, url, hosts):
    asyncio.run(HomeAssistant(url).check())
    assert connections == hosts


def test_a_refused_token_is_an_error_but_a_home_that_is_down_is_not(with_home, tmp_path):
    async def story(home):
        file = tmp_path / "token"
        file.write_text("wrong")
        with pytest.raises(InputError, match="token was refused"):
            await HomeAssistant(home.url, file).check()
        file.write_bytes(f"\ufeff{TOKEN} \r\n\r\n".encode())
        home.is_admin = False
        with pytest.raises(InputError, match="administrator"):
            await HomeAssistant(home.url, file).check()
        await home.stop()
        await HomeAssistant(home.url, file).check()

    with_home(story)


def test_the_token_follows_no_redirect_and_takes_no_proxy(with_home, monkeypatch):
    async def story(elsewhere):
        def redirect(connection, request):
            response = connection.respond(HTTPStatus.FOUND, "")
            response.headers["Location"] = f"ws://127.0.0.1:{elsewhere.port}/api/websocket"
            return response

        home = StandIn()
        await home.start(process_request=redirect)
        await HomeAssistant(home.url).check()
        await home.stop()
        assert not elsewhere.tokens
        monkeypatch.setenv("ws_proxy", home.url)
        monkeypatch.setenv("no_proxy", "")
        await HomeAssistant(elsewhere.url).check()
        assert elsewhere.tokens == [TOKEN]

    with_home(story)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--home-assistant", "127.0.0.1:1"], "must be like"),
        (["--home-assistant", "http://me:secret@127.0.0.1:1"], "must be like"),
        (["--home-assistant", "http://127.0.0.1:1"], "needs an access token"),
        (["--home-assistant", "http://127.0.0.1:1", "--token-file", "secret"], "the token's file"),
        (["--token-file", "secret"], "needs --home-assistant"),
    ],
)
def test_bad_options_are_explained_without_their_secrets(cli, monkeypatch, options, cause):
    monkeypatch.delenv("HOME_ASSISTANT_TOKEN", raising=False)
    outcome = cli("serve", *options)
    assert outcome.status == 2
    assert cause in outcome.err
    assert "secret" not in outcome.err
