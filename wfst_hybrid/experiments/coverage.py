"""The diphones of a corpus: how often each occurs, and how much a list of them covers."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Self

from wfst_hybrid.corpus import Utterance
from wfst_hybrid.errors import InputError
from wfst_hybrid.experiments.plots import Series
from wfst_hybrid.lexicon import Lexicon, Pronunciation, default_lexicon, plain_phones
from wfst_hybrid.units import SILENCE, Diphone, Inventory, count_diphones


@dataclass(frozen=True)
class DiphoneCounts:
    counts: Mapping[Diphone, int]
    phones: tuple[str, ...]
    cross_word: bool
    skipped: Mapping[str, int]  # words that the lexicon lacks, with their counts

    @classmethod
    def of_transcripts(cls, utterances: Sequence[Utterance], lexicon: Lexicon | None, cross_word: bool) -> Self:
        """Each word counts in its first pronunciation, without stress. No diphone spans an unknown word."""
        lexicon = default_lexicon() if lexicon is None else lexicon
        names, words = plain_phones(lexicon), Counter(word for each in utterances for word in each.words or ())
        if not words:
            raise InputError("no utterance has a transcript")
        spoken = {word: [names[p] for each in lexicon.lookup(word)[:1] for p in each.phones] for word in words}
        counts = count_diphones(([spoken[word] for word in each.words or ()] for each in utterances), cross_word)
        skipped = {word: count for word, count in words.most_common() if not spoken[word]}
        return cls(counts, tuple(sorted(set(names.values()) - {SILENCE})), cross_word, skipped)

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    def coverage(self, diphones: Sequence[Diphone]) -> list[float]:
        """The fraction of all occurrences that the list covers, up to and including each of its diphones."""
        total = self.total
        return [covered / total for covered in accumulate(self.counts[each] for each in diphones)]


def coverage_series(counts: DiphoneCounts) -> Series:
    covered = [0.0, *counts.coverage(sorted(counts.counts, key=lambda each: -counts.counts[each]))]
    label = "cross-word" if counts.cross_word else "word-internal"
    return Series(label, range(len(covered)), [100 * each for each in covered], "curve")


def lexicon_in_units(lexicon: Lexicon, inventory: Inventory) -> Lexicon:
    """Every word as it is said between pauses. In running speech, cross-word diphones replace its outer units."""
    names = plain_phones(lexicon)

    def spell(said: Pronunciation) -> Pronunciation:
        return Pronunciation(tuple(inventory.spell([[names[phone] for phone in said.phones]])), said.probability)

    return Lexicon({word: [spell(each) for each in lexicon.lookup(word)] for word in lexicon.words})
