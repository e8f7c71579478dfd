"""Build the tables from which `--written` takes capitals and the ends of sentences.

    python -m tools.models.build_written_form SOURCES

SOURCES is as for `build_dictation_lm.py`. The last part of each text is held out, and the errors on it are printed.
"""

import argparse
import json
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import count
from pathlib import Path

import numpy as np

from tools.models import dictation_text
from wfst_hybrid._base.files import write_text
from wfst_hybrid.text.english import writing

# Each text with its reader and its weight. People dictate about apples more often than about Apple.
TEXTS = {
    "simple": (dictation_text.wiki_paragraphs, 1),
    "wikinews": (dictation_text.wiki_paragraphs, 1),
    "novels": (dictation_text.novel_paragraphs, 3),
    "tatoeba": (dictation_text.tatoeba_sentences, 5),
}
CREDIT = (
    "Tables for wfst-hybrid's written form, under CC BY-SA 4.0. Counted in Simple English Wikipedia (its contributors, "
    "CC BY-SA 3.0), Wikinews (its contributors, CC BY 2.5), Tatoeba (its contributors, CC BY 2.0 FR), and novels in "
    "Standard Ebooks' editions (public domain in the United States)."
)
HELD_OUT = 3_000  # sentences of each text
LEAST_NAME_COUNT = 2
LEAST_GAIN = 4  # errors that a phrase or a rule of context must mend
LEAST_PHRASE_SHARE = 0.75
LEAST_ACRONYM_COUNT = 15
LEAST_BOUNDARY_COUNT = 150
LEAST_BOUNDARY_DIFFERENCE = 0.7  # of a pair's log odds from those of its word alone

_TOKEN = re.compile(r"[A-Za-z]+(?:'[A-Za-z]+)*|\d[\d,.:]*|[^\s\w]")
_BITS = 21  # for each word in the key of an n-gram


class Corpus:
    """Tokens as numbers. Each spelling has one, and so has each word in lower case."""

    def __init__(self, texts: Iterable[tuple[list[str], int]]) -> None:
        numbers: dict[str, int] = defaultdict(count().__next__)
        start = numbers["\n"]
        tokens = array("i")
        weights = array("b")
        for sentences, weight in texts:
            for sentence in sentences:
                tokens.append(start)
                tokens.extend(map(numbers.__getitem__, _TOKEN.findall(sentence)))
            weights.extend([weight] * (len(tokens) - len(weights)))
        for spelling in list(numbers):
            numbers.setdefault(spelling.lower(), len(numbers))
        self.spellings = list(numbers)
        self.tokens = np.array(tokens)
        self.weights = np.array(weights)
        self.lower = np.array([numbers[each.lower()] for each in self.spellings], np.int32)
        self.words = self.lower[self.tokens]
        self.is_start = self.tokens == start
        self.is_word = self.where(lambda each: each[0].isalpha())[self.tokens]
        follows_opening = np.roll(self.where(lambda each: each in "\n\"':.!?(")[self.tokens], 1)
        self.tells_case = self.is_word & ~follows_opening

    def where(self, test) -> np.ndarray:
        return np.array([bool(test(each)) for each in self.spellings])

    def totals(self, numbers: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return np.bincount(numbers[chosen], self.weights[chosen], len(self.spellings))


def capitalised_forms(corpus: Corpus) -> np.ndarray:
    """For each word, its commonest spelling with a capital."""
    counts = corpus.totals(corpus.tokens, corpus.tells_case & (corpus.tokens != corpus.words))
    forms = corpus.lower.copy()
    for spelling in np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :].tolist():
        forms[corpus.lower[spelling]] = spelling
    return forms


def find_names(corpus: Corpus) -> np.ndarray:
    """Words that have a capital even away from other capitals: `York` does, but `United` doesn't."""
    has_capital = corpus.tells_case & (corpus.tokens != corpus.words)
    is_alone = corpus.tells_case & ~np.roll(has_capital, 1) & ~np.roll(has_capital, -1)
    capitalised = corpus.totals(corpus.words, has_capital)
    share = capitalised / np.maximum(corpus.totals(corpus.words, corpus.tells_case), 1)
    share_alone = (corpus.totals(corpus.words, is_alone & has_capital) + 4 * share) / (
        corpus.totals(corpus.words, is_alone) + 4
    )
    return (share_alone > 0.55) & (capitalised >= LEAST_NAME_COUNT)


def capitalised_in(corpus: Corpus, context: np.ndarray) -> np.ndarray:
    """The words that mostly have a capital in these places."""
    has_capital = corpus.tokens != corpus.words
    right = corpus.totals(corpus.words, context & has_capital)
    wrong = corpus.totals(corpus.words, context & ~has_capital)
    return (right - wrong >= LEAST_GAIN) & (right > 2 * wrong)


def ngram_keys(numbers: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    keys = np.zeros(len(starts), np.int64)
    for offset in range(size):
        keys = keys << _BITS | numbers[starts + offset]
    return keys


def unpacked(key: int, size: int) -> list[int]:
    return [key >> _BITS * place & (1 << _BITS) - 1 for place in reversed(range(size))]


def find_phrases(corpus: Corpus, predicted: np.ndarray, size: int) -> list[str]:
    """The n-grams whose commonest spelling mends errors in `predicted`, which is then mended."""
    windows = np.lib.stride_tricks.sliding_window_view
    starts = np.flatnonzero(windows(corpus.tells_case, size).all(axis=1)).astype(np.int32)
    errors = windows(predicted != corpus.tokens, size).sum(axis=1, dtype=np.int8)[starts]
    keys = ngram_keys(corpus.words, starts, size)
    suspects, counts = np.unique(keys[errors > 0], return_counts=True)
    is_suspect = np.isin(keys, suspects[counts >= 3])
    starts = starts[is_suspect]
    order = np.argsort(keys[is_suspect], kind="stable")
    edges = np.flatnonzero(np.diff(keys[is_suspect][order])) + 1
    phrases = []
    mended = predicted.copy()
    for group in np.split(starts[order], edges):
        places = group[:, None] + np.arange(size)
        weights = corpus.weights[group].astype(int)
        spellings, which = np.unique(ngram_keys(corpus.tokens, group, size), return_inverse=True)
        totals = np.bincount(which, weights)
        best = unpacked(int(spellings[totals.argmax()]), size)
        truth = corpus.tokens[places]
        gain = weights @ ((predicted[places] != truth).sum(axis=1) - (best != truth).sum(axis=1))
        if gain >= LEAST_GAIN and totals.max() >= LEAST_PHRASE_SHARE * totals.sum():
            phrases.append(" ".join(corpus.spellings[number] for number in best))
            mended[places] = best
    predicted[:] = mended
    return phrases


def find_acronyms(corpus: Corpus) -> list[str]:
    """Those that start or end with A or I, unless that letter is more likely a word, as in "a US firm"."""
    totals = zip(corpus.spellings, corpus.totals(corpus.tokens, corpus.is_word).tolist(), strict=True)
    counts = Counter({each: total for each, total in totals if re.fullmatch("[A-Z]{2,6}", each)})
    return [
        each
        for each, total in counts.items()
        if each.strip("AI") not in (each, "")
        and total >= LEAST_ACRONYM_COUNT
        and 20 * total >= max(counts[each[1:]] * (each[0] in "AI"), counts[each[:-1]] * (each[-1] in "AI"))
    ]


def capital_tables(corpus: Corpus) -> dict[str, list[str]]:
    forms = capitalised_forms(corpus)
    is_name = find_names(corpus)
    lends_capital = (is_name & corpus.where(writing.lends_capital))[corpus.words]
    is_open = corpus.tells_case & ~is_name[corpus.words]
    follows_name = np.roll(lends_capital, 1)
    precedes_name = np.roll(lends_capital, -1)
    after_name = capitalised_in(corpus, is_open & follows_name)
    before_name = capitalised_in(corpus, is_open & precedes_name)
    words = corpus.words
    has_capital = is_name[words] | (after_name[words] & follows_name) | (before_name[words] & precedes_name)
    predicted = np.where(has_capital, forms[words], words)
    chosen = {"names": is_name, "after_name": after_name, "before_name": before_name}
    found = {name: [corpus.spellings[each] for each in forms[flags]] for name, flags in chosen.items()}
    found["phrases"] = [phrase for size in writing.PHRASE_SIZES for phrase in find_phrases(corpus, predicted, size)]
    found["acronyms"] = find_acronyms(corpus)
    return {name: sorted(entries) for name, entries in found.items()}


def boundary_tables(corpus: Corpus) -> dict[str, dict[str, float]]:
    """How much each word, and each pair of words, changes the log odds that a sentence ends or starts there."""
    keys = [writing.context_key(each) for each in corpus.spellings]
    first_with_key: dict[str, int] = {}
    numbers = np.array([first_with_key.setdefault(key, number) for number, key in enumerate(keys)], np.int32)
    is_spoken = corpus.where(lambda each: each[0].isalnum())[corpus.tokens]
    words = numbers[corpus.tokens[is_spoken]]
    weights = corpus.weights[is_spoken]
    is_first = np.diff(np.cumsum(corpus.is_start, dtype=np.int32)[is_spoken], prepend=0) > 0
    prior = np.average(is_first, weights=weights)

    def log_odds(share: np.ndarray) -> np.ndarray:
        return np.log(share / (1 - share)) - np.log(prior / (1 - prior))

    starts = np.arange(len(words) - 1, dtype=np.int32)
    pairs, which = np.unique(ngram_keys(words, starts, 2), return_inverse=True)
    pair_totals = np.bincount(which, weights[:-1])
    totals = np.bincount(words, weights)
    found = {}
    for name, at_edge, nearest in ("starts", is_first, 0), ("ends", np.roll(is_first, -1), 1):
        share = (np.bincount(words, weights * at_edge) + 10 * prior) / (totals + 10)
        table = {keys[each]: log_odds(share[each]) for each in np.flatnonzero(totals >= LEAST_BOUNDARY_COUNT)}
        fallback = share[pairs & (1 << _BITS) - 1 if nearest else pairs >> _BITS]
        hits = np.bincount(which, (weights * at_edge)[nearest : len(words) - 1 + nearest])
        pair_odds = log_odds((hits + 10 * fallback) / (pair_totals + 10))
        matters = abs(pair_odds - log_odds(fallback)) >= LEAST_BOUNDARY_DIFFERENCE
        for each in np.flatnonzero(matters & (pair_totals >= LEAST_BOUNDARY_COUNT)):
            table[" ".join(keys[word] for word in unpacked(int(pairs[each]), 2))] = pair_odds[each]
        found[name] = {key: round(float(table[key]), 1) for key in sorted(table)}
    return found


def report(name: str, sentences: list[str]) -> None:
    """Capitals after the first word of each sentence, which always gets one."""
    tally: Counter[str] = Counter()
    for sentence in sentences:
        truth = [token for token in _TOKEN.findall(sentence) if token[0].isalnum()]
        written = writing.with_capitals([token.lower() for token in truth])
        for right, got in zip(truth[1:], written[1:], strict=True):
            tally["wanted"] += right != right.lower()
            tally["given"] += got != got.lower()
            tally["right"] += right == got != got.lower()
    recall = tally["right"] / tally["wanted"]
    precision = tally["right"] / tally["given"]
    print(f"{name}: {tally['wanted']:,} words with capitals; recall {recall:.1%}, precision {precision:.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sources", type=Path)
    sources = parser.parse_args().sources
    texts = {name: list(dictation_text.written_sentences(read(sources / name))) for name, (read, _) in TEXTS.items()}
    corpus = Corpus((texts[name][:-HELD_OUT], weight) for name, (_, weight) in TEXTS.items())
    texts = {name: sentences[-HELD_OUT:] for name, sentences in texts.items()}
    found = capital_tables(corpus) | boundary_tables(corpus)
    write_text(writing.TABLES, json.dumps({"credit": CREDIT, **found}, separators=(",", ":")))
    print(f"{corpus.is_word.sum():,} words gave", {name: len(table) for name, table in found.items()})
    for name, sentences in texts.items():
        report(name, sentences)


if __name__ == "__main__":
    main()
