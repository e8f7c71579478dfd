"""The WebSocket protocol of vosk-server: one answer to each message, except to a configuration."""

import json
from contextlib import suppress
from typing import Any

from aiohttp import WSCloseCode, WSMsgType, hdrs, web

from wfst_hybrid import Result
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.audio.live import PcmDecoder, RawAudio, checked_encoding
from wfst_hybrid.audio.samples import checked_rate
from wfst_hybrid.server import fairness
from wfst_hybrid.server.fairness import BusyError, Connection
from wfst_hybrid.server.recognizers import Wishes
from wfst_hybrid.server.service import Service, json_object, turns
from wfst_hybrid.server.web import KEY_PROTOCOL, connection_of
from wfst_hybrid.vosk.answers import answer, as_json
from wfst_hybrid.vosk.phrases import checked_phrases
from wfst_hybrid.vosk.session import MAX_ALTERNATIVES, Delays, Session

_MAX_REASON_BYTES = 123  # of a closing frame
_MAX_WORDS = 2_000  # of a phrase list
_MAX_CHARACTERS = 20_000
_CLOSING_SECONDS = 2
_SETTINGS = ("sample_rate", "encoding", "words", "max_alternatives", "tags")
_WISHES = ("phrase_list", "grammar", "dictation", "language")
_CLOSE_CODES = (
    (BusyError, WSCloseCode.TRY_AGAIN_LATER),
    (TimeoutError, WSCloseCode.GOING_AWAY),
    (InputError, WSCloseCode.POLICY_VIOLATION),
    (Exception, WSCloseCode.INTERNAL_ERROR),
)


def routes(service: Service, path: str = "/{any:.*}") -> list[web.RouteDef]:
    async def handle(request: web.Request) -> web.StreamResponse:
        connection = connection_of(request)
        asked = request.headers.get(hdrs.SEC_WEBSOCKET_PROTOCOL, "")
        # We answer pings ourselves, so that they count as messages. We send none: the idle limit finds who is gone.
        socket = web.WebSocketResponse(
            timeout=_CLOSING_SECONDS, autoping=False, compress=False,
            max_msg_size=service.settings.max_message_bytes + 1,
            protocols=[asked] if asked.startswith(KEY_PROTOCOL) else (),
        )  # fmt: skip
        if not socket.can_prepare(request):
            raise InputError("this address takes only WebSockets, in Vosk's protocol")
        await socket.prepare(request)
        try:
            with service.clients.taken(connection.address):
                await _Client(service, connection, socket).serve()
        except ConnectionError:
            pass
        except Exception as error:  # Whatever it is, it ends this connection alone.
            reason = service.explain(connection.address, error).encode()[:_MAX_REASON_BYTES]
            code = next(code for kind, code in _CLOSE_CODES if isinstance(error, kind))
            await service.hold_back(connection)
            with suppress(ConnectionError):
                await socket.close(code=code, message=reason.decode(errors="ignore").encode(), drain=False)
        return socket

    return [web.get(path, handle)]


class _Client:
    def __init__(self, service: Service, connection: Connection, socket: web.WebSocketResponse) -> None:
        self._service = service
        self._connection = connection
        self._socket = socket
        self._config: dict[str, Any] = {}
        self._recognizer = service.recognizer
        self._has_own_grammar = False
        self._batcher = service.batcher  # of the stream that is under way
        self._warnings: list[str] = []  # for the next result
        self._audio: RawAudio | None = None
        self._session = Session()
        self._partial = _NOTHING_YET  # It changes only when a block is searched.

    async def serve(self) -> None:
        while (message := await self._receive()) is not None:
            if isinstance(message, bytes):
                await self._socket.send_str(await self._hear(message))
                continue
            await self._connection.pace(fairness.RESULT_COST + fairness.COST_OF_TEXT_BYTE * len(message))
            command = json_object(message)
            if "config" in command:
                await self._configure(command["config"])
            elif "eof" in command or "reset" in command:
                await self._socket.send_str(await self._finish())
                if "eof" in command:
                    return
            else:
                raise InputError('a text message must have "config", "eof" or "reset"; audio goes in binary ones')

    async def _receive(self) -> bytes | str | None:
        """None once the connection is closed."""
        async with self._service.patience():
            while (message := await self._socket.receive()).type in (WSMsgType.PING, WSMsgType.PONG):
                await self._connection.pace(fairness.MESSAGE_COST)
                if message.type == WSMsgType.PING:
                    await self._socket.pong(message.data)
        return message.data if message.type in (WSMsgType.BINARY, WSMsgType.TEXT) else None

    async def _configure(self, given: Any) -> None:
        """If audio has already come, all but `words` and `tags` apply from the next reset."""
        if not isinstance(given, dict):
            raise InputError("config must be an object")
        config = {name: given[name] for name in _SETTINGS if name in given}
        for name in {"sample_rate", "max_alternatives"} & config.keys():
            try:
                config[name] = float(config[name])
            except (TypeError, ValueError, OverflowError):
                raise InputError(f"{name} must be a number") from None
        if "sample_rate" in config:
            config["sample_rate"] = checked_rate(config["sample_rate"])
        if "max_alternatives" in config:
            config["max_alternatives"] = int(max(0, min(config["max_alternatives"], MAX_ALTERNATIVES)))
        checked_encoding(config.get("encoding", "pcm"))
        if given.keys() & _WISHES:
            address = self._connection.address
            self._recognizer, self._warnings = await self._service.recognizers.prepared(_wishes(given), address)
            self._has_own_grammar = bool(given.get("grammar"))
            for warning in self._warnings:
                self._service.warn(f"the client at {address}: {warning}")
        self._config |= config
        grammar = self._recognizer.graph.grammar
        if self._has_own_grammar and self._alternatives and grammar and grammar.has_scripts:
            raise InputError("a client's grammar with scripts can't have alternatives, which would each run them")

    async def _hear(self, data: bytes) -> str:
        service = self._service
        session = self._session
        audio = self._audio = self._audio or self._declared_audio()
        cost = fairness.CHUNK_COST + fairness.COST_OF_AUDIO_BYTE * len(data)
        samples = audio.decode(data)
        if not len(samples):
            await self._connection.pace(cost + fairness.MESSAGE_COST)
        elif session.stream is None:
            delays = Delays(service.settings.endpoint)
            self._batcher = service.guests if self._has_own_grammar else service.batcher
            await self._batcher.run_alone(
                session.begin, self._recognizer, audio.sample_rate, delays, self._alternatives
            )
        ended = []
        for turn in turns(samples, audio.sample_rate):
            await self._connection.pace(cost * len(turn) / len(samples), len(turn) / audio.sample_rate)
            if session.hold(turn):
                assert session.stream
                ended += await self._batcher.run(session.stream, self._catch_up)
        return self._answer(ended) if ended else self._partial

    def _declared_audio(self) -> RawAudio:
        config = self._config
        rate = config.get("sample_rate", self._service.settings.vosk_rate)
        return RawAudio(rate, PcmDecoder.mono(config.get("encoding", "pcm")), is_declared="sample_rate" in config)

    def _catch_up(self) -> list[Result]:
        ended = self._session.catch_up()
        if ended or not self._batcher.is_behind:  # Partial results are the first thing to save on.
            self._partial = _partial_answer(self._session.partial_text())
        return ended

    async def _finish(self) -> str:
        self._audio = None
        self._partial = _NOTHING_YET
        return self._answer(await self._batcher.run_alone(self._session.finish))

    @property
    def _alternatives(self) -> int:
        return self._config.get("max_alternatives", 0)

    def _answer(self, ended: list[Result]) -> str:
        """One answer for all the utterances that a message ended."""
        for result in ended:
            self._service.log("vosk", self._connection.address, result)
        fields = answer(ended, self._config.get("words", True), self._alternatives, self._config.get("tags", False))
        if self._warnings:
            fields["warnings"] = self._warnings
            self._warnings = []
        return as_json(fields)


def _wishes(config: dict[str, Any]) -> Wishes:
    phrases = checked_phrases(config.get("phrase_list") or [])
    listed = config.get("phrase_list") or []
    if sum(map(len, listed)) > _MAX_CHARACTERS or sum(len(phrase.split()) for phrase in listed) > _MAX_WORDS:
        raise InputError(f"phrase_list has more than {_MAX_WORDS:,} words or {_MAX_CHARACTERS:,} characters")
    for name in ("grammar", "language"):
        if not isinstance(config.get(name) or "", str):
            raise InputError(f"{name} must be a string")
    return Wishes(config.get("grammar"), phrases, bool(config.get("dictation")), config.get("language"))


def _partial_answer(text: str) -> str:
    """As `as_json` would lay it out, but faster."""
    return f'{{\n  "partial" : {json.dumps(text, ensure_ascii=False)}\n}}'


_NOTHING_YET = _partial_answer("")
