"""A joint-sequence model of spelling and sound, for words that no lexicon has.

A graphone is one letter with the phones that it stands for. A back-off n-gram model over graphones is a transducer
from letters to phones, and a guess is its best path for a spelling (Bisani and Ney, 2008; Novak and others, 2016).
"""

import math
import unicodedata
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from wfst_hybrid._base.acceptor import WordAcceptor
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath
from wfst_hybrid._base.resources import DATA
from wfst_hybrid._base.storage import load_arrays, save_arrays
from wfst_hybrid.lexicon.entries import Lexicon, Pronunciation, Variants, folded, plain_phones, unaccented

MAX_WORD_LENGTH = 100
DEFAULT_ORDER = 7
DEFAULT_MAX_NGRAMS = 330_000
_KIND = "guesser"
_VERSION = 1
_MIN_RELATIVE_PROBABILITY = 0.2  # of a further variant, against the best
_LEAST_RATIO = 0.001
_PATHS_FOR_A_GUESS = 10

Graphone = tuple[str, tuple[str, ...]]


class Transducer(NamedTuple):
    """Each state's arcs, sorted by graphone. A back-off arc is taken only for what the state has no arc for."""

    first_arcs: np.ndarray  # int32, one more than the states
    graphones: np.ndarray  # int32; one past the last graphone ends the word
    targets: np.ndarray  # int32
    costs: np.ndarray  # float32
    backoff_targets: np.ndarray  # int32, -1 for none
    backoff_costs: np.ndarray  # float32


class Guesser:
    """Guesses pronunciations from spellings. Get one from `train_guesser`, `Guesser.load` or `default_guesser`."""

    def __init__(self, graphones: Sequence[Graphone], transducer: Transducer, start: int, credit: str = "") -> None:
        self._graphones = graphones
        self._transducer = transducer
        self._start = start
        self.credit = credit
        self.phones = tuple(sorted({phone for _, phones in graphones for phone in phones}))
        self._ranges: dict[str, tuple[int, int]] = {}  # graphones are sorted, so each letter's are adjacent
        for index, (letter, _) in enumerate(graphones):
            self._ranges[letter] = (self._ranges.get(letter, (index, index))[0], index + 1)

    def guess(self, word: str, max_variants: int = 2) -> Variants:
        """The likeliest pronunciations, with probabilities relative to the first; none for unknown letters."""
        variants = self._readings(word, _PATHS_FOR_A_GUESS)[:max_variants]
        return tuple(each for each in variants if each.probability >= _MIN_RELATIVE_PROBABILITY)

    def _readings(self, word: str, max_paths: int) -> Variants:
        """What the best paths say, likeliest first."""
        letters = "".join(each if each in self._ranges else unaccented(each) for each in _letters(word))
        letters = "".join(each for each in letters if each in self._ranges or each not in "'-.")
        if not 0 < len(letters) <= MAX_WORD_LENGTH or not self._ranges.keys() >= set(letters):
            return ()
        from wfst_hybrid.lexicon.graphones import best_paths

        end = len(self._graphones)
        ranges = np.array([*(self._ranges[letter] for letter in reversed(letters)), (end, end + 1)], np.int32)
        paths, costs = best_paths(self._transducer, self._start, ranges)
        weights: dict[tuple[str, ...], float] = {}
        for path, cost in zip(paths[:max_paths].tolist(), costs[:max_paths].tolist(), strict=True):
            if phones := tuple([phone for index in path[-2::-1] for phone in self._graphones[index][1]]):
                weights[phones] = weights.get(phones, 0) + math.exp(costs[0] - cost)
        best = sorted(weights, key=weights.__getitem__, reverse=True)
        ratios = {phones: round(weights[phones] / weights[best[0]], 3) for phones in best}
        return tuple(Pronunciation(phones, max(ratio, _LEAST_RATIO)) for phones, ratio in ratios.items())

    def knows(self, letter: str) -> bool:
        """Whether the training words had this letter, with its accents or without."""
        return all(each in self._ranges or self._ranges.keys() >= set(unaccented(each)) for each in _letters(letter))

    def save(self, path: StrPath) -> None:
        fst = self._transducer
        arrays = {
            "arc_counts": _narrowed(np.diff(fst.first_arcs)),
            "graphones": _narrowed(fst.graphones),
            "targets": fst.targets,
            "costs": fst.costs.astype(np.float16),
            "backoff_targets": fst.backoff_targets,
            "backoff_costs": fst.backoff_costs.astype(np.float16),
        }
        details = {"graphones": self._graphones, "start": self._start, "credit": self.credit}
        save_arrays(path, _KIND, _VERSION, details, arrays)

    @classmethod
    def load(cls, path: StrPath) -> "Guesser":
        details, arrays = load_arrays(path, _KIND, _VERSION)
        try:
            graphones = [(str(letter), tuple(map(str, phones))) for letter, phones in details["graphones"]]
            transducer = Transducer(
                np.cumsum(np.append(0, arrays["arc_counts"].astype(np.int64))).astype(np.int32),
                *(arrays[name].astype("f4" if "costs" in name else "i4") for name in Transducer._fields[1:]),
            )
            if _is_sound(transducer, len(graphones), int(details["start"])):
                return cls(graphones, transducer, int(details["start"]), str(details["credit"]))
        except (LookupError, TypeError, ValueError):
            pass
        raise InputError("a damaged guesser file", path)


@cache
def default_guesser() -> Guesser:
    """The English guesser, trained on CMUdict without stress."""
    return Guesser.load(DATA / "guesser-en.safetensors")


def train_guesser(
    lexicon: Lexicon, order: int = DEFAULT_ORDER, max_ngrams: int = DEFAULT_MAX_NGRAMS, credit: str = ""
) -> Guesser:
    """Learn a guesser of the lexicon's plain phones. `credit` is stored with it, for the lexicon's licence."""
    from wfst_hybrid import lm
    from wfst_hybrid.lexicon.graphones import align

    names = plain_phones(lexicon)
    pairs = dict.fromkeys(
        (letters, tuple(names[phone] for phone in each.phones))
        for word in lexicon.words
        if len(letters := _letters(word)) <= MAX_WORD_LENGTH and word[0] not in "<[{"
        for each in lexicon.lookup(word)
    )
    aligned = align(list(pairs))
    if not aligned:
        raise InputError("the lexicon has no words to learn from")
    graphones = sorted({graphone for word in aligned for graphone in word})
    tokens = {graphone: str(index) for index, graphone in enumerate(graphones)}
    # Words are read from the end, since a suffix says more about the vowels before it than the other way round.
    model = lm.train_ngrams(([tokens[graphone] for graphone in reversed(word)] for word in aligned), order)
    acceptor = lm.to_acceptor(lm.prune(model, size=max(max_ngrams, len(graphones) + 3)))
    return Guesser(graphones, _transducer(acceptor, len(graphones)), int(acceptor.start), credit)


def _letters(word: str) -> str:
    """Hangul syllables come apart into their letters. Accented letters stay whole."""
    return "".join(unicodedata.normalize("NFD", each) if "가" <= each <= "힣" else each for each in folded(word))


def _transducer(acceptor: WordAcceptor, end: int) -> Transducer:
    states = len(acceptor.final_costs)
    backoff = acceptor.labels == 0
    backoff_targets = np.full(states, -1, np.int32)
    backoff_costs = np.zeros(states, np.float32)
    backoff_targets[acceptor.sources[backoff]] = acceptor.targets[backoff]
    backoff_costs[acceptor.sources[backoff]] = acceptor.costs[backoff]

    labels = np.array([-1, *(int(word) if word.isdigit() else -1 for word in acceptor.words)])[acceptor.labels]
    kept = labels >= 0
    finals = np.flatnonzero(np.isfinite(acceptor.final_costs))
    sources = np.append(acceptor.sources[kept], finals)
    labels = np.append(labels[kept], np.full(len(finals), end))
    order = np.lexsort((labels, sources))
    return Transducer(
        np.searchsorted(sources[order], np.arange(states + 1)).astype(np.int32),
        labels[order].astype(np.int32),
        np.append(acceptor.targets[kept], np.zeros_like(finals))[order].astype(np.int32),
        _as_stored(np.append(acceptor.costs[kept], acceptor.final_costs[finals])[order]),
        backoff_targets,
        _as_stored(backoff_costs),
    )


def _as_stored(costs: np.ndarray) -> np.ndarray:
    """Rounded at once, so that a guesser gives the same answers before and after it is saved."""
    return costs.astype(np.float16).astype(np.float32)


def _narrowed(values: np.ndarray) -> np.ndarray:
    return values.astype(np.min_scalar_type(values.max()))


def _is_sound(fst: Transducer, graphone_count: int, start: int) -> bool:
    """The search checks no bounds, so every index is checked here."""
    states = len(fst.first_arcs) - 1
    arcs = fst.first_arcs[-1]
    return bool(
        0 <= start < states
        and fst.graphones.shape == fst.targets.shape == fst.costs.shape == (arcs,)
        and fst.backoff_targets.shape == fst.backoff_costs.shape == (states,)
        and np.all(np.diff(fst.first_arcs) >= 0)
        and 0 <= fst.graphones.min() <= fst.graphones.max() <= graphone_count
        and 0 <= fst.targets.min() <= fst.targets.max() < states
        and -1 <= fst.backoff_targets.min() <= fst.backoff_targets.max() < states
    )
