"""Running the streams' work on the worker threads, in batches."""

import asyncio
import math
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple, TypeVar

from wfst_hybrid import Stream

Outcome = TypeVar("Outcome")

_LARGEST_BATCH = 16  # A larger one is no faster, and makes its first stream wait.


class _Turn(NamedTuple):
    stream: Stream
    work: Callable[[], Any]
    done: asyncio.Future[Any]


class Batcher:
    """No stream waits for a batch to fill. A worker takes those that are waiting, so batches grow with the load."""

    def __init__(self, jobs: int) -> None:
        self._workers = ThreadPoolExecutor(jobs)
        self._jobs = jobs
        self._idle = jobs
        self._is_closed = False
        self._waiting: deque[_Turn] = deque()
        # NumPy and Numba let go of the interpreter's lock a hundred times in a block, and two threads that pass it to
        # and fro are slower than one. So workers take turns at small steps, and overlap them only with the networks.
        self._small_steps = threading.Lock()

    @property
    def is_busy(self) -> bool:
        return self._idle < self._jobs

    @property
    def is_behind(self) -> bool:
        return len(self._waiting) >= _LARGEST_BATCH

    async def run(self, stream: Stream, work: Callable[[], Outcome]) -> Outcome:
        """Score the stream's next block along with other streams', and then call `work`, which searches it."""
        if self._is_closed:
            raise asyncio.CancelledError
        turn = _Turn(stream, work, asyncio.get_running_loop().create_future())
        self._waiting.append(turn)
        self._start()
        return await turn.done

    async def run_alone(self, function: Callable[..., Outcome], *arguments: Any) -> Outcome:
        return await asyncio.get_running_loop().run_in_executor(self._workers, function, *arguments)

    def close(self) -> None:
        self._is_closed = True
        self._workers.shutdown(wait=False, cancel_futures=True)
        while self._waiting:
            self._waiting.pop().done.cancel()

    def _start(self) -> None:
        while self._idle and self._waiting:
            batch = self._next_batch()
            self._idle -= 1
            running = asyncio.get_running_loop().run_in_executor(self._workers, self._work_on, batch)
            running.add_done_callback(partial(self._hand_back, batch))

    def _next_batch(self) -> list[_Turn]:
        first = self._waiting[0].stream
        # Long searches run side by side, so a worker leaves the others their share.
        share = len(self._waiting) if first.has_small_steps else math.ceil(len(self._waiting) / self._jobs)
        batch = [self._waiting.popleft()]
        while len(batch) < min(share, _LARGEST_BATCH) and _go_together(first, self._waiting[0].stream):
            batch.append(self._waiting.popleft())
        return batch

    def _hand_back(self, batch: list[_Turn], running: asyncio.Future[list[Any]]) -> None:
        if running.cancelled():  # The server is stopping.
            for turn in batch:
                turn.done.cancel()
            return
        self._idle += 1
        outcomes = [error] * len(batch) if (error := running.exception()) else running.result()
        for turn, outcome in zip(batch, outcomes, strict=True):
            if turn.done.cancelled():
                continue
            if isinstance(outcome, BaseException):
                turn.done.set_exception(outcome)
            else:
                turn.done.set_result(outcome)
        self._start()

    def _work_on(self, batch: list[_Turn]) -> list[Any]:
        Stream.score_together([turn.stream for turn in batch], self._small_steps)
        with self._small_steps if batch[0].stream.has_small_steps else nullcontext():
            return [_attempt(turn) for turn in batch]


def _go_together(first: Stream, second: Stream) -> bool:
    """Streams that gain nothing from a batch go alone, so that they spread over the workers."""
    are_batched = first.is_batched and second.is_batched
    return are_batched and first.has_small_steps == second.has_small_steps


def _attempt(turn: _Turn) -> Any:
    """What the work returns or raises: one stream's failure is no other's."""
    try:
        return turn.work()
    except Exception as error:
        return error
