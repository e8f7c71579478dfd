"""What the clients of both protocols share: one recogniser, the worker threads and the limits."""

import asyncio
import json
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.decoding.result import Result
from wfst_hybrid.recognizer.recognizer import Recognizer
from wfst_hybrid.server.batching import Batcher
from wfst_hybrid.server.settings import ServerSettings
from wfst_hybrid.vosk.answers import printable

logger = logging.getLogger(__name__)

Outcome = TypeVar("Outcome")

_TURN_SECONDS = 1  # of audio
_MAX_LOGGED = 200


class BusyError(InputError):
    """The server has all the clients that it may."""


@dataclass(eq=False)
class Service:
    recognizer: Recognizer
    settings: ServerSettings
    workers: Executor
    batcher: Batcher
    compiler: Executor  # a thread of its own, so that recognition goes on
    clients: int = 0  # Only the event loop's thread counts them.

    @contextmanager
    def admitted(self) -> Iterator[None]:
        if self.clients >= self.settings.max_connections:
            raise BusyError(f"the server is busy: its limit is {self.settings.max_connections} connections")
        self.clients += 1
        try:
            yield
        finally:
            self.clients -= 1

    def patience(self) -> asyncio.Timeout:
        """The time that a client has to take an answer and send a whole message."""
        return asyncio.timeout(self.settings.idle_seconds)

    async def run(self, function: Callable[..., Outcome], *arguments: Any) -> Outcome:
        return await asyncio.get_running_loop().run_in_executor(self.workers, function, *arguments)

    def log(self, protocol: str, peer: Any, result: Result) -> None:
        """One line for an utterance."""
        if not self.settings.log_utterances:
            return
        heard = "rejected" if result.rejected else json.dumps(result.text, ensure_ascii=False)
        rule = f" {result.rule}" if result.rule else ""
        details = f"{result.end - result.start:.1f} s, confidence {result.confidence:.2f}: {heard}{rule}"
        logger.info("%s %s %s, %s", time.strftime("%Y-%m-%d %H:%M:%S"), protocol, _address(peer), printable(details))

    def explain(self, peer: Any, error: Exception) -> str:
        """Log why a client is dropped, and return what it is told."""
        if isinstance(error, TimeoutError):
            reason = f"idle for {self.settings.idle_seconds:g} s"
        elif isinstance(error, InputError):
            reason = str(error)
        else:
            reason = "recognition failed"
            logger.error("%s: %r", reason, error)
        shown = printable(reason[:_MAX_LOGGED])
        logger.warning("dropped the client at %s: %s", _address(peer), shown)
        return shown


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
    size = _TURN_SECONDS * sample_rate
    return (samples[first : first + size] for first in range(0, len(samples), size))


def _address(peer: Any) -> str:
    return peer[0] if peer else "an unknown address"
