"""From files, text or phrases to a Grammar: telling the formats apart, and joining files."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, decode_text, read_bytes
from wfst_hybrid._base.resources import shipped
from wfst_hybrid.grammar.formats.jsgf import header_locale, read_jsgf
from wfst_hybrid.grammar.formats.phrase_lists import PHRASES_RULE, read_phrase_list
from wfst_hybrid.grammar.formats.srgs import read_abnf, read_srgs_xml
from wfst_hybrid.grammar.model import Grammar
from wfst_hybrid.grammar.tree import Document, Reference, Rule, is_file, phrases_of, renamed

MAX_FILE_BYTES = 8 << 20

_Reader = Callable[[str, Path | None], Document]


def _read_intents(text: str, path: Path | None) -> Document:
    """Importing hassil and YAML would slow every start."""
    from wfst_hybrid.grammar.home_assistant.intents import read_intents

    return read_intents(text, path)


_COMMENTS = r"(?:\s+|//[^\n]*|/\*.*?\*/)*+"
_SIGNS: tuple[tuple[str, _Reader], ...] = (
    (r"\s*#\s*ABNF\b", read_abnf),
    (rf"{_COMMENTS}(?:#\s*JSGF\b|grammar\s+[^\s;]+\s*;|import\s*<|(?:public\s*)?<[^<>\s]+>\s*=)", read_jsgf),
    (r"\s*<(?:\?xml|!--|!DOCTYPE|(?:\w+:)?grammar\b)", read_srgs_xml),
    (r"(?:.*\n)?(?-i:builtin_intents:|intents:[ \t]*(?:[{#\n]|\Z))", _read_intents),
    (r'\s*\{.*"(?-i:(?:builtin_)?intents)"\s*:', _read_intents),
)
_EXTENSIONS: dict[str, _Reader] = {
    ".gram": read_jsgf, ".jsgf": read_jsgf, ".jgram": read_jsgf,
    ".abnf": read_abnf, ".grxml": read_srgs_xml, ".xml": read_srgs_xml,
    ".yaml": _read_intents, ".yml": _read_intents, ".json": _read_intents,
}  # fmt: skip
_LANGUAGES: dict[_Reader, str] = {
    read_abnf: r"\blanguage\s+([\w-]+)\s*;",
    read_srgs_xml: r"""\bxml:lang\s*=\s*["']([\w-]+)""",
    _read_intents: r"""\blanguage["']?\s*:\s*["']?([\w-]+)""",
}
_DECLARED_ENCODING = re.compile(
    rb"""\s*(?:#(?:JSGF|ABNF)[ \t]+[^\s;]+[ \t]+|<\?xml[^>]*encoding\s*=\s*["'])([\w.:-]+)""", re.IGNORECASE
)
_JAVA_ENCODINGS = {"JIS": "iso2022_jp"}


def find_grammar(name_or_path: StrPath) -> Path:
    """An existing file, else the ready grammar of that name, such as `digits` or `digits.gram`."""
    path = Path(name_or_path)
    with suppress(OSError):
        if path.exists() and not path.is_dir():
            return path
    ready = {file.stem: file for file in sorted(shipped("grammars").glob("*.gram"))}
    if found := ready.get(str(name_or_path).lower().removesuffix(".gram")):
        return found
    raise InputError(f"no such file, and no ready grammar of that name; those are: {', '.join(ready)}", name_or_path)


def read_grammar(path: StrPath) -> Grammar:
    """A JSGF, SRGS (XML or ABNF), Home Assistant or phrase-list file, with the local files that it refers to."""
    linker = _Linker()
    return linker.link(linker.load(Path(path)))


def grammar_from_text(text: str) -> Grammar:
    """A grammar in any of the formats. Text can't refer to files."""
    if len(text) > MAX_FILE_BYTES:
        raise InputError(f"the grammar is longer than the limit of {MAX_FILE_BYTES:,} characters")
    text = re.sub(r"\r\n?", "\n", text.replace("\ufeff", ""))
    return linked(_reader_for(text, None)(text, None))


def linked(document: Document) -> Grammar:
    return _Linker().link(document)


def grammar_from_phrases(phrases: Iterable[str] | Mapping[str, float]) -> Grammar:
    """A grammar of one rule, `phrases`, that accepts any one of them. A mapping gives each a weight."""
    return Grammar({PHRASES_RULE: Rule(phrases_of(phrases), public=True)}, (PHRASES_RULE,))


def declared_language(name_or_path: StrPath) -> str | None:
    """The `language` that `read_grammar` would find, but mostly without parsing. None for a pipe, which it spares."""
    if not is_file(path := find_grammar(name_or_path)):
        return None
    text = _read_text(path)
    reader = _reader_for(text, path)
    if reader not in _LANGUAGES:
        return _language_tag(header_locale(text))
    tags = set(re.findall(_LANGUAGES[reader], text))
    return _language_tag(tags.pop() if len(tags) == 1 else reader(text, path).language)


def _language_tag(declared: str | None) -> str | None:
    return declared.strip().replace("_", "-") if declared else None


def _reader_for(text: str, path: Path | None) -> _Reader:
    by_extension = _EXTENSIONS.get(path.suffix.lower() if path else "", read_phrase_list)
    by_content = (reader for sign, reader in _SIGNS if re.match(sign, text, re.IGNORECASE | re.DOTALL))
    return next(by_content, by_extension)


def _read_text(path: Path) -> str:
    """Editors save files as they please and leave the header alone, so it counts only where the bytes leave doubt."""
    data = read_bytes(path, MAX_FILE_BYTES)
    declared = _DECLARED_ENCODING.match(data)
    encoding = declared[1].decode().upper() if declared else "UTF-8"
    with suppress(UnicodeError):
        if "\x1b" not in data.decode():  # The 7-bit Asian encodings pass for UTF-8, but for their escapes.
            encoding = "UTF-8"
    return decode_text(data, path, None if encoding.startswith("UTF") else _JAVA_ENCODINGS.get(encoding, encoding))


class _Linker:
    """Joins a file and the rules that it uses from others. Files may refer to each other in a circle."""

    def __init__(self) -> None:
        self.documents: dict[Path, Document] = {}
        self.names: dict[tuple[Document, str], str] = {}
        self.taken: set[str] = set()
        self.pending: list[tuple[Document, str]] = []

    def load(self, path: Path) -> Document:
        key = path.resolve() if is_file(path) else path
        if key not in self.documents:
            text = _read_text(path)
            self.documents[key] = _reader_for(text, path)(text, path)
        return self.documents[key]

    def link(self, main: Document) -> Grammar:
        active = [main.root] if main.root else [name for name, rule in main.rules.items() if rule.public]
        if not active:
            cause = "no rule is public, so nothing can be recognised" if main.rules else "the grammar has no rules"
            raise InputError(cause, main.path)
        for name in main.rules:
            self.register(main, name, name)
        rules = {}
        imported = set()
        for document, name in self.pending:
            if document not in imported:
                imported.add(document)
                document.load_imports(self.load)
            rule = document.rules[name]
            body = renamed(rule.body, partial(self.name_of, document))
            public = rule.public and document is main
            rules[self.names[document, name]] = replace(rule, body=body, public=public, meaning=document.meaning(name))
        return Grammar(rules, tuple(active), tuple(self.documents), _language_tag(main.language))

    def name_of(self, document: Document, reference: Reference) -> str:
        other, rule = document.resolve(reference, self.load)
        if (other, rule) not in self.names:
            self.register(other, rule, other.qualified(rule))
        return self.names[other, rule]

    def register(self, document: Document, rule: str, name: str) -> None:
        while name in self.taken:  # Files in different folders may share a name.
            name = f"_{name}"
        self.taken.add(name)
        self.names[document, rule] = name
        self.pending.append((document, rule))
