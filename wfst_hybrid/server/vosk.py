"""The WebSocket protocol of vosk-server: one answer to each message, except to a configuration."""

import asyncio
import json
import logging
from contextlib import suppress
from typing import Any

from websockets.asyncio.server import Server, ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.audio.live import PcmDecoder
from wfst_hybrid.audio.samples import checked_rate
from wfst_hybrid.decoding.result import Result
from wfst_hybrid.recognizer.recognizer import Recognizer
from wfst_hybrid.server.service import BusyError, Service, json_object, turns
from wfst_hybrid.vosk.answers import answer, as_json
from wfst_hybrid.vosk.phrases import PhraseLists, checked_phrases
from wfst_hybrid.vosk.session import MAX_ALTERNATIVES, Endpointing, Session

_MAX_REASON_BYTES = 123  # of a closing frame
_MAX_WORDS = 2_000  # of a phrase list
_MAX_CHARACTERS = 20_000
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
                await _Client(service, phrase_lists, connection).serve()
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
    def __init__(self, service: Service, phrase_lists: PhraseLists, connection: ServerConnection) -> None:
        self._service = service
        self._phrase_lists = phrase_lists
        self._connection = connection
        self._config: dict[str, Any] = {}
        self._recognizer = service.recognizer
        self._decoder = PcmDecoder()
        self._session = Session()
        self._partial = _partial_answer("")  # It changes only when a block is searched.

    async def serve(self) -> None:
        reply = None
        ended = False
        while True:
            async with self._service.patience():  # One timer for both is less work for the event loop.
                if reply is not None:
                    await self._connection.send(reply)
                if ended:
                    return
                message = await self._connection.recv()
            if isinstance(message, bytes):
                reply = await self._hear(message)
            elif "config" in (command := json_object(message)):
                await self._configure(command["config"])
                reply = None
            elif (ended := "eof" in command) or "reset" in command:
                reply = await self._finish()
            else:
                raise InputError('a text message must have "config", "eof" or "reset"; audio goes in binary ones')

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
            config["max_alternatives"] = int(max(0, min(config["max_alternatives"], MAX_ALTERNATIVES)))
        if "phrase_list" in config:
            self._recognizer = await self._recognizer_for(config.pop("phrase_list"))
        self._config |= config

    async def _recognizer_for(self, phrases: Any) -> Recognizer:
        if not phrases:
            return self._service.recognizer
        phrases = checked_phrases(phrases)
        if sum(map(len, phrases)) > _MAX_CHARACTERS or sum(len(phrase.split()) for phrase in phrases) > _MAX_WORDS:
            raise InputError(f"phrase_list has more than {_MAX_WORDS:,} words or {_MAX_CHARACTERS:,} characters")
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._service.compiler, self._phrase_lists.recognizer, phrases)

    async def _hear(self, data: bytes) -> str:
        service = self._service
        session = self._session
        if session.stream is None:
            rate = self._config.get("sample_rate", service.settings.vosk_rate)
            endpointing = Endpointing(service.settings.endpoint)
            await service.run(session.begin, self._recognizer, rate, endpointing, self._alternatives)
        assert session.stream
        ended = []
        for turn in turns(self._decoder.decode(data), session.rate):
            if session.hold(turn):
                ended += await service.batcher.run(session.stream, self._catch_up)
        return self._answer(ended) if ended else self._partial

    def _catch_up(self) -> list[Result]:
        ended = self._session.catch_up()
        self._partial = _partial_answer(self._session.partial_text())
        return ended

    async def _finish(self) -> str:
        self._decoder = PcmDecoder()
        self._partial = _partial_answer("")
        return self._answer(await self._service.run(self._session.finish))

    @property
    def _alternatives(self) -> int:
        return self._config.get("max_alternatives", 0)

    def _answer(self, ended: list[Result]) -> str:
        """One answer for all the utterances that a message ended."""
        for result in ended:
            if result.words or result.confidence:  # Mere silence has neither.
                self._service.log("vosk", self._connection.remote_address, result)
        config = self._config
        return as_json(answer(ended, config.get("words", True), self._alternatives, config.get("tags", False)))


def _partial_answer(text: str) -> str:
    """As `as_json` would lay it out, but faster."""
    return f'{{\n  "partial" : {json.dumps(text, ensure_ascii=False)}\n}}'
