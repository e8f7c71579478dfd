"""From what the search kept to a word lattice."""

from collections.abc import Sequence

import numpy as np

from wfst_hybrid.lattice.model import WORD_ARC, Lattice, relinked
from wfst_hybrid.lattice.segments import cut_into_words
from wfst_hybrid.lattice.unique import best_of_each_sequence
from wfst_hybrid.search import Trellis

# A beam that is too wide for these is narrowed.
_MAX_OPEN_SEGMENTS = 4_000_000
_MAX_ARCS_PER_FRAME = 300
_MIN_ARC_LIMIT = 50_000
_NARROWER_BEAMS = (8.0, 4.0, 2.0, 1.0)


def build_lattice(trellis: Trellis, words: Sequence[str]) -> Lattice:
    """Every word sequence within the trellis's beam, with its best path. Word `n` of the graph is `words[n - 1]`."""
    timed = _with_all_timings(trellis, words)
    rows = best_of_each_sequence(
        timed.firsts, timed.arcs["target"].copy(), timed.arcs["word"].copy(), timed.costs, timed.distances()[1],
        float(trellis.beam), max(_MIN_ARC_LIMIT, _MAX_ARCS_PER_FRAME * trellis.frames),
    )  # fmt: skip
    return relinked(timed, rows)


def _with_all_timings(trellis: Trellis, words: Sequence[str]) -> Lattice:
    """A lattice that may have several paths for a word sequence."""
    # The trellis is pruned already. Pruning its segments as tightly would keep sets of nodes from merging later.
    for beam in (2 * trellis.beam, *(beam for beam in _NARROWER_BEAMS if beam < 2 * trellis.beam)):
        segments, fitted = cut_into_words(
            trellis.records, trellis.labels, trellis.outputs, trellis.detours, float(beam), _MAX_OPEN_SEGMENTS
        )
        if fitted:
            break
    segments = segments.take(np.argsort(segments["source"], kind="stable"))
    sources, targets = segments["source"], segments["target"]
    reached = np.concatenate([[0], trellis.records["cost"], trellis.records["cost"][-1:]])
    used = np.zeros(len(reached), bool)
    used[0] = used[targets] = True
    nodes = np.cumsum(used) - 1

    outputs = np.unique(np.append(segments["word"], 0))
    numbers: dict[str, int] = {}  # a word has several numbers in a graph with slots
    renumbered = np.array([0, *(numbers.setdefault(words[n - 1], len(numbers) + 1) for n in outputs[1:].tolist())])

    arcs = np.zeros(len(segments), WORD_ARC)
    arcs["source"], arcs["target"] = nodes[sources], nodes[targets]
    arcs["word"] = renumbered[np.searchsorted(outputs, segments["word"])]
    arcs["start"] = segments["start"]
    arcs["pause"] = segments["pause"]
    arcs["graph"] = segments["graph"] - trellis.word_penalty * (arcs["word"] != 0)
    costs = reached[targets] - reached[sources] + segments["slack"]
    arcs["acoustic"] = (costs - segments["graph"]) / trellis.acoustic_scale
    return Lattice(arcs, tuple(numbers), trellis.frames, trellis.acoustic_scale, trellis.word_penalty)
