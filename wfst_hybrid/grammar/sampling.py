"""Random sentences, drawn with the grammar's own probabilities."""

import math
import random
from collections.abc import Iterator
from functools import cache
from itertools import accumulate

from wfst_hybrid.acceptor import GARBAGE
from wfst_hybrid.grammar.expansion import require_sentences
from wfst_hybrid.grammar.model import Grammar
from wfst_hybrid.grammar.productions import START, Symbol
from wfst_hybrid.grammar.size import check_size
from wfst_hybrid.grammar.tree import Phrases

_MAX_STEPS = 1_000_000  # A recursion that is weighted never to stop must not hang.


def sample_sentences(grammar: Grammar, seed: int | None = None) -> Iterator[str]:
    """An endless stream of sentences, the same for the same `seed`. GARBAGE is written as three dots."""
    flat = grammar._productions
    require_sentences(grammar, flat)
    check_size(flat)
    generator = random.Random(seed)

    @cache
    def choices(symbol: int | Phrases) -> tuple[list[tuple[Symbol, ...]], list[float]]:
        if isinstance(symbol, Phrases):
            options: list[tuple[Symbol, ...]] = [(text,) for text in symbol.costs]
            costs = list(symbol.costs.values())
        else:
            options = [symbols for _, symbols in flat.spoken[symbol]]
            costs = [cost for cost, _ in flat.options[symbol]]
        lowest = min(costs)
        return options, list(accumulate(math.exp(lowest - cost) for cost in costs))

    def sentence() -> str:
        words: list[str] = []
        pending: list[Symbol] = [START]
        latest = START
        for _ in range(_MAX_STEPS):
            if not pending:
                return " ".join(words)
            if isinstance(symbol := pending.pop(), str):
                words.append("..." if symbol == GARBAGE else symbol)
                continue
            latest = symbol if isinstance(symbol, int) else latest
            options, totals = choices(symbol)
            pending += reversed(generator.choices(options, cum_weights=totals)[0])
        raise flat.error(latest, f"sentences of <{flat.owners[latest]}> are too long to sample: it hardly ever stops")

    return iter(sentence, None)
