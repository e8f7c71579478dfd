"""Compiling grammars in another process. A thread would hold the interpreter's lock, and could not be stopped."""

import asyncio
import logging
import os
import pickle
import queue
import struct
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from logging.handlers import QueueHandler
from typing import Any, Generic, NamedTuple, TypeVar

from wfst_hybrid._base.errors import InputError, WfstHybridError, require

Value = TypeVar("Value")

_SIZE = struct.Struct("<Q")  # goes before each pickle
_WATCH_SECONDS = 0.05
_NICENESS = 10
_START = f"from {__name__} import work; work()"


@dataclass(frozen=True)
class Limits:
    seconds: float  # of processor time
    megabytes: float  # of the process
    graph_megabytes: float  # of what it gives back


class Compiled(NamedTuple, Generic[Value]):
    value: Value
    warnings: list[str]


class Kept(Generic[Value]):
    """An argument that is pickled once, and that the process keeps from call to call, with all that it has cached."""

    def __init__(self, value: Value) -> None:
        self._pickled = pickle.dumps(value)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._pickled,)


@lru_cache(4)
def _unpickled(data: bytes) -> Any:
    return pickle.loads(data)


class Compiler:
    """Calls one function at a time. The process starts when it is needed, and dies with a call that is cancelled."""

    def __init__(self) -> None:
        self._psutil = require("psutil", "serving")
        self._process: asyncio.subprocess.Process | None = None

    async def run(self, limits: Limits, function: Callable[..., Value], *arguments: Any) -> Compiled[Value]:
        request = pickle.dumps((function, arguments))
        try:
            answer = await self._answer(request, limits)
        except BaseException:
            await self.stop()
            raise
        outcome, warnings = pickle.loads(answer)
        if isinstance(outcome, Exception):
            raise outcome
        return Compiled(outcome, warnings)

    async def stop(self) -> None:
        process = self._process
        self._process = None
        if process:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()

    async def _answer(self, request: bytes, limits: Limits) -> bytes:
        if self._process is None or self._process.returncode is not None:
            self._process = await _started()
        process = self._process
        assert process.stdin and process.stdout
        process.stdin.write(_SIZE.pack(len(request)) + request)
        reading = asyncio.ensure_future(process.stdout.readexactly(_SIZE.size))
        try:
            await self._watch(process.pid, reading, limits)
            (size,) = _SIZE.unpack(await reading)
            if size > limits.graph_megabytes * 1e6:
                raise InputError(f"the grammar's graph is larger than the limit of {limits.graph_megabytes:,g} MB")
            return await process.stdout.readexactly(size)
        except (asyncio.IncompleteReadError, self._psutil.NoSuchProcess):
            raise WfstHybridError("the process that compiles grammars has died") from None
        finally:
            reading.cancel()
            await asyncio.gather(reading, return_exceptions=True)

    async def _watch(self, pid: int, reading: asyncio.Future[bytes], limits: Limits) -> None:
        process = self._psutil.Process(pid)
        before = process.cpu_times().user
        while not (await asyncio.wait([reading], timeout=_WATCH_SECONDS))[0]:
            if process.cpu_times().user - before > limits.seconds:
                raise InputError(f"the grammar takes longer to compile than the limit of {limits.seconds:g} s")
            if process.memory_info().rss > limits.megabytes * 1e6:
                raise InputError(f"the grammar needs more memory than the limit of {limits.megabytes:,g} MB")


async def _started() -> asyncio.subprocess.Process:
    """It is in a session of its own, so that Ctrl-C reaches only the server, which then stops it."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    pipe = asyncio.subprocess.PIPE
    return await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-c", _START, env=environment, start_new_session=True,
        stdin=pipe, stdout=pipe, stderr=asyncio.subprocess.DEVNULL,
    )  # fmt: skip


def work() -> None:
    """The other process. It ends when its input does."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing that a library prints gets among the answers
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    logged: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    logging.getLogger("wfst_hybrid").addHandler(QueueHandler(logged))
    while header := sys.stdin.buffer.read(_SIZE.size):
        request = sys.stdin.buffer.read(*_SIZE.unpack(header))
        try:
            function, arguments = pickle.loads(request)
            answer = pickle.dumps((function(*arguments), _drained(logged)))
        except Exception as error:
            sendable = error if isinstance(error, WfstHybridError) else RuntimeError(repr(error))
            answer = pickle.dumps((sendable, _drained(logged)))
        answers.write(_SIZE.pack(len(answer)) + answer)
        answers.flush()


def _drained(logged: "queue.SimpleQueue[logging.LogRecord]") -> list[str]:
    return list(dict.fromkeys(logged.get().getMessage() for _ in range(logged.qsize())))
