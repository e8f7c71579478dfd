"""OpenAI's interface for transcription: a request's fields, its results, and the formats of the answer."""

import heapq
import math
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import aclosing, closing
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from aiohttp import web

from wfst_hybrid import Recognizer, Result, Word
from wfst_hybrid._base.errors import InputError, collected_warnings
from wfst_hybrid.acoustic.named import MODELS
from wfst_hybrid.audio import count_channels, read_audio, read_blocks, stated_duration
from wfst_hybrid.formats import render
from wfst_hybrid.server.recognizers import GrammarError, LanguageError, Wishes
from wfst_hybrid.server.service import Service
from wfst_hybrid.server.uploads import SHORT_SECONDS, Upload, Uploads
from wfst_hybrid.server.web import OPEN, RequestError, connection_of, described, json_bytes, json_response
from wfst_hybrid.text.breaks import Break, break_between
from wfst_hybrid.text.languages import primary_language
from wfst_hybrid.vosk.answers import meaning, meaning_of_all

_FORMATS = ("json", "text", "srt", "vtt", "verbose_json", "diarized_json")
_CONTENT_TYPES = {"text": "text/plain", "srt": "text/plain", "vtt": "text/vtt"}
_MAX_PROMPT_CHARACTERS = 2000  # Only the end of a longer one counts.
_LEAST_CONFIDENCE = 1e-4  # that results tell from 0
_COMPARED_SECONDS = 60
_ALIKE = 0.5  # Two channels that are more correlated hold the same voices.
_LANGUAGE_NAMES = {
    "bg": "bulgarian", "cs": "czech", "da": "danish", "de": "german", "el": "greek", "en": "english", "es": "spanish",
    "et": "estonian", "fi": "finnish", "fr": "french", "hr": "croatian", "hu": "hungarian", "it": "italian",
    "lt": "lithuanian", "lv": "latvian", "mt": "maltese", "nl": "dutch", "pl": "polish", "pt": "portuguese",
    "ro": "romanian", "ru": "russian", "sk": "slovak", "sl": "slovenian", "sv": "swedish", "uk": "ukrainian",
}  # fmt: skip


def routes(service: Service, uploads: Uploads) -> list[web.RouteDef]:
    name = service.settings.model_name
    model = {"id": name, "object": "model", "created": int(time.time()), "owned_by": "wfst-hybrid"}

    async def health(request: web.Request) -> web.Response:
        return json_response({"status": "ok"})

    async def list_models(request: web.Request) -> web.Response:
        return json_response({"object": "list", "data": [model]})

    async def get_model(request: web.Request) -> web.Response:
        if request.match_info["name"] != name:
            raise _other_model(name)
        return json_response(model)

    async def transcribe(request: web.Request) -> web.StreamResponse:
        with uploads.admitted(request) as upload:
            await upload.read_form()
            asked = _Asked.of(upload, name)
            try:
                recognizer, warnings = await service.recognizers.prepared(_wishes(_Form(upload)), upload.address)
            except (GrammarError, LanguageError) as error:
                raise blaming_its_field(error) from None
            transcription = _Transcription(service, upload, asked, recognizer, list(warnings))
            response = await (transcription.streamed(request) if asked.is_streamed else transcription.whole())
            connection_of(request).charge(0, min(transcription.seconds, SHORT_SECONDS))  # Its next request waits.
            return response

    return [
        web.get("/health", health, name=f"{OPEN}-health"),
        web.get("/v1/models", list_models),
        web.get("/v1/models/{name:.+}", get_model),
        web.post("/v1/audio/transcriptions", transcribe),
    ]


def blaming_its_field(error: GrammarError | LanguageError) -> RequestError:
    field = "grammar" if isinstance(error, GrammarError) else "language"
    blamed = RequestError(f"line {error.line}: {error.cause}" if error.line else error.cause, field)
    blamed.line = error.line
    blamed.column = error.column
    return blamed


def _other_model(own: str) -> RequestError:
    return RequestError(f"this server has only the model {own}", "model", 404, "model_not_found")


# The request.


class _Form:
    """An empty field is one that was left out."""

    def __init__(self, upload: Upload) -> None:
        self._fields = upload.fields

    def texts(self, name: str, choices: Sequence[str] | None = None) -> list[str]:
        values = list(filter(str.strip, self._fields.get(name, ())))
        for value in values:
            if choices and value not in choices:
                raise RequestError(f"{name} must be one of {', '.join(choices)}, not {value!r:.40}", name)
        return values

    def text(self, name: str, choices: Sequence[str] | None = None) -> str | None:
        return next(reversed(self.texts(name, choices)), None)

    def flag(self, name: str) -> bool | None:
        value = self.text(name, ("true", "false", "True", "False", "1", "0"))
        return None if value is None else value.lower() in ("true", "1")

    def share(self, name: str) -> float | None:
        if (value := self.text(name)) is None:
            return None
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if not 0 <= number <= 1:
            raise RequestError(f"{name} must be a number from 0 to 1, not {value!r:.40}", name)
        return number


@dataclass(frozen=True)
class _Asked:
    format: str
    is_streamed: bool
    granularities: Sequence[str]
    has_logprobs: bool

    @classmethod
    def of(cls, upload: Upload, own_model: str) -> "_Asked":
        """A client may name any of OpenAI's models, but not one of ours that it wouldn't get."""
        form = _Form(upload)
        if upload.file is None:
            raise RequestError("the form has no file", "file")
        if (model := form.text("model")) in MODELS and model != own_model:
            raise _other_model(own_model)
        if form.texts("known_speaker_names") or form.texts("known_speaker_references"):
            raise RequestError("speakers can't be told by their voices", "known_speaker_references")
        form.share("temperature")  # It is checked, but nothing is sampled.
        format = form.text("response_format", _FORMATS) or "json"
        granularities = form.texts("timestamp_granularities", ("word", "segment"))
        if "word" in granularities and format != "verbose_json":
            raise RequestError("word times need the response_format verbose_json", "timestamp_granularities")
        has_logprobs = bool(form.texts("include", ["logprobs"]))
        return cls(format, bool(form.flag("stream")), granularities or ["segment"], has_logprobs)


def _wishes(form: _Form) -> Wishes:
    languages = form.texts("language") or form.texts("languages")
    return Wishes(
        grammar=form.text("grammar"),
        dictation=bool(form.flag("dictation")),
        language=languages[0] if len(languages) == 1 else None,
        threshold=form.share("threshold"),
        fallback=form.flag("fallback"),
        prompt=(form.text("prompt") or "")[-_MAX_PROMPT_CHARACTERS:],
        keywords=tuple(form.texts("keywords")),
    )


# The work and the answer.


class _Transcription:
    def __init__(
        self, service: Service, upload: Upload, asked: _Asked, recognizer: Recognizer, warnings: list[str]
    ) -> None:
        assert upload.file
        self._service = service
        self._upload = upload
        self._file = upload.file
        self._asked = asked
        self._recognizer = recognizer
        self._rate = recognizer.scorer.sample_rate
        self._warnings = warnings
        self._results: list[Result] = []
        self.seconds = 0.0
        self._body = b""

    async def whole(self) -> web.Response:
        async for _ in self._upload.steps(self._work):
            pass
        content_type = _CONTENT_TYPES.get(self._asked.format, "application/json")
        return web.Response(body=self._body, content_type=content_type, charset="utf-8")

    async def streamed(self, request: web.Request) -> web.StreamResponse:
        """Server-sent events. They begin only with the first result, so that an early error has its status."""
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})

        async def send(event: bytes) -> None:
            await response.prepare(request)
            await response.write(b"data: " + event + b"\n\n")

        sent = 0
        try:
            async with aclosing(self._upload.steps(self._work)) as steps:
                async for _ in steps:
                    for number, result in enumerate(self._results[sent:], sent):
                        await send(json_bytes(self._event(number, result)))
                        sent += 1
        except Exception as error:
            if isinstance(error, ConnectionError) or not response.prepared:
                raise
            await send(json_bytes(described(error, self._service, self._upload.address)[1]))
        else:
            await send(self._body)
        return response

    def _work(self) -> None:
        with collected_warnings() as faults:
            try:
                for result in self._recognised():
                    self._results.append(result)
                    self._service.log("http", self._upload.address, result)
            except InputError as error:
                if error.path is None:
                    raise
                raise RequestError(error.cause, "file", code="invalid_audio") from None
        self._warnings += dict.fromkeys(fault.removeprefix(f"{self._file}: ") for fault in faults)
        self._body = self._answer()

    def _recognised(self) -> Iterator[Result]:
        self._check_length(stated_duration(self._file) or 0)
        start = read_audio(self._file, self._rate, end=SHORT_SECONDS + 1)
        if not len(start):
            raise RequestError("the file holds no audio", "file", code="invalid_audio")
        self._upload.is_long = len(start) > SHORT_SECONDS * self._rate
        del start
        if self._asked.format == "diarized_json":
            if self._has_a_speaker_on_each_channel():
                return heapq.merge(self._of_channel(1), self._of_channel(2), key=lambda each: _span(each)["start"])
            self._warnings.append("speakers are told apart only by channel, so all the speech is given to one")
        return self._of_channel(None)

    def _has_a_speaker_on_each_channel(self) -> bool:
        if count_channels(self._file) != 2:
            return False
        left, right = (read_audio(self._file, self._rate, 0, _COMPARED_SECONDS, channel) for channel in (1, 2))
        return bool(abs(left @ right) <= _ALIKE * np.linalg.norm(left) * np.linalg.norm(right))

    def _of_channel(self, channel: int | None) -> Iterator[Result]:
        """With a grammar, a short recording is one sentence, however its speaker pauses."""
        recognizer = self._recognizer
        with closing(self._chunks(channel)) as chunks:
            if recognizer.graph.grammar and not self._upload.is_long:
                results = iter([recognizer.transcribe(chunks, self._rate)])
            else:
                results = recognizer.segments(chunks, self._rate)
            yield from (replace(result, channel=channel) for result in results)

    def _chunks(self, channel: int | None) -> Any:
        samples = 0
        for chunk in read_blocks(self._file, self._rate, channel=channel):
            samples += len(chunk)
            self.seconds = round(samples / self._rate, 3)
            self._check_length(self.seconds)
            if self._upload.is_long:
                self._upload.end_turn()
            yield chunk

    def _check_length(self, seconds: float) -> None:
        if seconds > (limit := self._service.settings.max_upload_seconds):
            raise RequestError(f"the recording is longer than the limit of {limit:,g} s", "file", 413, "audio_too_long")

    def _answer(self) -> bytes:
        format = self._asked.format
        results = self._results
        text = " ".join(result.text for result in results if result.words)
        more = self._logprobs([word for result in results for word in result.words], is_first=True)
        more |= self._meaning(results) | ({"warnings": self._warnings} if self._warnings else {})
        if self._asked.is_streamed:
            return json_bytes({"type": "transcript.text.done", "text": text, **more})
        more["usage"] = {"type": "duration", "seconds": math.ceil(self.seconds)}
        match format:
            case "text":
                return f"{text}\n".encode()
            case "srt" | "vtt":
                return render("srt" if format == "srt" else "vtt", "", results).encode()
            case "verbose_json":
                more |= {"task": "transcribe", "language": self._language(), "duration": self.seconds} | self._times()
            case "diarized_json":
                turns = [_turn(number, result) for number, result in enumerate(results) if result.words]
                more |= {"task": "transcribe", "duration": self.seconds, "segments": turns}
        return json_bytes({"text": text, **more})

    def _event(self, number: int, result: Result) -> dict[str, Any]:
        if self._asked.format == "diarized_json":
            return _turn(number, result)
        is_first = not any(each.words for each in self._results[:number])
        delta = result.text if is_first or not result.words else f" {result.text}"
        more = self._logprobs(result.words, is_first) | self._meaning([result])
        return {"type": "transcript.text.delta", "delta": delta, "words": list(map(asdict, result.words)), **more}

    def _meaning(self, results: Sequence[Result]) -> dict[str, Any]:
        if self._recognizer.graph.grammar:
            return meaning_of_all(results)
        confidences = [word.confidence for result in results for word in result.words]
        return {"confidence": round(float(np.mean(confidences or [0])), 4)}

    def _logprobs(self, words: Sequence[Word], is_first: bool) -> dict[str, Any]:
        """A word stands for a token."""
        if not self._asked.has_logprobs:
            return {}
        tokens = [word.word if is_first and not number else f" {word.word}" for number, word in enumerate(words)]
        pairs = zip(tokens, map(_logprob, words), strict=True)
        return {"logprobs": [{"token": token, "logprob": p, "bytes": list(token.encode())} for token, p in pairs]}

    def _language(self) -> str:
        tag = primary_language(self._recognizer.language or "unknown")
        return _LANGUAGE_NAMES.get(tag, tag)

    def _times(self) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        if "word" in self._asked.granularities:
            fields["words"] = [asdict(word) for result in self._results for word in result.words]
        if "segment" in self._asked.granularities:
            if self._recognizer.graph.grammar:
                segments = [_segment(result) | meaning(result) for result in self._results]
            else:
                segments = [_segment(sentence) for result in self._results for sentence in _sentences(result)]
            fields["segments"] = [{"id": number, **segment} for number, segment in enumerate(segments)]
        return fields


def _sentences(result: Result) -> Iterator[Result]:
    """Programs make subtitles of segments, so a long stretch of speech is cut where its sentences end."""
    words = result.words
    breaks = (break_between(before.word, after.word) for before, after in pairwise(words))
    cuts = [place for place, kind in enumerate(breaks, 1) if kind == Break.SENTENCE]
    return (replace(result, words=words[first:end]) for first, end in pairwise([0, *cuts, len(words)]))


def _span(result: Result) -> dict[str, float]:
    words = result.words
    return {"start": words[0].start, "end": words[-1].end} if words else {"start": result.start, "end": result.end}


def _segment(result: Result) -> dict[str, Any]:
    """As with Whisper, the text starts with a space, so that segments can be joined as they are."""
    text = result.text.encode()
    logprobs = list(map(_logprob, result.words)) or [math.log(_LEAST_CONFIDENCE)]
    return {
        "seek": 0,
        **_span(result),
        "text": f" {result.text}" if text else "",
        "tokens": [],
        "temperature": 0.0,
        "avg_logprob": round(float(np.mean(logprobs)), 4),
        "compression_ratio": round(len(text) / len(zlib.compress(text)), 4),
        "no_speech_prob": 0.0 if text or result.heard else 1.0,
    }


def _turn(number: int, result: Result) -> dict[str, Any]:
    speaker = "B" if result.channel == 2 else "A"
    return {
        "type": "transcript.text.segment",
        "id": f"seg_{number}",
        **_span(result),
        "text": result.text,
        "speaker": speaker,
    }


def _logprob(word: Word) -> float:
    return round(math.log(max(word.confidence, _LEAST_CONFIDENCE)), 4)
