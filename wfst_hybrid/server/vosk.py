"""The WebSocket protocol of vosk-server: one answer to each message, except to a configuration."""

import json
import logging
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

from websockets.asyncio.server import Server, ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode

from wfst_hybrid.audio.live import PcmDecoder
from wfst_hybrid.audio.samples import checked_rate
from wfst_hybrid.decoding.result import joined
from wfst_hybrid.errors import InputError
from wfst_hybrid.recognizer import Result, Stream, Tag, Word
from wfst_hybrid.server.phrases import PhraseLists
from wfst_hybrid.server.service import BusyError, Service, json_object, meaning

logger = logging.getLogger(__name__)

Timed = TypeVar("Timed", Word, Tag)

_MAX_REASON_BYTES = 123  # of a closing frame
_MAX_ALTERNATIVES = 100
_SILENCE_SECONDS = 5  # end an utterance in which nothing was said, as Kaldi's first end-pointing rule does
_CLOSE_CODES = (
    (BusyError, CloseCode.TRY_AGAIN_LATER),
    (TimeoutError, CloseCode.GOING_AWAY),
    (InputError, CloseCode.POLICY_VIOLATION),
    (Exception, CloseCode.INTERNAL_ERROR),
)


async def listen(service: Service, port: int, phrase_lists: PhraseLists) -> Server:
    async def handle(connection: ServerConnection) -> None:
        try:
            with service.admitted():
                await _Client(service, phrase_lists).serve(connection)
        except ConnectionClosed:
            pass
        except Exception as error:  # Whatever it is, it ends this connection alone.
            reason = service.explain(connection.remote_address, error).encode()[:_MAX_REASON_BYTES]
            code = next(code for kind, code in _CLOSE_CODES if isinstance(error, kind))
            with suppress(TimeoutError):
                async with service.patience():
                    await connection.close(code, reason.decode(errors="ignore"))
            connection.transport.abort()

    quiet = logging.Logger("websockets", logging.CRITICAL)  # It would print a traceback for every bad handshake.
    settings = service.settings
    # No pings: a client that is busy sending doesn't answer them, and the idle limit finds those that are gone.
    return await serve(
        handle, settings.host, port, max_size=settings.max_message_bytes, max_queue=4, compression=None,
        ping_interval=None, open_timeout=min(settings.idle_seconds, 10), close_timeout=2, logger=quiet,
    )  # fmt: skip


class _Client:
    def __init__(self, service: Service, phrase_lists: PhraseLists) -> None:
        self._service = service
        self._phrase_lists = phrase_lists
        self._config: dict[str, Any] = {}
        self._recognizer = service.recognizer
        self._decoder = PcmDecoder()
        self._stream: Stream | None = None
        self._rate = service.settings.vosk_rate
        self._seconds = self._stream_start = 0.0  # Times go on after a reset.
        self._answered = 0.0  # the end of the last result, on the stream's clock

    async def serve(self, connection: ServerConnection) -> None:
        ended = False
        while not ended:
            async with self._service.patience():
                message = await connection.recv()
            if isinstance(message, bytes):
                answer = await self._hear(message)
            elif "config" in (command := json_object(message)):
                await self._configure(command["config"])
                continue
            elif (ended := "eof" in command) or "reset" in command:
                answer = await self._finish()
            else:
                raise InputError('a text message must have "config", "eof" or "reset"; audio goes in binary ones')
            async with self._service.patience():
                # In Vosk's own layout, since some clients look for `"text" : "` without parsing.
                await connection.send(json.dumps(answer, ensure_ascii=False, indent=2, separators=(",", " : ")))

    async def _configure(self, config: Any) -> None:
        """The rate, the phrases and the number of alternatives apply from the next reset if audio has already come."""
        if not isinstance(config, dict):
            raise InputError("config must be an object")
        config = {
            name: config[name]
            for name in ("sample_rate", "words", "max_alternatives", "tags", "phrase_list")
            if name in config
        }
        for name in {"sample_rate", "max_alternatives"} & config.keys():
            try:
                config[name] = float(config[name])
            except (TypeError, ValueError, OverflowError):
                raise InputError(f"{name} must be a number") from None
        if "sample_rate" in config:
            config["sample_rate"] = checked_rate(config["sample_rate"])
        if "max_alternatives" in config:
            config["max_alternatives"] = int(max(0, min(config["max_alternatives"], _MAX_ALTERNATIVES)))
        if "phrase_list" in config:
            phrases = config.pop("phrase_list")
            self._recognizer = await self._phrase_lists.recognizer(phrases) if phrases else self._service.recognizer
        self._config |= config

    async def _hear(self, data: bytes) -> dict[str, Any]:
        service = self._service
        if self._stream is None:
            self._rate = self._config.get("sample_rate", self._rate)
            self._stream_start = self._seconds
            self._answered = 0.0
            nbest = self._config.get("max_alternatives", 0) if self._recognizer.engine.lattices.beam else 0
            self._stream = await service.run(self._recognizer.stream, self._rate, service.settings.endpoint, nbest)
        samples = self._decoder.decode(data)
        self._seconds += len(samples) / self._rate
        if ended := await service.feed(self._stream, samples, self._rate):
            self._answered = ended[-1].end
            return self._result(ended)
        partial = await service.run(self._stream.partial)
        if round(partial.start - self._answered) >= _SILENCE_SECONDS:  # The stream has passed over silence.
            self._answered = partial.start
            return self._result([Result()])
        return {"partial": partial.text}

    async def _finish(self) -> dict[str, Any]:
        stream = self._stream
        self._stream = None
        self._decoder = PcmDecoder()
        return self._result([await self._service.run(stream.finish) if stream else Result()])

    def _result(self, ended: list[Result]) -> dict[str, Any]:
        """One answer for all the utterances that a message ended."""
        least_sure = min([each for each in ended if each.words] or ended, key=lambda each: each.confidence)
        nbest = self._config.get("max_alternatives", 0)
        result = joined(ended, nbest)
        if nbest:
            ranked = [(each.posterior, each.words) for each in result.alternatives] or [(1.0, result.words)]
            answer = {"alternatives": [{"confidence": share, **self._sentence(words)} for share, words in ranked]}
        else:
            answer = self._sentence(result.words)
        if self._config.get("tags"):
            answer |= meaning(replace(least_sure, tags=[self._moved(tag) for each in ended for tag in each.tags]))
        return answer

    def _sentence(self, words: list[Word]) -> dict[str, Any]:
        text = " ".join(word.word for word in words)
        if not (words and self._config.get("words", True)):
            return {"text": text}
        timed = [
            {"conf": w.confidence, "end": w.end, "start": w.start, "word": w.word} for w in map(self._moved, words)
        ]
        return {"result": timed, "text": text}

    def _moved(self, item: Timed) -> Timed:
        """From the stream's clock to the connection's."""
        return replace(
            item, start=round(self._stream_start + item.start, 3), end=round(self._stream_start + item.end, 3)
        )
