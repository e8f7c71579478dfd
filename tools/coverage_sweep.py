"""Run one of the documented diphone sweeps.

python -m tools.coverage_sweep read-speech DATA --seeds 3 -o FOLDER

Its options go to `wfst-hybrid diphones sweep`.
"""

import argparse
from pathlib import Path

from wfst_hybrid.cli import main

# The corpus and the options of each sweep, with paths inside DATA.
SWEEPS = {
    "an4": ("an4:train", {"--test": "an4:test", "--lm": "an4/etc/an4.lm"}),
    "read-speech": (
        "read-speech/train",
        {"--dev": "read-speech/dev-5k", "--test": "read-speech/test-5k", "--lm": "read-speech/bigram-5k.arpa.gz"},
    ),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sweep", choices=SWEEPS)
    parser.add_argument("data", type=Path, help="the folder that holds an4 and read-speech")
    arguments, others = parser.parse_known_args()
    corpus, options = SWEEPS[arguments.sweep]
    config = Path(__file__).with_name(f"{arguments.sweep.replace('-', '_')}_sweep.toml")
    paths = [f"{option}={arguments.data / path}" for option, path in options.items()]
    main(["diphones", "sweep", str(arguments.data / corpus), f"--config={config}", *paths, *others])
