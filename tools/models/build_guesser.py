"""Build the English guesser from all of CMUdict, or with --evaluate, measure one trained without a tenth of it."""

import argparse
import importlib.metadata
import time
import zlib

from wfst_hybrid._base.resources import DATA
from wfst_hybrid.lexicon import Guesser, Lexicon, default_lexicon, plain_phone, pronounce, train_guesser

MAX_WORD_ERROR = 30.0


def cmudict_credit() -> str:
    """CMUdict's licence, which has to go with what is made from it."""
    licence = importlib.metadata.distribution("cmudict").locate_file("cmudict/data/LICENSE").read_text()
    return f"Made from the CMU Pronouncing Dictionary.\n\n{licence}"


def evaluate(cmudict: Lexicon) -> float:
    """A first guess is wrong unless it equals one of the word's pronunciations, without stress."""
    held_out = {word for word in cmudict.words if zlib.crc32(word.encode()) % 10 == 0}
    guesser = timed_training(Lexicon({word: cmudict.lookup(word) for word in cmudict.words if word not in held_out}))
    guesser.guess("compile")
    start = time.process_time()
    guesses = {word: [each.phones for each in guesser.guess(word)] for word in held_out}
    print(f"guessing: {1000 * (time.process_time() - start) / len(held_out):.2f} ms of CPU a word")
    right = {word: {tuple(map(plain_phone, each.phones)) for each in cmudict.lookup(word)} for word in held_out}
    first, either = (100 * sum(right[w].isdisjoint(guesses[w][:n]) for w in held_out) / len(held_out) for n in (1, 2))
    print(f"word error on {len(held_out):,} held-out words: {first:.2f}% (target: {MAX_WORD_ERROR:.0f}% or less)")
    print(f"with the second variant, where one is given: {either:.2f}%")
    return first


def time_lookups(cmudict: Lexicon) -> None:
    start = time.process_time()
    pronounce(map(str, range(50)), cmudict)
    print(f"loading CMUdict and pronouncing 50 numbers: {time.process_time() - start:.2f} s of CPU")
    words = [word.title() for word in cmudict.words[:100_000:2]]
    start = time.process_time()
    pronounce(words, cmudict)
    print(f"pronouncing {len(words):,} known words: {time.process_time() - start:.2f} s of CPU")


def timed_training(lexicon: Lexicon) -> Guesser:
    start = time.process_time()
    guesser = train_guesser(lexicon, credit=cmudict_credit())
    print(f"training on {len(lexicon.words):,} words: {time.process_time() - start:.0f} s of CPU")
    return guesser


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--evaluate", action="store_true", help="write nothing; exit 1 if the target is missed")
    if parser.parse_args().evaluate:
        time_lookups(default_lexicon())
        raise SystemExit(evaluate(default_lexicon()) > MAX_WORD_ERROR)
    path = DATA / "guesser-en.safetensors"
    timed_training(default_lexicon()).save(path)
    print(f"{path.name}: {path.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
