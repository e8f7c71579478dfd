"""A word lattice, and what can be read from it."""

import heapq
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, islice

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE, SPELLED
from wfst_hybrid._base.jit import Array, DoubleRows, Doubles, FloatRows, IntRows, Ints, compiled, seldom
from wfst_hybrid.search.path import Span

# Passes over a lattice's arcs, which are sorted by source and lead to later nodes.

_INSERTION_BIAS = 1e-5  # makes a word prefer an empty place in the guess to none, as in Kaldi
_MATCH, _INSERT, _DELETE = 0, 1, 2


def distances(sources: Array, targets: Array, costs: Array, nodes: int, summed: bool) -> tuple[Array, Array]:
    """Each node's cost from the start and to the end: of the best path or, if `summed`, of all paths together."""
    table = np.full((2, nodes), np.inf)
    table[0, 0] = table[1, nodes - 1] = 0
    _fill_distances(sources, targets, costs, summed, table)
    return table[0], table[1]


@compiled
def _fill_distances(sources: Ints, targets: Ints, costs: Doubles, summed: bool, table: DoubleRows) -> None:
    for side in range(2):
        for step in range(len(costs)):
            arc = len(costs) - 1 - step if side else step
            here, there = (targets[arc], sources[arc]) if side else (sources[arc], targets[arc])
            old, new = table[side, there], table[side, here] + costs[arc]
            table[side, there] = min(old, new)
            if summed and max(old, new) < np.inf:
                table[side, there] -= np.log1p(np.exp(-abs(old - new)))


def fewest_errors(sources: Array, targets: Array, words: Array, nodes: int, reference: Array) -> int:
    """The least edit distance from any path to `reference`. Word 0 is no word."""
    table = np.full((nodes, len(reference) + 1), 1 << 30, np.int32)
    table[0] = np.arange(len(reference) + 1)
    _fill_errors(sources, targets, words, reference, table)
    return int(table[-1, -1])


@seldom
@compiled
def _fill_errors(sources: Ints, targets: Ints, words: Ints, reference: Ints, table: IntRows) -> None:
    for arc in range(len(words)):
        before = table[sources[arc]]
        after = table[targets[arc]]
        word = words[arc]
        after[0] = min(after[0], before[0] + (word != 0))
        for place in range(len(reference)):
            paired = before[place] + (word != reference[place])
            after[place + 1] = min(after[place + 1], paired, before[place + 1] + (word != 0), after[place] + 1)


def _align_arc(before: Array, word: int, guess: Array, errors: Array, edits: Array) -> None:
    insertion = 1 + _INSERTION_BIAS if word else 0.0
    errors[0] = before[0] + insertion
    for place in range(1, len(guess)):
        best, edit = before[place - 1] + (word != guess[place]), _MATCH
        if before[place] + insertion < best:
            best, edit = before[place] + insertion, _INSERT
        if errors[place - 1] + (guess[place] != 0) < best:
            best, edit = errors[place - 1] + (guess[place] != 0), _DELETE
        errors[place] = best
        edits[place] = edit


def align_with_guess(
    sources: Array, targets: Array, words: Array, shares: Array, nodes: int, guess: Array
) -> tuple[float, Array, Array]:
    """The recursion of Xu, Povey, Mangu and Zhu for the expected edit distance between a lattice and a guess.

    `shares` is each arc's part of the probability of reaching its target. `guess[0]` is unused. Also return the
    probability of each word at each place of the guess, and the arc that gives most of it.
    """
    errors, flows = np.zeros((2, nodes, len(guess)), np.float32)
    votes, largest = np.zeros((2, len(guess), words.max() + 1))
    backers = np.zeros(votes.shape, np.int32)
    row, edits = np.empty(len(guess)), np.empty(len(guess), np.int32)
    _vote(sources, targets, words, shares, guess, errors, flows, votes, largest, backers, row, edits)
    return float(errors[-1, -1]), votes, backers


@seldom
@compiled
def _vote(
    sources: Ints, targets: Ints, words: Ints, shares: Doubles, guess: Ints, errors: FloatRows, flows: FloatRows,
    votes: DoubleRows, largest: DoubleRows, backers: IntRows, row: Doubles, edits: Ints,
) -> None:  # fmt: skip
    nodes, places = errors.shape
    for place in range(1, places):
        errors[0, place] = errors[0, place - 1] + (guess[place] != 0)
    for arc in range(len(words)):
        _align_arc(errors[sources[arc]], words[arc], guess, row, edits)
        for place in range(places):
            errors[targets[arc], place] += shares[arc] * row[place]
    flows[nodes - 1, places - 1] = 1
    for arc in range(len(words) - 1, -1, -1):
        source = sources[arc]
        word = words[arc]
        flow = 0.0
        _align_arc(errors[source], word, guess, row, edits)
        for place in range(places - 1, 0, -1):
            flow += shares[arc] * flows[targets[arc], place]
            if edits[place] == _DELETE:
                votes[place, 0] += flow
                continue
            flows[source, place - (edits[place] == _MATCH)] += flow
            if edits[place] == _MATCH:
                votes[place, word] += flow
                if flow > largest[place, word]:
                    largest[place, word] = flow
                    backers[place, word] = arc
            flow = 0.0
        flows[source, 0] += flow + shares[arc] * flows[targets[arc], 0]
    flow = 0.0
    for place in range(places - 1, 0, -1):
        flow += flows[0, place]
        votes[place, 0] += flow


# A word, or none if it is 0, with the pause after it. The word lasts from `start` until `pause`, or until the next
# word starts if that is NaN. `graph` is without the word penalty, and `acoustic` is less the unscaled scores.
WORD_ARC = np.dtype(
    [
        *[(name, "i4") for name in ("source", "target", "word")],
        *[(name, "f8") for name in ("start", "pause", "graph", "acoustic")],
    ],
    align=True,
)
_MAX_MBR_ROUNDS = 10
_MAX_REPEATS = 10_000  # paths that differ only in garbage, which an n-best list passes over
_COST_DIGITS = 6


@dataclass(frozen=True)
class Hypothesis:
    words: tuple[str, ...]
    spans: tuple[Span, ...]  # each word's start and end, in frames
    cost: float  # graph cost, word penalties and scaled acoustic cost
    posterior: float


@dataclass(frozen=True, eq=False)
class Lattice:
    """Paths lead from node 0 to the last node, one for each word sequence. Times are in frames.

    The arcs are sorted by source, lead to later nodes, and all lie on a path.
    """

    arcs: np.ndarray  # WORD_ARC
    words: tuple[str, ...]  # word `n` of an arc is `words[n - 1]`
    frames: int
    acoustic_scale: float
    word_penalty: float

    @cached_property
    def nodes(self) -> int:
        return int(self.arcs["target"].max()) + 1

    @cached_property
    def costs(self) -> np.ndarray:
        arcs = self.arcs
        return arcs["graph"] + self.acoustic_scale * arcs["acoustic"] + self.word_penalty * (arcs["word"] != 0)

    @cached_property
    def firsts(self) -> np.ndarray:
        """Node `n` has the arcs `firsts[n]:firsts[n + 1]`."""
        return np.searchsorted(self.arcs["source"], np.arange(self.nodes + 1))

    @cached_property
    def times(self) -> np.ndarray:
        """Each node's frame: the earliest start of the words that leave it."""
        times = np.append(np.minimum.reduceat(self.arcs["start"], self.firsts[:-2]), self.frames)
        times[0] = 0
        return times

    @cached_property
    def ends(self) -> np.ndarray:
        """Where each arc's word ends."""
        return np.maximum(np.fmin(self.arcs["pause"], self.times[self.arcs["target"]]), self.arcs["start"])

    @cached_property
    def posteriors(self) -> np.ndarray:
        """The probability of each arc."""
        before, after = self._summed
        return np.exp(after[0] - before[self.arcs["source"]] - self.costs - after[self.arcs["target"]])

    def reweighted(self, acoustic_scale: float, word_penalty: float) -> "Lattice":
        return replace(self, acoustic_scale=acoustic_scale, word_penalty=word_penalty)

    def best(self) -> Hypothesis:
        return self.nbest(1)[0]

    def nbest(self, size: int) -> list[Hypothesis]:
        """The cheapest word sequences, best first. There may be fewer than `size`."""
        return [self._hypothesis(path) for path in self.best_paths(size)]

    def best_paths(self, size: int) -> list[list[int]]:
        """The arcs of the `nbest`."""
        found: dict[bytes, list[int]] = {}
        for path in islice(self._paths(), size + _MAX_REPEATS):
            found.setdefault(self._spoken[path][self._spoken[path] != 0].tobytes(), path)
            if len(found) >= size:
                break
        return list(found.values())

    def word_posteriors(self, words: Sequence[str], spans: Sequence[Span]) -> np.ndarray:
        """For each word, the most probability that its arcs have together at any moment of its span."""
        result = np.zeros(len(words))
        for index, (word, (start, end)) in enumerate(zip(words, spans, strict=True)):
            arcs = np.flatnonzero(self.arcs["word"] == self._numbers.get(word, -1))
            starts = self.arcs["start"][arcs, None]
            moments = np.arange(start + 0.25, max(end, start + 0.5), 0.5)
            covers = (starts <= moments) & (moments < np.maximum(self.ends[arcs, None], starts + 0.5))
            result[index] = (self.posteriors[arcs] @ covers).max()
        return np.minimum(result, 1)

    def oracle_errors(self, reference: Sequence[str]) -> int:
        """The fewest word errors that any path makes. Letter case is ignored."""
        folded = {word.casefold(): number for word, number in self._numbers.items()}
        numbers = np.array([0, *(folded[word.casefold()] for word in self.words)], np.int32)
        wanted = np.array([folded.get(word.casefold(), -1) for word in reference], np.int32)
        return fewest_errors(*self._ends, numbers[self._spoken], self.nodes, wanted)

    def least_risky(self, candidates: Iterable[Hypothesis] | None = None) -> Hypothesis:
        """The words with the fewest expected errors: one of `candidates`, or else any, starting from the best path.

        Those need not form a path. Then their cost is that of the best path, and their posterior is 0.
        """
        if candidates is not None:
            return min(
                candidates, key=lambda each: self._align([self._numbers[w] for w in each.words if w != GARBAGE])[0]
            )
        best = self.best()
        guess = [self._numbers[word] for word in best.words if word != GARBAGE]
        first = guess
        arcs = []
        for _ in range(_MAX_MBR_ROUNDS):
            _, votes, backers = self._align(guess)
            winners = votes.argmax(axis=1)
            arcs = backers[np.flatnonzero(winners), winners[winners != 0]].tolist()
            if guess == (guess := winners[winners != 0].tolist()):
                break
        if guess == first:
            return best
        starts = np.maximum.accumulate(self.arcs["start"][arcs])
        ends = np.clip(self.ends[arcs], starts, np.append(starts[1:], self.frames))
        spans = tuple(zip(starts.tolist(), ends.tolist(), strict=True))
        return Hypothesis(tuple(self.words[number - 1] for number in guess), spans, best.cost, 0.0)

    def distances(self, summed: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Each node's cost from the start and to the end: of the best path or, if `summed`, of all together."""
        return distances(*self._ends, self.costs, self.nodes, summed)

    @cached_property
    def _summed(self) -> tuple[np.ndarray, np.ndarray]:
        return self.distances(summed=True)

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        return self.arcs["source"].copy(), self.arcs["target"].copy()

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self.words, 1)}

    @cached_property
    def _spoken(self) -> np.ndarray:
        """Each arc's word, with garbage as none."""
        return np.where(self.arcs["word"] == self._numbers.get(GARBAGE, 0), np.int32(0), self.arcs["word"])

    def _align(self, words: Sequence[int]) -> tuple[float, np.ndarray, np.ndarray]:
        guess = np.zeros(2 * len(words) + 2, np.int32)  # with an empty place around each word, where one may be added
        guess[2::2] = words
        sources, targets = self._ends
        before = self._summed[0]
        shares = np.exp(before[targets] - before[sources] - self.costs)
        return align_with_guess(sources, targets, self._spoken, shares, self.nodes, guess)

    def _paths(self) -> Iterator[list[int]]:
        """All paths, best first. Each is the best way to go on from a turning off an earlier one."""
        sources, targets = self._ends
        remaining = self.distances()[1]
        detours = (self.costs + remaining[targets] - remaining[sources]).round(_COST_DIGITS)
        order = np.lexsort((detours, sources))
        firsts = self.firsts
        serials = count(1)
        heap: list[tuple[float, int, list[int], int, int]] = [(0.0, 0, [], 0, 0)]
        while heap:
            excess, _, path, shared, rank = heapq.heappop(heap)
            path = path[:shared]
            while True:
                path.append(int(arc := order[rank]))
                if rank + 1 < firsts[sources[arc] + 1]:
                    longer = excess - detours[arc] + detours[order[rank + 1]]
                    heapq.heappush(heap, (longer, next(serials), path, len(path) - 1, rank + 1))
                if targets[arc] == self.nodes - 1:
                    break
                rank = firsts[targets[arc]]
            yield path

    def _hypothesis(self, path: list[int]) -> Hypothesis:
        arcs = self.arcs[path]
        cost = float(self.costs[path].sum())
        ends = np.fmin(arcs["pause"], np.append(arcs["start"][1:], self.frames))
        said = arcs["word"] != 0
        return Hypothesis(
            tuple(self.words[number - 1] for number in arcs["word"][said]),
            tuple(zip(arcs["start"][said].tolist(), ends[said].tolist(), strict=True)),
            cost,
            min(1.0, math.exp(self._summed[1][0] - cost)),
        )


def concatenate(pieces: Sequence[tuple[int, Lattice]]) -> Lattice:
    """One lattice for a recording, from those of its pieces, each with its first frame."""
    numbers: dict[str, int] = {}
    parts = []
    nodes = 0
    for first_frame, piece in pieces:
        arcs = piece.arcs.copy()
        arcs["pause"][np.isnan(arcs["pause"]) & (arcs["target"] == piece.nodes - 1)] = piece.frames
        arcs["word"] = np.array([0, *(numbers.setdefault(word, len(numbers) + 1) for word in piece.words)])[
            arcs["word"]
        ]
        for name, shift in (("source", nodes), ("target", nodes), ("start", first_frame), ("pause", first_frame)):
            arcs[name] += shift
        parts.append(arcs)
        nodes += piece.nodes - 1
    arcs = np.concatenate(parts, dtype=WORD_ARC)
    return replace(piece, arcs=arcs, words=tuple(numbers), frames=first_frame + piece.frames)


def relinked(lattice: Lattice, rows: np.ndarray, graph_costs: np.ndarray | None = None) -> Lattice:
    """A lattice of copies of arcs. Each row is a new source, a new target and an old arc; node 0 is the start.

    Each new node must stand for one old node. All that stand for the end become one, and dead ends are dropped.
    """
    arcs = lattice.arcs.take(rows[:, 2])
    size = rows[:, :2].max() + 1
    if graph_costs is not None:
        arcs["graph"] = graph_costs
    originals = np.zeros(size, np.int64)
    originals[rows[:, 1]] = arcs["target"]
    ranks = np.empty(size, np.int32)
    ranks[np.argsort(originals, kind="stable")] = np.arange(size)
    ranks[originals == lattice.nodes - 1] = size - 1
    order = np.argsort(ranks[rows[:, 0]], kind="stable")
    sources, targets = ranks[rows[order, 0]], ranks[rows[order, 1]]
    alive = np.isfinite(np.add(*distances(sources, targets, np.zeros(len(order)), size, False)))
    kept = alive[sources] & alive[targets]
    numbers = np.cumsum(alive) - 1
    arcs = arcs.take(order[kept])
    arcs["source"], arcs["target"] = numbers[sources[kept]], numbers[targets[kept]]
    return replace(lattice, arcs=arcs)


# Lattices in the text formats of Kaldi and HTK.


def kaldi_symbols(words: Sequence[str]) -> dict[str, int]:
    """The number of each of a graph's words, as in the `words.txt` that `export` writes."""
    return {word: number for number, word in reversed(list(enumerate(words, 1)))}


def to_kaldi(lattice: Lattice, name: str, symbols: Mapping[str, int]) -> str:
    """An entry of a text archive of compact lattices. As in Kaldi, acoustic costs are unscaled.

    Graph costs hold the word penalty. There are no transition IDs: each frame is a 1, which keeps the times.
    """
    arcs = lattice.arcs
    frames = np.floor(lattice.times).astype(int)
    for arc in np.flatnonzero(frames[arcs["target"]] < frames[arcs["source"]]):
        frames[arcs["target"][arc]] = frames[arcs["source"][arc]]
    numbers = [0, *(symbols.get(word) or symbols[SPELLED] for word in lattice.words)]  # Spellings have no numbers.
    lines = ["_".join(name.split()) + " "]
    for source, target, word, _, _, graph, acoustic in arcs.tolist():
        costs = f"{graph + lattice.word_penalty * bool(word):.7g},{acoustic:.7g}"
        lines.append(f"{source}\t{target}\t{numbers[word]}\t{costs},{('1_' * (frames[target] - frames[source]))[:-1]}")
    return "\n".join([*lines, f"{lattice.nodes - 1}\t0,0,", "", ""])


def to_slf(lattice: Lattice, name: str, frame_shift: float) -> str:
    """HTK's standard lattice format, with words on links. A pause is a link of its own, with the word !NULL."""
    times = lattice.times.tolist()
    links = []
    names = ["!NULL", *("!NULL" if word == GARBAGE else _escaped(word) for word in lattice.words)]
    for (source, target, word, start, _, graph, acoustic), end in zip(lattice.arcs.tolist(), lattice.ends, strict=True):
        if word and start >= times[source] + 1:
            links.append(f"S={source} E={len(times)} W=!NULL a=0 l=0")
            source = len(times)
            times.append(start)
        if word and end < times[target]:
            links.append(f"S={len(times)} E={target} W=!NULL a=0 l=0")
            target = len(times)
            times.append(end)
        links.append(f"S={source} E={target} W={names[word]} a={-acoustic + 0:.4f} l={-graph + 0:.4f}")
    header = [
        "VERSION=1.0",
        f"UTTERANCE={_escaped(name)}",
        f"lmscale=1 acscale={lattice.acoustic_scale:g} wdpenalty={0 - lattice.word_penalty:g}",
        f"start=0 end={lattice.nodes - 1}",
        f"N={len(times)} L={len(links)}",
    ]
    nodes = [f"I={node} t={time * frame_shift:.3f}" for node, time in enumerate(times)]
    return "\n".join([*header, *nodes, *(f"J={number} {link}" for number, link in enumerate(links)), ""])


def _escaped(text: str) -> str:
    """HTK reads a backslash as an escape, and a quote at the start as the start of a string."""
    return re.sub(r"""^['"]|\\""", r"\\\g<0>", "_".join(text.split()))
