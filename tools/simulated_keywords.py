"""Made-up keywords, spotted in dev speech that lacks them, to learn how closely false alarms fit."""

import random
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from wfst_hybrid import KeywordSpotter
from wfst_hybrid._base.acceptor import GARBAGE
from wfst_hybrid.acoustic import Scorer
from wfst_hybrid.acoustic.description import describe
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.decoding.engine import relative, words_of
from wfst_hybrid.decoding.spotting import FEWEST_PHONES, keyword_decoder, keyword_fit, limit_row
from wfst_hybrid.grammar import grammar_from_phrases
from wfst_hybrid.lexicon import Lexicon, default_lexicon

LENGTHS = range(FEWEST_PHONES, 13)  # in phones
FOR_EACH_LENGTH = 50
FALSE_ALARMS = (0.1, 0.2, 0.4, 0.8, 1.6)  # for each keyword and hour; at more, the keywords would hide each other


def made_up_keywords(utterances: Sequence[Utterance]) -> dict[str, list[str]]:
    """The phones of rare words, which are mostly names, and of pairs of the speech's less common words."""
    draw = random.Random(0)
    lexicon = default_lexicon()
    counts = Counter(word.lower() for each in utterances for word in each.words)
    common = [word for word, _ in counts.most_common()[60:] if word.isalpha() and lexicon.lookup(word)]
    rare = [word for word in lexicon.words if word.isalpha() and word not in counts]
    keywords = {}
    for length in LENGTHS:
        wanted = len(keywords) + FOR_EACH_LENGTH
        while len(keywords) < wanted:
            words = [draw.choice(rare)] if draw.random() < 0.15 else draw.sample(common, 2)
            phones = [phone for word in words for phone in lexicon.lookup(word)[0].phones]
            if len(phones) == length:
                keywords["_".join(words)] = phones
    return keywords


def keyword_limits(utterances: Sequence[Utterance], scores: Iterable[np.ndarray], scorer: Scorer) -> tuple[float, ...]:
    """The weights of `Calibration.keyword`, from the scores of each utterance."""
    keywords = made_up_keywords(utterances)
    lexicon = Lexicon({name: [phones] for name, phones in keywords.items()})
    graph = KeywordSpotter(grammar_from_phrases(list(keywords)), model=scorer, lexicon=lexicon).graph
    decoder = keyword_decoder(graph, describe(scorer))
    mismatches = defaultdict(list)
    hours = 0.0
    for utterance, each in zip(utterances, map(relative, scores), strict=True):
        hours += len(each) * scorer.frame_shift / 3600
        path = decoder.decode(each)
        for place, name in enumerate(words_of(path, graph)):
            if name != GARBAGE and name not in "_".join(utterance.words).lower():
                mismatches[len(keywords[name])].append(keyword_fit(path, each, place, place + 1).mismatch)
    rows = [limit_row(length, rate) for length in LENGTHS for rate in FALSE_ALARMS]
    limits = [
        sorted(mismatches[length])[round(rate * FOR_EACH_LENGTH * hours)] for length in LENGTHS for rate in FALSE_ALARMS
    ]
    weights = np.linalg.lstsq(rows, limits)[0]
    print(f"keywords: the fit misses the limits by {np.std(rows @ weights - limits):.2f}", flush=True)
    return tuple(weights.round(4).tolist())
