"""Made-up homes, as files of Home Assistant's intents."""

import json
import random
from pathlib import Path
from typing import Any

from wfst_hybrid.lexicon import default_lexicon

AREAS = """
kitchen, office, living room, bedroom, bathroom, hallway, garage, garden, basement, attic, dining room, guest room,
nursery, laundry room, patio, porch, pantry, study, workshop, playroom
"""
FLOORS = ["upstairs", "downstairs"]
DEVICES = {
    "light": "ceiling light, lamp, floor lamp, wall light, spotlight, light strip, night light, reading lamp",
    "switch": "plug, socket, heater, charger",
    "sensor": "temperature, humidity, power meter, battery",
    "binary_sensor": "motion sensor, window sensor, leak sensor",
    "cover": "blinds, curtains, shutter",
    "media_player": "speaker, television",
    "fan": "fan",
    "climate": "thermostat",
    "lock": "door lock",
    "vacuum": "vacuum",
    "scene": "evening scene",
}
Entities = dict[str, str]  # the domain of each name


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",")]


def made_up_entities(count: int) -> Entities:
    """Half are named for their area, and half for any word of CMUdict, as if for an owner or a make."""
    draw = random.Random(0)
    words = [word for word in default_lexicon().words if word.isalpha() and len(word) > 3]
    devices = [(device, domain) for domain in DEVICES for device in _items(DEVICES[domain])]
    entities: Entities = {}
    while len(entities) < count:
        device, domain = draw.choice(devices)
        entities[f"{draw.choice(words if len(entities) % 2 else _items(AREAS))} {device}"] = domain
    return entities


def name_values(entities: Entities) -> list[dict[str, Any]]:
    return [{"in": name, "out": name, "context": {"domain": domain}} for name, domain in entities.items()]


def write_home(path: Path, entities: Entities) -> Path:
    """With all of Home Assistant's English templates."""
    lists = {"name": name_values(entities), "area": _items(AREAS), "floor": FLOORS}
    content = {"language": "en", "builtin_intents": True, "lists": {name: {"values": lists[name]} for name in lists}}
    path.write_text(json.dumps(content))
    return path
