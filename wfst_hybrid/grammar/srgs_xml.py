"""The XML form of SRGS 1.0."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

from wfst_hybrid.errors import InputError
from wfst_hybrid.grammar.document import Document
from wfst_hybrid.grammar.scanner import number_in
from wfst_hybrid.grammar.srgs import SPECIAL_RULES, XML_TYPE, SrgsDocument, add_tag, reference_to
from wfst_hybrid.grammar.tree import MAX_DEPTH, TOO_DEEP, Node, Terminal, choice_of, series_of, tidy

_NAMESPACE = "http://www.w3.org/2001/06/grammar"
_XML = "http://www.w3.org/XML/1998/namespace"
_TOKENS = re.compile(r'"([^"]*)"|([^\s"]+)|"')


@dataclass
class _Element:
    namespace: str
    name: str
    attributes: dict[str, str]
    line: int
    column: int
    content: list["_Element | str"] = field(default_factory=list)


def _read_elements(text: str, path: Path | None) -> _Element:
    """Expat fetches nothing unless it is given a handler that does. Entities are refused, so none can expand."""
    parser = expat.ParserCreate("utf-8", namespace_separator=" ")
    parser.buffer_text = True
    open_elements = [_Element("", "", {}, 0, 0)]

    def refuse(cause: str) -> NoReturn:
        raise InputError(cause, path, parser.CurrentLineNumber, parser.CurrentColumnNumber + 1)

    def start(name: str, attributes: dict[str, str]) -> None:
        if len(open_elements) > MAX_DEPTH:
            refuse(f"elements are {TOO_DEEP}")
        namespace, _, name = name.rpartition(" ")
        element = _Element(namespace, name, attributes, parser.CurrentLineNumber, parser.CurrentColumnNumber + 1)
        open_elements[-1].content.append(element)
        open_elements.append(element)

    def characters(data: str) -> None:
        content = open_elements[-1].content
        content.append(f"{content.pop()}{data}" if content and isinstance(content[-1], str) else data)

    parser.StartElementHandler = start
    parser.CharacterDataHandler = characters
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.EntityDeclHandler = lambda name, *_: refuse(f"entities are not allowed, and {name!r} is declared")
    parser.SkippedEntityHandler = lambda name, _: refuse(f"the entity &{name}; is unknown")
    # XML allows nothing before its declaration, so blank lines there move to just after it.
    text = re.sub(r"\A(\s+)(<\?xml\s[^>]*>)", r"\2\1", text)
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        cause = f"not well-formed XML: {expat.ErrorString(error.code)}"
        raise InputError(cause, path, error.lineno, error.offset + 1) from None
    return next(element for element in open_elements[0].content if isinstance(element, _Element))


def read_srgs_xml(text: str, path: Path | None) -> Document:
    return _XmlReader(path).read(_read_elements(text, path))


class _XmlReader:
    def __init__(self, path: Path | None) -> None:
        self.document = SrgsDocument(path, media_type=XML_TYPE)

    def error(self, element: _Element, cause: str) -> InputError:
        return InputError(cause, self.document.path, element.line, element.column)

    def misplaced(self, element: _Element, parent: _Element) -> InputError:
        foreign = "" if element.namespace == _NAMESPACE else ", which is not an SRGS element,"
        return self.error(element, f"<{element.name}>{foreign} is not allowed in <{parent.name}>")

    def read(self, top: _Element) -> Document:
        document = self.document
        attributes = top.attributes
        if (top.namespace, top.name) != (_NAMESPACE, "grammar"):
            raise self.error(top, f'an SRGS grammar starts with <grammar xmlns="{_NAMESPACE}">')
        if attributes.get("version") != "1.0":
            raise self.error(top, '<grammar> needs version="1.0"')
        document.mode = attributes.get("mode", "voice")
        document.language = attributes.get(f"{_XML} lang")
        document.root = tidy(attributes["root"]) if "root" in attributes else None
        document.base = attributes.get(f"{_XML} base")
        document.tag_format = attributes.get("tag-format", "")
        for element in self.children(top, ("rule", "meta", "metadata", "lexicon", "tag")):
            if element.name == "rule":
                self.rule(element)
            elif element.name == "tag":
                document.header_tags.append(self.text(element))
            elif element.name == "meta" and element.attributes.get("name") == "base":
                document.base = document.base or element.attributes.get("content")
        document.check_header(top.line, 'xml:lang="en-US"')
        return document

    def children(self, parent: _Element, allowed: tuple[str, ...]) -> list[_Element]:
        """The elements in one that may hold no text. Extensions are skipped in the header, where they hide no words."""
        elements = []
        for child in parent.content:
            if isinstance(child, str):
                if child.strip():
                    raise self.error(parent, f"<{parent.name}> can't hold the text {tidy(child)[:40]!r}")
            elif child.namespace == _NAMESPACE and child.name in allowed:
                elements.append(child)
            elif child.namespace == _NAMESPACE or parent.name != "grammar":
                raise self.misplaced(child, parent)
        return elements

    def text(self, element: _Element) -> str:
        if not all(isinstance(part, str) for part in element.content):
            raise self.error(element, f"<{element.name}> can hold only text")
        return "".join(map(str, element.content))

    def rule(self, element: _Element) -> None:
        name = tidy(element.attributes.get("id", ""))
        scope = element.attributes.get("scope", "private")
        if not name:
            raise self.error(element, "<rule> needs an id")
        if scope not in ("public", "private"):
            raise self.error(element, f"the scope must be public or private, not {scope!r}")
        if not (items := self.sequence(element)):
            raise self.error(element, f'the rule ${name} is empty; write <ruleref special="NULL"/> for nothing')
        self.document.define(name, series_of(items), scope == "public", element.line)

    def sequence(self, parent: _Element) -> list[Node]:
        items: list[Node] = []
        for child in parent.content:
            if isinstance(child, str):
                if words := [self.word(parent, match[1] or match[2] or "") for match in _TOKENS.finditer(child)]:
                    items.append(series_of(words))  # One item, so that a tag after it covers all of its words.
            elif child.namespace != _NAMESPACE:
                raise self.misplaced(child, parent)
            elif child.name == "tag":
                add_tag(items, self.text(child))
            elif child.name != "example":
                items.append(self.expansion(child, parent))
        return items

    def word(self, element: _Element, text: str) -> Terminal:
        if not (text := tidy(text)):
            raise self.error(element, "a token is empty, or a quote is never closed")
        return self.document.token(Terminal(text))

    def expansion(self, element: _Element, parent: _Element) -> Node:
        attributes = element.attributes
        match element.name:
            case "token":
                return self.word(element, self.text(element))
            case "ruleref":
                return self.reference(element)
            case "item":
                item = series_of(self.sequence(element))
                if "repeat" not in attributes:
                    return item
                counts = attributes["repeat"]
                probability = attributes.get("repeat-prob")
                return self.document.repeated(item, counts, probability, element.line, element.column)
            case "one-of":
                options = self.children(element, ("item",))
                weights = list(map(self.weight, options))
                if not any(weights):
                    raise self.error(element, "<one-of> needs an <item> with a weight above zero, or with none")
                items = [self.expansion(option, element) for option in options]
                return choice_of(items, weights if len(set(weights)) > 1 else None)
        raise self.misplaced(element, parent)

    def weight(self, item: _Element) -> float:
        text = item.attributes.get("weight", "1")
        if (weight := number_in(text)) is None:
            raise self.error(item, f"a weight must be a number of 0 or more, not {text[:40]!r}")
        return weight

    def reference(self, element: _Element) -> Node:
        uri = element.attributes.get("uri")
        special = element.attributes.get("special")
        if uri and special is None:
            return reference_to(uri, element.attributes.get("type"), element.line, element.column)
        if uri is None and special in SPECIAL_RULES:
            return SPECIAL_RULES[special]
        raise self.error(element, "<ruleref> needs either a uri, or special set to NULL, VOID or GARBAGE")
