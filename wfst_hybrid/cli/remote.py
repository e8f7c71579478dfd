"""Transcribing with `--scheduler`."""

from collections.abc import Iterator, Sequence
from dataclasses import is_dataclass, replace
from pathlib import Path
from typing import Any

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.cli.batch import Batch
from wfst_hybrid.cli.options import RecognizerOptions
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.decoding.result import Result
from wfst_hybrid.recognizer.locating import located
from wfst_hybrid.recognizer.remote import transcribe_on_cluster


def remote_results(
    address: str, options: RecognizerOptions, overrides: dict[str, Any], utterances: Sequence[Utterance], batch: Batch
) -> Iterator[tuple[str, Result]]:
    """What `batch.map` gives for a local recogniser."""
    portable = _with_absolute_paths(options)
    outcomes = transcribe_on_cluster(address, lambda: portable.recognizer(**overrides).transcribe, utterances)
    return batch.map(_result, zip((each.id for each in utterances), outcomes, strict=True), 1)


def _result(outcome: Result | InputError) -> Result:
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
