"""Hits and false alarms of keyword spotting in read speech, at several sensitivities.

    python tools/benchmark_keywords.py $DATA/read-speech/dev-5k

The keywords are the corpus's commonest words of each length in phones. Forced alignment says where they were spoken.
"""

import argparse
from collections import Counter
from types import SimpleNamespace

import numpy as np
from wfst_hybrid.recognizer.acoustics import Acoustics

from wfst_hybrid import Aligner, KeywordSpotter
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.grammar import grammar_from_phrases

LENGTHS = {"3-4 phones": range(3, 5), "5-6 phones": range(5, 7), "7 or more": range(7, 99)}


class Replay:
    """A scorer that gives stored scores at the pace of the audio, so that the network runs only once."""

    def __init__(self, scorer):
        self.scorer = scorer
        self.scores = None

    def __getattr__(self, name):
        return getattr(self.scorer, name)

    def live(self):
        return self

    def stream(self):
        samples = frames = 0

        def feed(block, final=False):
            nonlocal samples, frames
            samples += len(block)
            first = frames
            frames = len(self.scores) if final else int(samples / self.sample_rate / self.frame_shift)
            return self.scores[first:frames]

        return SimpleNamespace(feed=feed)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus")
    parser.add_argument("--model")
    parser.add_argument("--keywords", type=int, default=10, help="of each length")
    parser.add_argument("--sensitivities", type=float, nargs="+", default=[0, 0.25, 0.5, 0.75, 1])
    arguments = parser.parse_args()

    acoustics = Acoustics.load(arguments.model)
    utterances = read_corpus(arguments.corpus)
    counts = Counter(word for each in utterances for word in each.words if acoustics.lexicon.lookup(word))
    groups = {}
    for name, lengths in LENGTHS.items():
        words = [word for word, _ in counts.most_common() if len(acoustics.lexicon.lookup(word)[0].phones) in lengths]
        groups |= dict.fromkeys(words[: arguments.keywords], name)
    replay = Replay(acoustics.scorer)
    rate = acoustics.scorer.sample_rate
    aligner = Aligner(replay)
    keywords = grammar_from_phrases(list(groups))
    spotters = {level: KeywordSpotter(keywords, level, model=replay) for level in arguments.sensitivities}

    spoken = Counter()
    hits = Counter()
    alarms = Counter()
    hours = 0.0
    for utterance in utterances:
        replay.scores = acoustics.scores(utterance)
        audio = np.zeros(round(len(replay.scores) * replay.frame_shift * rate), np.float32)
        truth = [word for word in aligner.align(audio, utterance.words, rate).words if word.label in groups]
        spoken.update(groups[word.label] for word in truth)
        hours += len(audio) / rate / 3600
        for level, spotter in spotters.items():
            stream = spotter.stream(rate)
            for found in stream.feed(audio) + stream.finish():
                middle = (found.start + found.end) / 2
                is_right = any(word.label == found.text and word.start <= middle <= word.end for word in truth)
                (hits if is_right else alarms)[level, groups[found.text]] += 1

    print(f"{60 * hours:.1f} minutes; spoken: {dict(spoken)}; keywords: {' '.join(groups)}")
    print("per cent found / false alarms for each keyword and hour")
    print("| sensitivity |", " | ".join(LENGTHS), "|")
    sizes = Counter(groups.values())
    for level in spotters:
        cells = [f"{100 * hits[level, n] / spoken[n]:.0f}% / {alarms[level, n] / sizes[n] / hours:.1f}" for n in sizes]
        print(f"| {level:g} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
