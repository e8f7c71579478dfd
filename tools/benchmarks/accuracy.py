"""Word errors of the named models, with default settings."""

from tools.benchmarks.harness import Bench, main, report_errors, word_errors
from wfst_hybrid import Decoder

TARGETS = {"english-small": {"5k": 11.5, "20k": 16}, "english-medium": {"5k": 5.0, "20k": 9.5}}


def read_speech(bench: Bench) -> None:
    """Read sentences, with the 5k bigram and the 20k trigram."""
    for model in bench.models(*TARGETS):
        for size, target in TARGETS[model].items():
            utterances = bench.utterances(f"read-speech/{bench.split}-{size}")
            decoder = Decoder(model=model, lm=bench.read_speech_lm(size))
            texts = [decoder.decode(bench.scores(model, each)).text for each in utterances]
            report_errors(f"{bench.split}-{size}, {model}", word_errors(utterances, texts), at_most=target)


if __name__ == "__main__":
    main(__doc__, [read_speech])
