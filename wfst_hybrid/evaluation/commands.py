"""How well a grammar's commands are recognised in labelled clips, and how well other speech is rejected.

It takes what was heard as plain text and tags, so any recogniser can be judged by the same rules.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

from wfst_hybrid.evaluation.clips import Clip, Slots, described, plain_text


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
