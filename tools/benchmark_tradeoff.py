"""Plot word errors against speed, as the beam varies, beside Kaldi and PocketSphinx. Run it on an idle machine.

python tools/benchmark_tradeoff.py $DATA docs/speed-and-errors.svg

Every third utterance of test-5k, with the 5k bigram, from samples to text on one core. Loading is not timed.
Kaldi's `decode-faster`, which must be on PATH, searches our graph with our scores, whose time is added to its own.
PocketSphinx has its own acoustic model and dictionary.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pocketsphinx
from benchmark_grammars import RATE, pocketsphinx_words
from measuring import COMMAND, run, timed
from threadpoolctl import threadpool_limits

from wfst_hybrid import Recognizer
from wfst_hybrid._base.files import read_text, write_text
from wfst_hybrid.acoustic import load_model, write_scores
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.evaluation import ErrorCounts, count_errors
from wfst_hybrid.experiments.plots import Plot, Series
from wfst_hybrid.graph.stored import load_graph

BEAMS = (7, 8, 9, 11, 13, 15)
POCKETSPHINX_WIDTHS = (0.75, 1)  # of its default beams
POCKETSPHINX_BEAMS = ("beam", "pbeam", "wbeam", "lpbeam", "lponlybeam", "fwdflatbeam", "fwdflatwbeam")

Clips = Sequence[np.ndarray]
Trials = Iterator[tuple[str, float, list[list[str]]]]  # a setting, its seconds, and the words that it heard


def ours(clips: Clips, work: Path) -> Trials:
    for beam in BEAMS:
        recognizer = Recognizer(graph=work / "graph", beam=beam, posteriors=False)
        recognizer.transcribe(clips[0], RATE)
        started = time.perf_counter()
        heard = [recognizer.transcribe(samples, RATE).text.split() for samples in clips]
        yield f"{beam}", time.perf_counter() - started, heard


def kaldi(clips: Clips, work: Path) -> Trials:
    model = load_model()
    graph = load_graph(work / "graph")
    scores = []
    scoring = timed(lambda: scores.extend(model.stream().feed(samples, True) for samples in clips))
    write_scores(str(work / "scores.ark"), ((str(number), each) for number, each in enumerate(scores)))
    run([*COMMAND, "export", "graph", "-o", "."], work)
    names = dict(line.split()[::-1] for line in read_text(work / "words.txt").splitlines())
    for beam in BEAMS:
        options = [f"--beam={beam}", "--max-active=7000", f"--acoustic-scale={graph.acoustic_scale:g}"]
        used = run(["decode-faster", *options, "HCLG.fst", "ark:scores.ark", "ark,t:-"], work)
        # Its clock starts once the graph is loaded.
        seconds = float(used.log.split("Time taken [excluding initialization] ")[1].split("s")[0])
        heard = {int(key): [names[each] for each in words] for key, *words in map(str.split, used.output.splitlines())}
        yield f"{beam}", scoring + seconds, [heard.get(number, []) for number in range(len(clips))]


def sphinx(clips: Clips, work: Path) -> Trials:
    defaults = pocketsphinx.Config()
    for width in POCKETSPHINX_WIDTHS:
        beams = {name: defaults[name] ** width for name in POCKETSPHINX_BEAMS}
        decoder = pocketsphinx.Decoder(lm=str(work / "lower.arpa"), loglevel="FATAL", **beams)
        started = time.perf_counter()
        heard = [pocketsphinx_words(decoder, samples) for samples in clips]
        yield f"{width:.0%}", time.perf_counter() - started, heard


def curve(label: str, trials: Trials, references: Sequence[Sequence[str]], audio_seconds: float) -> Series:
    points = []
    for setting, seconds, heard in trials:
        total = sum(map(count_errors, references, heard), ErrorCounts())
        points.append((audio_seconds / seconds, total.wer, setting))
        print(f"{label}, beam {setting}: {total.wer:.1f}% WER at {points[-1][0]:.0f} times real time", flush=True)
    speeds, errors, settings = zip(*points, strict=True)
    return Series(label, speeds, errors, texts=settings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder with read-speech")
    parser.add_argument("plot", type=Path, help="an .svg, .png or .pdf file")
    arguments = parser.parse_args()
    utterances = read_corpus(arguments.data / "read-speech/test-5k")[::3]
    lm = arguments.data / "read-speech/bigram-5k.arpa.gz"
    clips = [each.read(RATE) for each in utterances]
    references = [each.words for each in utterances]
    seconds = sum(map(len, clips)) / RATE
    systems = {"wfst-hybrid": ours, "Kaldi's decoder, our model": kaldi, "PocketSphinx": sphinx}
    with tempfile.TemporaryDirectory() as temporary, threadpool_limits(1, "blas"):
        work = Path(temporary)
        run([*COMMAND, "compile", "--lm", lm, "-o", work / "graph"])
        write_text(work / "lower.arpa", read_text(lm).lower())  # as its dictionary is
        series = [curve(label, system(clips, work), references, seconds) for label, system in systems.items()]
    plot = Plot("tradeoff", "", "times real time, on one core", "word error rate (%)", series)
    arguments.plot.write_bytes(plot.draw(arguments.plot.suffix[1:]))


if __name__ == "__main__":
    main()
