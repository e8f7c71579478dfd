"""What the clients of both protocols share: one recogniser, the worker threads and the limits."""

import asyncio
import json
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

import numpy as np

from wfst_hybrid.errors import InputError
from wfst_hybrid.recognizer import Recognizer, Result, Stream
from wfst_hybrid.server.settings import ServerSettings

logger = logging.getLogger(__name__)

Outcome = TypeVar("Outcome")

_TURN_SECONDS = 1  # of audio: a large message takes its turns with other clients' small ones
_MAX_LOGGED = 200


class BusyError(InputError):
    """The server has all the clients that it may."""


@dataclass(eq=False)
class Service:
    recognizer: Recognizer
    settings: ServerSettings
    workers: Executor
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
        """The time that a client has to send a whole message, or to take one."""
        return asyncio.timeout(self.settings.idle_seconds)

    async def run(self, function: Callable[..., Outcome], *arguments: Any) -> Outcome:
        return await asyncio.get_running_loop().run_in_executor(self.workers, function, *arguments)

    async def feed(self, stream: Stream, samples: np.ndarray, sample_rate: int) -> list[Result]:
        ended = []
        turn = _TURN_SECONDS * sample_rate
        for first in range(0, len(samples), turn):
            ended += await self.run(stream.feed, samples[first : first + turn])
        return ended

    def explain(self, peer: Any, error: Exception) -> str:
        """Log why a client is dropped, and return what it is told."""
        if isinstance(error, TimeoutError):
            reason = f"idle for {self.settings.idle_seconds:g} s"
        elif isinstance(error, InputError):
            reason = str(error)
        else:
            reason = "recognition failed"
            logger.error("%s: %r", reason, error)
        shown = "".join(each if each.isprintable() else "?" for each in reason[:_MAX_LOGGED])
        logger.warning("dropped the client at %s: %s", peer[0] if peer else "an unknown address", shown)
        return shown


def json_object(data: str | bytes) -> dict[str, Any]:
    try:
        value = json.loads(data)
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise InputError("expected a JSON object")
    return value


def meaning(result: Result) -> dict[str, Any]:
    """What neither protocol has a field for."""
    tags = [asdict(tag) for tag in result.tags]
    understood = {"rule": result.rule, "value": result.value, "tags": tags}
    return {"confidence": result.confidence, "rejected": result.rejected, **understood}
