"""How well a grammar's commands are recognised in labelled clips, and how well other speech is rejected.

It takes what was heard as plain text and tags, so any recogniser can be judged by the same rules.
"""

import json
import logging
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath, read_lines
from wfst_hybrid.corpus import Utterance, find_utterances, read_corpus
from wfst_hybrid.corpus.folders import file_utterance
from wfst_hybrid.grammar import Grammar, parse
from wfst_hybrid.grammar.tree import fold, tidy

logger = logging.getLogger(__name__)

# Clips that are labelled with the command that is said in them, or as speech to reject.

Slots = Sequence[tuple[str, str]]  # each tag, with the words that it covers
_SLOTS_FILE = "slots.jsonl"


@dataclass(frozen=True)
class Clip:
    """A command has its `text`, its `slots` or both. A clip with neither should be rejected."""

    utterance: Utterance
    text: str | None = None
    slots: Slots | None = None
    label: str | None = None  # the name of its folder, if that is its label

    @property
    def is_command(self) -> bool:
        return self.text is not None or self.slots is not None

    @property
    def expected(self) -> str:
        return described(self.text, self.slots)


def read_clips(source: StrPath, grammar: Grammar, allow_commands: bool = False) -> list[Clip]:
    """Clips from a JSON-lines file, a folder with `slots.jsonl`, a corpus with transcripts, or folders named by label.

    A transcript or label that the grammar doesn't accept makes a clip that should be rejected.
    """
    path = Path(source)
    if os.path.isfile(path / _SLOTS_FILE):  # noqa: PTH113 - Path.is_file raises on unreadable paths
        clips = _from_json_lines(path / _SLOTS_FILE, grammar)
    elif path.suffix.lower() in (".jsonl", ".json", ".ndjson"):
        clips = _from_json_lines(path, grammar)
    else:
        utterances = read_corpus(source, allow_commands, default_part="test")
        clips = _from_transcripts(utterances, grammar) or _from_folders(utterances, path, grammar)
        if clips and (unlabelled := len(utterances) - len(clips)):
            logger.warning("%s: left out %d of %d clips, which have no label", source, unlabelled, len(utterances))
    if not clips:
        raise InputError("no labelled clips: give transcripts, a folder for each label, or a JSON-lines file", source)
    if not any(clip.is_command for clip in clips):
        logger.warning("%s: the grammar accepts none of the labels, so every clip should be rejected", source)
    return clips


def _from_transcripts(utterances: list[Utterance], grammar: Grammar) -> list[Clip]:
    return [Clip(each, _sentence(" ".join(each.words), grammar)) for each in utterances if each.words is not None]


def _from_folders(utterances: list[Utterance], root: Path, grammar: Grammar) -> list[Clip]:
    """The label is the folder just under `root`; those under it may be speakers."""
    placed = [(each, each.recording.relative_to(root).parts) for each in utterances if root in each.recording.parents]
    labels = {parts[0] for _, parts in placed}
    texts = {name: _sentence(name, grammar) or _sentence(re.sub("[-_]", " ", name), grammar) for name in labels}
    return [Clip(each, texts[parts[0]], label=parts[0]) for each, parts in placed if len(parts) > 1]


def _from_json_lines(path: Path, grammar: Grammar) -> list[Clip]:
    beside: dict[str, Utterance] = {}
    clips: dict[str, Clip] = {}
    for number, line in read_lines(path):
        try:
            record = _record(line)
            if "audio" in record:
                utterance = file_utterance(path.parent / record["audio"])
                utterance = replace(utterance, id=str(record.get("id", record["audio"])))
            else:
                beside = beside or {each.id: each for each in find_utterances([path.parent])}
                if (name := str(record["id"])) not in beside:
                    raise InputError(f"no recording named {name!r} in {path.parent} or the folders in it")
                utterance = beside[name]
            if utterance.id in clips:
                raise InputError(f"{utterance.id!r} is listed twice")
            text = _sentence(record["text"], grammar) if "text" in record else None
            slots = _slots(record["slots"]) if record.get("slots") is not None else None
            # A command with slots that the grammar can't say is a fault of the grammar, not a clip to reject.
            text = record.get("text") if slots and text is None else text
            clips[utterance.id] = Clip(utterance, text, None if "text" in record and text is None else slots)
        except InputError as error:
            raise InputError(error.cause, path, number) from error
    return list(clips.values())


def _record(line: str) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError) as error:
        raise InputError(f"expected one JSON object on each line ({error})") from error
    if not (isinstance(record, dict) and record.keys() & {"id", "audio"} and record.keys() & {"slots", "text"}):
        raise InputError('expected an object with "id" or "audio", and "slots" or "text"')
    if not all(isinstance(record.get(name, ""), str) for name in ("audio", "text")):
        raise InputError('"audio" and "text" must be strings')
    return record


def _slots(value: Any) -> Slots:
    if isinstance(value, dict):
        pairs = [(tag, each) for tag, said in value.items() for each in (said if isinstance(said, list) else [said])]
        if all(isinstance(words, str) for _, words in pairs):
            return pairs
    raise InputError('"slots" must be an object that gives each tag its words, or a list of them')


def _sentence(text: str, grammar: Grammar) -> str | None:
    """What a recogniser should give for this speech, or None if the grammar doesn't accept it."""
    for words in (text.split(), [word for each in text.split() if (word := each.strip('.,;:!?"“”'))]):
        if words and parse(grammar, words):
            known = set(plain_text(" ".join(grammar.words)).split())
            return " ".join(word for word in words if plain_text(word) in known) or None  # GARBAGE took the others.
    return None


def plain_text(text: str) -> str:
    return fold(tidy(text))


def described(text: str | None, slots: Slots | None) -> str:
    said = [] if text is None else [f'"{text}"']
    filled = [] if slots is None else ["{" + ", ".join(f"{tag}: {words}" for tag, words in sorted(slots)) + "}"]
    return " ".join(said + filled) or "a rejection"


@dataclass(frozen=True)
class Trial:
    """What was heard in a clip. No text is a rejection."""

    clip: Clip
    text: str
    slots: Slots = ()
    confidence: float | None = None

    @property
    def right(self) -> bool:
        clip = self.clip
        if not (clip.is_command and self.text):
            return not (clip.is_command or self.text)
        same_text = clip.text is None or plain_text(clip.text) == plain_text(self.text)
        return same_text and (clip.slots is None or _counted(clip.slots) == _counted(self.slots))

    @property
    def heard(self) -> str:
        return described(self.text or None, None if self.clip.slots is None or not self.text else self.slots)


@dataclass(frozen=True)
class Tally:
    clips: int
    right: int
    wrong: int  # taken for a command that it is not
    rejected: int

    @classmethod
    def of(cls, trials: Iterable[Trial]) -> Self:
        each = list(trials)
        wrong = sum(bool(trial.text) and not trial.right for trial in each)
        return cls(len(each), sum(trial.right for trial in each), wrong, sum(not trial.text for trial in each))

    @property
    def accuracy(self) -> float:
        """Per cent."""
        return 100 * self.right / max(self.clips, 1)

    def to_json(self) -> dict[str, Any]:
        return {**asdict(self), "accuracy": round(self.accuracy, 2) if self.clips else None}


@dataclass(frozen=True)
class CommandReport:
    trials: Sequence[Trial]

    @property
    def overall(self) -> Tally:
        return Tally.of(self.trials)

    @property
    def commands(self) -> Tally:
        return Tally.of(trial for trial in self.trials if trial.clip.is_command)

    @property
    def outside(self) -> Tally:
        return Tally.of(trial for trial in self.trials if not trial.clip.is_command)

    @property
    def labels(self) -> dict[str, Tally]:
        groups: dict[str, list[Trial]] = {}
        for trial in self.trials:
            if trial.clip.label is not None:
                groups.setdefault(trial.clip.label, []).append(trial)
        return {label: Tally.of(groups[label]) for label in sorted(groups)}

    @property
    def errors(self) -> list[Trial]:
        return [trial for trial in self.trials if not trial.right]

    def to_json(self) -> dict[str, Any]:
        errors = [
            {
                "id": each.clip.utterance.id,
                "expected": each.clip.expected,
                "got": each.heard,
                "confidence": each.confidence,
            }
            for each in self.errors
        ]
        groups = {"commands": self.commands.to_json(), "outside": self.outside.to_json()}
        labels = {label: tally.to_json() for label, tally in self.labels.items()}
        return {**self.overall.to_json(), **groups, "labels": labels, "errors": errors}


def _counted(slots: Slots) -> Counter[tuple[str, str]]:
    return Counter((tag, plain_text(words)) for tag, words in slots)
