"""A transducer's output as a matrix of CTC scores, so that every graph and search serves it too.

A transducer's scores depend on the tokens before. Here those are always the greedy path's. Each of its tokens gets the
row in which it was chosen. Every other row holds what the model would say at that frame, weighed by the chance that a
path stops there, and is otherwise blank. So the best units of the rows spell the greedy text, and a grammar still finds
the tokens that it needs in frames that the greedy path jumped.
"""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from wfst_hybrid.acoustic.onnx_graph import OnnxGraph, Session
from wfst_hybrid.acoustic.parakeet.checkpoint import Checkpoint, Layout
from wfst_hybrid.acoustic.parakeet.encoder import FRAME_SHIFT
from wfst_hybrid.graph.units import BLANK

ROWS_PER_FRAME = 2  # a frame may hold two tokens, or a token and the blank that parts it from its double
ROW_SHIFT = FRAME_SHIFT / ROWS_PER_FRAME
_LEAST_SHARE = 0.02  # of a row, for the tokens of a frame that no likely path stops at
_RUNNER_UP_SHARE = 0.45  # the most, where a token would otherwise beat the blank
_TINY = 1e-30


@dataclass
class _GreedyPath:
    shares: np.ndarray  # for each row, the chance that a path stops there
    predictions: list[np.ndarray]  # the predictor's output before each token, and after the last
    tokens: list[int] = field(default_factory=list)
    frames: list[int] = field(default_factory=list)
    posteriors: list[np.ndarray] = field(default_factory=list)  # of the step that chose each token


class Transducer:
    """The predictor and joint network of an RNN-T model, or of a TDT model (Xu and others, 2023), which also jumps."""

    def __init__(self, folder: Path, layout: Layout) -> None:
        self._layout = layout
        self._blank = layout.units.index(BLANK)
        self._predictor = Session(folder / "predictor.onnx")
        self._joint = Session(folder / "joint.onnx")

    def posteriors(self, encoded: np.ndarray, seconds: float, banned: np.ndarray | None) -> np.ndarray:
        """[rows, units], from the encoder's output for `seconds` of audio. No path takes a unit that is `banned`."""
        path = self._greedy_path(encoded, banned)
        count = min(len(path.shares), math.ceil(round(seconds / ROW_SHIFT, 6)))  # the last frame may outlast the audio
        places = token_rows(path.tokens, path.frames, count)
        rows = np.arange(count)
        # Two rows of a frame are the same unless a token lies between them.
        steps = np.stack([rows // ROWS_PER_FRAME, np.searchsorted(places, rows)])
        (frames, histories), step_of_row = np.unique(steps, axis=1, return_inverse=True)
        logits = self._joint(encoded[frames], np.concatenate(path.predictions)[histories])[0]
        posteriors = self._token_posteriors(logits, banned)[step_of_row.ravel()]

        is_blank = posteriors.argmax(axis=1) == self._blank
        shares = path.shares[:count].clip(_LEAST_SHARE, np.where(is_blank, 1, _RUNNER_UP_SHARE)).astype(np.float32)
        posteriors *= shares[:, None]
        posteriors[:, self._blank] += 1 - shares
        for place, own in zip(places, path.posteriors, strict=False):
            posteriors[place] = own
        return posteriors

    def _greedy_path(self, encoded: np.ndarray, banned: np.ndarray | None) -> _GreedyPath:
        layout = self._layout
        state = [np.zeros((1, layout.predictor_width), np.float32)] * (2 * layout.predictor_layers)
        prediction, *state = self._predictor(np.array([self._blank], np.int64), *state)
        path = _GreedyPath(np.zeros(ROWS_PER_FRAME * len(encoded)), [prediction])
        frame = tokens_here = 0
        while frame < len(encoded):
            (logits,) = self._joint(encoded[frame : frame + 1], prediction)
            (posteriors,) = self._token_posteriors(logits, banned)
            token = int(posteriors.argmax())
            if token == self._blank:
                path.shares[ROWS_PER_FRAME * frame + bool(tokens_here)] = 1
            else:
                prediction, *state = self._predictor(np.array([token], np.int64), *state)
                path.predictions.append(prediction)
                path.tokens.append(token)
                path.frames.append(frame)
                path.posteriors.append(posteriors)
                tokens_here += 1
            jump = self._jump(logits[0, len(layout.units) :], frame, path.shares)
            if jump or token == self._blank or tokens_here == layout.max_tokens_per_frame:
                frame += max(jump, 1)
                tokens_here = 0
        return path

    def _jump(self, logits: np.ndarray, frame: int, shares: np.ndarray) -> int:
        """The likeliest duration. The chance of each shorter one is noted at the row that it leads to."""
        durations = self._layout.durations
        if not durations:
            return 0
        jump = durations[logits.argmax()]
        for duration, chance in zip(durations, softmax(logits), strict=True):
            row = ROWS_PER_FRAME * (frame + duration) + (duration == 0)
            if duration < jump and row < len(shares):
                shares[row] = max(shares[row], chance)
        return jump

    def _token_posteriors(self, logits: np.ndarray, banned: np.ndarray | None) -> np.ndarray:
        return token_posteriors(logits[:, : len(self._layout.units)], self._blank, banned)


def softmax(logits: np.ndarray) -> np.ndarray:
    values = np.exp(logits - logits.max(axis=-1, keepdims=True))
    values /= values.sum(axis=-1, keepdims=True)
    return values


def token_posteriors(logits: np.ndarray, blank: int, banned: np.ndarray | None) -> np.ndarray:
    """What `banned` tokens would get goes to the other tokens. Given to the blank too, it would delete the words."""
    posteriors = softmax(logits)
    if banned is not None:
        blanks = posteriors[:, blank].copy()
        posteriors[:, blank] = 0
        spoken = posteriors.sum(axis=1, keepdims=True)
        posteriors *= ~banned
        posteriors *= spoken / (posteriors.sum(axis=1, keepdims=True) + _TINY)
        posteriors[:, blank] = blanks
    return posteriors


def token_rows(tokens: list[int], frames: list[int], count: int) -> np.ndarray:
    """Each token's row: its frame's first, or the nearest that is free, with a row between equal tokens.

    Tokens that `count` rows can't hold are left out. That takes 25 a second for a whole recording, which isn't speech.
    """
    is_double = np.diff(np.array(tokens, int), prepend=-1) == 0
    packed = np.cumsum(1 + is_double) - 1  # the rows if all were as early as can be
    packed = packed[packed < count]
    if not len(packed):
        return packed
    delays = np.maximum.accumulate(ROWS_PER_FRAME * np.array(frames[: len(packed)]) - packed)
    return packed + np.minimum(delays, count - 1 - packed[-1])


def transducer_graphs(checkpoint: Checkpoint, store: BinaryIO, int8: bool) -> dict[str, bytes]:
    """The files that `Transducer` reads. Their weights go to `store`."""
    return {"predictor.onnx": _predictor(checkpoint, store, int8), "joint.onnx": _joint(checkpoint, store, int8)}


def _predictor(checkpoint: Checkpoint, store: BinaryIO, int8: bool) -> bytes:
    """One step of the LSTM: from a token and the state, to the prediction and the new state."""
    layers = range(checkpoint.layout.predictor_layers)
    state = [f"{part}{layer}" for layer in layers for part in ("hidden", "cell")]
    graph = OnnxGraph(["token", *state], ["token"], store)
    add = graph.add

    def gates(rows: str, name: str) -> str:
        weights = checkpoint[f"decoder.lstm.weight_{name}"]
        return graph.fine_linear(rows, weights.T, checkpoint[f"decoder.lstm.bias_{name}"], int8)

    rows = add("Gather", checkpoint["decoder.embedding.weight"], "token")
    new_state = []
    for layer in layers:
        summed = add("Add", gates(rows, f"ih_l{layer}"), gates(f"hidden{layer}", f"hh_l{layer}"))
        admit, keep, candidate, emit = graph.split(summed, 4)
        kept = add("Mul", add("Sigmoid", keep), f"cell{layer}")
        cell = add("Add", kept, add("Mul", add("Sigmoid", admit), add("Tanh", candidate)))
        rows = add("Mul", add("Sigmoid", emit), add("Tanh", cell))
        new_state += [rows, cell]
    weights, bias = checkpoint.layer("decoder.decoder_projector")
    return graph.serialise(graph.fine_linear(rows, weights.T, bias, int8), *new_state)


def _joint(checkpoint: Checkpoint, store: BinaryIO, int8: bool) -> bytes:
    graph = OnnxGraph(["encoded", "predicted"], store=store)
    weights, bias = checkpoint.layer("joint.head")
    hidden = graph.add("Relu", graph.add("Add", "encoded", "predicted"))
    return graph.serialise(graph.fine_linear(hidden, weights.T, bias, int8))
