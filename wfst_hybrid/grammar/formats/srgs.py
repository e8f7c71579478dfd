"""SRGS 1.0, in its XML and ABNF forms."""

import os
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NoReturn
from urllib.parse import unquote
from xml.parsers import expat

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar import builtin
from wfst_hybrid.grammar.formats.scanner import SKIPPED, WEIGHT, TextReader, Token, number_in
from wfst_hybrid.grammar.tree import (
    MAX_DEPTH,
    NULL,
    TOO_DEEP,
    VOID,
    Document,
    Load,
    Meaning,
    Node,
    Reference,
    Repeat,
    Series,
    Tagged,
    Terminal,
    choice_of,
    is_file,
    series_of,
    tidy,
    walk,
)

# What the two forms of SRGS 1.0, XML and ABNF, share: references by URI, special rules, repeats and tags.

ABNF_TYPE = "application/srgs"
XML_TYPE = "application/srgs+xml"
# GARBAGE matches any speech, or none.
SPECIAL_RULES: dict[str, Node] = {"NULL": NULL, "VOID": VOID, "GARBAGE": Repeat(Terminal(GARBAGE), 0, 1)}

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:|[/\\]{2}")
_LOCAL_FILE = re.compile(r"file:(//(localhost)?(?=/))?", re.IGNORECASE)
_COUNTS = re.compile(r"\s*(\d{1,18})\s*(?:(-)\s*(\d{1,18})?\s*)?")
_KEY_NAMES = {"star": "*", "pound": "#"}


def reference_to(uri: str, media_type: str | None, line: int, column: int) -> Reference:
    """Until it is resolved, a reference holds its URI and, after a line break, the type that it asks for."""
    return Reference(f"{tidy(uri)}\n{media_type or ''}", line, column)


def add_tag(items: list[Node], tag: str) -> None:
    """In SRGS a tag is an item of its own. It covers the item before it, or no words if it comes first."""
    items.append(Tagged(items.pop() if items else NULL, tag.strip()))


@dataclass(eq=False)
class SrgsDocument(Document):
    media_type: str = ABNF_TYPE
    mode: str = "voice"
    base: str | None = None
    tag_format: str = ""
    header_tags: list[str] = field(default_factory=list)

    def meaning(self, rule: str) -> Meaning | None:
        return self._meaning

    @cached_property
    def _meaning(self) -> Meaning | None:
        """Tags are SISR's only if the header says so."""
        match self.tag_format.strip():
            case "semantics/1.0":
                return Meaning("script", "\n;".join(self.header_tags))
            case "semantics/1.0-literals":
                return Meaning("literals")
        return None

    def spelled(self, rule: str) -> str:
        return f"${rule}"

    def define(self, name: str, body: Node, public: bool, line: int | None) -> None:
        if name in SPECIAL_RULES:
            raise InputError(f"${name} is a special rule and can't be defined", self.path, line)
        super().define(name, body, public, line)

    def check_header(self, line: int, language_example: str) -> None:
        if self.mode not in ("voice", "dtmf"):
            raise InputError(f"the mode must be voice or dtmf, not {self.mode!r}", self.path, line)
        if self.mode == "voice" and not self.language:
            raise InputError(f"a voice grammar must declare its language: add {language_example}", self.path, line)
        if self.root is not None and self.root not in self.rules:
            raise self.undefined(Reference(self.root, line), self.root, self.rules, ", though it is the root")

    def token(self, word: Terminal) -> Terminal:
        return Terminal(_KEY_NAMES.get(word.text, word.text)) if self.mode == "dtmf" else word

    def repeated(self, item: Node, counts: str, probability: str | None, line: int, column: int) -> Node:
        """`item` repeated `n`, `m-n` or `m-` times."""
        if not (match := _COUNTS.fullmatch(counts)):
            raise InputError(f"a repeat must read n, m-n or m-, not {counts[:40]!r}", self.path, line, column)
        minimum = int(match[1])
        maximum = int(match[3]) if match[3] else None if match[2] else minimum
        if maximum is not None and maximum < minimum:
            raise InputError(f"the repeat {counts} ends before it starts", self.path, line, column)
        chance = 0.5 if probability is None else number_in(probability)
        if chance is None or chance > 1:
            cause = f"a repeat probability must lie between 0 and 1, not {probability!r}"
            raise InputError(cause, self.path, line, column)
        if maximum != 0 and all(isinstance(node, Series | Tagged) for node in walk(item)):
            minimum = min(minimum, 1)  # The standard makes many repeats of tags or NULL equal to one.
            maximum = 1
        return Repeat(item, minimum, maximum, chance)

    def resolve(self, reference: Reference, load: Load) -> tuple[Document, str]:
        uri, _, media_type = reference.rule.partition("\n")
        address, _, rule = uri.partition("#")
        if not address:
            return super().resolve(Reference(rule, reference.line, reference.column), load)
        try:
            if found := builtin.resolve_uri(uri, load):
                return found
        except InputError as error:
            raise self.error(reference, error.cause) from None
        other = load(self._file(address, reference))
        if media_type and media_type.partition(";")[0].strip() != getattr(other, "media_type", None):
            raise self.error(reference, f"{other.path} is not of the type {media_type}")
        if getattr(other, "mode", "voice") != self.mode:
            raise self.error(reference, f"{other.path} is not a {self.mode} grammar, as this one is")
        if rule:
            return self.exported(reference, other, unquote(rule))
        if other.root is None:
            raise self.error(reference, f"{other.path} declares no root; name one of its rules, as in {address}#rule")
        return other, other.root

    def _file(self, address: str, reference: Reference) -> Path:
        if self.base and not _SCHEME.match(address) and not address.startswith("/"):
            address = self.base[: self.base.rfind("/") + 1] + address
        local = unquote(address[prefix.end() :] if (prefix := _LOCAL_FILE.match(address)) else address)
        if _SCHEME.match(local):
            raise self.error(reference, f"only local files can be referred to, not {address}")
        if self.path is None:
            raise self.error(reference, f"a grammar given as text can't refer to {address}; read it from a file")
        if os.name == "nt":
            local = re.sub(r"^/(?=[A-Za-z]:)", "", local)  # as in file:///C:/grammars/a.gram
        if not is_file(path := self.path.parent / local):
            raise self.error(reference, f"the grammar {path} is not found")
        return path


# The ABNF form of SRGS 1.0.

_HEADER = re.compile(r"\s*#ABNF[ \t]+1\.0(?:[ \t]+[\w.:-]+)?[ \t]*;[ \t]*(?:\n|\Z)")
_NAME = r"""[^\s;=|*+?<>()\[\]{}"/$!~]"""
_TOKENS = re.compile(
    # Single quotes delimit only the strings of meta declarations; elsewhere they are apostrophes.
    rf"""{SKIPPED}|(?P<meta>(?:meta|http-equiv)\s+(?:"[^"]*"|'[^']*')\s+is\s+(?:"[^"]*"|'[^']*')(?=\s*;))"""
    rf"""|(?P<word>{_NAME}+)|[;=|()\[\]*+?]|{WEIGHT}|(?P<rule>\${_NAME}+)|(?P<uri>\$<[^<>]*>)|(?P<type>~<[^<>]*>)"""
    r"""|(?P<angled><[^<>]*>)|(?P<language>![\w-]+)|(?P<quoted>"[^"]*")|(?P<tag>\{!\{.*?\}!\}|\{(?!!\{)[^}]*\})""",
    re.DOTALL,
)
_META_BASE = re.compile(r"""meta\s+["']base["']\s+is\s+.(.*).""", re.DOTALL)
_DECLARATIONS = {
    "language": "word", "mode": "word", "root": "rule", "tag-format": "angled", "base": "angled", "lexicon": "angled",
}  # fmt: skip
_REPEATS = {"*": "<0->", "+": "<1->", "?": "<0-1>"}


def read_abnf(text: str, path: Path | None) -> Document:
    if not (header := _HEADER.match(text)):
        raise InputError("the first line must read '#ABNF 1.0;' or '#ABNF 1.0 ENCODING;', and nothing more", path, 1)
    return _AbnfReader(text, header.end(), path).read()


def _content(tag: Token) -> str:
    return tag.text[3:-3] if tag.text.startswith("{!{") else tag.text[1:-1]


class _AbnfReader(TextReader):
    def __init__(self, text: str, start: int, path: Path | None) -> None:
        super().__init__(_TOKENS, text, start, path)
        self.document = SrgsDocument(path)

    def read(self) -> Document:
        root_line = self.declarations()
        while self.next.kind != "end":
            public = self.accept("public")
            if not public:
                self.accept("private")
            token = self.expect("rule", "a declaration, or a rule such as 'public $name = words;'")
            self.document.define(tidy(token.text[1:]), self.body(), public, token.line)
        self.document.check_header(root_line, "'language en-US;'")
        return self.document

    def declarations(self) -> int:
        """Read the header, and return the line of the root's declaration."""
        found: dict[str, Token] = {}
        while self.next.kind in ("meta", "tag") or self.next.text in _DECLARATIONS:
            keyword = self.take()
            if base := _META_BASE.fullmatch(keyword.text):
                self.document.base = base[1]
            elif keyword.kind == "tag":
                self.document.header_tags.append(_content(keyword))
            elif keyword.kind == "word":
                if keyword.text in found and keyword.text != "lexicon":
                    raise self.error(keyword, f"{keyword.text} is declared twice")
                found[keyword.text] = self.expect(_DECLARATIONS[keyword.text], f"the value of {keyword.text}")
                self.media_type()
            self.expect(";")
        values = {keyword: token.text for keyword, token in found.items()}
        self.document.language = values.get("language")
        self.document.tag_format = values.get("tag-format", "")[1:-1]
        self.document.mode = values.get("mode", "voice")
        self.document.root = tidy(values["root"][1:]) if "root" in values else None
        self.document.base = values["base"][1:-1] if "base" in values else self.document.base
        return found["root"].line if "root" in found else 1

    def media_type(self) -> str | None:
        return self.take().text[2:-1] if self.next.kind == "type" else None

    def add_item(self, items: list[Node], group: Node | None) -> None:
        if group is None and self.next.kind == "tag":
            tag = _content(self.take())
            if self.next.kind != "angled":
                add_tag(items, tag)
                return
            group = Tagged(NULL, tag.strip())
        item = group or self.atom()
        while self.next.kind in ("angled", "language"):
            token = self.take()
            if token.kind == "angled":
                counts, slash, probability = token.text[1:-1].partition("/")
                chance = probability.strip().removesuffix("/") if slash else None
                item = self.document.repeated(item, counts, chance, token.line, token.column)
        items.append(item)

    def atom(self) -> Node:
        token = self.next
        match token.kind:
            case "word":
                return self.document.token(self.word(token, self.take().text))
            case "quoted":
                return self.document.token(self.word(token, self.take().text[1:-1]))
            case "rule":
                name = self.take().text[1:]
                return SPECIAL_RULES.get(name) or reference_to(f"#{name}", None, token.line, token.column)
            case "uri":
                return reference_to(self.take().text[2:-1], self.media_type(), token.line, token.column)
            case "*" | "+" | "?":
                cause = f"{token.text!r} is reserved; write {_REPEATS[token.text]} to repeat, or quote it as a word"
                raise self.error(token, cause)
        raise self.unexpected("a word, a rule or a bracket")

    def empty_group(self) -> Node:
        return NULL

    def missing_weight(self, first: Token) -> float:
        return 1.0


# The XML form of SRGS 1.0.

_NAMESPACE = "http://www.w3.org/2001/06/grammar"
_XML = "http://www.w3.org/XML/1998/namespace"
_QUOTED_OR_BARE = re.compile(r'"([^"]*)"|([^\s"]+)|"')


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
                if words := [
                    self.word(parent, match[1] or match[2] or "") for match in _QUOTED_OR_BARE.finditer(child)
                ]:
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
