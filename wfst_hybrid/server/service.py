"""What the clients of every protocol share: the recognisers, the worker threads, the limits and the log."""

import asyncio
import json
import logging
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from wfst_hybrid import Recognizer, Result
from wfst_hybrid._base.errors import InputError, printable
from wfst_hybrid.server.batching import Batcher
from wfst_hybrid.server.fairness import Connection, Places, Traffic
from wfst_hybrid.server.recognizers import Recognizers
from wfst_hybrid.server.settings import ServerSettings

logger = logging.getLogger(__name__)

_TURN_SECONDS = 0.5  # of audio
_SPARE_SOCKETS = 200  # for HTTP clients between requests, and for those that are being told that the server is busy
_MAX_LOGGED = 300  # characters of a line
_REFUSAL_SECONDS = 0.1
_MAX_WARNINGS = 20
_WARNING_MINUTES = 10


class Service:
    def __init__(self, recognizer: Recognizer, settings: ServerSettings) -> None:
        self.recognizer = recognizer
        self.settings = settings
        self.recognizers = Recognizers(recognizer, settings)
        self.clients = Places(settings.max_connections, "connections")
        self.traffic = Traffic(settings.max_connections + _SPARE_SOCKETS, settings.idle_seconds)
        self.batcher = Batcher(settings.jobs)
        self.guests = Batcher(settings.jobs)  # for clients' own grammars, whose scripts and parses may be slow
        self._warnings = 0
        self._warnings_since = -math.inf

    async def close(self) -> None:
        self.batcher.close()
        self.guests.close()
        await self.recognizers.close()

    def patience(self) -> asyncio.Timeout:
        """The time that a client has to take an answer and send a whole message."""
        return asyncio.timeout(self.settings.idle_seconds)

    def log(self, protocol: str, address: str, result: Result) -> None:
        """One line for an utterance, if that was asked for. Mere silence is none."""
        if not (self.settings.log_utterances and (result.words or result.heard or result.confidence)):
            return
        said = json.dumps(result.heard or result.text, ensure_ascii=False)
        outcome = f"rejected {said}" if result.rejected else f"{said} {result.rule or ''}".strip()
        details = f"{result.end - result.start:.1f} s, confidence {result.confidence:.2f}: {outcome}"
        logger.info("%s %s %s, %s", time.strftime("%Y-%m-%d %H:%M:%S"), protocol, address, printable(details))

    def warn(self, message: str, level: int = logging.WARNING) -> None:
        """Log what a client has caused. Clients get only so many lines."""
        if (now := time.monotonic()) - self._warnings_since > 60 * _WARNING_MINUTES:
            self._warnings_since = now
            self._warnings = 0
        self._warnings += 1
        if self._warnings <= _MAX_WARNINGS:
            logger.log(level, "%s", printable(message[:_MAX_LOGGED]))
        elif self._warnings == _MAX_WARNINGS + 1:
            logger.warning("further warnings about clients are left out, for up to %d minutes", _WARNING_MINUTES)

    async def hold_back(self, connection: Connection) -> None:
        """Call before a refusal. When there are many, each waits, or a client that comes straight back would flood."""
        if self._warnings > _MAX_WARNINGS:
            connection.pause_reading()
            await asyncio.sleep(_REFUSAL_SECONDS)
            connection.resume_reading()

    def explain(self, address: str, error: Exception) -> str:
        """Log why a client is turned away, and return what it is told."""
        if isinstance(error, TimeoutError):
            reason = f"idle for {self.settings.idle_seconds:g} s"
        elif isinstance(error, InputError):
            reason = printable(str(error)[:_MAX_LOGGED])
        else:
            self.warn(f"recognition failed for the client at {address}: {error!r}", logging.ERROR)
            return "recognition failed"
        self.warn(f"dropped the client at {address}: {reason}")
        return reason


def json_object(data: str | bytes) -> dict[str, Any]:
    try:
        value = json.loads(data)
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise InputError("expected a JSON object")
    return value


def turns(samples: np.ndarray, sample_rate: int) -> Iterator[np.ndarray]:
    """A large message takes its turns with other clients' small ones."""
    size = round(_TURN_SECONDS * sample_rate)
    return (samples[first : first + size] for first in range(0, len(samples), size))
