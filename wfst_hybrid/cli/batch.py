"""Working through many inputs, where one bad input doesn't stop the rest."""

import logging
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.parallel import ordered_map

logger = logging.getLogger(__name__)

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Batch:
    def __init__(self) -> None:
        self.done = 0
        self.failed = 0

    def map(
        self, function: Callable[[Item], Outcome], items: Iterable[tuple[str, Item]], jobs: int
    ) -> Iterator[tuple[str, Outcome]]:
        """The ID and outcome of each item that works, in order. The others are reported."""
        for name, outcome in _attempts(function, items, jobs):
            if isinstance(outcome, InputError):
                logger.error("%s", outcome)
                self.failed += 1
            else:
                self.done += 1
                yield name, outcome

    def run(self, function: Callable[[Item], None], items: Iterable[tuple[str, Item]]) -> None:
        """One item after another."""
        for _ in self.map(function, items, 1):
            pass

    def exit_if_all_failed(self) -> None:
        if self.failed and not self.done:
            raise SystemExit(2)

    def exit(self) -> None:
        """With status 1 if some inputs failed, and 2 if all did."""
        self.exit_if_all_failed()
        if self.failed:
            logger.error("%d of %d inputs failed", self.failed, self.failed + self.done)
            raise SystemExit(1)


def _attempts(
    function: Callable[[Item], Outcome], items: Iterable[tuple[str, Item]], jobs: int
) -> Iterator[tuple[str, Outcome | InputError]]:
    """At Ctrl-C, what is finished still comes out, though an earlier item may be missing."""
    finished: dict[int, tuple[str, Outcome | InputError]] = {}

    def attempt(numbered: tuple[int, tuple[str, Item]]) -> int:
        number, (name, item) = numbered
        try:
            finished[number] = (name, function(item))
        except InputError as error:
            error.path = error.path or name
            finished[number] = (name, error)
        return number

    try:
        for number in ordered_map(attempt, enumerate(items), jobs):
            yield finished.pop(number)
    except KeyboardInterrupt:
        for number in sorted(finished):
            yield finished[number]
        raise
