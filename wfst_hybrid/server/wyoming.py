"""Wyoming's speech-to-text events. The library's reader takes any size that a client names, so this has its own."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any, cast

from wyoming.asr import Transcript
from wyoming.event import Event, async_write_event
from wyoming.info import AsrModel, AsrProgram, Attribution, Info

from wfst_hybrid import Result, Stream
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.resources import VERSION
from wfst_hybrid.audio.live import PcmDecoder, RawAudio
from wfst_hybrid.grammar import Grammar
from wfst_hybrid.grammar.home_assistant.transcripts import text_for_home_assistant
from wfst_hybrid.server import fairness
from wfst_hybrid.server.fairness import BusyError, Connection
from wfst_hybrid.server.recognizers import Wishes
from wfst_hybrid.server.service import Service, json_object, turns
from wfst_hybrid.text.languages import primary_language
from wfst_hybrid.vosk.answers import meaning

MAX_REQUEST_SECONDS = 600  # of audio: a request has one result, so its history is kept to its end
_NAME = "wfst-hybrid"
_ORDINARY_BYTES = 300  # of an event's JSON, which cost nothing more
_CODES = ((BusyError, "busy"), (TimeoutError, "idle"), (InputError, "bad-request"), (Exception, "internal"))


@asynccontextmanager
async def protocols(service: Service) -> AsyncIterator[Callable[[], asyncio.Protocol]]:
    """Yield what makes the protocol for each new connection."""
    clients: set[asyncio.Task[None]] = set()

    def begin(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client = asyncio.create_task(_Client(service, reader, writer).serve())
        clients.add(client)
        client.add_done_callback(clients.discard)

    try:
        yield lambda: asyncio.StreamReaderProtocol(asyncio.StreamReader(service.settings.max_message_bytes), begin)
    finally:
        for client in clients:
            client.cancel()
        await asyncio.gather(*clients, return_exceptions=True)


@dataclass
class _Request:
    """The audio between `audio-start` and `audio-stop`."""

    layout: tuple[Any, ...]
    audio: RawAudio
    stream: Stream
    grammar: Grammar | None

    def finish(self) -> tuple[Result, str]:
        result = self.stream.finish()
        return result, text_for_home_assistant(self.grammar if result.rule else None, result.text)


class _Client:
    def __init__(self, service: Service, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._service = service
        self._reader = reader
        self._writer = writer
        self._connection = cast(Connection, writer.transport)
        self._language: str | None = None
        self._request: _Request | None = None

    async def serve(self) -> None:
        try:
            with self._service.clients.taken(self._connection.address):
                while True:
                    async with self._service.patience():
                        event = await self._read()
                    if answer := await self._answer(event):
                        await async_write_event(answer, self._writer)
        except (asyncio.IncompleteReadError, ConnectionError):
            pass
        except Exception as error:  # Whatever it is, it ends this connection alone.
            reason = self._service.explain(self._connection.address, error)
            code = next(code for kind, code in _CODES if isinstance(error, kind))
            await self._service.hold_back(self._connection)
            with suppress(OSError):
                await async_write_event(Event("error", {"text": reason, "code": code}), self._writer)
        finally:
            self._writer.close()

    async def _read(self) -> Event:
        limit = self._service.settings.max_message_bytes
        try:
            header = await self._json(await self._reader.readuntil(b"\n"))
        except asyncio.LimitOverrunError:
            raise _too_large(limit) from None
        kind = header.get("type")
        data = header.get("data") or {}
        sizes = [header.get(name) or 0 for name in ("data_length", "payload_length")]
        if not (isinstance(kind, str) and isinstance(data, dict) and all(type(n) is int and n >= 0 for n in sizes)):
            raise InputError("not a Wyoming event")
        if sum(sizes) > limit:
            raise _too_large(limit)
        if sizes[0]:
            data |= await self._json(await self._reader.readexactly(sizes[0]))
        return Event(kind, data, await self._reader.readexactly(sizes[1]))

    async def _json(self, data: bytes) -> dict[str, Any]:
        if len(data) > _ORDINARY_BYTES:
            await self._connection.pace(fairness.COST_OF_TEXT_BYTE * len(data))
        return json_object(data)

    async def _answer(self, event: Event) -> Event | None:
        """Other events are ignored, as the protocol asks."""
        cost = fairness.COST_OF_AUDIO_BYTE * len(event.payload or b"")
        if event.type == "audio-chunk":
            await self._hear(event, cost + fairness.CHUNK_COST)
            return None
        await self._connection.pace(cost + fairness.MESSAGE_COST)
        match event.type:
            case "describe":
                return self._info().event()
            case "ping":
                return Event("pong", {"text": text} if isinstance(text := event.data.get("text"), str) else {})
            case "transcribe":
                self._request = None
                language = primary_language(str(event.data.get("language")))
                self._language = language if language in self._service.recognizers.languages else None
            case "audio-start":
                self._request = None
            case "audio-stop":
                return await self._transcript()
        return None

    async def _hear(self, chunk: Event, cost: float) -> None:
        layout = (*(chunk.data.get(name) for name in ("rate", "width", "channels")), chunk.data.get("encoding", "pcm"))
        request = self._request = self._request or await self._begin(layout)
        if layout != request.layout:
            raise InputError("the audio's rate, width, channels or encoding changed in the middle of a request")
        rate = request.audio.sample_rate
        samples = request.audio.decode(chunk.payload or b"")
        if request.stream.seconds + len(samples) / rate > MAX_REQUEST_SECONDS:
            raise InputError(f"a request holds more than the limit of {MAX_REQUEST_SECONDS} s of audio")
        if not len(samples):
            await self._connection.pace(cost + fairness.MESSAGE_COST)
        for turn in turns(samples, rate):
            await self._connection.pace(cost * len(turn) / len(samples), len(turn) / rate)
            if request.stream.hold(turn):
                await self._service.batcher.run(request.stream, request.stream.catch_up)

    async def _begin(self, layout: tuple[Any, ...]) -> _Request:
        audio = RawAudio(layout[0], PcmDecoder(*layout[1:]))
        await self._connection.pace(fairness.RESULT_COST)
        wishes = Wishes(language=self._language)
        recognizer, _ = await self._service.recognizers.prepared(wishes, self._connection.address)
        stream = await self._service.batcher.run_alone(recognizer.stream, audio.sample_rate)
        return _Request(layout, audio, stream, recognizer.graph.grammar)

    async def _transcript(self) -> Event:
        request = self._request
        self._request = None
        result, text = await self._service.batcher.run_alone(request.finish) if request else (Result(), "")
        self._service.log("wyoming", self._connection.address, result)
        return Transcript(text, meaning(result)).event()

    def _info(self) -> Info:
        service = self._service
        told = service.settings.language
        languages = [told] if told else list(service.recognizers.languages) or ["en"]
        task = "a grammar's sentences" if service.recognizer.graph.grammar else "dictation"
        about: dict[str, Any] = {"name": _NAME, "attribution": Attribution(_NAME, ""), "installed": True}
        model = AsrModel(**about, description=task, version=VERSION, languages=languages)
        return Info(asr=[AsrProgram(**about, description="Hybrid speech recogniser", version=VERSION, models=[model])])


def _too_large(limit: int) -> InputError:
    return InputError(f"a message is larger than the limit of {limit:,} bytes")
