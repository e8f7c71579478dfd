"""The names in a home, read through Home Assistant's WebSocket API."""

import asyncio
import json
import logging
import os
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import read_text
from wfst_hybrid.server.reloading import Names
from wfst_hybrid.vosk.answers import printable

logger = logging.getLogger(__name__)

TOKEN_VARIABLE = "HOME_ASSISTANT_TOKEN"
RETRY_SECONDS = 3.0
SETTLE_SECONDS = 0.5  # One change in a home makes several events.
_REFUSED_RETRY_SECONDS = 600.0  # Home Assistant may ban an address after some failed logins.
_POLL_SECONDS = 60.0  # No event tells when an entity without a unique ID is exposed.
_ANSWER_SECONDS = 30.0
_MAX_MESSAGE_BYTES = 64 << 20
_EVENTS = ("entity_registry_updated", "area_registry_updated", "floor_registry_updated", "state_changed")
_EMOJI = re.compile("[\u200d\u2300-\u2bff\ufe0f\U0001f000-\U0001faff]")  # They adorn names, and are not said.
_SCHEMES = {"http": "ws", "https": "wss", "ws": "ws", "wss": "wss"}
# A ValueError, and those after it, can come from an answer that lacks the documented form.
_FAILURES = (OSError, WebSocketException, ValueError, LookupError, TypeError, AttributeError)


class RefusedError(InputError):
    """Trying again with the same token won't help."""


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
        self._url = f"{scheme}://{parts.netloc}{parts.path.rstrip('/').removesuffix('/api/websocket')}/api/websocket"
        self._token_file = token_file
        self._token = self._read_token()

    async def check(self) -> None:
        """Raise an error if the token is refused. A Home Assistant that is down may still come up."""
        try:
            async with self._connected() as api:
                await api.call("homeassistant/expose_entity/list")
        except RefusedError as error:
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
        # With its host and port given, the library follows no redirect to others.
        async with connect(
            self._url, host=self._host, port=self._port, proxy=None, max_size=_MAX_MESSAGE_BYTES, logger=quiet,
            close_timeout=1,
        ) as socket:  # fmt: skip
            api = _Api(socket)
            await api.log_in(self._token)
            yield api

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

    def __init__(self, socket: ClientConnection) -> None:
        self._socket = socket
        self._number = 0
        self._has_changed = False

    async def log_in(self, token: str) -> None:
        async with asyncio.timeout(_ANSWER_SECONDS):
            if (await self._receive())["type"] != "auth_required":
                raise InputError("this is not its WebSocket API")
            await self._socket.send(json.dumps({"type": "auth", "access_token": token}))
            if (await self._receive())["type"] != "auth_ok":
                raise RefusedError("the access token was refused")

    async def call(self, command: str, **arguments: Any) -> Any:
        self._number += 1
        async with asyncio.timeout(_ANSWER_SECONDS):
            await self._socket.send(json.dumps({"id": self._number, "type": command, **arguments}))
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
        entities = []
        for state in sorted(states, key=lambda each: each["entity_id"]):
            name, context = _described(state)
            entities += _values(name, (entries[state["entity_id"]] or {}).get("aliases"), context)
        names = {"name": entities}
        for kind in ("area", "floor"):
            places = sorted(await self.call(f"config/{kind}_registry/list"), key=lambda each: each["name"])
            names[kind] = [value for each in places for value in _values(each["name"], each.get("aliases"))]
        return names

    async def _receive(self) -> Any:
        message = json.loads(await self._socket.recv())
        if message["type"] == "event":
            data = message["event"]["data"]
            if message["event"]["event_type"] != "state_changed":
                self._has_changed = True
            else:  # Most are a sensor's new reading.
                old, new = (data[key] and _described(data[key]) for key in ("old_state", "new_state"))
                self._has_changed |= old != new
        return message


def _described(state: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """An entity's name, and the context that decides which sentences it fits."""
    domain, _, own_id = state["entity_id"].partition(".")
    attributes = state["attributes"]
    kind = {"device_class": attributes["device_class"]} if "device_class" in attributes else {}
    return str(attributes.get("friendly_name") or own_id.replace("_", " ")), {"domain": domain, **kind}


def _values(name: str, aliases: Iterable[str | None] | None, context: Any = None) -> list[dict[str, Any]]:
    """An alias has the name as its value."""
    written = [name, *sorted(filter(None, aliases or ()))]
    phrases = dict.fromkeys(" ".join(_EMOJI.sub(" ", each).split()) for each in written)
    return [{"in": phrase, "out": name, "context": context} for phrase in phrases if any(map(str.isalnum, phrase))]
