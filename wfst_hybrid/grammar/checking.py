"""What a grammar's author should know about it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from wfst_hybrid.acceptor import GARBAGE, WordAcceptor
from wfst_hybrid.grammar.digraph import Successors, components
from wfst_hybrid.grammar.expansion import to_acceptor
from wfst_hybrid.grammar.homophones import HomophoneSearch, Pronunciations
from wfst_hybrid.grammar.model import Grammar
from wfst_hybrid.grammar.subsets import Subsets, TooMuchWorkError

MAX_PAIRS = 100
MAX_COUNT = 10**100
_BUDGET = 1_000_000  # Steps for each question: a few seconds.

Precision = Literal["exact", "at most", "at least", "infinite", "unknown"]


@dataclass(frozen=True)
class GrammarReport:
    rules: int
    unused_rules: tuple[str, ...]  # Those of the main file that neither a public nor an active rule leads to.
    states: int
    arcs: int
    sentences: int | None  # Distinct ones. None if "infinite" or "unknown".
    sentences_precision: Precision
    homophones: tuple[tuple[str, str], ...]
    homophones_complete: bool  # False if the search stopped at one of its limits.


def check_grammar(grammar: Grammar, pronunciations: Pronunciations | None = None) -> GrammarReport:
    """Compile the grammar and describe it. Homophones are sought among the words that have `pronunciations`."""
    acceptor = to_acceptor(grammar)
    used = set(grammar._reachable([*grammar.active, *grammar.public_rules]))
    own = [name for name, rule in grammar._rules.items() if rule.path == grammar._path]
    automaton = Subsets(acceptor, _BUDGET)
    sentences, precision = _count_sentences(acceptor, automaton)
    automaton.budget = _BUDGET
    homophones, complete = _find_homophones(automaton, pronunciations or {})
    return GrammarReport(
        rules=len(own),
        unused_rules=tuple(name for name in own if name not in used),
        states=len(acceptor.final_costs),
        arcs=len(acceptor.labels),
        sentences=sentences,
        sentences_precision=precision,
        homophones=homophones,
        homophones_complete=complete,
    )


def _count_sentences(acceptor: WordAcceptor, automaton: Subsets) -> tuple[int | None, Precision]:
    def targets(state: int) -> list[int]:
        return automaton.empty_arcs[state] + [target for _, target in automaton.word_arcs[state]]

    derivations = _count_paths(acceptor.start, targets, automaton.finals.__contains__)
    if derivations == math.inf or GARBAGE in acceptor.words:
        return None, "infinite"
    try:
        count = int(_count_paths(0, lambda state: automaton.moves(state).values(), automaton.is_final))
    except TooMuchWorkError:
        return (int(derivations), "at most") if derivations < MAX_COUNT else (None, "unknown")
    return count, "exact" if count < MAX_COUNT else "at least"


def _count_paths(start: int, successors: Successors, is_final: Callable[[int], bool]) -> float:
    """The paths through a trimmed automaton, up to `MAX_COUNT`; infinite if it has a cycle."""
    paths: dict[int, int] = {}
    for state, *others in components([start], successors):
        if others or state in successors(state):
            return math.inf
        paths[state] = min(MAX_COUNT, is_final(state) + sum(paths[target] for target in successors(state)))
    return paths[start]


def _find_homophones(automaton: Subsets, pronunciations: Pronunciations) -> tuple[tuple[tuple[str, str], ...], bool]:
    pairs: set[tuple[str, str]] = set()
    try:
        for pair in HomophoneSearch(automaton, pronunciations).pairs() if pronunciations else ():
            if len(pairs) == MAX_PAIRS and pair not in pairs:
                raise TooMuchWorkError
            pairs.add(pair)
    except TooMuchWorkError:
        return tuple(sorted(pairs)), False
    return tuple(sorted(pairs)), True
