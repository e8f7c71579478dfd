"""Threads over utterances. The kernels and the matrix products release the interpreter's lock."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_QUEUED_PER_JOB = 8


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def ordered_map(function: Callable[[Item], Outcome], items: Iterable[Item], jobs: int = 1) -> Iterator[Outcome]:
    """Like `map`, on `jobs` cores in all. It reads only a little ahead, so memory stays flat."""
    with threadpool_limits(1, "blas"):
        if jobs <= 1:
            yield from map(function, items)
            return
        pool = ThreadPoolExecutor(jobs)
        try:
            pending: deque[Future[Outcome]] = deque()
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > _QUEUED_PER_JOB * jobs:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except Exception:
            pool.shutdown(cancel_futures=True)
            raise
        finally:  # After Ctrl-C, or once the caller has left, nobody wants to wait for the running items.
            pool.shutdown(wait=False, cancel_futures=True)
