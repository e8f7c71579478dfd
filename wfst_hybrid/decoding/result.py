"""What recognition returns. Times are seconds from the start of the recording."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from wfst_hybrid.search.lattice.model import Lattice


@dataclass(frozen=True)
class Word:
    word: str
    start: float
    end: float
    confidence: float  # the probability that it is right


@dataclass(frozen=True)
class Tag:
    """A grammar's tag, with the words of the item that it follows."""

    tag: str
    text: str
    start: float
    end: float
    value: Any = field(default=None, compare=False)  # what the words mean, such as 50 for "fifty"
    confidence: float = field(default=1.0, compare=False)  # the probability that the value is right


@dataclass(frozen=True)
class Alternative:
    """One sentence of an n-best list."""

    words: list[Word]
    posterior: float  # its share of the probability of all sentences in the lattice
    cost: float  # graph cost, word penalties and scaled acoustic cost; lower is better
    tags: list[Tag] = field(default_factory=list)
    rule: str | None = None
    value: Any = field(default=None, compare=False)

    @property
    def text(self) -> str:
        return " ".join(word.word for word in self.words)


@dataclass(frozen=True)
class Result:
    """A rejected utterance has no words, tags or alternatives."""

    words: list[Word] = field(default_factory=list)
    tags: list[Tag] = field(default_factory=list)
    confidence: float = 0.0
    rejected: bool = False
    rule: str | None = None  # the grammar's rule that matched
    complete: bool = True  # false if the search reached no end of a sentence, and in partial results
    start: float = 0.0  # of the audio that it covers
    end: float = 0.0
    alternatives: list[Alternative] = field(default_factory=list)  # the n-best list, if one was asked for
    lattice: "Lattice | None" = field(default=None, compare=False, repr=False)  # if lattices were asked for
    value: Any = field(default=None, compare=False)  # what the whole sentence means in its grammar
    channel: int | None = None  # counted from 1, if the recording's channels are heard apart
    heard: str | None = None  # if a grammar rejected it: roughly what was said instead, which is empty for no speech

    @property
    def text(self) -> str:
        return " ".join(word.word for word in self.words)

    def written(self) -> "Result":
        """This result as English is written, with capitals, figures and full stops. Tags and the lattice stay."""
        alternatives = [replace(each, words=_written(each.words)) for each in self.alternatives]
        return replace(self, words=_written(self.words), alternatives=alternatives)

    def to_json(self) -> dict[str, Any]:
        fields = {"text": self.text, **asdict(replace(self, alternatives=[], lattice=None))}
        del fields["alternatives"], fields["lattice"]
        for name in ("channel", "heard"):
            if fields[name] is None:
                del fields[name]
        if self.alternatives:
            fields["alternatives"] = [{"text": each.text, **asdict(each)} for each in self.alternatives]
        return fields


_Timed = TypeVar("_Timed", Word, Tag, Result)
_Sentence = TypeVar("_Sentence", Alternative, Result)


def _written(words: list[Word]) -> list[Word]:
    """A token such as `$25` lasts as long as its words, and has the confidence of the least sure."""
    from wfst_hybrid.text.english.writing import written_form

    pauses = [following.start - word.end for word, following in pairwise(words)]
    return [
        Word(text, words[places[0]].start, words[places[-1]].end, min(words[place].confidence for place in places))
        for text, places in written_form([word.word for word in words], pauses)
    ]


def delayed(result: Result, seconds: float, frame_shift: float) -> Result:
    """The result for a recording in which its audio began at `seconds`."""

    def later(item: _Timed) -> _Timed:
        return replace(item, start=round(item.start + seconds, 3), end=round(item.end + seconds, 3))

    def with_later_words(sentence: _Sentence) -> _Sentence:
        return replace(sentence, words=list(map(later, sentence.words)), tags=list(map(later, sentence.tags)))

    if result.lattice:
        from wfst_hybrid.search.lattice.model import concatenate

        result = replace(result, lattice=concatenate([(round(seconds / frame_shift), result.lattice)]))
    return replace(later(with_later_words(result)), alternatives=list(map(with_later_words, result.alternatives)))


def joined(pieces: Sequence[Result], nbest: int = 0) -> Result:
    """One result for a long recording that was cut at pauses."""
    if len(pieces) == 1:
        return pieces[0]
    words = [word for piece in pieces for word in piece.words]
    confidence = round(sum(word.confidence for word in words) / max(1, len(words)), 4)
    result = Result(words, [], confidence, complete=pieces[-1].complete, start=pieces[0].start, end=pieces[-1].end)
    if lattices := [(0, piece.lattice) for piece in pieces if piece.lattice]:
        from wfst_hybrid.search.lattice.model import concatenate

        result = replace(result, lattice=concatenate(lattices))
    lists = [piece.alternatives for piece in pieces if piece.alternatives]
    return replace(result, alternatives=_best_combinations(lists, nbest)) if lists else result


def _best_combinations(lists: Sequence[Sequence[Alternative]], size: int) -> list[Alternative]:
    """The cheapest ways to take one alternative from each list."""
    best: list[tuple[float, tuple[Alternative, ...]]] = [(0.0, ())]
    for alternatives in lists:
        # At least (i + 1)(j + 1) pairs are as cheap as the pair of ranks i and j.
        pairs = (
            (cost + each.cost, chosen, each)
            for rank, (cost, chosen) in enumerate(best, 1)
            for each in alternatives[: size // rank]
        )
        best = [(cost, (*chosen, each)) for cost, chosen, each in heapq.nsmallest(size, pairs, lambda pair: pair[0])]
    return [
        Alternative(
            [word for each in chosen for word in each.words],
            math.prod(each.posterior for each in chosen),
            round(cost, 4),
        )
        for cost, chosen in best
    ]
