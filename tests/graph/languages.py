"""What a graph accepts, and what it should, both by brute force."""

import math
from itertools import product

import numpy as np

from wfst_hybrid._base.acceptor import WordAcceptor
from wfst_hybrid._base.arcs import LOW_BITS, UNIT
from wfst_hybrid.lexicon import Pronunciation


def acceptor(words, arcs, finals):
    """From arcs (source, target, word or None, cost), with state 0 as the start."""
    final_costs = np.full(1 + max([*finals, *(arc[1] for arc in arcs)]), np.inf, np.float32)
    final_costs[list(finals)] = list(finals.values())
    sources, targets = (np.array([arc[field] for arc in arcs], np.int32) for field in (0, 1))
    labels = np.array([words.index(arc[2]) + 1 if arc[2] else 0 for arc in arcs], np.int32)
    return WordAcceptor(tuple(words), 0, sources, targets, labels, np.array([a[3] for a in arcs], "f4"), final_costs)


def pronunciations(**words):
    return {word: [Pronunciation(tuple(each.split())) for each in text.split("|")] for word, text in words.items()}


def _keep_best(language, key, cost):
    language[key] = min(cost, language.get(key, math.inf))


def graph_language(graph, units, words, max_units=math.inf):
    """{(units, words): cost} over the paths that take no self-loop."""
    language, offsets, arcs = {}, graph.offsets.tolist(), graph.arcs.tolist()

    def walk(state, heard, said, cost):
        if math.isfinite(graph.final_costs[state]):
            _keep_best(language, (heard, said), cost + graph.final_costs[state])
        for index in range(offsets[2 * state], offsets[2 * state + 2]):
            label, word, arc_cost, target = arcs[index]
            emits = index < offsets[2 * state + 1]
            if not (emits and target == state and not label & UNIT) and len(heard) + emits <= max_units:
                unit = (units[(label & LOW_BITS) - 1],) if emits else ()
                walk(target, heard + unit, said + ((words[word - 1],) if word else ()), cost + arc_cost)

    walk(graph.start, (), (), 0.0)
    return language


def sentences(grammar, state=0):
    """Each path of an acyclic acceptor, with its cost."""
    if math.isfinite(grammar.final_costs[state]):
        yield (), float(grammar.final_costs[state])
    for arc in np.flatnonzero(grammar.sources == state):
        word = (grammar.words[grammar.labels[arc] - 1],) if grammar.labels[arc] else ()
        for rest, cost in sentences(grammar, grammar.targets[arc]):
            yield word + rest, cost + float(grammar.costs[arc])


def spelled_language(grammar, lexicon, inventory):
    """The same form, from rewriting the phones of each sentence, with and without each pause."""
    language = {}
    for words, cost in sentences(grammar):
        for variants, pauses in product(product(*map(lexicon.get, words)), product((0, 1), repeat=len(words) + 1)):
            spoken = [("sil",)] * pauses[0]
            for variant, pause in zip(variants, pauses[1:], strict=True):
                spoken += [variant.phones] + [("sil",)] * pause
            extra = sum(pauses) * math.log(2) - sum(math.log(each.probability) for each in variants)
            _keep_best(language, (tuple(inventory.spell(spoken)), words), cost + extra)
    return language


def scores_for(frames, units):
    """Scores that all but force one unit in each frame."""
    scores = np.full((len(frames), len(units)), -30, np.float32)
    scores[np.arange(len(frames)), [units.index(unit) for unit in frames]] = 0
    return scores
