"""Scoring a system's transcripts against the reference."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from wfst_hybrid.errors import InputError
from wfst_hybrid.evaluation.alignment import STRICT, Leniency, Step, align_graphs, comparable
from wfst_hybrid.evaluation.counts import ErrorCounts, tally
from wfst_hybrid.evaluation.rewriting import Rewrite
from wfst_hybrid.evaluation.transcripts import Transcript
from wfst_hybrid.evaluation.word_graph import WordGraph


@dataclass(frozen=True)
class ScoredUtterance:
    id: str
    speaker: str
    steps: list[Step]
    counts: ErrorCounts


@dataclass(frozen=True)
class ScoredSystem:
    """One system's result on each reference utterance."""

    utterances: list[ScoredUtterance]
    missing: list[str]  # IDs with no hypothesis, which count as empty ones
    extra: list[str]  # IDs with no reference, which are not scored

    @property
    def counts(self) -> list[ErrorCounts]:
        return [utterance.counts for utterance in self.utterances]

    @property
    def errors(self) -> int:
        return sum(utterance.counts.errors for utterance in self.utterances)

    def by_speaker(self) -> dict[str, list[ErrorCounts]]:
        groups = defaultdict(list)
        for utterance in self.utterances:
            groups[utterance.speaker].append(utterance.counts)
        return dict(sorted(groups.items()))

    def commonest_errors(self) -> list[tuple[str | None, str | None, int]]:
        """Each error as a reference word, a hypothesis word and a count, the commonest first."""
        errors = Counter(
            (comparable(step.ref or ""), comparable(step.hyp or ""))
            for utterance in self.utterances
            for step in utterance.steps
            if not step.correct
        )
        ranked = sorted(errors.items(), key=lambda item: (-item[1], item[0]))
        return [(ref or None, hyp or None, count) for (ref, hyp), count in ranked]

    def without(self, ids: set[str]) -> "ScoredSystem":
        return ScoredSystem(
            [utterance for utterance in self.utterances if utterance.id not in ids], self.missing, self.extra
        )


def score_transcripts(
    refs: Mapping[str, Transcript],
    hyps: Mapping[str, Transcript],
    leniency: Leniency = STRICT,
    rewrites: Sequence[Rewrite] = (),
) -> ScoredSystem:
    """Align each reference with the hypothesis of its ID. Both first go through the `rewrites`."""
    partners = _partners(refs, hyps)
    if not partners:
        raise InputError(
            f"no ID is in both: the reference starts with {next(iter(refs))!r}, and this with {next(iter(hyps))!r}. "
            "For sentences without IDs, give --ref-format plain or --hyp-format plain"
        )
    utterances = []
    for key, reference in refs.items():
        ref = reference.words
        hyp = hyps[partners[key]].words if key in partners else WordGraph.of_words([])
        for rewrite in rewrites:
            ref = ref.rewritten(rewrite)
            hyp = hyp.rewritten(rewrite)
        try:
            steps = align_graphs(ref, hyp, leniency)
        except InputError as error:
            raise InputError(f"{key}: {error.cause}") from error
        utterances.append(ScoredUtterance(key, reference.speaker, steps, tally(steps)))
    used = set(partners.values())
    return ScoredSystem(
        utterances, [key for key in refs if key not in partners], [key for key in hyps if key not in used]
    )


def _partners(refs: Mapping[str, Transcript], hyps: Mapping[str, Transcript]) -> dict[str, str]:
    """The hypothesis ID for each reference ID. Letter case is ignored where that is unambiguous."""
    partners = {key: key for key in refs if key in hyps}
    spellings: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    for side, keys in enumerate((refs, hyps)):
        for key in keys:
            spellings[comparable(key)][side].append(key)
    return partners | {ref[0]: hyp[0] for ref, hyp in spellings.values() if len(ref) == len(hyp) == 1}
