"""How many diphones each coverage takes, within words and across them.

python -m tools.diphone_inventory CORPUS [--lexicon FILE]
"""

import argparse
import sys

from wfst_hybrid import WfstHybridError
from wfst_hybrid.corpus import corpus_lexicon, read_corpus
from wfst_hybrid.experiments.coverage import DiphoneCounts
from wfst_hybrid.experiments.report import Column, Table
from wfst_hybrid.lexicon import read_lexicon

COVERAGES = (0.2, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 1.0)
REACHES = {"word-internal": False, "cross-word": True}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus")
    parser.add_argument("--lexicon", help="by default the corpus's, else CMUdict")
    arguments = parser.parse_args()
    path = arguments.lexicon or corpus_lexicon(arguments.corpus)
    utterances = read_corpus(arguments.corpus)
    lexicon = read_lexicon(path) if path else None
    counts = {name: DiphoneCounts.of_transcripts(utterances, lexicon, reach) for name, reach in REACHES.items()}
    rows = [
        {"coverage": coverage, **{name: len(each.inventory(coverage).diphones) for name, each in counts.items()}}
        for coverage in COVERAGES
    ]
    columns = [Column("coverage", "coverage", ".0%"), *(Column(name, name, "d") for name in REACHES)]
    print(Table("diphones", "Diphones for each coverage", columns, rows).to_text(), end="")


if __name__ == "__main__":
    try:
        main()
    except WfstHybridError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
