"""Finding keywords in audio as it arrives."""

from collections.abc import Iterable

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath
from wfst_hybrid.acoustic import Scorer
from wfst_hybrid.acoustic.description import ModelDescription, open_model
from wfst_hybrid.decoding.graphs import GraphCache
from wfst_hybrid.decoding.result import Result
from wfst_hybrid.decoding.spotting import KeywordSearch, in_running_speech
from wfst_hybrid.grammar import Grammar
from wfst_hybrid.graph.builder import warn_of_guesses
from wfst_hybrid.lexicon import Lexicon, Pronunciation, default_lexicon, pronounce
from wfst_hybrid.lexicon.guesser import default_guesser
from wfst_hybrid.recognizer.scoring import BlockScorer, score_audio
from wfst_hybrid.recognizer.stream import AudioStream

# More ways to say English keywords. They are few and often names, so a second pronunciation costs little.

_MAX_WORDS = 200  # More are no longer a few keywords, and guessing would slow the start.
_SHORTEST_GUESSED = 5  # letters; a shorter word that the lexicon lists is said as listed
_VARIANT_SHARE = 0.5
_VOWEL_LETTERS = "AEIOU"  # with which ARPAbet's vowels begin


def with_variants(words: Iterable[str]) -> Lexicon:
    """CMUdict, in which these words also have the G2P model's readings, and those of accents that drop their R."""
    plain = [word for word in words if word.isascii() and word.isalpha()]
    if len(plain) > _MAX_WORDS:
        return default_lexicon()
    spoken = pronounce(plain, default_lexicon())
    warn_of_guesses(spoken.guessed)
    entries = {}
    for word, listed in spoken.entries.items():
        guesses = default_guesser().guess(word) if len(word) >= _SHORTEST_GUESSED else ()
        variants = [*(_variant(each, 1) for each in listed), *(_variant(each, _VARIANT_SHARE) for each in guesses)]
        entries[word] = [*variants, *map(_non_rhotic, variants)]
    return default_lexicon().extended(Lexicon(entries))


def _variant(said: Pronunciation, share: float) -> Pronunciation:
    return Pronunciation(tuple(map(str.upper, said.phones)), said.probability * share)


def _non_rhotic(said: Pronunciation) -> Pronunciation:
    """An R is sounded only before a vowel, and a last ER after another syllable becomes a schwa."""
    is_vowel = [phone[0] in _VOWEL_LETTERS for phone in said.phones]
    phones = [
        phone
        for place, phone in enumerate(said.phones)
        if phone != "R" or not place or any(is_vowel[place + 1 : place + 2])
    ]
    if phones[-1] == "ER" and sum(is_vowel) > 1:
        phones[-1] = "AH"
    return Pronunciation(tuple(phones), said.probability * _VARIANT_SHARE)


BLOCK_SECONDS = 0.12
KEPT_SECONDS = 35.0  # of audio, to hear again: a little more than the longest keyword


class KeywordSpotter:
    """Finds the sentences of `keywords` among other speech. A higher `sensitivity` finds more, and more false ones.

    `model`, `lexicon` and `guess` are as for `Recognizer`. A model with an encoder spots with its light streams, and
    checks each find with all of itself. Threads may share one spotter.
    """

    def __init__(
        self,
        keywords: Grammar,
        sensitivity: float = 0.5,
        *,
        model: Scorer | StrPath | None = None,
        lexicon: Lexicon | StrPath | None = None,
        guess: bool | StrPath | None = None,
    ) -> None:
        if not 0 <= sensitivity <= 1:
            raise InputError(f"the sensitivity is from 0 to 1, not {sensitivity!r}")
        if not keywords.words:
            raise InputError("there are no keywords to spot")
        self.model = open_model(model)
        self.model.load_weights()
        if _takes_variants(self.model, lexicon, guess):
            lexicon = with_variants(keywords.words)
        self.sensitivity = sensitivity
        self.keywords = keywords
        self.scorer = (self.model.light or self.model).live_scorer
        self.graph = GraphCache(self.model, lexicon, guess).for_grammar(in_running_speech(keywords))

    def stream(self, sample_rate: int = 16000) -> "KeywordStream":
        return KeywordStream(self, sample_rate)


def _takes_variants(model: ModelDescription, lexicon: Lexicon | StrPath | None, guess: bool | StrPath | None) -> bool:
    """A user's own lexicon or guesser is obeyed as it is. Only a calibrated limit makes up for more ways to match."""
    is_calibrated = model.calibration.keyword is not None
    return is_calibrated and guess in (None, True) and GraphCache(model, lexicon).lexicon is default_lexicon()


class KeywordStream(AudioStream):
    """Get one from `KeywordSpotter.stream`. Its results are the keywords."""

    def __init__(self, spotter: KeywordSpotter, sample_rate: int) -> None:
        self._rate = spotter.scorer.sample_rate
        super().__init__(sample_rate, self._rate)
        self._whole_scorer = spotter.model.scorer
        self._blocks = BlockScorer(spotter.scorer, BLOCK_SECONDS)
        self._search = KeywordSearch(
            spotter.keywords, spotter.graph, spotter.model, spotter.sensitivity, self._score_again
        )

    def finish(self) -> list[Result]:
        """End the recording, if it hasn't ended, and give what `feed` has not returned."""
        return [] if self._has_ended else self.feed(final=True)

    def _hear(self, samples: np.ndarray, final: bool) -> list[Result]:
        blocks = self._blocks
        blocks.audio.append(samples)
        hits = []
        while blocks.has_block:
            hits += self._search.step(blocks.take(), blocks.seconds)
            blocks.audio.drop_before(blocks.scored_samples - round(KEPT_SECONDS * self._rate))
        if final:
            hits += self._search.step(blocks.take(final=True), blocks.seconds, final=True)
        return hits

    def _score_again(self, seconds: float) -> tuple[float, np.ndarray]:
        audio = self._blocks.audio
        start = max(round(seconds * self._rate), audio.start)
        return start / self._rate, score_audio(self._whole_scorer, audio.read(start, self._blocks.scored_samples))
