"""A plain reading of an automaton, to check the package against."""

import graphlib
import math

from wfst_hybrid.grammar import grammar_from_text


def jsgf(rules):
    return grammar_from_text(f"#JSGF V1.0;\ngrammar test;\n{rules}")


def abnf(rules):
    return grammar_from_text(f"#ABNF 1.0;\nlanguage en;\n{rules}")


def xml(rules, prolog=""):
    head = '<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" root="s">'
    return grammar_from_text(f"{prolog}{head}\n{rules}</grammar>")


def arcs_of(acceptor):
    words = [None, *acceptor.words]
    columns = acceptor.sources.tolist(), acceptor.labels.tolist(), acceptor.targets.tolist(), acceptor.costs.tolist()
    return [(source, words[label], target, cost) for source, label, target, cost in zip(*columns, strict=True)]


def language_of(arcs, start, final_costs, most_words):
    """The cost of each sentence of up to `most_words` words, by relaxing arcs until nothing changes."""
    best = {(start, ()): 0.0}
    queue = list(best)
    for state, words in queue:
        for source, word, target, cost in arcs:
            if source == state and len(longer := (*words, word) if word else words) <= most_words:
                total = best[state, words] + cost
                if total < best.get((target, longer), math.inf) - 1e-9:
                    best[target, longer] = total
                    queue.append((target, longer))
    sentences = {}
    for (state, words), cost in best.items():
        if (total := cost + final_costs.get(state, math.inf)) < sentences.get(" ".join(words), math.inf):
            sentences[" ".join(words)] = total
    return sentences


def language(acceptor, most_words=6):
    return language_of(arcs_of(acceptor), acceptor.start, dict(enumerate(acceptor.final_costs.tolist())), most_words)


def assert_well_formed(acceptor):
    """Trimmed, with no cycle of empty arcs."""
    arcs = arcs_of(acceptor)
    order = graphlib.TopologicalSorter()
    for source, word, target, _ in arcs:
        if word is None:
            order.add(target, source)
    order.prepare()
    states = set(range(len(acceptor.final_costs)))
    reached = {acceptor.start}
    useful = {state for state in states if acceptor.final_costs[state] < math.inf}
    for _ in states:
        reached |= {target for source, _, target, _ in arcs if source in reached}
        useful |= {source for source, _, target, _ in arcs if target in useful}
    assert reached == useful == states
