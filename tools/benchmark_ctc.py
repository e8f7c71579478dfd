"""A Hugging Face CTC model with a bigram, against pyctcdecode with the same language model and the same scores.

    python tools/benchmark_ctc.py $DATA/read-speech --work FOLDER --peer PYTHON [--bfloat16]

PYTHON has pyctcdecode and kenlm, which need an older NumPy than we do, so it runs this file as a second process.
Each side has its weights tuned on every fourth utterance of dev-5k, and pyctcdecode keeps its beams. Times are CPU
seconds of search on one thread, without scoring or loading. Scores and the graph are kept in FOLDER.
"""

import argparse
import gzip
import itertools
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

OUR_WEIGHTS = list(itertools.product((1.0, 2.0, 3.0, 4.0), (0.0, -1.5, 1.5)))  # acoustic scale, word penalty
PEER_WEIGHTS = list(itertools.product((1.0, 0.5, 0.33, 0.25), (0.0, 1.5, -1.5)))  # alpha, beta
BEAM = 24.0  # in scaled costs; at a scale of 2 or 3 it is near pyctcdecode's 10 nats of score


def timed(decode, scores):
    """The words of each utterance, and the CPU seconds that they took."""
    decode(next(iter(scores.values())))
    started = time.process_time()
    return {name: decode(each) for name, each in scores.items()}, time.process_time() - started


def serve_as_peer(work):
    """Answer each line of `[set, alpha, beta]` with a line of words and seconds."""
    from pyctcdecode import build_ctcdecoder

    labels = ["" if unit == "<blank>" else unit for unit in json.loads((work / "units.json").read_text())]
    decoder = build_ctcdecoder(labels, str(work / "lm.arpa"))
    for line in sys.stdin:
        name, alpha, beta = json.loads(line)
        decoder.reset_params(alpha=alpha, beta=beta)
        print(json.dumps(timed(decoder.decode, dict(np.load(work / f"{name}.npz")))), flush=True)


def cache_scores(model, sets, work, bfloat16):
    import torch
    from wfst_hybrid.recognizer.acoustics import Acoustics

    torch.set_num_threads(1)
    acoustics = Acoustics.load(model)
    for name, utterances in sets.items():
        started = time.process_time()
        with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
            np.savez(work / f"{name}.npz", **{each.id: acoustics.scores(each) for each in utterances})
        print(f"scored {name} in {time.process_time() - started:.0f} s", flush=True)
    (work / "units.json").write_text(json.dumps(acoustics.scorer.units))


def our_search(graph, scores, skips):
    from wfst_hybrid.decoding.engine import Engine
    from wfst_hybrid.search.beam_search import SearchSettings

    def run(name, scale, penalty):
        engine = Engine(graph, SearchSettings(BEAM, acoustic_scale=scale, word_penalty=penalty), skip_blanks=skips)
        return timed(lambda frames: engine.decode(frames).spoken, scores[name])

    return run


def main():
    from wfst_hybrid.corpus import find_utterances
    from wfst_hybrid.evaluation import count_errors
    from wfst_hybrid.graph.stored import load_graph

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--peer", help="a Python that has pyctcdecode and kenlm")
    parser.add_argument("--model", default="hf:facebook/wav2vec2-base-960h")
    parser.add_argument("--bfloat16", action="store_true", help="score in bfloat16, which some CPUs do much faster")
    options = parser.parse_args()
    work = options.work
    lm = options.data / "bigram-5k.arpa.gz"
    work.mkdir(parents=True, exist_ok=True)
    dev, test = (list(find_utterances([str(options.data / name)])) for name in ("dev-5k", "test-5k"))
    sets = {"dev": dev[::4], "test": test}
    if not (work / "units.json").exists():
        cache_scores(options.model, sets, work, options.bfloat16)
    if not (work / "lm.graph").exists():
        arguments = ["compile", "--model", f"units:{work / 'units.json'}", "--lm", lm, "-o", work / "lm.graph"]
        subprocess.run([sys.executable, "-m", "wfst_hybrid", *arguments], check=True)
    graph = load_graph(work / "lm.graph")
    scores = {name: dict(np.load(work / f"{name}.npz")) for name in sets}

    def errors(name, words):
        return sum(count_errors(each.words, words[each.id]) for each in sets[name])

    def report(label, run, candidates):
        tried = {weights: errors("dev", run("dev", *weights)[0]).errors for weights in candidates}
        weights = min(tried, key=tried.get)
        words, seconds = run("test", *weights)
        counts = errors("test", words)
        print(f"{label}: {counts.errors} errors, {counts.wer:.2f}%, {seconds:.2f} s with {weights}", flush=True)
        print(f"  errors in tuning: {tried}", flush=True)
        return weights

    def greedy(frames):
        tokens = [graph.units[column] for column, _ in itertools.groupby(frames.argmax(axis=1))]
        return "".join(tokens).replace("<blank>", "").replace("|", " ")

    report("no language model", lambda name: timed(greedy, scores[name]), [()])
    weights = report("wfst-hybrid", our_search(graph, scores, skips=True), OUR_WEIGHTS)
    report("wfst-hybrid, every frame", our_search(graph, scores, skips=False), [weights])
    if options.peer:
        (work / "lm.arpa").write_bytes(gzip.decompress(lm.read_bytes()))
        command = [options.peer, __file__, "as-peer", work]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:

            def ask(*request):
                print(json.dumps(request), file=peer.stdin, flush=True)
                return json.loads(peer.stdout.readline())

            report("pyctcdecode", ask, PEER_WEIGHTS)


if __name__ == "__main__":
    serve_as_peer(Path(sys.argv[2])) if sys.argv[1:2] == ["as-peer"] else main()
