"""One of Home Assistant's sentence templates, as hassil parses it, turned into a tree of whole words.

A template is about characters: `light[s]` and `day[ ]light` choose within a word. Items that can touch like that are
spelled out together. The rest keep their structure.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby, permutations, product
from typing import NamedTuple, TypeVar

from hassil import expression as hassil

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar.tree import NULL, Node, Repeat, Terminal, choice_of, series_of, tidy

MAX_SPELLINGS = 5_000
MAX_PERMUTED = 5

_PUNCTUATION = "-.,;:!?¿¡。，？！"
# Templates offer these beside the words that they are said as. One spelling for both keeps the results in words.
_ENGLISH_SYMBOLS = {"%": "percent", "°": "degrees"}

_Spelling = tuple[str | hassil.ListReference, ...]
_Item = TypeVar("_Item")


class _Edges(NamedTuple):
    """What some expansion of an expression can be like."""

    is_empty: bool
    starts_in_word: bool
    ends_in_word: bool


class TemplateReader:
    """`rules` are the expansion rules. The two functions give the nodes for a rule's name and for a list."""

    def __init__(
        self,
        rules: Mapping[str, hassil.Sentence],
        rule_node: Callable[[str], Node],
        list_node: Callable[[hassil.ListReference], Node],
        is_english: bool,
    ) -> None:
        self._rules = rules
        self._rule_node = rule_node
        self._list_node = list_node
        self._symbols = _ENGLISH_SYMBOLS if is_english else {}
        self._rule_edges: dict[str, _Edges] = {}

    def node(self, expression: hassil.Expression) -> Node:
        match expression:
            case hassil.TextChunk():
                return series_of(list(map(Terminal, self._words(expression.text))))
            case hassil.RuleReference():
                return self._rule_node(expression.rule_name)
            case hassil.ListReference():
                return self._list_node(expression)
            case hassil.Alternative():
                return _any_of(list(map(self.node, expression.items)))
            case hassil.Permutation():
                return _any_of([series_of(order) for order in _orders(list(map(self.node, expression.items)))])
        assert isinstance(expression, hassil.Sequence)
        nodes = [self.node(run[0]) if len(run) == 1 else self._spelled_out(run) for run in self._runs(expression)]
        return series_of([node for node in nodes if node != NULL])

    def phrases(self, expression: hassil.Expression) -> list[str]:
        """All the ways to say a value of a list."""
        spellings = self._spellings(expression)
        if not all(isinstance(piece, str) for spelling in spellings for piece in spelling):
            raise InputError("a list's value can't refer to another list")
        return [" ".join(self._words("".join(map(str, spelling)))) for spelling in spellings]

    def rule(self, name: str) -> hassil.Expression:
        if name not in self._rules:
            hint = "define it under expansion_rules, or take Home Assistant's own with 'builtin_intents: true'"
            raise InputError(f"the rule <{name}> is not defined; {hint}")
        return self._rules[name].expression

    def _words(self, text: str) -> list[str]:
        for symbol, word in self._symbols.items():
            text = text.replace(symbol, f" {word} ")
        return [word for token in tidy(text).split() if (word := token.strip(_PUNCTUATION))]

    def _runs(self, sequence: hassil.Sequence) -> Iterator[list[hassil.Expression]]:
        """The items, cut wherever no word can reach across."""
        items = [piece for item in sequence.items for piece in _split_at_spaces(item)]
        edges = list(map(self._edges, items))
        first = 0
        for cut in range(1, len(items) + 1):
            if not (_in_turn(edges[:cut]).ends_in_word and _in_turn(edges[cut:]).starts_in_word):
                yield items[first:cut]
                first = cut

    def _edges(self, expression: hassil.Expression) -> _Edges:
        match expression:
            case hassil.TextChunk(text=text):
                return _Edges(not text, bool(text[:1].strip()), bool(text[-1:].strip()))
            case hassil.RuleReference(rule_name=name):
                if name not in self._rule_edges:
                    self._rule_edges[name] = self._edges(self.rule(name))
                return self._rule_edges[name]
            case hassil.Alternative(items=items) if items:
                return _Edges(*map(any, zip(*map(self._edges, items), strict=True)))
            case hassil.Sequence(items=items):
                return _in_turn(list(map(self._edges, items)))
        return _Edges(False, False, False)  # Lists and permutations are whole words.

    def _spelled_out(self, run: list[hassil.Expression]) -> Node:
        options = []
        for spelling in self._spellings(hassil.Sequence(run)):
            nodes: list[Node] = []
            for is_text, pieces in groupby(spelling, lambda piece: isinstance(piece, str)):
                if is_text:
                    nodes += map(Terminal, self._words("".join(map(str, pieces))))
                else:
                    nodes += [self._list_node(piece) for piece in pieces if not isinstance(piece, str)]
            options.append(series_of(nodes))
        return _any_of(options)

    def _spellings(self, expression: hassil.Expression) -> list[_Spelling]:
        match expression:
            case hassil.TextChunk():
                return [(expression.text,)]
            case hassil.ListReference():
                return [(expression,)]
            case hassil.RuleReference():
                return self._spellings(self.rule(expression.rule_name))
            case hassil.Alternative():
                return [spelling for item in expression.items for spelling in self._spellings(item)]
            case hassil.Permutation():
                space = hassil.TextChunk(" ")
                spaced = [hassil.Sequence([space, item, space]) for item in expression.items]
                return self._spellings(hassil.Alternative([hassil.Sequence(list(each)) for each in _orders(spaced)]))
        assert isinstance(expression, hassil.Sequence)
        spellings: list[_Spelling] = [()]
        for options in map(self._spellings, expression.items):
            if len(spellings) * len(options) > MAX_SPELLINGS:
                raise InputError(f"a word or a list's value has more than {MAX_SPELLINGS:,} spellings; add spaces")
            spellings = [head + tail for head, tail in product(spellings, options)]
        return spellings


def _split_at_spaces(item: hassil.Expression) -> list[hassil.Expression]:
    if not isinstance(item, hassil.TextChunk):
        return [item]
    return [hassil.TextChunk("".join(piece)) for _, piece in groupby(item.text, str.isspace)]


def _in_turn(edges: Sequence[_Edges]) -> _Edges:
    whole = _Edges(True, False, False)
    for each in edges:
        starts_in_word = whole.starts_in_word or (whole.is_empty and each.starts_in_word)
        ends_in_word = each.ends_in_word or (each.is_empty and whole.ends_in_word)
        whole = _Edges(whole.is_empty and each.is_empty, starts_in_word, ends_in_word)
    return whole


def _orders(items: Sequence[_Item]) -> Iterator[tuple[_Item, ...]]:
    if len(items) > MAX_PERMUTED:
        raise InputError(f"a permutation has {len(items)} items, and the limit is {MAX_PERMUTED}")
    return permutations(items)


def _any_of(options: list[Node]) -> Node:
    spoken = [option for option in dict.fromkeys(options) if option != NULL]
    if not spoken:
        return NULL
    return Repeat(choice_of(spoken), 0, 1) if NULL in options else choice_of(spoken)
