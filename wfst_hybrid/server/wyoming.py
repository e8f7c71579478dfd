"""Wyoming's speech-to-text events. The library's reader takes any size that a client names, so this has its own."""

import asyncio
from contextlib import suppress
from typing import Any

from wyoming.asr import Transcript
from wyoming.event import Event, async_write_event
from wyoming.info import AsrModel, AsrProgram, Attribution, Info

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.resources import VERSION
from wfst_hybrid.audio.live import PcmDecoder
from wfst_hybrid.audio.samples import checked_rate
from wfst_hybrid.decoding.result import Result
from wfst_hybrid.recognizer.stream import Stream
from wfst_hybrid.server.service import BusyError, Service, json_object, turns
from wfst_hybrid.vosk.answers import meaning

MAX_REQUEST_SECONDS = 600  # of audio: a request has one result, so its history is kept to its end
_NAME = "wfst-hybrid"
_LINGER_SECONDS = 1


async def listen(service: Service, port: int) -> asyncio.Server:
    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            await _Client(service, reader, writer).serve()
        except (OSError, asyncio.CancelledError):  # It has vanished, or the server is stopping.
            pass
        finally:
            if writer.transport.get_write_buffer_size():  # Closing would wait for a client that doesn't read.
                writer.transport.abort()
            writer.close()

    return await asyncio.start_server(serve, service.settings.host, port, limit=service.settings.max_message_bytes)


class _Request:
    """The audio between `audio-start` and `audio-stop`."""

    def __init__(self, layout: tuple[Any, ...], stream: Stream) -> None:
        self.layout = layout
        self.stream = stream
        self.decoder = PcmDecoder(*layout[1:])
        self.samples = 0


class _Client:
    def __init__(self, service: Service, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._service = service
        self._reader = reader
        self._writer = writer
        self._request: _Request | None = None

    async def serve(self) -> None:
        try:
            with self._service.admitted():
                while True:
                    async with self._service.patience():
                        event = await self._read()
                    if answer := await self._answer(event):
                        async with self._service.patience():
                            await async_write_event(answer, self._writer)
        except (asyncio.IncompleteReadError, ConnectionError):
            pass
        except Exception as error:  # Whatever it is, it ends this connection alone.
            await self._refuse(error)

    async def _refuse(self, error: Exception) -> None:
        reason = self._service.explain(self._writer.get_extra_info("peername"), error)
        codes = ((BusyError, "busy"), (TimeoutError, "idle"), (InputError, "bad-request"), (Exception, "internal"))
        code = next(code for kind, code in codes if isinstance(error, kind))
        with suppress(TimeoutError):
            async with asyncio.timeout(_LINGER_SECONDS):
                await async_write_event(Event("error", {"text": reason, "code": code}), self._writer)
                self._writer.write_eof()
                while await self._reader.read(1 << 16):  # Closing with input unread would reset, and lose the reason.
                    pass

    async def _read(self) -> Event:
        limit = self._service.settings.max_message_bytes
        too_large = InputError(f"a message is larger than the limit of {limit:,} bytes")
        try:
            header = json_object(await self._reader.readuntil(b"\n"))
        except asyncio.LimitOverrunError:
            raise too_large from None
        kind = header.get("type")
        data = header.get("data") or {}
        sizes = [header.get(name) or 0 for name in ("data_length", "payload_length")]
        if not (isinstance(kind, str) and isinstance(data, dict) and all(type(n) is int and n >= 0 for n in sizes)):
            raise InputError("not a Wyoming event")
        if sum(sizes) > limit:
            raise too_large
        if sizes[0]:
            data |= json_object(await self._reader.readexactly(sizes[0]))
        return Event(kind, data, await self._reader.readexactly(sizes[1]))

    async def _answer(self, event: Event) -> Event | None:
        """Other events are ignored, as the protocol asks."""
        match event.type:
            case "describe":
                return self._info().event()
            case "ping":
                return Event("pong", {"text": text} if isinstance(text := event.data.get("text"), str) else {})
            case "transcribe" | "audio-start":
                self._request = None
            case "audio-chunk":
                await self._hear(event)
            case "audio-stop":
                request = self._request
                self._request = None
                result = await self._service.run(request.stream.finish) if request else Result()
                self._service.log("wyoming", self._writer.get_extra_info("peername"), result)
                return Transcript(result.text, meaning(result)).event()
        return None

    async def _hear(self, chunk: Event) -> None:
        layout: tuple[Any, ...] = tuple(chunk.data.get(name) for name in ("rate", "width", "channels"))
        rate = checked_rate(layout[0])
        request = self._request or _Request(layout, await self._service.run(self._service.recognizer.stream, rate))
        if layout != request.layout:
            raise InputError("the audio's rate, width or channels changed in the middle of a request")
        self._request = request
        samples = request.decoder.decode(chunk.payload or b"")
        request.samples += len(samples)
        if request.samples > MAX_REQUEST_SECONDS * rate:
            raise InputError(f"a request holds more than the limit of {MAX_REQUEST_SECONDS} s of audio")
        for turn in turns(samples, rate):
            if request.stream.hold(turn):
                await self._service.batcher.run(request.stream, request.stream.catch_up)

    def _info(self) -> Info:
        task = "a grammar's sentences" if self._service.recognizer.graph.grammar else "dictation"
        about: dict[str, Any] = {"name": _NAME, "attribution": Attribution(_NAME, ""), "installed": True}
        model = AsrModel(**about, description=task, version=VERSION, languages=[self._service.settings.language])
        return Info(asr=[AsrProgram(**about, description="Hybrid speech recogniser", version=VERSION, models=[model])])
