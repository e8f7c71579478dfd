"""Making one word of G out of tokens that are read together, such as `$5 million` or `March 15`."""

import math
from dataclasses import replace
from functools import lru_cache
from itertools import groupby

from wfst_hybrid.grammar.productions import Production, Productions, Symbol
from wfst_hybrid.grammar.tree import Phrases
from wfst_hybrid.text import english, group_tokens

MAX_COMBINATIONS = 2_000  # of two neighbouring lists; twelve months and their days make 372

_Costs = dict[str, float]  # of each phrase in a list; the empty one makes the list optional


@lru_cache(maxsize=4096)
def words_of(phrase: str) -> tuple[str, ...]:
    """The words of G for a phrase."""
    if " " in phrase and (not phrase.isascii() or english.has_numeral(phrase)):
        return tuple(group.text for group in group_tokens(phrase.split(" ")))
    return tuple(phrase.split(" "))


def with_joined_tokens(flat: Productions) -> Productions:
    """The same sentences at the same costs. No word reaches across the edge of a tag or a slot."""
    lists: dict[int, _Costs] = {}
    for group in flat.groups:
        if group[0] not in flat.tags:
            lists[group[0]] = _as_list(flat.spoken[group[0]], lists)
    spoken = [[Production(cost, _joined(symbols, lists)) for cost, symbols in options] for options in flat.spoken]
    return replace(flat, spoken=spoken)


def _as_list(options: list[Production], lists: dict[int, _Costs]) -> _Costs:
    """The phrases of a nonterminal that is a short choice among tokens and lists; otherwise none."""
    costs: _Costs = {}
    for cost, symbols in options:
        inner = _phrases(symbols[0], lists) if symbols else {"": 0.0}
        if len(symbols) > 1 or not 0 < len(inner) <= MAX_COMBINATIONS - len(costs) or costs.keys() & inner.keys():
            return {}
        costs |= {phrase: cost + inner_cost for phrase, inner_cost in inner.items()}
    return costs


def _phrases(symbol: Symbol, lists: dict[int, _Costs]) -> _Costs:
    if isinstance(symbol, int):
        return lists.get(symbol, {})
    if isinstance(symbol, Phrases):
        return symbol.costs
    return {symbol: 0.0} if _is_token(symbol) and len(words_of(symbol)) == 1 else {}


def _joined(symbols: tuple[Symbol, ...], lists: dict[int, _Costs]) -> tuple[Symbol, ...]:
    if len(symbols) < 2:
        return symbols
    joined: list[Symbol] = []
    for symbol in _with_joined_runs(symbols):
        if joined and (combined := _combined(_phrases(joined[-1], lists), _phrases(symbol, lists))):
            joined[-1] = combined
        else:
            joined.append(symbol)
    return tuple(joined)


def _is_token(symbol: Symbol) -> bool:
    return isinstance(symbol, str) and not symbol.startswith("\n")  # as GARBAGE and slots do


def _with_joined_runs(symbols: tuple[Symbol, ...]) -> list[Symbol]:
    joined: list[Symbol] = []
    for are_tokens, run in groupby(symbols, _is_token):
        joined += [group.text for group in group_tokens(list(map(str, run)))] if are_tokens else run
    return joined


def _combined(left: _Costs, right: _Costs) -> Phrases | None:
    """One list for two, as in `($5 | $10) [million]`, if any of their phrases are read together."""
    if not 1 < len(left) * len(right) <= MAX_COMBINATIONS or not english.has_numeral(" ".join([*left, *right])):
        return None
    pairs = [(first, second) for first in left for second in right]
    if not any(_are_read_together(first, second) for first, second in pairs):
        return None
    weights = {f"{first} {second}".strip(): math.exp(-left[first] - right[second]) for first, second in pairs}
    # A list has distinct phrases, none of them empty, that share a probability of one.
    is_list = len(weights) == len(pairs) and "" not in weights and math.isclose(math.fsum(weights.values()), 1)
    return Phrases(tuple(weights), tuple(weights.values())) if is_list else None


def _are_read_together(first: str, second: str) -> bool:
    return bool(first and second) and words_of(f"{first} {second}") != words_of(first) + words_of(second)
