"""Small lattices, and all their paths."""

import math

import numpy as np

from tests.search.oracle import random_case, sentence_costs
from wfst_hybrid.search.beam_search import BeamSearch, SearchSettings
from wfst_hybrid.search.lattice.building import build_lattice
from wfst_hybrid.search.lattice.model import WORD_ARC, Lattice

WORDS = ("a", "b", "c")
SCALE = 0.7


def random_lattice(seed, beam=5.0, penalty=0.5, frames=5):
    """The lattice of a random graph and scores, and the cost and graph cost of every sentence, by brute force."""
    transducer, graph, scores = random_case(seed, frames)
    decoder = BeamSearch(graph, SearchSettings(math.inf, 10**9, SCALE, penalty), lattice_beam=beam)
    decoder.decode(scores)
    costs = sentence_costs(transducer, scores, SCALE, penalty)
    return build_lattice(decoder.trellis(), WORDS), {tuple(WORDS[n - 1] for n in key): costs[key] for key in costs}


def parallel(costs):
    """A path for each sentence, with ten frames for each word."""
    words = tuple(dict.fromkeys(" ".join(costs).split()))
    end, rows = sum(len(text.split()) - 1 for text in costs) + 1, []
    nodes = iter(range(1, end))
    for text, cost in costs.items():
        source = 0
        for place, word in enumerate(text.split(), 1):
            target = end if place == len(text.split()) else next(nodes)
            rows.append((source, target, words.index(word) + 1, 10 * place - 10, math.nan, 0, cost * (place == 1)))
            source = target
    return Lattice(np.array(sorted(rows), WORD_ARC), words, 10 * max(len(text.split()) for text in costs), 1.0, 0.0)


def all_paths(lattice):
    """Each path's words and arcs."""
    paths = [[((), ())], *([] for _ in range(lattice.nodes - 1))]
    for index, (source, target, word, *_) in enumerate(lattice.arcs.tolist()):
        said = (lattice.words[word - 1],) if word else ()
        paths[target] += [(words + said, (*path, index)) for words, path in paths[source]]
    return [(words, list(path)) for words, path in paths[-1]]


def edit_distance(first, second):
    row = list(range(len(second) + 1))
    for word in first:
        above, row = row, [row[0] + 1]
        for place, other in enumerate(second):
            row.append(min(above[place] + (word != other), above[place + 1] + 1, row[-1] + 1))
    return row[-1]
