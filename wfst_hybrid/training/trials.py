"""Made-up grammars on which to calibrate rejection: each holds what a clip says, or only something near it.

Any transcribed speech will do. A phrase between two pauses stands for a command, and the grammar has it, or has another
word in one place, or lacks some words, or has a wildcard behind words that were never said, or only short words.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid.decoding.wording import Wording
from wfst_hybrid.grammar import Grammar
from wfst_hybrid.grammar.tree import Choice, Node, Repeat, Rule, Series, Tagged, Terminal
from wfst_hybrid.lexicon import Lexicon

Words = tuple[str, ...]
Item = TypeVar("Item")

NEAR_MISS_WEIGHT = 1 / 3  # A confidence takes one utterance in four to be a near miss.
_FALSE_CARRIERS = 30  # A home's templates have dozens of wildcards, so some fixed word always fits fairly well.
_SHORT = (2, 3)  # sounds, as in "no" and "yes"
_MENU_WORDS = 20
_ANY_WORDS = Repeat(Terminal(GARBAGE), 1, None)


@dataclass(frozen=True, eq=False)
class Spoken:
    """A clip. Without words, it is noise."""

    words: Words
    samples: np.ndarray
    neighbours: tuple[Words, ...] = ()  # sentences that are easily taken for it, if any are known
    is_command: bool = True  # false for what no grammar would hold, such as a negated command


class Trial(NamedTuple):
    """A grammar, and how much each of its results counts."""

    grammar: Grammar
    weight: float


class Vocabulary:
    """Words to fill grammars with. Without a lexicon, a word's letters stand for its sounds."""

    def __init__(self, words: Collection[str], lexicon: Lexicon | None, wording: Wording) -> None:
        self._lexicon = lexicon
        self._wording = wording
        self.sounds = cache(self._sounds)
        self.words = sorted(word for word in set(words) if word.isalpha() and self.is_telling(word))
        self.short_words = sorted(
            word for word in set(words) if len(self.sounds(word)) in _SHORT and wording.gist([word])
        )
        self._with_pair: dict[tuple[str, str], list[str]] = defaultdict(list)
        for word in self.words:
            for pair in self._pairs(word):
                self._with_pair[pair].append(word)

    def _sounds(self, word: str) -> Words:
        """Empty if the lexicon lacks the word."""
        if self._lexicon is None:
            return tuple(word)
        variants = self._lexicon.lookup(word)
        return tuple(phone.rstrip("012") for phone in variants[0].phones) if variants else ()

    def is_telling(self, word: str) -> bool:
        """Whether a command's meaning might hang on it. The shortest words of running speech are hardly said."""
        return len(self.sounds(word)) > 2 and bool(self._wording.gist([word]))

    def like(self, word: str) -> list[str]:
        """The words that share the most pairs of sounds with it, but no homophone, and no other form of it."""
        shared = Counter(other for pair in self._pairs(word) for other in self._with_pair[pair])
        own = self.sounds(word)
        others = [other for other in shared if own not in (self.sounds(other), self.sounds(other)[:-1])]
        others = [other for other in others if self.sounds(other) != own[:-1]]
        return sorted(others, key=lambda other: -shared[other] / (len(self.sounds(other)) + len(own)))[:8]

    def means_the_same(self, heard: Sequence[str], said: Sequence[str]) -> bool:
        """Whether both sound the same but for fillers and articles. GARBAGE in `heard` stands for any words."""
        pattern = "".join(".*" if word == GARBAGE else re.escape(self._spelled([word])) for word in heard)
        plain = [word for word, is_filler in zip(said, self._wording.fillers(said), strict=True) if not is_filler]
        return bool(said) and any(re.fullmatch(pattern, self._spelled(words)) for words in (said, plain))

    def _spelled(self, words: Sequence[str]) -> str:
        return "".join(f"<{' '.join(self.sounds(word)) or word}>" for word in self._wording.gist(words))

    def _pairs(self, word: str) -> list[tuple[str, str]]:
        return list(pairwise(["", *self.sounds(word), ""]))


class TrialMaker:
    """Makes grammars for a group of clips. Each has a rule for every clip, so the others are its unrelated commands."""

    def __init__(self, vocabulary: Vocabulary, wording: Wording, random: np.random.Generator) -> None:
        self._vocabulary = vocabulary
        self._wording = wording
        self._random = random

    def trials(self, clips: Sequence[Spoken]) -> Iterator[Trial]:
        commands = [self._command(clip) for clip in clips]
        held = [words for words, clip in zip(commands, clips, strict=True) if words and clip.is_command]
        near = [self._pick(clip.neighbours) for clip in clips if clip.neighbours]
        others = [words for words, clip in zip(commands, clips, strict=True) if words and not clip.neighbours]
        for bodies, weight in (
            ([*map(self._phrase, held), *map(_series, near)], 1.0),
            (list(map(self._with_slots, held)), 1.0),
            ([*(self._phrase(self._changed(words)) for words in others), *map(_series, near)], NEAR_MISS_WEIGHT),
            (list(map(self._near_miss_with_slots, filter(None, commands))), NEAR_MISS_WEIGHT),
            (self._wildcards(held), 1.0),
            (self._menu(held), 1.0),
        ):
            if rules := {f"rule{number}": Rule(body, public=True) for number, body in enumerate(bodies)}:
                yield Trial(Grammar(rules, tuple(rules)), weight)

    def _command(self, clip: Spoken) -> Words:
        fillers = self._wording.fillers(clip.words)
        return tuple(word for word, is_filler in zip(clip.words, fillers, strict=True) if not is_filler) or clip.words

    def _phrase(self, words: Words) -> Node:
        """Now and then without its articles, which must do no harm."""
        return _series(tuple(self._wording.gist(words)) or words if self._chance(0.15) else words)

    def _changed(self, words: Words) -> Words:
        """With one word replaced or added, or with a few left out."""
        telling = [place for place, word in enumerate(words) if self._vocabulary.is_telling(word)]
        place = self._pick(telling or range(len(words)))
        kind = self._random.random()
        if kind < 0.45 or len(words) == 1:
            return (*words[:place], self._other(words[place]), *words[place + 1 :])
        if kind < 0.55:
            return (*words[:place], self._pick(self._vocabulary.words), *words[place:])
        if kind < 0.7:
            return words[:place] + words[place + 1 :]
        return words[place + 1 :] if 2 * place < len(words) - 1 else words[:place]

    def _near_miss_with_slots(self, words: Words) -> Node:
        """Most often, it is a list of names or values that lacks what was said."""
        telling = [place for place, word in enumerate(words) if self._vocabulary.is_telling(word)]
        if telling and self._chance(0.8):
            return self._with_slots(words, self._pick(telling))
        return self._with_slots(self._changed(words))

    def _with_slots(self, words: Words, lacking: int | None = None) -> Node:
        items: list[Node] = []
        for place, word in enumerate(words):
            if self._chance(0.1):
                unsaid = [self._pick(self._vocabulary.words) for _ in range(6)]
                items.append(Repeat(Tagged(_choice(unsaid), f"unsaid{place}"), 0, 1))
            if place == lacking or (self._vocabulary.is_telling(word) and self._chance(0.55)):
                listed = [self._other(word, 0.2) for _ in range(self._pick((1, 3, 8)))] + [word] * (place != lacking)
                slot = Tagged(_choice(listed), f"slot{place}")
                items.append(Repeat(slot, 0, 1) if len(words) > 2 and self._chance(0.25) else slot)
            else:
                items.append(Terminal(word))
        return Series(tuple(items))

    def _wildcards(self, commands: Sequence[Words]) -> list[Node]:
        """Half the commands keep their first words, or their last, or one inside. The other fixed words are unsaid."""
        bodies: list[Node] = []
        for words in commands[::2]:
            count = self._pick((1, 1, 2, 3))
            first = self._pick((0, 0, 0, len(words) - count, len(words) // 2))
            if len(words) > count and any(map(self._vocabulary.is_telling, fixed := words[first : first + count])):
                before, after = [_ANY_WORDS] * (first > 0), [_ANY_WORDS] * (first + count < len(words))
                bodies.append(Series((*before, _series(fixed), *after)))
        for _ in range(_FALSE_CARRIERS):
            fixed = tuple(self._pick(self._vocabulary.words) for _ in range(self._pick((1, 1, 2))))
            leading, trailing = self._pick(((0, 1), (0, 1), (0, 1), (1, 0), (1, 1)))
            bodies.append(Series((*[_ANY_WORDS] * leading, _series(fixed), *[_ANY_WORDS] * trailing)))
        return bodies

    def _menu(self, commands: Sequence[Words]) -> list[Node]:
        """Short words, one of which fits some part of nearly anything, and half of the commands that are one word."""
        short = self._vocabulary.short_words
        unsaid = [self._pick(short) for _ in range(_MENU_WORDS if short else 0)]
        return [*map(Terminal, unsaid), *(_series(words) for words in commands[::2] if len(words) == 1)]

    def _other(self, word: str, share_alike: float = 0.4) -> str:
        alike = self._vocabulary.like(word) if self._chance(share_alike) else []
        other = self._pick(alike or self._vocabulary.words)
        return self._other(word) if other == word and len(self._vocabulary.words) > 1 else other

    def _pick(self, items: Sequence[Item]) -> Item:
        return items[int(self._random.integers(len(items)))]

    def _chance(self, probability: float) -> bool:
        return self._random.random() < probability


def _series(words: Words) -> Node:
    return Series(tuple(map(Terminal, words)))


def _choice(words: Sequence[str]) -> Node:
    return Choice(tuple(map(Terminal, dict.fromkeys(words))))
