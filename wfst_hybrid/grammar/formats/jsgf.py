"""JSpeech Grammar Format 1.0."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar import builtin
from wfst_hybrid.grammar.formats.scanner import SKIPPED, WEIGHT, TextReader, Token
from wfst_hybrid.grammar.tree import NULL, VOID, Document, Load, Node, Reference, Repeat, Tagged, is_file, tidy

_HEADER = re.compile(r"\s*#\s*JSGF\b[ \t]*([^\s;]*)([^;\n]*)(;?)", re.IGNORECASE)
# It follows the encoding. People leave that out, so a lone "de" or "en-US" counts too.
_LOCALE = re.compile(r"(?:\s+\S+\s+(?=[A-Za-z])|\s+(?=[a-z]{2}(?:[-_][A-Za-z]{2})?\s*$))([\w-]+)\s*")
_TOKENS = re.compile(
    rf"""{SKIPPED}|(?P<word>[^\s;=|*+<>()\[\]{{}}"/](?:[^\s;=|*+<>()\[\]{{}}"/]|/(?![/*]))*+)|[;=|*+()\[\]]|{WEIGHT}"""
    r"""|(?P<rule><[^<>\n]*>)|(?P<quoted>"(?:[^"\\]|\\.)*+")|(?P<tag>\{(?:[^}\\]|\\.)*+\})""",
    re.DOTALL,
)
_SPECIAL_RULES: dict[str, Node] = {"NULL": NULL, "VOID": VOID}
_EXTENSIONS = (".gram", ".jsgf", ".jgram")


@dataclass(eq=False)
class _JsgfDocument(Document):
    name: str = ""
    imports: list[Reference] = field(default_factory=list)
    # For each way to write an imported rule, what it may mean.
    visible: dict[str, dict[tuple[Document, str], None]] = field(default_factory=dict)

    def qualified(self, rule: str) -> str:
        return f"{self.name}.{rule}"

    def load_imports(self, load: Load) -> None:
        for reference in self.imports:
            grammar, _, wanted = reference.rule.rpartition(".")
            other = self._grammar(grammar, reference, load)
            public = [name for name, rule in other.rules.items() if rule.public]
            for rule in public if wanted == "*" else [wanted]:
                meaning = self.exported(reference, other, rule)
                for spelling in (rule, f"{grammar.rpartition('.')[2]}.{rule}", f"{grammar}.{rule}"):
                    self.visible.setdefault(spelling, {})[meaning] = None

    def resolve(self, reference: Reference, load: Load) -> tuple[Document, str]:
        grammar, _, rule = reference.rule.rpartition(".")
        if rule in self.rules and grammar in ("", self.name, self.name.rpartition(".")[2]):
            return self, rule
        meanings = list(self.visible.get(reference.rule, ()))
        if len(meanings) > 1:
            options = " or ".join(f"<{other.qualified(rule)}>" for other, rule in meanings)
            raise self.error(reference, f"<{reference.rule}> is ambiguous; write {options}")
        if meanings:
            return meanings[0]
        if not grammar:
            raise self.undefined(reference, rule, [*self.rules, *self.visible, *_SPECIAL_RULES])
        return self.exported(reference, self._grammar(grammar, reference, load), rule)  # A full name needs no import.

    def _grammar(self, name: str, reference: Reference, load: Load) -> Document:
        """The grammar `a.b.c` is the file a/b/c, a.b.c or c, beside this one or at the top of its package."""
        parts = name.split(".")
        if name == self.name:
            return self
        if not all(parts) or re.search(r"[/\\:]", name):
            raise self.error(reference, f"{name!r} is not the name of a grammar")
        if name == builtin.NAME and not (self.path and is_file(self.path.with_name(f"{name}.gram"))):
            return builtin.builtin_document(load)
        if self.path is None:
            raise self.error(reference, f"a grammar given as text can't import {name!r}; read it from a file")
        folders = [self.path.parent, *self.path.absolute().parents[self.name.count(".") :][:1]]
        stems = dict.fromkeys(["/".join(parts), name, parts[-1]])
        for path in (folder / f"{stem}{end}" for stem in stems for folder in folders for end in _EXTENSIONS):
            if is_file(path):
                return load(path)
        tried = " or ".join(f"{stem}.gram" for stem in stems)
        raise self.error(reference, f"the grammar {name!r} is not found: no {tried} in {self.path.absolute().parent}")


def read_jsgf(text: str, path: Path | None) -> Document:
    """The header and the grammar's name may be left out, as they often are in examples."""
    if header := _HEADER.match(text):
        line = text.count("\n", 0, header.start(1)) + 1
        if header[1].upper() not in ("V1.0", "1.0") or not header[3]:
            raise InputError("the header must read '#JSGF V1.0;', with an optional encoding and locale", path, line)
    document = _JsgfReader(_TOKENS, text, header.end() if header else 0, path).document()
    document.language = header_locale(text)
    return document


def header_locale(text: str) -> str | None:
    header = _HEADER.match(text)
    locale = _LOCALE.fullmatch(header[2]) if header else None
    return locale[1] if locale else None


def _unescaped(token: Token) -> str:
    """The inside of a quoted token or tag, where a backslash protects only itself and the closing mark."""
    return re.sub(rf"\\([\\{token.text[-1]}])", r"\1", token.text[1:-1])


class _JsgfReader(TextReader):
    def document(self) -> Document:
        document = _JsgfDocument(self.path, name=self.path.stem if self.path else "")
        if self.accept("grammar"):
            document.name = tidy(self.expect("word", "the grammar's name").text)
            self.expect(";")
        while self.next.kind != "end":
            if self.accept("import"):
                reference = self.reference(self.expect("rule", "<grammar.rule> or <grammar.*>"))
                if "." not in reference.rule:
                    raise self.error(self.previous, "an import must read <grammar.rule> or <grammar.*>")
                document.imports.append(reference)
                self.expect(";")
                continue
            public = self.accept("public")
            token = self.expect("rule", "a rule such as 'public <name> = words;'")
            name = self.reference(token).rule
            if name in _SPECIAL_RULES or "." in name:
                raise self.error(token, f"<{name}> can't be defined: NULL, VOID and names with a dot are reserved")
            document.define(name, self.body(), public, token.line)
        return document

    def reference(self, token: Token) -> Reference:
        name = tidy(token.text[1:-1])
        if not name or " " in name:
            raise self.error(token, f"{token.text[:40]} is not a rule name: it must be one word")
        return Reference(name, token.line, token.column)

    def add_item(self, items: list[Node], group: Node | None) -> None:
        item = group or self.atom()
        while self.next.kind in ("*", "+", "tag"):
            token = self.take()
            if token.kind == "tag":
                item = Tagged(item, _unescaped(token).strip())
            else:
                item = Repeat(item, int(token.kind == "+"), None)
        items.append(item)

    def atom(self) -> Node:
        match self.next.kind:
            case "word":
                return self.word(self.next, self.take().text)
            case "quoted":
                return self.word(self.next, _unescaped(self.take()))
            case "rule":
                reference = self.reference(self.take())
                return _SPECIAL_RULES.get(reference.rule, reference)
            case "tag":
                raise self.error(self.next, "a tag must follow an item; write <NULL> before one that stands alone")
        raise self.unexpected("a word, a rule or a bracket")

    def empty_group(self) -> Node:
        raise self.error(self.previous, "these brackets are empty; write <NULL> for nothing")

    def missing_weight(self, first: Token) -> float:
        raise self.error(first, "give a weight to every one of these alternatives, or to none")
