"""The ABNF form of SRGS 1.0."""

import re
from pathlib import Path

from wfst_hybrid.errors import InputError
from wfst_hybrid.grammar.document import Document
from wfst_hybrid.grammar.scanner import SKIPPED, WEIGHT, TextReader, Token
from wfst_hybrid.grammar.srgs import SPECIAL_RULES, SrgsDocument, add_tag, reference_to
from wfst_hybrid.grammar.tree import NULL, Node, Tagged, tidy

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
