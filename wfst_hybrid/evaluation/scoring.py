"""Scoring a system's transcripts against the reference."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.evaluation.alignment import STRICT, Leniency, Step, WordGraph, align_graphs, comparable
from wfst_hybrid.evaluation.counts import ErrorCounts, count_errors, tally
from wfst_hybrid.evaluation.transcripts import Transcript
from wfst_hybrid.text.languages import HESITATIONS, is_english, lower_case

Rewrite = Callable[[Sequence[str]], list[str]]  # a change to both transcripts before they are aligned


# `cl` and `vcl` are the closures of the 48-phone set that models are often trained on.
_MERGED_PHONES = {
    "aa": "ao", "ah": "ax ax-h", "er": "axr", "hh": "hv", "ih": "ix", "l": "el", "m": "em", "n": "en nx", "ng": "eng",
    "sh": "zh", "uw": "ux", "sil": "bcl dcl gcl pcl tcl kcl cl vcl h# pau epi",
}  # fmt: skip
_FOLDED = {phone: target for target, phones in _MERGED_PHONES.items() for phone in phones.split()}


def normalised(words: Sequence[str], leniency: Leniency, language: str | None = None) -> list[str]:
    """Without case, punctuation and hesitations, and with numbers in one form. The marks that `leniency` reads stay."""
    from wfst_hybrid.text import normalise

    def is_marked(word: str) -> bool:
        is_fragment = leniency.fragments and word.strip("-") not in (word, "")
        return is_fragment or (leniency.optional_words and word.startswith("(") and word.endswith(")"))

    rewritten: list[str] = []
    for marked, group in groupby(words, is_marked):
        run = list(group)
        rewritten += run if marked else normalise(" ".join(run), language).split()
    return [word for word in rewritten if not (word in HESITATIONS and is_english(language))]


def normalised_errors(reference: Sequence[str], heard: Sequence[str], language: str | None = None) -> ErrorCounts:
    """As `score --normalise` counts them."""
    return count_errors(*(normalised(words, Leniency(), language) for words in (reference, heard)))


def in_lower_case(words: Sequence[str], language: str | None) -> list[str]:
    """By the language's own rules."""
    return [lower_case(word, language) for word in words]


def fold_timit(phones: Iterable[str]) -> list[str]:
    """TIMIT's 61 phones as Lee and Hon's 39, in lower case. The glottal stop is dropped, and repeats are kept."""
    return [_FOLDED.get(phone, phone) for phone in map(str.lower, phones) if phone != "q"]


def as_characters(words: Sequence[str]) -> list[str]:
    """As with sclite's -c, the spaces between words are not counted."""
    return [character for word in words for character in comparable(word)]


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
