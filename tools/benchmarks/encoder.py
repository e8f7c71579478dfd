"""How near the Parakeets come to what one core can multiply, and what 8 bits cost them. Speeds are by processor time.

To try other instructions, name a processor and its features: NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma.
"""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import groupby

import numpy as np

from tools.benchmarks.harness import RATE, Bench, main, normalised_errors, report, report_errors, scorer, timed
from wfst_hybrid.acoustic.named import MODELS
from wfst_hybrid.acoustic.onnx_graph import OnnxGraph
from wfst_hybrid.acoustic.parakeet import layers, tile
from wfst_hybrid.acoustic.parakeet.converted import convert
from wfst_hybrid.graph.units import BLANK

PARAKEETS = ("multilingual-large", "english-large")
# In each of 24 blocks, two feed-forward layers take 8 × 1,024² a frame each, attention 4 and the convolution 3.
MULTIPLY_ADDS_A_SECOND = 24 * 23 * 1024**2 / 0.08


def quickest(action: Callable[[], object], runs: int) -> float:
    return min(timed(action, time.thread_time) for _ in range(runs))


def conversation(bench: Bench, seconds: int) -> np.ndarray:
    return bench.utterances("conversation/{split}")[0].read(RATE)[: seconds * RATE]


def bare_product(_: Bench) -> None:
    """A feed-forward layer's product for 20 s of speech, with its weights in the cache, and onnxruntime's."""
    random = np.random.default_rng(0)
    rows = random.normal(size=(250, 4096)).astype(np.float32)
    matrix = random.normal(size=(1024, 4096)).astype(np.float32)
    bias = np.zeros(len(matrix), np.float32)
    graph = OnnxGraph(["rows"])
    ours = partial(layers.linear, dict(layers.linear_arrays("bare", matrix, bias, int8=True)), "bare")
    theirs = graph.compile(graph.linear("rows", matrix.T, bias, int8=True))
    # In turn, since a shared machine's speed drifts.
    runs = [[timed(partial(each, rows), time.thread_time) for each in (ours, theirs)] for _ in range(200)]
    for name, seconds in zip((f"ours, with {tile.INSTRUCTIONS}", "onnxruntime's"), np.min(runs, axis=0), strict=True):
        rate = len(rows) * matrix.size / seconds
        report(f"8-bit product, {name}", rate / 1e9, "GMAC/s")
        report("  the speed of an encoder that did nothing else", rate / MULTIPLY_ADDS_A_SECOND, "x real")


def scoring(bench: Bench) -> None:
    """From samples to scores, for segments of several lengths."""
    speech = conversation(bench, 28)
    for model in bench.models(*PARAKEETS):
        for seconds in (2, 5, 10, 20, 28):
            action = partial(scores_of, model, speech[: seconds * RATE])
            report(f"{model}, {seconds} s", seconds / quickest(action, 3), "x real")


def threads(bench: Bench) -> None:
    """Two threads that share a scorer against one, by the clock. It needs two idle cores."""
    segments = np.split(conversation(bench, 160), 8)
    for model in bench.models(*PARAKEETS):
        scores_of(model, segments[0])
        one, two = (timed(partial(score_all, model, segments, count)) for count in (1, 2))
        report(f"{model}, two threads against one", one / two, "times", at_least=1.7)


def rounding(bench: Bench) -> None:
    """Word errors of the best tokens on the crowd's sentences, in 8 bits and in floats. It writes 2.6 GB a model."""
    utterances = bench.utterances("everyday/crowd-{split}")
    for model in bench.models(*PARAKEETS):
        exact = convert(model, MODELS[model].download, bench.work / f"{model}-float32", int8=False)
        for name, score in (("8 bits", partial(scores_of, model)), ("floats", exact.scores)):
            texts = [best_text(score(each.read(RATE)), exact.layout.units) for each in utterances]
            report_errors(f"{model}, in {name}", normalised_errors(utterances, texts))


def scores_of(model: str, samples: np.ndarray) -> np.ndarray:
    return scorer(model).stream().feed(samples, final=True)


def score_all(model: str, segments: list[np.ndarray], count: int) -> None:
    with ThreadPoolExecutor(count) as pool:
        list(pool.map(partial(scores_of, model), segments))


def best_text(scores: np.ndarray, units: tuple[str, ...]) -> str:
    pieces = (units[unit] for unit, _ in groupby(scores.argmax(axis=1)))
    return "".join(piece for piece in pieces if piece != BLANK).replace("▁", " ")


if __name__ == "__main__":
    main(__doc__, [bare_product, scoring, threads], on_request=[rounding])
