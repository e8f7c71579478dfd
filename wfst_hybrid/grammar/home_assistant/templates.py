"""One of Home Assistant's sentence templates, as hassil parses it, turned into a tree of whole words.

A template is about characters: `light[s]` and `day[ ]light` choose within a word. So each part is read together with
the letters of the word that was begun before it, and gives one tree for each word that it may leave unfinished.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from itertools import permutations, product
from typing import NamedTuple, TypeVar

from hassil import expression as hassil
from hassil.parse_expression import parse_sentence
from hassil.parser import ParseError

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar.numbers import spoken_forms
from wfst_hybrid.grammar.tree import (
    GLUE,
    NULL,
    VOID,
    Choice,
    Document,
    Meaning,
    Node,
    Reference,
    Repeat,
    Series,
    Terminal,
    series_of,
    tidy,
)

MAX_TEMPLATE = 5_000  # characters
MAX_WORD = 200  # letters
MAX_SPELLINGS = 5_000
MAX_PERMUTED = 5
MAX_STEPS = 1_500_000

_PUNCTUATION = ".,;:!?¿¡。，？！"
_STEPS_FOR_A_LETTER = 2

_Item = TypeVar("_Item")
_Ways = dict[str, Node]  # by the letters of the word that is left unfinished


class _Start(NamedTuple):
    """What some expansion of an expression can be like."""

    is_empty: bool
    continues_word: bool


class RuleBook:
    """The rules that are made from one file, and the work that they may take."""

    def __init__(self, document: Document, reserved: Iterable[str]) -> None:
        self.document = document
        self.language = str(document.language)
        self.line: int | None = None  # of what is being read
        self._names: dict[Hashable, str] = {}  # by what each rule was made from
        self._uses = dict.fromkeys(reserved, 1)  # of each name
        self._expressions: dict[str, hassil.Expression] = {}
        self._steps = 0

    def spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise InputError(f"reading the templates and lists takes more than the limit of {MAX_STEPS:,} steps")

    def parsed(self, template: str) -> hassil.Expression:
        if template not in self._expressions:
            if len(template) > MAX_TEMPLATE:
                raise InputError(f"a template has more than the limit of {MAX_TEMPLATE:,} characters")
            self.spend(_STEPS_FOR_A_LETTER * len(template))
            try:
                self._expressions[template] = parse_sentence(template.replace(GLUE, " ")).expression
            except (ParseError, AssertionError):
                raise InputError("its brackets are empty or don't match") from None
        return self._expressions[template]

    def shared(self, source: Hashable, name: str, make: Callable[[], tuple[Node, Meaning | None]]) -> Reference:
        """A reference to the rule for `source`. The first time, `make` gives its body and its meaning."""
        if source not in self._names:
            while name in self._uses:
                self._uses[name] += 1
                name = f"{name} {self._uses[name]}"
            self._uses[name] = 1
            self._names[source] = name
            self.define(name, *make())
        return Reference(self._names[source])

    def name_of(self, source: Hashable) -> str:
        return self._names[source]

    def named(self, name: str, node: Node) -> Node:
        """A node that costs nothing to use many times."""
        is_small = node == NULL or isinstance(node, Terminal | Reference)
        return node if is_small else self.shared(node, name, lambda: (node, None))

    def define(self, name: str, body: Node, meaning: Meaning | None, public: bool = False) -> None:
        self.document.define(name, body, public, self.line)
        self.document.rules[name] = replace(self.document.rules[name], meaning=meaning)


class TemplateReader:
    """`rule` gives the template of an expansion rule, and `list_node` the node for a list."""

    def __init__(
        self, book: RuleBook, rule: Callable[[str], str], list_node: Callable[[hassil.ListReference], Node]
    ) -> None:
        self._book = book
        self._rule = rule
        self._list_node = list_node
        self._rule_ways: dict[tuple[str, str, bool], _Ways] = {}
        self._rule_starts: dict[str, _Start] = {}

    def node(self, expression: hassil.Expression) -> Node:
        return self._ways(expression, "", True)[""]

    def texts(self, expression: hassil.Expression) -> list[str]:
        """All the ways to write a value of a list."""
        match expression:
            case hassil.TextChunk(text=text):
                return [text]
            case hassil.RuleReference(rule_name=name):
                return self.texts(self._book.parsed(self._rule(name)))
            case hassil.Alternative(items=items):
                return self._limited([text for item in items for text in self.texts(item)])
            case hassil.Permutation(items=items):
                return self.texts(hassil.Alternative([hassil.Sequence(list(each)) for each in _orders(items)]))
            case hassil.Sequence(items=items):
                texts = [""]
                for endings in map(self.texts, items):
                    _check_spellings(len(texts) * len(endings))
                    texts = self._limited(list(map("".join, product(texts, endings))))
                return texts
        raise InputError("a list's value can't refer to another list")

    def _limited(self, texts: list[str]) -> list[str]:
        _check_spellings(len(texts))
        self._book.spend(1 + len(texts) + sum(map(len, texts)) // MAX_WORD)
        return texts

    def _ways(self, expression: hassil.Expression, begun: str, is_closed: bool) -> _Ways:
        """With `is_closed`, no letter can follow at once, so the last word is finished too."""
        self._book.spend(1)
        match expression:
            case hassil.TextChunk(text=text):
                return self._text_ways(begun + text, is_closed)
            case hassil.ListReference():
                before = self._text_ways(begun and begun + GLUE, True)[""]
                return {"" if is_closed else GLUE: _in_turn(before, self._list_node(expression))}
            case hassil.RuleReference(rule_name=name):
                if (name, begun, is_closed) not in self._rule_ways:
                    ways = self._ways(self._book.parsed(self._rule(name)), begun, is_closed)
                    named = {rest: self._book.named(f"<{name}>", node) for rest, node in ways.items()}
                    self._rule_ways[name, begun, is_closed] = named
                return self._rule_ways[name, begun, is_closed]
            case hassil.Alternative(items=items):
                return _merged(way for item in items for way in self._ways(item, begun, is_closed).items())
            case hassil.Permutation(items=items):
                orders = [
                    _in_turn(*each) for each in _orders([self._book.named("a part", self.node(i)) for i in items])
                ]
                self._book.spend(len(orders) * len(items))
                return {"": _in_turn(self._text_ways(begun, True)[""], _any_of(orders))}
        assert isinstance(expression, hassil.Sequence)
        return self._sequence_ways(expression.items or [hassil.TextChunk()], begun, is_closed)

    def _sequence_ways(self, items: list[hassil.Expression], begun: str, is_closed: bool) -> _Ways:
        closed_after = [is_closed]
        for start in map(self._start, reversed(items[1:])):
            closed_after.append(not start.continues_word and (closed_after[-1] or not start.is_empty))
        common: list[Node] = []
        ways: _Ways = {begun: NULL}
        for item, is_item_closed in zip(items, reversed(closed_after), strict=True):
            if len(ways) == 1:
                common += ways.values()
                ways = dict.fromkeys(ways, NULL)
            longer: list[tuple[str, Node]] = []
            for letters, before in ways.items():
                onward = self._ways(item, letters, is_item_closed)
                start_node = self._book.named("a part", before) if len(onward) > 1 else before
                longer += [(rest, _in_turn(start_node, node)) for rest, node in onward.items()]
                self._book.spend(len(onward))
            ways = _merged(longer)
        shared = self._book.named("a part", _in_turn(*common)) if len(ways) > 1 else _in_turn(*common)
        return {rest: _in_turn(shared, node) for rest, node in ways.items()}

    def _text_ways(self, text: str, is_closed: bool) -> _Ways:
        tokens = text.split()
        if max(map(len, tokens), default=0) > MAX_WORD:
            raise InputError(f"a word has more than the limit of {MAX_WORD} letters; add spaces")
        rest = tokens.pop() if tokens and not is_closed and not text[-1].isspace() else ""
        self._book.spend(len(tokens))
        return {rest: _in_turn(*map(self._token, tokens))}

    def _token(self, token: str) -> Node:
        """Where hassil needs other characters than the words that are said, a rule keeps them."""
        if token.isalpha():
            return Terminal(tidy(token))
        written = tidy(token).strip(_PUNCTUATION)
        forms = list(map(bare_words, spoken_forms(written.replace(GLUE, ""), self._book.language)))
        node = _any_of([_in_turn(*map(Terminal, form.split())) for form in forms])
        if forms == [written] or token == GLUE:
            return node
        return self._book.shared(
            ("token", written), written.replace(GLUE, "+"), lambda: (node, Meaning("token", written))
        )

    def _start(self, expression: hassil.Expression) -> _Start:
        self._book.spend(1)
        match expression:
            case hassil.TextChunk(text=text):
                return _Start(not text, bool(text[:1].strip()))
            case hassil.RuleReference(rule_name=name):
                if name not in self._rule_starts:
                    self._rule_starts[name] = self._start(self._book.parsed(self._rule(name)))
                return self._rule_starts[name]
            case hassil.Alternative(items=items):
                return _Start(*map(any, zip(*map(self._start, items), strict=True)))
            case hassil.Sequence(items=items):
                continues_word = False
                for start in map(self._start, items):
                    continues_word |= start.continues_word
                    if not start.is_empty:
                        return _Start(False, continues_word)
                return _Start(True, continues_word)
        return _Start(False, isinstance(expression, hassil.ListReference))  # A permutation's items have spaces around.


def bare_words(text: str) -> str:
    return " ".join(filter(None, (token.strip(f"-{_PUNCTUATION}") for token in text.split())))


def _check_spellings(count: int) -> None:
    if count > MAX_SPELLINGS:
        raise InputError(f"a word or a list's value has more than {MAX_SPELLINGS:,} spellings; add spaces")


def _orders(items: list[_Item]) -> Iterable[tuple[_Item, ...]]:
    if len(items) > MAX_PERMUTED:
        raise InputError(f"a permutation has {len(items)} items, and the limit is {MAX_PERMUTED}")
    return permutations(items)


def _merged(ways: Iterable[tuple[str, Node]]) -> _Ways:
    options: dict[str, list[Node]] = {}
    for rest, node in ways:
        options.setdefault(rest, []).append(node)
        _check_spellings(len(options))
    return {rest: _any_of(nodes) for rest, nodes in options.items()}


def _in_turn(*nodes: Node) -> Node:
    return series_of([item for node in nodes for item in (node.items if isinstance(node, Series) else (node,))])


def _any_of(options: list[Node]) -> Node:
    """Never a `Phrases`, which would hide its words from the merging of sentences that start alike."""
    if len(options) < 2:
        return options[0] if options else VOID
    spoken = tuple(option for option in dict.fromkeys(options) if option != NULL)
    if not spoken:
        return NULL
    choice = Choice(spoken) if len(spoken) > 1 else spoken[0]
    return Repeat(choice, 0, 1) if NULL in options else choice
