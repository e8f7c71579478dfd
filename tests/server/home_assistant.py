"""A stand-in for Home Assistant's WebSocket API. Its answers follow the source of version 2026.12.3."""

import json
from contextlib import suppress

from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

TOKEN = "a.long-lived_token"


class StandIn:
    def __init__(self):
        self.states = {}
        self.exposed = set()
        self.version = "2026.12.3"
        self.entries = {}  # of the entity registry
        self.devices = []
        self.triggers = []
        self.areas = []
        self.floors = []
        self.state = "RUNNING"
        self.is_admin = True
        self.tokens = []
        self.commands = []
        self.port = 0
        self._subscriptions = []

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    async def start(self, **options):
        self._subscriptions = []
        self._server = await serve(self._handle, "127.0.0.1", self.port, **options)
        self.port = self._server.sockets[0].getsockname()[1]

    async def stop(self):
        self._server.close()
        await self._server.wait_closed()

    def register(self, entity, **fields):
        usual = {"aliases": [None], "name": None, "original_name": None, "area_id": None, "device_id": None}
        self.entries[entity] = {"entity_id": entity} | usual | fields

    def add_device(self, name, **fields):
        self.devices.append({"id": name, "name": name, "name_by_user": None, "area_id": None} | fields)

    async def set_state(self, entity, value="on", **attributes):
        old = self.states.get(entity)
        self.states[entity] = {"entity_id": entity, "state": value, "attributes": attributes}
        await self.fire("state_changed", entity_id=entity, old_state=old, new_state=self.states[entity])

    async def fire(self, kind, **data):
        for socket, number, wanted in self._subscriptions:
            if wanted == kind:
                await socket.send(
                    json.dumps({"type": "event", "event": {"event_type": kind, "data": data}, "id": number})
                )

    async def _handle(self, socket):
        with suppress(ConnectionClosed):
            await socket.send(json.dumps({"type": "auth_required", "ha_version": self.version}))
            self.tokens.append(json.loads(await socket.recv())["access_token"])
            if self.tokens[-1] != TOKEN:
                await socket.send(json.dumps({"type": "auth_invalid", "message": "Invalid access token or password"}))
                return
            await socket.send(json.dumps({"type": "auth_ok", "ha_version": self.version}))
            async for text in socket:
                command = json.loads(text)
                self.commands.append(command["type"])
                await socket.send(json.dumps({"id": command["id"], "type": "result", **self._answer(socket, command)}))

    def _answer(self, socket, command):
        if command["type"] == "subscribe_events":
            self._subscriptions.append((socket, command["id"], command["event_type"]))
        if command["type"] == "homeassistant/expose_entity/list" and not self.is_admin:
            return {"success": False, "error": {"code": "unauthorized", "message": "Unauthorized"}}
        results = {
            "subscribe_events": None,
            "get_config": {"state": self.state},
            "get_states": list(self.states.values()),
            "homeassistant/expose_entity/list": {
                "exposed_entities": {each: {"conversation": True} for each in self.exposed}
            },
            "config/entity_registry/get_entries": {e: self.entries.get(e) for e in command.get("entity_ids", ())},
            "config/device_registry/list": self.devices,
            "conversation/sentences/list": {"trigger_sentences": self.triggers},
            "config/area_registry/list": self.areas,
            "config/floor_registry/list": self.floors,
        }
        return {"success": True, "result": results[command["type"]]}
