"""Recognising a corpus on a Dask cluster, for `transcribe --scheduler`."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import is_dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from wfst_hybrid._base.cluster import cluster_map
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.parallel import ordered_map
from wfst_hybrid.cli.batch import Batch
from wfst_hybrid.cli.options import RecognizerOptions
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.decoding.options import located
from wfst_hybrid.recognizer.recognizer import Recognizer

Outcome = TypeVar("Outcome")

_UTTERANCES_PER_TASK = 8


def transcribe_on_cluster(
    address: str, make: Callable[[], Callable[[Utterance], Outcome]], utterances: Sequence[Utterance]
) -> Iterator[Outcome | InputError]:
    """The result of each utterance, or what is wrong with it, in order.

    `make` is sent to the workers, and each calls it once: `lambda: Recognizer(lm=path).transcribe`. Its paths must be
    absolute.
    """
    moved = [replace(each, recording=each.recording.absolute()) for each in utterances]
    tasks = [moved[first : first + _UTTERANCES_PER_TASK] for first in range(0, len(moved), _UTTERANCES_PER_TASK)]
    for task, outcomes in zip(tasks, cluster_map(address, _Transcriber(make), tasks), strict=True):
        yield from [InputError(outcomes.cause) for _ in task] if isinstance(outcomes, InputError) else outcomes


class _Transcriber(Generic[Outcome]):
    """Travels without its recogniser, and makes one where it is first used."""

    def __init__(self, make: Callable[[], Callable[[Utterance], Outcome]]) -> None:
        self._make = make
        self._making = threading.Lock()
        self._transcribe: Callable[[Utterance], Outcome] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._make,)

    def __call__(self, utterances: Sequence[Utterance]) -> list[Outcome | InputError]:
        with self._making:
            transcribe = self._transcribe = self._transcribe or self._make()

        def attempt(utterance: Utterance) -> Outcome | InputError:
            try:
                return transcribe(utterance)
            except InputError as error:
                return error

        return list(ordered_map(attempt, utterances))


def remote_results(
    address: str,
    options: RecognizerOptions,
    overrides: dict[str, Any],
    bind: Callable[[Recognizer], Callable[[Utterance], Outcome]],
    utterances: Sequence[Utterance],
    batch: Batch,
) -> Iterator[tuple[str, Outcome]]:
    """What `batch.map` gives for a local recogniser."""
    portable = _with_absolute_paths(options)
    outcomes = transcribe_on_cluster(address, lambda: bind(portable.recognizer(**overrides)), utterances)
    return batch.map(_result, zip((each.id for each in utterances), outcomes, strict=True), 1)


def _result(outcome: Outcome | InputError) -> Outcome:
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def _absolute_paths(group: Any) -> dict[str, Any]:
    """The changes that make each path absolute, in a dataclass and in those inside it."""
    changes: dict[str, Any] = {}
    for name, value in vars(group).items():
        if isinstance(value, Path):
            changes[name] = value.absolute()
        elif is_dataclass(value) and not isinstance(value, type):
            changes[name] = replace(value, **_absolute_paths(value))
    return changes


def _with_absolute_paths(options: RecognizerOptions) -> RecognizerOptions:
    """A worker may run in another folder."""
    changes = _absolute_paths(options)
    changes |= {name: located(value) for name in ("grammar", "model") if (value := getattr(options, name))}
    slots = (each.partition("=") for each in options.slot or ())
    return replace(options, **changes, slot=[f"{rule}={located(file)}" for rule, _, file in slots])
