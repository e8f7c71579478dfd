"""The names and the sentence triggers of a home, read through Home Assistant's WebSocket API."""

import asyncio
import json
import logging
import os
import re
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from contextlib import asynccontextmanager, suppress
from ipaddress import IPv6Address, ip_address, ip_network
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import read_text
from wfst_hybrid.grammar.home_assistant.homes import TRIGGERS, Names
from wfst_hybrid.vosk.answers import printable

logger = logging.getLogger(__name__)

TOKEN_VARIABLE = "HOME_ASSISTANT_TOKEN"
RETRY_SECONDS = 3.0
SETTLE_SECONDS = 0.5  # One change in a home makes several events.
_REFUSED_RETRY_SECONDS = 600.0  # Home Assistant may ban an address after some failed logins.
_POLL_SECONDS = 60.0  # No event tells when an entity without a unique ID is exposed.
_ANSWER_SECONDS = 30.0
_MAX_MESSAGE_BYTES = 64 << 20
_EVENTS = (
    *(f"{kind}_registry_updated" for kind in ("entity", "device", "area", "floor")),
    "automation_reloaded",
    "state_changed",
)
_COMPUTES_NAMES_SINCE = (2026, 10)  # from devices and areas. Before, an entity went by its friendly name.
_PRIVATE_NETWORKS = ("127.0.0.0/8", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "::1", "fc00::/7", "fe80::/10")
_NOT_PRIVATE = "the token goes over http:// only to this machine or a private address; use https://"
_SCHEMES = {"http": "ws", "https": "wss", "ws": "ws", "wss": "wss"}
# A ValueError, and those after it, can come from an answer that lacks the documented form.
_FAILURES = (OSError, WebSocketException, ValueError, LookupError, TypeError, AttributeError)


class RefusedError(InputError):
    """Trying again with the same token won't help."""


class ExposedError(InputError):
    """The token would cross a public network unencrypted."""


def is_private(address: str) -> bool:
    """Python's own `is_private` also holds for reserved addresses, which are routed outward."""
    found = ip_address(address)
    if isinstance(found, IPv6Address) and found.ipv4_mapped:
        found = found.ipv4_mapped
    return any(found in ip_network(network) for network in _PRIVATE_NETWORKS)


def _is_address(host: str) -> bool:
    with suppress(ValueError):
        return bool(ip_address(host))
    return False


class HomeAssistant:
    """The token is in `token_file`, or else in the environment. It goes only to `url`: by no proxy and no redirect."""

    def __init__(self, url: str, token_file: Path | None = None) -> None:
        try:
            parts = urlsplit(url)
            scheme = _SCHEMES[parts.scheme]
            self._port = parts.port or (443 if scheme == "wss" else 80)
            if not parts.hostname or "@" in parts.netloc or parts.query or parts.fragment:
                raise ValueError
        except (KeyError, ValueError):  # The URL is not shown, since it may hold a secret.
            raise InputError("Home Assistant's URL must be like http://homeassistant.local:8123") from None
        self._host = parts.hostname
        self._is_encrypted = scheme == "wss"
        if not self._is_encrypted and _is_address(self._host) and not is_private(self._host):
            raise InputError(f"Home Assistant at {self._host}: {_NOT_PRIVATE}")
        self._url = f"{scheme}://{parts.netloc}{parts.path.rstrip('/').removesuffix('/api/websocket')}/api/websocket"
        self._token_file = token_file
        self._token = self._read_token()

    async def check(self) -> None:
        """Raise an error if the token is refused or can't be sent. A Home Assistant that is down may still come up."""
        try:
            async with self._connected() as api:
                await api.call("homeassistant/expose_entity/list")
        except (RefusedError, ExposedError) as error:
            raise InputError(self._reason(error)) from None
        except _FAILURES:
            pass

    async def follow(self, on_change: Callable[[Names], Awaitable[None]]) -> None:
        """Pass on the names, and again whenever they change, for ever."""
        names = None
        logged = ""
        while True:
            try:
                async with self._connected() as api:
                    await api.wait_until_running()
                    for event in _EVENTS:
                        await api.call("subscribe_events", event_type=event)
                    while True:
                        latest = await api.names()
                        if logged:
                            logger.info("reached Home Assistant")
                            logged = ""
                        if latest != names:
                            names = latest
                            await on_change(names)
                        await api.wait_for_change()
            except _FAILURES as error:
                if (reason := self._reason(error)) != logged:
                    logger.warning("%s; keeping the names as they are, and trying again", reason)
                    logged = reason
                await asyncio.sleep(_REFUSED_RETRY_SECONDS if isinstance(error, RefusedError) else RETRY_SECONDS)

    @asynccontextmanager
    async def _connected(self) -> AsyncIterator["_Api"]:
        self._token = self._read_token()  # It may have been renewed.
        quiet = logging.Logger("websockets", logging.CRITICAL)  # Its debugging lines would show the token.
        options: dict[str, Any] = {"proxy": None, "max_size": _MAX_MESSAGE_BYTES, "logger": quiet, "close_timeout": 1}
        hosts = [self._host] if self._is_encrypted else await self._private_addresses()
        for host in hosts:
            try:  # With its host and port given, the library follows no redirect to others.
                connection = await connect(self._url, host=host, port=self._port, **options)
                break
            except OSError:
                if host == hosts[-1]:
                    raise
        async with connection:
            api = _Api(connection)
            await api.log_in(self._token)
            yield api

    async def _private_addresses(self) -> list[str]:
        """The connection is made to these, since a second look-up of the name could give others."""
        found = await asyncio.get_running_loop().getaddrinfo(self._host, self._port, type=socket.SOCK_STREAM)
        numeric = (socket.getnameinfo(each[-1], socket.NI_NUMERICHOST | socket.NI_NUMERICSERV)[0] for each in found)
        if not (addresses := list(filter(is_private, dict.fromkeys(numeric)))):
            raise ExposedError(_NOT_PRIVATE)
        return addresses

    def _read_token(self) -> str:
        if self._token_file is None:
            token = os.environ.get(TOKEN_VARIABLE, "")
        else:
            try:
                token = read_text(self._token_file)
            except InputError as error:  # The name is not shown, since the token itself may have been given.
                raise InputError(f"the token's file: {error.cause}") from None
        if not re.fullmatch(r"[!-~]+", token := token.strip()):
            raise InputError(f"Home Assistant needs an access token, alone in --token-file or in ${TOKEN_VARIABLE}")
        return token

    def _reason(self, error: Exception) -> str:
        is_odd = isinstance(error, LookupError | TypeError | AttributeError | json.JSONDecodeError)
        cause = "its answer makes no sense" if is_odd else str(error) or "no answer"
        return printable(f"Home Assistant at {self._url}: {cause}".replace(self._token, "[token]"))[:300]


class _Api:
    """One connection. Commands are sent one at a time, and events are noted as they pass."""

    def __init__(self, connection: ClientConnection) -> None:
        self._connection = connection
        self._version: tuple[int, ...] = ()
        self._number = 0
        self._has_changed = False

    async def log_in(self, token: str) -> None:
        async with asyncio.timeout(_ANSWER_SECONDS):
            if (greeting := await self._receive())["type"] != "auth_required":
                raise InputError("this is not its WebSocket API")
            self._version = tuple(map(int, re.findall(r"\d+", greeting["ha_version"])))
            await self._connection.send(json.dumps({"type": "auth", "access_token": token}))
            if (await self._receive())["type"] != "auth_ok":
                raise RefusedError("the access token was refused")

    async def call(self, command: str, **arguments: Any) -> Any:
        self._number += 1
        async with asyncio.timeout(_ANSWER_SECONDS):
            await self._connection.send(json.dumps({"id": self._number, "type": command, **arguments}))
            while (message := await self._receive())["type"] != "result" or message["id"] != self._number:
                pass
        if message["success"]:
            return message["result"]
        if message["error"]["code"] == "unauthorized":
            raise RefusedError("the access token must be an administrator's")
        raise InputError(f"{command} failed: {message['error']['message']}")

    async def wait_until_running(self) -> None:
        """While Home Assistant starts, it has only some of its entities."""
        while (await self.call("get_config"))["state"] != "RUNNING":
            await asyncio.sleep(RETRY_SECONDS)

    async def wait_for_change(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_POLL_SECONDS):
                while not self._has_changed:
                    await self._receive()
        await asyncio.sleep(SETTLE_SECONDS)
        await self.wait_until_running()

    async def names(self) -> Names:
        self._has_changed = False
        exposed = (await self.call("homeassistant/expose_entity/list"))["exposed_entities"]
        states = [
            each for each in await self.call("get_states") if exposed.get(each["entity_id"], {}).get("conversation")
        ]
        entries = await self.call(
            "config/entity_registry/get_entries", entity_ids=[each["entity_id"] for each in states]
        )
        devices = {each["id"]: each for each in await self.call("config/device_registry/list")}
        names: dict[str, list[dict[str, Any]]] = {"name": []}
        for state in sorted(states, key=lambda each: each["entity_id"]):
            aliases = self._aliases(state, entries[state["entity_id"]], devices)
            names["name"] += _values(aliases, context=_context(state))
        for kind in ("area", "floor"):
            names[kind] = []
            for place in sorted(await self.call(f"config/{kind}_registry/list"), key=lambda each: each["name"]):
                out = place["name"] if kind == "floor" else None  # as Home Assistant has it
                names[kind] += _values([place["name"], *sorted(place.get("aliases") or ())], out)
        triggers = (await self.call("conversation/sentences/list"))["trigger_sentences"]
        return names | {TRIGGERS: [{"in": sentence} for sentence in sorted(set(triggers))]}

    def _aliases(self, state: Any, entry: Any, devices: Mapping[str, Any]) -> list[str]:
        """All that an entity is called. In its registry entry, null stands for its computed name."""
        if entry is None:
            return [_friendly_name(state)]
        if self._version < _COMPUTES_NAMES_SINCE:
            return [_friendly_name(state), *sorted(filter(None, entry["aliases"]))]
        return [_computed_name(entry, devices) if alias is None else alias for alias in entry["aliases"]]

    async def _receive(self) -> Any:
        message = json.loads(await self._connection.recv())
        if message["type"] == "event":
            data = message["event"]["data"]
            if message["event"]["event_type"] != "state_changed":
                self._has_changed = True
            else:  # Most are a sensor's new reading.
                old, new = (data[key] and _what_matters(data[key]) for key in ("old_state", "new_state"))
                self._has_changed |= old != new
        return message


def _friendly_name(state: Any) -> str:
    return str(state["attributes"].get("friendly_name") or state["entity_id"].partition(".")[2].replace("_", " "))


def _computed_name(entry: Any, devices: Mapping[str, Any]) -> str:
    """The entity's own name, after its device's and that one's parent's. What has an area of its own needs no more."""
    parts = [entry["original_name"] if entry["name"] is None else entry["name"]]
    if entry["area_id"] is None and (device := devices.get(entry["device_id"])):
        parent = devices.get(device.get("parent_device_id")) if device["area_id"] is None else None
        parts[:0] = [each["name_by_user"] or each["name"] for each in (parent, device) if each]
    return " ".join(filter(None, parts))


def _context(state: Any) -> dict[str, Any]:
    """What decides which sentences an entity fits."""
    kind = {key: value for key, value in state["attributes"].items() if key == "device_class"}
    return {"domain": state["entity_id"].partition(".")[0], **kind}


def _what_matters(state: Any) -> tuple[Any, ...]:
    """An automation that is turned off has no triggers."""
    context = _context(state)
    return _friendly_name(state), context, context["domain"] == "automation" and state["state"]


def _values(aliases: Iterable[str], out: str | None = None, context: Any = None) -> list[dict[str, Any]]:
    phrases = dict.fromkeys(alias.strip() for alias in aliases if any(map(str.isalnum, alias)))
    return [{"in": phrase, "out": out or phrase, "context": context} for phrase in phrases]
