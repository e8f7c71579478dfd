"""Random graphs, and searches that are too simple to be wrong."""

import math

import numpy as np

from wfst_hybrid.graph.arc_list import ArcList, flatten

COLUMNS = 4


def random_network(seed, states=7, arcs=24, words=3):
    """Epsilon arcs lead to later states only, so they form no cycle. Some of their costs are negative."""
    random = np.random.default_rng(seed)
    rows = [(state, 1 + state % COLUMNS, 0, random.uniform(0, 2), (state + 1) % states) for state in range(states)]
    for _ in range(arcs):
        source, target = random.integers(states, size=2).tolist()
        word = int(random.integers(1, words + 1)) * (random.random() < 0.4)
        if source < target and random.random() < 0.6:
            rows.append((source, 0, word, random.uniform(-1, 2), target))
        else:
            rows.append((source, int(random.integers(1, COLUMNS + 1)), word, random.uniform(0, 3), target))
    finals = {int(state): random.uniform(-1, 2) for state in random.integers(states, size=3)}
    return ArcList.from_rows(rows, finals)


def random_case(seed, frames, **sizes):
    transducer = random_network(seed, **sizes)
    return transducer, flatten(transducer, COLUMNS), np.random.default_rng(seed).normal(0, 3, (frames, COLUMNS))


def sentence_costs(transducer, scores, scale, penalty, keep=None):
    """The cost and graph cost of the best complete path for each word sequence. Each state keeps its `keep` best."""
    arcs = sorted(zip(transducer.sources.tolist(), transducer.arcs.tolist(), strict=True))

    def follow(old, new, frame):
        for source, (label, word, cost, target) in arcs:
            if bool(label) == (frame is not None):
                graph, acoustic = cost + penalty * bool(word), -scale * frame[label - 1] if label else 0
                for words, (total, so_far) in sorted(old[source].items(), key=lambda item: item[1])[:keep]:
                    longer, costs = (*words, word) if word else words, (total + graph + acoustic, so_far + graph)
                    new[target][longer] = min(costs, new[target].get(longer, costs))
        return new

    paths = [{(): (0.0, 0.0)} if state == transducer.start else {} for state in range(transducer.states)]
    follow(paths, paths, None)
    for frame in scores:
        paths = follow(paths, [{} for _ in paths], frame)
        follow(paths, paths, None)
    ended = {}
    for final, sentences in zip(transducer.final_costs.tolist(), paths, strict=True):
        for words, (total, graph) in sentences.items() if final < math.inf else ():
            ended[words] = min((total + final, graph + final), ended.get(words, (math.inf, 0)))
    return ended
