"""Vosk's recognisers. The names and the JSON are Vosk's."""

import enum
import json
from collections import deque
from typing import Any, BinaryIO, cast

import numpy as np

import wfst_hybrid
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.audio import as_samples
from wfst_hybrid.audio.live import RawAudio
from wfst_hybrid.audio.samples import checked_rate
from wfst_hybrid.vosk.answers import answer, as_json, as_nlsml, partial_answer
from wfst_hybrid.vosk.models import Model
from wfst_hybrid.vosk.phrases import checked_phrases
from wfst_hybrid.vosk.session import MAX_ALTERNATIVES, Delays, Session
from wfst_hybrid.vosk.unsupported import NO_SPEAKERS

# Vosk looks for a pause only at the end of a chunk. So a long chunk that goes on so far into more speech ends nothing.
_UNDER_WAY_SECONDS = 1.0
_READ_BYTES = 1 << 15


class EndpointerMode(enum.Enum):
    DEFAULT = 0
    SHORT = 1
    LONG = 2
    VERY_LONG = 3


_PAUSE_FACTORS = (1.0, 0.75, 1.5, 4.0)  # by mode, as in Vosk


class KaldiRecognizer:
    """`grammar` is a JSON list of phrases; without one, this takes dictation. Use it from one thread at a time."""

    def __init__(self, model: Model, sample_rate: float, grammar: str = "[]") -> None:
        if not isinstance(model, Model):
            raise TypeError(f"expected a wfst_hybrid.vosk.Model, not {type(model).__name__}")
        self._model = model
        self._rate = checked_rate(sample_rate)
        self._session = Session()
        self._audio = RawAudio(self._rate)
        self._delays = Delays()
        self._alternatives = 0
        self._words = False
        self._partial_words = False
        self._nlsml = False
        self._ended: list[wfst_hybrid.Result] = []  # and not yet handed over
        self._is_at_endpoint = False
        self.SetGrammar(grammar)

    def SetGrammar(self, grammar: str) -> None:
        """An utterance that is under way ends with the old grammar. `"[]"` goes back to dictation."""
        if not isinstance(grammar, str):
            raise TypeError(f"the grammar must be JSON text, as json.dumps gives, not {type(grammar).__name__}")
        try:
            phrases = json.loads(grammar)
        except (ValueError, RecursionError) as error:
            raise InputError(f'the grammar must be a JSON list, such as ["yes", "no", "[unk]"]: {error}') from None
        self._recognizer = self._model._recognizer(checked_phrases(phrases))
        stream = self._session.stream
        if stream and stream.speech_seconds and not self._is_at_endpoint:
            self._ended += [each for each in self._session.finish() if each.words]
        elif stream:
            stream.restart(self._recognizer.decoder)

    def SetMaxAlternatives(self, max_alternatives: int) -> None:
        self._alternatives = max(0, min(int(max_alternatives), MAX_ALTERNATIVES))
        self._session.adjust(self._delays, self._alternatives)

    def SetWords(self, enable_words: bool) -> None:
        self._words = bool(enable_words)

    def SetPartialWords(self, enable_partial_words: bool) -> None:
        self._partial_words = bool(enable_partial_words)

    def SetNLSML(self, enable_nlsml: bool) -> None:
        """As in Vosk, this applies only with alternatives."""
        self._nlsml = bool(enable_nlsml)

    def SetEndpointerMode(self, mode: EndpointerMode) -> None:
        usual = Delays()
        self.SetEndpointerDelays(usual.silence, usual.pause * _PAUSE_FACTORS[EndpointerMode(mode).value], usual.longest)

    def SetEndpointerDelays(self, t_start_max: float, t_end: float, t_max: float) -> None:
        """The seconds of silence before any speech, of the pause after it, and of the longest utterance."""
        if not (t_start_max > 0 and t_end > 0 and t_max > 0):
            raise InputError(f"the delays must be positive seconds, not {t_start_max}, {t_end} and {t_max}")
        self._delays = Delays(t_end, t_start_max, t_max)
        self._session.adjust(self._delays, self._alternatives)

    def SetSpkModel(self, spk_model: Any) -> None:
        raise InputError(NO_SPEAKERS)

    def AcceptWaveform(self, data: bytes | np.ndarray) -> int:
        """Take bytes of 16-bit mono samples, or an array. Return 1 if an utterance has ended, and `Result` is ready."""
        view = memoryview(cast(bytes, data))
        samples = self._audio.decode(view.tobytes()) if view.itemsize == 1 else as_samples(np.asarray(view))
        session = self._session
        if not session.stream:
            session.begin(self._recognizer, self._rate, self._delays, self._alternatives)
        ended = session.catch_up() if session.hold(samples) else []
        self._ended += [each for each in ended if each.words]
        self._is_at_endpoint = bool(ended) and session.speech_seconds() < _UNDER_WAY_SECONDS
        return int(self._is_at_endpoint)

    def PartialResult(self) -> str:
        heard = [word for each in self._ended for word in each.words] + self._session.partial()
        return as_json(partial_answer(heard, self._partial_words))

    def Result(self) -> str:
        """All that was said since the last result. If no pause has ended the utterance, this ends it."""
        return self._answer(self._take(finish=not self._is_at_endpoint))

    def FinalResult(self) -> str:
        return self._answer(self._take(finish=True))

    def Reset(self) -> None:
        """Forget what was said since the last result."""
        self._take(finish=not self._is_at_endpoint)

    def SrtResult(self, stream: BinaryIO, words_per_line: int = 7) -> str:
        """Subtitles for all the raw samples in a file or a pipe."""
        from wfst_hybrid.formats.subtitles import srt_of_cues
        from wfst_hybrid.formats.timeline import Mark

        if words_per_line < 1:
            raise InputError(f"a line needs at least one word, not {words_per_line}")
        while data := stream.read(_READ_BYTES):
            self.AcceptWaveform(data)
        lines = [
            each.words[first : first + words_per_line]
            for each in self._take(finish=True)
            for first in range(0, len(each.words), words_per_line)
        ]
        return srt_of_cues(Mark(" ".join(word.word for word in line), line[0].start, line[-1].end) for line in lines)

    def _take(self, finish: bool) -> list[wfst_hybrid.Result]:
        ended = self._ended
        self._ended = []
        if finish:
            ended += self._session.finish()
            self._audio = RawAudio(self._rate)
        return ended

    def _answer(self, ended: list[wfst_hybrid.Result]) -> str:
        fields = answer(ended, self._words, self._alternatives)
        return as_nlsml(fields["alternatives"]) if self._nlsml and self._alternatives else as_json(fields)


class BatchRecognizer:
    """Vosk's interface for GPUs. Here the audio is recognised on the CPU, as it is accepted."""

    def __init__(self, model: Model, sample_rate: float) -> None:
        self._recognizer = KaldiRecognizer(model, sample_rate)
        self._recognizer.SetWords(True)
        self._results: deque[str] = deque()

    def AcceptWaveform(self, data: bytes) -> None:
        if self._recognizer.AcceptWaveform(data):
            self._results.append(self._recognizer.Result())

    def FinishStream(self) -> None:
        self._results.append(self._recognizer.FinalResult())

    def Result(self) -> str:
        """The oldest result that is waiting, or an empty string."""
        return self._results.popleft() if self._results else ""

    def GetPendingChunks(self) -> int:
        return 0
