"""A rule's tree as JSON: a word is a string, and any other node a list that starts with its kind."""

from typing import Any

from wfst_hybrid.grammar.tree import Choice, Node, Phrases, Reference, Repeat, Series, Tagged, Terminal


def node_to_json(node: Node) -> Any:
    match node:
        case Terminal(text):
            return text
        case Reference(rule):
            return ["rule", rule]
        case Series(items):
            return ["series", list(map(node_to_json, items))]
        case Choice(items, weights):
            return ["choice", list(map(node_to_json, items)), list(weights) if weights else None]
        case Repeat(item, minimum, maximum, probability):
            return ["repeat", node_to_json(item), minimum, maximum, probability]
        case Tagged(item, tag):
            return ["tag", node_to_json(item), tag]
        case Phrases(texts, weights):
            return ["phrases", list(texts), list(weights) if weights else None]


def node_from_json(value: Any) -> Node:
    match value:
        case str():
            return Terminal(value)
        case ["rule", str(rule)]:
            return Reference(rule)
        case ["series", list(items)]:
            return Series(tuple(map(node_from_json, items)))
        case ["choice", list(items), weights] if weights is None or len(weights) == len(items):
            return Choice(tuple(map(node_from_json, items)), tuple(weights) if weights else None)
        case ["repeat", item, int(minimum), int() | None as maximum, probability]:
            return Repeat(node_from_json(item), minimum, maximum, float(probability))
        case ["tag", item, str(tag)]:
            return Tagged(node_from_json(item), tag)
        case ["phrases", list(texts), weights] if weights is None or len(weights) == len(texts):
            return Phrases(tuple(texts), tuple(weights) if weights else None)
    raise ValueError("unknown kind of node")
