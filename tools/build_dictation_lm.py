"""Build the dictation model that ships with the package, from LibriSpeech's training transcripts.

python tools/build_dictation_lm.py $DATA/read-speech/lm-text.txt.xz
"""

import argparse
from pathlib import Path

from wfst_hybrid import lm
from wfst_hybrid.files import read_lines, read_text, write_text
from wfst_hybrid.lexicon import default_lexicon
from wfst_hybrid.resources import DATA

WORDS, ORDER, NGRAMS = 20_000, 3, 500_000
DECIMALS = 3  # Further digits would take much of the compressed file and change no result.
CREDIT = """\
# The English dictation model of wfst-hybrid: a pruned modified Kneser-Ney trigram.
# Estimated from the transcripts of LibriSpeech, by Vassil Panayotov, Guoguo Chen, Daniel Povey and Sanjeev Khudanpur,
# licensed under CC BY 4.0 (https://creativecommons.org/licenses/by/4.0/).

"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("text", type=Path, help="one sentence a line")
    parser.add_argument("-o", "--output", type=Path, default=DATA / "dictation.arpa.xz")
    arguments = parser.parse_args()

    sentences = (line.lower().split() for _, line in read_lines(arguments.text))
    model = lm.train_ngrams(sentences, ORDER, vocabulary_size=WORDS, vocabulary=default_lexicon().words)
    model = lm.prune(model, size=NGRAMS)
    for values in model.trie.log_probs, model.trie.backoffs:
        values.round(DECIMALS, out=values)
    lm.write_arpa(model, arguments.output)
    write_text(arguments.output, CREDIT + read_text(arguments.output))
    print(f"{arguments.output}: {model.counts} n-grams, {arguments.output.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
