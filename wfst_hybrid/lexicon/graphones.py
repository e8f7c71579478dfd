"""The guesser's kernels: aligning letters with phones, and searching for a spelling's best paths."""

import math
from collections.abc import Sequence

import numpy as np

from wfst_hybrid._base.jit import DoubleRows, FloatRows, Floats, IntRows, Ints, Longs, compiled, seldom

# Finding which phones each letter of a word stands for, by expectation maximisation.

_ITERATIONS = 12
_MAX_PHONES_PER_LETTER = 6
_MAX_PHONES = 200
_FLOOR = 1e-30

Graphone = tuple[str, tuple[str, ...]]


def align(pairs: Sequence[tuple[str, tuple[str, ...]]]) -> list[list[Graphone]]:
    """Split each spelling and its phones into graphones. Abbreviations, with too many phones to split, are left out."""
    pairs = [(word, phones) for word, phones in pairs if len(phones) <= _MAX_PHONES]
    if not pairs:
        return []
    # Two phones to a letter are enough for an alphabet. Scripts that write syllables need more.
    needed = np.quantile([len(phones) / len(word) for word, phones in pairs], 0.98)
    widest = min(max(2, math.ceil(needed)), _MAX_PHONES_PER_LETTER)
    pairs = [(word, phones) for word, phones in pairs if len(phones) <= widest * len(word)]
    if not pairs:
        return []

    letter_ids: dict[str, int] = {}
    chunk_ids: dict[tuple[str, ...], int] = {(): 0}
    letters = np.array([letter_ids.setdefault(each, len(letter_ids)) for word, _ in pairs for each in word], np.int32)
    # For each place in a pronunciation, the runs of 0 to `widest` phones that end there.
    runs = (p[max(end - n, 0) : end] for _, p in pairs for end in range(len(p) + 1) for n in range(widest + 1))
    chunks = np.fromiter((chunk_ids.setdefault(run, len(chunk_ids)) for run in runs), np.int32).reshape(-1, widest + 1)
    word_starts = np.cumsum([0, *(len(word) for word, _ in pairs)])
    chunk_starts = np.cumsum([0, *(len(phones) + 1 for _, phones in pairs)])

    # Starting with a preference for one phone to a letter keeps small lexicons from settling on shifted alignments.
    preference = np.array([0.1 ** abs(len(chunk) - 1) for chunk in chunk_ids], np.float32)
    probabilities = np.tile(preference, (len(letter_ids), 1))
    words = letters, word_starts, chunks, chunk_starts
    grid = np.diff(word_starts).max() + 1, np.diff(chunk_starts).max()  # of letters read and phones read
    for _ in range(_ITERATIONS):
        counts = np.zeros(probabilities.shape)
        _add_expected_counts(*words, probabilities, np.empty(grid), np.empty(grid), counts)
        probabilities = (counts / (counts.sum(axis=1, keepdims=True) + _FLOOR) + _FLOOR).astype(np.float32)
    widths = np.zeros(len(letters), np.int32)
    _find_best_widths(*words, np.log(probabilities), np.empty(grid), np.empty(grid, np.int32), widths)

    aligned = []
    shared = dict[Graphone, Graphone]()
    for (word, phones), start in zip(pairs, word_starts.tolist(), strict=False):
        graphones = []
        place = 0
        for letter, width in zip(word, widths[start : start + len(word)].tolist(), strict=True):
            graphone = (letter, phones[place : place + width])
            graphones.append(shared.setdefault(graphone, graphone))
            place += width
        aligned.append(graphones)
    return aligned


@seldom
@compiled
def _add_expected_counts(
    letters: Ints, word_starts: Longs, chunks: IntRows, chunk_starts: Longs, table: FloatRows, forward: DoubleRows,
    backward: DoubleRows, counts: DoubleRows,
) -> None:  # fmt: skip
    """Forward-backward over each word's grid of (letters read, phones read)."""
    for word in range(len(word_starts) - 1):
        spelling = letters[word_starts[word] : word_starts[word + 1]]
        runs = chunks[chunk_starts[word] : chunk_starts[word + 1]]
        forward[: len(spelling) + 1, : len(runs)] = 0
        backward[: len(spelling) + 1, : len(runs)] = 0
        forward[0, 0] = 1
        for i in range(len(spelling)):
            for j in range(len(runs)):
                for width in range(min(j + 1, runs.shape[1])):
                    forward[i + 1, j] += forward[i, j - width] * table[spelling[i], runs[j, width]]
        end = len(spelling), len(runs) - 1
        if forward[end] < 1e-300:
            continue
        backward[end] = 1 / forward[end]
        for i in range(len(spelling) - 1, -1, -1):
            for j in range(len(runs)):
                for width in range(min(j + 1, runs.shape[1])):
                    onward = table[spelling[i], runs[j, width]] * backward[i + 1, j]
                    backward[i, j - width] += onward
                    counts[spelling[i], runs[j, width]] += forward[i, j - width] * onward


@seldom
@compiled
def _find_best_widths(
    letters: Ints, word_starts: Longs, chunks: IntRows, chunk_starts: Longs, log_table: FloatRows, best: DoubleRows,
    choices: IntRows, widths: Ints,
) -> None:  # fmt: skip
    """The number of phones that each letter takes on its word's best path."""
    for word in range(len(word_starts) - 1):
        spelling = letters[word_starts[word] : word_starts[word + 1]]
        runs = chunks[chunk_starts[word] : chunk_starts[word + 1]]
        best[: len(spelling) + 1, : len(runs)] = -np.inf
        choices[: len(spelling), : len(runs)] = 0
        best[0, 0] = 0
        for i in range(len(spelling)):
            for j in range(len(runs)):
                for width in range(min(j + 1, runs.shape[1])):
                    score = best[i, j - width] + log_table[spelling[i], runs[j, width]]
                    if score > best[i + 1, j] + 1e-6:  # the margin settles ties, as in `ll`, the same way in every word
                        best[i + 1, j] = score
                        choices[i, j] = width
        j = len(runs) - 1
        for i in range(len(spelling) - 1, -1, -1):
            widths[word_starts[word] + i] = choices[i, j]
            j -= choices[i, j]


# Beam search for a spelling's best paths through a guesser's transducer.

_BEAM = 10.0
_MAX_PATHS = 40
_MAX_BACKOFFS = 32  # more than any model has, so that a cycle in a damaged file can't hang the search


def best_paths(transducer: Sequence[np.ndarray], start: int, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best graphone sequences and their costs, where step `i` takes a graphone from the range `ranges[i]`.

    Paths that meet in a state are not merged, since the runners-up are wanted too.
    """
    states, parents, taken = np.zeros((3, len(ranges) + 1, _MAX_PATHS), np.int32)
    totals = np.zeros(states.shape)
    seen_by = np.zeros(ranges[-1, 1], np.int32)  # the last path that found each graphone at a higher order
    paths = np.zeros((_MAX_PATHS, len(ranges)), np.int32)
    count = _search(*transducer, start, ranges, states, totals, parents, taken, seen_by, paths)
    return paths[:count], totals[-1, :count]


@compiled
def _search(
    first_arcs: Ints, graphones: Ints, targets: Ints, costs: Floats, backoff_targets: Ints, backoff_costs: Floats,
    start: int, ranges: IntRows, states: IntRows, totals: DoubleRows, parents: IntRows, taken: IntRows, seen_by: Ints,
    paths: IntRows,
) -> int:  # fmt: skip
    steps = len(ranges)
    states[0, 0] = start
    count = 1
    visit = 0
    for step in range(1, steps + 1):
        low = ranges[step - 1, 0]
        high = ranges[step - 1, 1]
        previous_count = count
        count = 0
        for parent in range(previous_count):
            state = states[step - 1, parent]
            base = totals[step - 1, parent]
            visit = visit + 1
            for _ in range(_MAX_BACKOFFS):
                for arc in range(
                    _first_from(graphones, first_arcs[state], first_arcs[state + 1], low), first_arcs[state + 1]
                ):
                    graphone = graphones[arc]
                    total = base + costs[arc]
                    if graphone >= high:
                        break
                    is_new = seen_by[graphone] != visit
                    seen_by[graphone] = visit
                    if not is_new or (count > 0 and total > totals[step, 0] + _BEAM):
                        continue
                    if count == _MAX_PATHS and total >= totals[step, count - 1]:
                        continue
                    count = min(count + 1, _MAX_PATHS)
                    place = count - 1
                    while place > 0 and totals[step, place - 1] > total:
                        states[step, place] = states[step, place - 1]
                        totals[step, place] = totals[step, place - 1]
                        parents[step, place] = parents[step, place - 1]
                        taken[step, place] = taken[step, place - 1]
                        place -= 1
                    states[step, place] = targets[arc]
                    totals[step, place] = total
                    parents[step, place] = parent
                    taken[step, place] = graphone
                base += backoff_costs[state]
                state = backoff_targets[state]
                if state < 0:
                    break
    for rank in range(count):
        place = rank
        for step in range(steps, 0, -1):
            paths[rank, step - 1] = taken[step, place]
            place = parents[step, place]
    return count


def _first_from(values: np.ndarray, low: int, high: int, wanted: int) -> int:
    while low < high:
        middle = (low + high) // 2
        if values[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low
