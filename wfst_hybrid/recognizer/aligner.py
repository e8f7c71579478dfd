"""Forced alignment of a recording of any length."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from difflib import SequenceMatcher
from functools import partial
from itertools import accumulate, groupby, pairwise
from typing import Any

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid._base.arcs import PAUSE, PHONE, SearchGraph
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath
from wfst_hybrid.acoustic import Scorer
from wfst_hybrid.acoustic.named import default_model
from wfst_hybrid.audio.buffer import SampleBuffer
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.decoding.decoder import model_for
from wfst_hybrid.decoding.forced import ForcedPath, ForcedSearch
from wfst_hybrid.decoding.graphs import GraphCache
from wfst_hybrid.decoding.options import Options
from wfst_hybrid.graph.units import SILENCE, Inventory, PhoneAlignment
from wfst_hybrid.lexicon import Guesser, Lexicon, Pronounced, pronounce
from wfst_hybrid.recognizer.alignment import Alignment, Interval
from wfst_hybrid.recognizer.scoring import BlockScorer, chunks_of, frame_size, score_audio
from wfst_hybrid.recognizer.segmenter import Segmenter
from wfst_hybrid.search.path import Span
from wfst_hybrid.text.grouping import TokenGroup, group_tokens, shared_readings

MAX_WORDS = 100_000
MAX_UNPRONOUNCED_STRETCHES = 2_000  # each is a whole phone loop in the graph
_LONG_PAUSE_SECONDS = 5.0
_LONGEST_PIECE_SECONDS = 32.0  # more than any segment of speech


class Aligner:
    """Finds when each word, phone and unit of a known transcript is spoken. Threads may share one aligner.

    `model`, `language`, `lexicon` and `guess` are as for a `Recognizer` with a grammar. A pause may hold speech or
    music that the transcript lacks, unless `gaps` is false. If `beam` loses every complete path, the audio is searched
    once more without it.
    """

    def __init__(
        self,
        model: Scorer | StrPath | None = None,
        *,
        language: str | None = None,
        lexicon: Lexicon | StrPath | None = None,
        guess: bool | StrPath = True,
        gaps: bool | None = None,
        beam: float | None = None,
    ) -> None:
        self._model = model_for(
            model or default_model(is_dictation=False, language=language), Options(language=language)
        )
        self._model.load_weights()
        graphs = GraphCache(self._model, lexicon)
        self._lexicon = graphs.lexicon
        self._compiler = graphs.compiler
        self._inventory = self._model.inventory
        guess = (self._model.guesser or True) if guess is True else guess
        self._guess = guess if isinstance(guess, bool) else Guesser.load(guess)
        self._forced = ForcedSearch(self._model, gaps, beam)

    def align(self, audio: Any, words: str | Sequence[str] | None = None, sample_rate: int | None = None) -> Alignment:
        """Align a file, samples with their `sample_rate`, or a corpus's utterance, which brings its own words."""
        words = audio.words if words is None and isinstance(audio, Utterance) else words
        if words is None:
            raise InputError("no transcript to align")
        words = words.split() if isinstance(words, str) else list(words)
        if len(words) > MAX_WORDS:
            raise InputError(f"the transcript has {len(words):,} words, and the limit is {MAX_WORDS:,}; split it")
        groups = group_tokens(words, self._model.language)
        spoken = self._pronounce(group.text for group in groups)
        unpronounced = tuple(word for word in spoken.missing if not _is_punctuation(word))
        if unpronounced and not spoken.entries and len(unpronounced) > 1:
            spoken.require_all()  # Most likely the wrong language or lexicon: any times would be made up.
        stretches = _stretches(groups, spoken)
        graph = self._compiler.transcript_graph([name for name, _ in stretches], spoken.entries)
        forced, seconds = self._search(graph, partial(chunks_of, audio, sample_rate, self._model.sample_rate))
        return self._alignment(forced, seconds, words, stretches, spoken.guessed, unpronounced)

    def _pronounce(self, words: Iterable[str]) -> Pronounced:
        return pronounce(words, self._lexicon, self._inventory.lexicon_phones, self._guess, self._model.language)

    def _search(self, graph: SearchGraph, read: Callable[[], Iterable[np.ndarray]]) -> tuple[ForcedPath, float]:
        """The best complete path, and the length of the audio."""
        model = self._model
        samples = 0

        def counted() -> Iterator[np.ndarray]:
            nonlocal samples
            samples = 0
            for chunk in read():
                samples += len(chunk)
                yield chunk

        def score_blocks() -> Iterable[np.ndarray]:
            if model.speech_only and self._inventory.blank:
                return _scores_by_piece(model.scorer, counted())
            return BlockScorer(model.scorer).score_all(counted())

        return self._forced.best_path(graph, score_blocks), samples / model.sample_rate

    def _alignment(
        self, forced: ForcedPath, seconds: float, words: list[str], stretches: list[tuple[str, list[int]]],
        guessed: tuple[str, ...], unpronounced: tuple[str, ...],
    ) -> Alignment:  # fmt: skip
        path = forced.path
        shift = self._model.frame_shift
        names = self._model.units
        end = math.floor(seconds * 1000) / 1000

        def tier(labels: Sequence[str], frames: Any) -> list[Interval]:
            times = np.minimum(np.array(frames, float).reshape(-1, 2) * shift, end).round(3).tolist()
            return [Interval(label, *time) for label, time in zip(labels, times, strict=True)]

        columns, marks, starts = path.units()
        units = [names[column] for column in columns.tolist()]
        uncovered = _uncovered(forced, _LONG_PAUSE_SECONDS / shift)
        phones, phone_spans = _phones(self._inventory, units, marks, starts)
        middles = phone_spans.mean(axis=1)
        spans: dict[int, Span] = {}
        for (name, places), span in zip(stretches, path.word_spans(), strict=True):
            edges = np.linspace(*span, len(places) + 1)
            if name != GARBAGE and len(places) > 1:
                first, last = np.searchsorted(middles, span)
                inner = self._token_starts([words[place] for place in places], phones[first:last])
                edges[1:-1] = np.append(phone_spans[first:last, 0], span[1])[inner].clip(*span)
            spans |= zip(places, pairwise(edges.tolist()), strict=True)
        return Alignment(
            tier(words, _with_punctuation(spans, len(words))),
            tier(phones, phone_spans),
            tier(units, np.column_stack([starts[:-1], starts[1:]])),
            end,
            round(max(path.acoustic_cost, 0) / self._model.acoustic_scale / max(seconds, shift), 1),
            guessed,
            unpronounced,
            tuple((each.start, each.end) for each in tier([""] * len(uncovered), uncovered)),
        )

    def _token_starts(self, tokens: list[str], heard: Sequence[str]) -> list[int]:
        """Where each later token of a group such as `$5 million` starts, among the phones of the reading that won."""
        ways = [*shared_readings(tokens), [[token] for token in tokens]]  # Some models write the figures themselves.
        entries = self._pronounce(word for way in ways for share in way for word in share).entries
        spelled = [
            [[p for word in share if word in entries for p in entries[word][0].phones] for share in way] for way in ways
        ]
        matchers = [SequenceMatcher(None, [phone for share in way for phone in share], heard, False) for way in spelled]
        matcher, shares = max(zip(matchers, spelled, strict=True), key=lambda pair: pair[0].ratio())
        _, expected, _, found, _ = zip(*matcher.get_opcodes(), strict=True)
        edges = list(accumulate(map(len, shares)))
        return np.interp(edges[:-1], [*expected, edges[-1]], [*found, len(heard)]).round().astype(int).tolist()


def _scores_by_piece(scorer: Scorer, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """For a model that loses speech beside long quiet. It hears the rest too, since a transcript may have a song."""
    size = frame_size(scorer)
    for piece in _pieces(scorer, chunks):
        if frames := len(piece) // size:
            scores = score_audio(scorer, piece)[:frames]
            yield np.pad(scores, [(0, frames - len(scores)), (0, 0)], "edge" if len(scores) else "constant")


def _pieces(scorer: Scorer, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """All the audio in whole frames, cut at the edges of its segments of speech."""
    audio = SampleBuffer()
    size = frame_size(scorer)
    longest = round(_LONGEST_PIECE_SECONDS * scorer.sample_rate)

    def up_to(end: int) -> Iterator[np.ndarray]:
        while (stop := min(end, audio.start + longest) // size * size) > audio.start:
            yield audio.read(audio.start, stop)
            audio.drop_before(stop)

    def kept() -> Iterator[np.ndarray]:
        for chunk in chunks:
            audio.append(chunk)
            yield chunk

    for segment in Segmenter(scorer).segments(kept()):
        yield from up_to(segment.start)
        yield from up_to(segment.end)
    yield from up_to(audio.end)


def _uncovered(forced: ForcedPath, long_pause: float) -> np.ndarray:
    """The first and last frames of the pauses that hold a gap, or are long: a model may hear music as silence."""
    edges = [0, *(edge for span in forced.path.word_spans() for edge in span), forced.path.frames]
    pauses = np.reshape(edges, (-1, 2))
    chosen = pauses[:, 1] - pauses[:, 0] >= long_pause
    chosen[np.searchsorted(pauses[:, 0], forced.gap_starts, side="right") - 1] = True
    return pauses[chosen]


def _phones(
    inventory: Inventory, units: list[str], marks: np.ndarray, starts: np.ndarray
) -> tuple[Sequence[str], np.ndarray]:
    """The phones of a path's units, with their first and last frames. A CTC token lasts until the next begins."""
    if not inventory.blank:
        found = PhoneAlignment.from_units(inventory, units, marks.tolist(), starts.tolist(), 1)
        return found.phones, found.bounds[:, [0, 3]]
    firsts = np.flatnonzero(marks & PHONE)
    edges = np.append(starts[firsts], starts[-1])
    return [SILENCE if marks[n] & PAUSE else units[n] for n in firsts], np.column_stack([edges[:-1], edges[1:]])


def _is_punctuation(token: str) -> bool:
    return not any(character.isalnum() for character in token)


def _stretches(groups: list[TokenGroup], spoken: Pronounced) -> list[tuple[str, list[int]]]:
    """The graph's words, each with the places of the tokens it stands for. A run of unknown ones is one GARBAGE."""
    said = [group for group in groups if group.text in spoken.entries or not _is_punctuation(group.text)]
    stretches: list[tuple[str, list[int]]] = []
    for known, run in groupby(said, lambda group: group.text in spoken.entries):
        if known:
            stretches += [(group.text, list(group.places)) for group in run]
        else:
            stretches.append((GARBAGE, [place for group in run for place in group.places]))
    if (count := sum(name == GARBAGE for name, _ in stretches)) > MAX_UNPRONOUNCED_STRETCHES:
        raise InputError(f"{count:,} stretches have no pronunciation, and the limit is {MAX_UNPRONOUNCED_STRETCHES:,}")
    return stretches


def _with_punctuation(spans: dict[int, Span], count: int) -> list[Span]:
    """A span for each token. Punctuation that stands alone lies where the word before it ends."""
    ordered = []
    time = min(spans.values(), default=(0.0, 0.0))[0]
    for place in range(count):
        ordered.append(spans.get(place, (time, time)))
        time = ordered[-1][1]
    return ordered
