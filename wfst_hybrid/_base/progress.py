"""Progress with an estimate of the time left: a bar on a terminal, else a log line now and then."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

logger = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 30


def _has_terminal() -> bool:
    is_main = threading.current_thread() is threading.main_thread()
    return is_main and sys.stderr.isatty() and logger.isEnabledFor(logging.INFO)


@contextmanager
def _bar(description: str, total: int | None, done: int) -> Iterator[Callable[[], None]]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(description), total=total, completed=done)
        yield lambda: bar.advance(task)


@contextmanager
def progress(description: str, total: int, done: int = 0) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each of `total` steps, of which `done` were taken in an earlier run."""
    if _has_terminal():
        with _bar(description, total, done) as advance_bar:
            yield advance_bar
        return
    started = reported = time.monotonic()
    steps = 0

    def advance() -> None:
        nonlocal steps, reported
        steps += 1
        if (now := time.monotonic()) - reported >= _SECONDS_BETWEEN_LINES:
            reported = now
            minutes = (now - started) / steps * max(0, total - done - steps) / 60
            logger.info("%s: %d%%, about %.1f min left", description, 100 * (done + steps) / total, minutes)

    yield advance


@contextmanager
def waiting(description: str, announce: bool = True) -> Iterator[None]:
    """Say what a step of unknown length is doing."""
    if announce:
        logger.info("%s", description)
    with _bar(description, None, 0) if announce and _has_terminal() else nullcontext():
        yield
