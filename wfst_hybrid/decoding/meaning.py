"""How likely it is that a grammar's sentence means what was said.

Several things can each make it wrong: the sound as a whole, any one word, any place where the open rival heard other
words, and another sentence of the grammar. Each gets a row of evidence and a logistic regression. The confidence is the
product, so one doubtful word counts as much in a long sentence as in a short one.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cached_property
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid.acoustic.calibration import MEANING_SIZES
from wfst_hybrid.decoding.confidence import cost_until, log_odds, probability, utterance_evidence
from wfst_hybrid.decoding.engine import Engine, Found
from wfst_hybrid.decoding.rival import Reading
from wfst_hybrid.decoding.wording import LIKE_UN, TAKE_UN, Wording, folded
from wfst_hybrid.grammar import Grammar, Parse, interpret, parse
from wfst_hybrid.grammar.builtin import is_code
from wfst_hybrid.graph.units import find_blank
from wfst_hybrid.search.path import SearchPath, Span

if TYPE_CHECKING:
    from wfst_hybrid.search.lattice.model import Hypothesis

_SAME_SOUND = 0.5  # With no more gain, the rival's words are homophones, or were only the likelier ones.
_SAME_TOKENS = 0.01  # A CTC model's sentence has no cost at all where the model wrote it, even in figures.
_PLAINLY_BETTER = 3.0
_UNRELATED = 0.6  # the distance in letters between two sentences
_HYPOTHESES = 12
_LEAST_POSTERIOR = 0.001  # of the best one's; parsing takes longer than the search does


class Difference(NamedTuple):
    """A place where the sentence has the words `own`, and the rival the words `other`. Either may have none."""

    own: range
    other: range
    places: range  # that it overlaps. The sentence's pauses have the even places, and its words the odd ones
    frames: float
    gain: float  # by how much the rival's words fit better
    peak: float  # the same, in the stretch where that is most

    def bears_on(self, words: range) -> bool:
        """Whether it overlaps these words of the sentence or, if it has none of its own, lies beside one."""
        reach = not self.own
        return self.own.start - reach < words.stop and words.start < self.own.stop + reach


class Comparison:
    """One sentence of the grammar beside the rival's words. The fit of the sound is always that of the best path."""

    def __init__(
        self, engine: Engine, found: Found, words: Sequence[str], spans: Sequence[Span], parsed: Parse
    ) -> None:
        model, grammar = engine.model, engine.graph.grammar
        assert model and grammar and found.path and found.free
        self._is_ctc = find_blank(model.units) is not None
        self._calibration = model.calibration
        self._weights = model.calibration.meaning_for(self._is_ctc)
        self._path, self._free = found.path, found.free
        self._words = words
        self._spans = spans
        self._reading = found.reading or Reading(words, spans, found.path, np.zeros(found.frames + 1))
        self._wording = engine.wording
        self._shift = model.frame_shift
        # A CTC model's scores are probabilities as they stand. Others need the scale that was tuned for them.
        self._unit = (1.0 if self._is_ctc else model.acoustic_scale) / engine.settings.acoustic_scale
        self._own = [word if word == GARBAGE else folded(word) for word in words]
        self._other = list(map(folded, self._reading.words))
        self._is_open = [word == GARBAGE for word in words]
        self._skipped = set(parsed.skipped)
        self._is_free_text = [False] * len(words)
        for match in parsed.matches:
            if not match.is_tag and grammar.is_free_text(match.rule):
                self._is_free_text[match.start : match.end] = [True] * (match.end - match.start)
            if (meaning := grammar.rules[match.rule].meaning) and meaning.kind == "skipped":
                self._skipped.update(range(match.start, match.end))
        self._codes = [each for each in parsed.matches if not each.is_tag and is_code(grammar.rules[each.rule])]
        self._edges = np.array([0, *np.ravel(spans), found.path.frames])  # A pause lies on each side of each word.
        self._costs = self._costs_by_place(found.path)
        self._gaps = self._costs - self._costs_by_place(found.free)
        self._gains = self._costs - self._costs_by_place(self._reading.path)
        self._gains[1::2][self._is_open] = 0
        self._swallowed = self._swallowed_words()
        self.differences = list(self._differences())

    @property
    def heard(self) -> str:
        """The rival's words, but the grammar's wherever they fit as well, since the rival may not know them."""
        words = list(self._reading.words)
        for each in reversed(self.differences):
            if each.peak <= _SAME_SOUND and each.other:
                words[each.other.start : each.other.stop] = [self._words[place] for place in each.own]
        return " ".join(words)

    @cached_property
    def is_reversed(self) -> bool:
        """Whether the rival plainly heard what reverses the sentence, such as a negation, even in its garbage."""
        has_negation = self._wording.has_negation
        beside_garbage = [word for place, word in enumerate(self._other) if place not in self._swallowed]
        is_negative = has_negation(self._own) and has_negation(beside_garbage)  # "I don't know" has no "no".
        if has_negation(self._ignored) and not is_negative:
            return True
        return any(map(self._reverses, self.differences))

    def rows(self, share: float, words: range | None = None) -> list[np.ndarray]:
        """For each field of `MeaningWeights`. `share` is the posterior of the meaning among the grammar's sentences.

        With `words`, only the evidence that bears on those.
        """
        words = range(len(self._words)) if words is None else words
        own_rows = [row for place, row in self._word_rows.items() if place in words]
        pairs = zip(self.differences, self._difference_rows, strict=True)
        differences = [row for each, row in pairs if each.bears_on(words)]
        rows = [self._sound_row], own_rows, differences, [[1.0, float(log_odds(share))]]
        return [np.reshape(each, (-1, size)) for each, size in zip(rows, MEANING_SIZES, strict=True)]

    def confidence(self, share: float, words: range | None = None) -> float:
        pairs = zip(self._weights, self.rows(share, words), strict=True)
        sound, word, difference, choice = (float(probability(*pair).prod()) for pair in pairs)
        # How well right words fit is the one thing that another model's weights can't tell.
        fits = sound * word if self._calibration.meaning else 1.0
        if words and self._calibration.meaning:
            return fits * difference * choice
        # With a word or two, the rival often has nothing better to offer, and the phone loop tells more.
        return min(fits * difference * choice, float(probability(self._calibration.utterance, self._utterance_row)))

    def _costs_by_place(self, path: SearchPath) -> np.ndarray:
        return self._unit * np.diff(cost_until(path, self._edges))

    def _swallowed_words(self) -> dict[int, int]:
        """For each of the rival's words that lies in garbage or the pauses beside it, the garbage's place."""
        middles = [(start + end) / 2 for start, end in self._reading.spans]
        return {
            other: own
            for own in np.flatnonzero(self._is_open).tolist()
            for other, middle in enumerate(middles)
            if self._edges[2 * own] <= middle < self._edges[2 * own + 3]
        }

    def _anchors(self) -> Iterator[tuple[range, range]]:
        """What both agree on: the same word at the same time, or garbage and what it took."""
        spans = self._reading.spans
        first = 0
        for own, (start, end) in enumerate(self._spans):
            later = range(first, len(spans))
            if self._is_open[own]:
                first += sum(sum(spans[n]) / 2 < start and n not in self._swallowed for n in later)
                others = range(first, first + sum(self._swallowed.get(n) == own for n in later))
            else:
                same = (n for n in later if self._other[n] == self._own[own] and n not in self._swallowed)
                if (match := next((n for n in same if spans[n][0] < end and start < spans[n][1]), None)) is None:
                    continue
                others = range(match, match + 1)
            first = others.stop
            yield range(own, own + 1), others

    def _differences(self) -> Iterator[Difference]:
        ends = range(len(self._own), len(self._own)), range(len(self._other), len(self._other))
        for before, after in pairwise([(range(0), range(0)), *self._anchors(), ends]):
            own, other = (range(left.stop, right.start) for left, right in zip(before, after, strict=True))
            heard = self._other[other.start : other.stop]
            spans = [self._spans[n] for n in own] + [self._reading.spans[n] for n in other]
            if not own and all(n in self._reading.fillers and self._is_in_pause(self._reading.spans[n]) for n in other):
                continue
            if own and other and self._wording.articles.issuperset(self._own[own.start : own.stop] + heard):
                continue
            start, end = min(span[0] for span in spans), max(span[1] for span in spans)
            overlaps = np.minimum(self._edges[1:], end) - np.maximum(self._edges[:-1], start)
            is_inside = (overlaps > 1) | (2 * overlaps >= np.diff(self._edges)) & (overlaps >= 0)
            if self._is_ctc:  # A token may last one frame, and a word's first shares its cost with the pause before.
                is_inside |= overlaps > 0
                is_inside[::2] |= np.append(is_inside[1::2], False)
            is_inside[overlaps.argmax()] = True
            places = np.flatnonzero(is_inside)
            totals = np.cumsum([0.0, *self._gains[places]])
            peak = (totals - np.minimum.accumulate(totals)).max()
            yield Difference(own, other, range(places[0], places[-1] + 1), end - start, totals[-1], peak)

    def _is_in_pause(self, span: Span) -> bool:
        return np.searchsorted(self._edges, sum(span) / 2) % 2 == 1

    def _sides(self, difference: Difference) -> tuple[list[str], list[str]]:
        own, other = difference.own, difference.other
        return self._own[own.start : own.stop], " ".join(self._other[other.start : other.stop]).split()

    def _contrasts(self, difference: Difference) -> bool:
        sides, wording = self._sides(difference), self._wording
        is_heard = difference.peak > (_SAME_TOKENS if self._is_ctc else _SAME_SOUND)
        return is_heard and (wording.contrasts_with(*sides) or wording.asks(*sides) or wording.negates(*sides))

    def _reverses(self, difference: Difference) -> bool:
        """Among many misheard words, the rival often finds a "no" that nobody said. That is only evidence."""
        own, other = self._sides(difference)
        if self._is_ctc:  # Such a model seldom writes the opposite of what was said, or nothing like it.
            is_whole = len(own) == len(self._own) and difference.peak > _SAME_SOUND
            return self._contrasts(difference) or (is_whole and _distance("".join(own), "".join(other)) > _UNRELATED)
        is_first = difference.own.start == 0
        if is_first and difference.peak > _SAME_SOUND and self._only_skips(difference):
            return True
        is_negation = self._wording.negates(own, other)
        if difference.peak <= _PLAINLY_BETTER:
            return is_negation and not own and difference.peak > _SAME_SOUND
        if not own:
            following = self._own[difference.own.stop :][:1]
            is_un = LIKE_UN.intersection(other[-1:]) and TAKE_UN.intersection(following)
            return bool(is_un) or self._contrasts(difference)
        is_short = len(other) <= len(own) + 2 <= 4
        if is_negation:
            return is_short and (is_first or len(self.differences) == 1)
        if is_short and is_first and self._wording.asks(own, other[:1]):
            return True
        return any(self._wording.contrasts_with([word], [rival]) for word, rival in self._beaten_words(difference))

    def _only_skips(self, difference: Difference) -> bool:
        """Whether skip words took speech that is no filler. "I want" fits "don't" well enough."""
        is_filler = self._reading.fillers.issuperset(difference.other)
        return bool(difference.own) and self._skipped.issuperset(difference.own) and not is_filler

    def _beaten_words(self, difference: Difference) -> Iterator[tuple[str, str]]:
        """Each word with the rival's at the same time, if that fits plainly better. Neighbours may be misheard too."""
        is_alone = len(difference.own) == len(difference.other) == 1
        for own, other in product(difference.own, difference.other):
            starts, ends = zip(self._spans[own], self._reading.spans[other], strict=True)
            coincide = 2 * (min(ends) - max(starts)) > max(ends) - min(starts)
            is_piece = self._other[other] in self._own[own]  # as "was start" has one of "restart"
            if is_alone or (coincide and not is_piece and self._gains[2 * own + 1] > _PLAINLY_BETTER):
                yield self._own[own], self._other[other]

    @cached_property
    def _ignored(self) -> list[str]:
        """The rival's words that garbage took. Free text counts too if it comes before all the fixed words."""
        return [
            self._other[other]
            for other, own in self._swallowed.items()
            if not self._is_free_text[own] or all(self._is_open[:own])
        ]

    @cached_property
    def _utterance_row(self) -> np.ndarray:
        return utterance_evidence(self._path, self._free, self._spans, self._shift)

    @cached_property
    def _hardness(self) -> float:
        """How badly even the rival's words fit. Noise and accents make every difference less telling."""
        frames = sum(end - start for start, end in self._reading.spans)
        cost = self._reading.rarity[-1] if self._is_ctc else self._unit * self._reading.path.acoustic_cost
        return _root(cost / (max(frames, 1) * self._shift + 0.5))

    @cached_property
    def _sound_row(self) -> list[float]:
        has_garbage = any(self._is_open)
        letters = sum(len(word) for word, is_open in zip(self._own, self._is_open, strict=True) if not is_open)
        open_seconds = np.diff(self._edges)[1::2][self._is_open].sum() * self._shift
        return [
            *self._utterance_row[:5],
            _root(self._gaps[::2].max()),  # speech in a pause
            has_garbage,
            has_garbage * math.log1p(letters),
            math.log1p(open_seconds),
            self._wording.contrasts_with(self._own, self._ignored) or self._wording.asks(self._own, self._ignored),
        ]

    @cached_property
    def _word_rows(self) -> dict[int, list[float]]:
        disputed = {place for each in self.differences for place in each.own}
        telling = (place for place, word in enumerate(self._own) if self._wording.gist([word]))
        return {place: self._word_row(place, place in disputed) for place in telling if not self._is_open[place]}

    def _word_row(self, place: int, is_disputed: bool) -> list[float]:
        start, end = self._spans[place]
        seconds = max(end - start, 1) * self._shift
        mismatch = _root(self._costs[2 * place + 1] / seconds)
        has_garbage = any(self._is_open)
        return [
            1,
            _root(self._gaps[2 * place + 1]),
            mismatch,
            math.log(seconds),
            is_disputed,
            self._hardness,
            has_garbage,
            has_garbage * mismatch,
            has_garbage and is_disputed,
            math.log(len(self._own)),
        ]

    @cached_property
    def _difference_rows(self) -> list[list[float]]:
        return list(map(self._difference_row, self.differences))

    def _difference_row(self, difference: Difference) -> list[float]:
        own, other = self._sides(difference)
        places = np.array(difference.places)
        edges = self._edges[[places[0], places[-1] + 1]]
        seconds = max(difference.frames, 1) * self._shift
        cost = self._costs[places].sum()
        rarity = np.diff(np.interp(edges, np.arange(len(self._reading.rarity)), self._reading.rarity))[0]
        gists = ["".join(self._wording.gist(side)) for side in (own, other)]
        is_harmless = gists[0].removesuffix("s") == gists[1].removesuffix("s")
        is_heard = difference.peak > _SAME_SOUND
        agreed = len(self._own) - sum(len(each.own) for each in self.differences)
        return [
            1,
            math.copysign(_root(abs(difference.gain)), difference.gain),
            _root(difference.peak),
            _root(self._gains[places[places % 2 == 0]].max(initial=0)),  # in one pause
            _root(self._gains[places[places % 2 == 1]].max(initial=0)),  # in one word
            _root(cost / seconds),
            _root((cost - difference.gain) / seconds),
            math.log(seconds),
            _root(rarity),
            0.0 if is_harmless or not is_heard else _distance(*gists),
            is_harmless,
            not own,
            len(own) == len(other) == 1,
            math.log1p(len(gists[0])),
            self._contrasts(difference),
            any(self._is_open),
            self._hardness,
            agreed / (len(self._own) + 1),
            math.log(len(self.differences)),
            math.log(len(self._own)),
            self._miscounts(difference),
        ]

    def _miscounts(self, difference: Difference) -> bool:
        """Whether the rival heard more or fewer words in a code. One of a set length fits by losing or doubling one."""
        is_in_code = any(difference.bears_on(range(code.start, code.end)) for code in self._codes)
        return is_in_code and len(difference.own) != len(difference.other)


def _distance(one: str, other: str) -> float:
    return 1 - SequenceMatcher(None, one, other).ratio()


def _root(cost: float) -> float:
    return math.sqrt(max(cost, 0.0))


class _Filling(NamedTuple):
    """A tag in one hypothesis."""

    tag: str
    value: Any
    span: Span | None  # None if it covers no words

    def agrees_with(self, other: "_Filling") -> bool:
        """A tag may occur more than once, so the two must also overlap."""
        if (self.tag, self.value) != (other.tag, other.value):
            return False
        return not (self.span and other.span) or (self.span[0] <= other.span[1] and other.span[0] <= self.span[1])


@dataclass(frozen=True)
class _Sense:
    """What a sentence means. Synonyms have the same."""

    whole: Any
    fillings: list[_Filling]


class Shares:
    """The posteriors of meanings among the best sentences of the grammar's own lattice."""

    def __init__(self, grammar: Grammar, found: Found, wording: Wording) -> None:
        self._grammar = grammar
        self._wording = wording
        self._lattice = found.lattice

    def of(self, parsed: Parse, words: Sequence[str], spans: Sequence[Span]) -> tuple[float, list[float]]:
        """That of the whole sentence's meaning, and that of each tag's value."""
        if len(self._hypotheses) < 2:
            return 1.0, [1.0] * len(parsed.tags)
        own = self._sense(parsed, words, spans)
        agreements = [[own.whole == theirs.whole for theirs in self._senses]]
        agreements += [[any(map(tag.agrees_with, theirs.fillings)) for theirs in self._senses] for tag in own.fillings]
        posteriors = np.array([each.posterior for each in self._hypotheses])
        whole, *tags = (np.array(agreements) @ posteriors / posteriors.sum()).tolist()
        return whole, tags

    @cached_property
    def _hypotheses(self) -> list["Hypothesis"]:
        best = self._lattice.nbest(_HYPOTHESES) if self._lattice else []
        return [each for each in best if each.posterior >= _LEAST_POSTERIOR * best[0].posterior]

    @cached_property
    def _senses(self) -> list[_Sense]:
        return [self._sense(parse(self._grammar, each.words), each.words, each.spans) for each in self._hypotheses]

    def _sense(self, parsed: Parse | None, words: Sequence[str], spans: Sequence[Span]) -> _Sense:
        if parsed is None:
            return _Sense(None, [])

        def gist(start: int, end: int) -> list[str]:
            return self._wording.gist([folded(word) for word in words[start:end] if word != GARBAGE])

        whole: Any
        values: Sequence[Any]
        if self._grammar.has_scripts:  # They may be slow, or fail, on a sentence that nobody said.
            whole, values = gist(0, len(words)), [gist(tag.start, tag.end) for tag in parsed.tags]
        else:
            meant = interpret(self._grammar, parsed, words)
            is_just_words = meant.sentence == " ".join(word for word in words if word != GARBAGE)
            whole, values = gist(0, len(words)) if is_just_words else meant.sentence, meant.tags
        fillings = [
            _Filling(tag.tag, value, (spans[tag.start][0], spans[tag.end - 1][1]) if tag.end > tag.start else None)
            for tag, value in zip(parsed.tags, values, strict=True)
        ]
        return _Sense((parsed.rule, whole), fillings)
