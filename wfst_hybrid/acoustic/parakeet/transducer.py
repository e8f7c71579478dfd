"""A transducer's output as a matrix of CTC scores, so that every graph and search serves it too.

A transducer's scores depend on the tokens before. Here those are always the greedy path's. Each of its tokens gets the
row in which it was chosen. Every other row holds what the model would say at that frame, weighed by the chance that a
path stops there, and is otherwise blank. So the best units of the rows spell the greedy text, and a grammar still finds
the tokens that it needs in frames that the greedy path jumped.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from wfst_hybrid.acoustic.parakeet.checkpoint import Checkpoint, Layout
from wfst_hybrid.acoustic.parakeet.encoder import FRAME_SHIFT
from wfst_hybrid.acoustic.parakeet.kernels import LOWEST_SCORE
from wfst_hybrid.acoustic.parakeet.layers import Arrays, Weights, gated, linear, linear_arrays, log_posteriors
from wfst_hybrid.graph.units import BLANK

ROWS_PER_FRAME = 2  # a frame may hold two tokens, or a token and the blank that parts it from its double
ROW_SHIFT = FRAME_SHIFT / ROWS_PER_FRAME
_LEAST_SHARE = 0.02  # of a row, for the tokens of a frame that no likely path stops at
_RUNNER_UP_SHARE = 0.45  # the most, where a token would otherwise beat the blank


@dataclass
class _GreedyPath:
    shares: np.ndarray  # for each row, the chance that a path stops there
    predictions: list[np.ndarray]  # the predictor's output before each token, and after the last
    tokens: list[int] = field(default_factory=list)
    frames: list[int] = field(default_factory=list)


class Transducer:
    """The predictor and joint network of an RNN-T model, or of a TDT model (Xu and others, 2023), which also jumps."""

    def __init__(self, weights: Weights, layout: Layout) -> None:
        self._weights = weights
        self._layout = layout
        self._blank = layout.units.index(BLANK)
        self._cases: dict[str, list[int]] = {}  # the units that differ only in case
        for unit, name in enumerate(layout.units):
            self._cases.setdefault(name.lower(), []).append(unit)

    def scores(self, encoded: np.ndarray, seconds: float, allowed: np.ndarray) -> np.ndarray:
        """[rows, units], from the encoder's output for `seconds` of audio. Paths take only the `allowed` units."""
        path = self._greedy_path(encoded, allowed)
        count = min(len(path.shares), math.ceil(round(seconds / ROW_SHIFT, 6)))  # the last frame may outlast the audio
        places = token_rows(path.tokens, path.frames, count)
        frames = np.arange(count) // ROWS_PER_FRAME
        frames[places] = path.frames[: len(places)]
        predictions = np.concatenate(path.predictions)[np.searchsorted(places, np.arange(count))]
        scores = log_posteriors(self._joint(encoded[frames], predictions), allowed, self._blank)
        for token, first, place in zip(path.tokens, [0, *(places + 1)], places, strict=False):
            self._make_blank(scores[first:place], token)

        is_blank = scores.argmax(axis=1) == self._blank
        shares = path.shares[:count].clip(_LEAST_SHARE, np.where(is_blank, 1, _RUNNER_UP_SHARE))
        shares[places] = 1
        blanks = np.log(1 - shares + shares * np.exp(scores[:, self._blank]))
        scores += np.log(shares, dtype=np.float32)[:, None]
        scores[:, self._blank] = blanks
        return scores

    def _make_blank(self, scores: np.ndarray, token: int) -> None:
        """In the rows before a token's own, it is the same token at another time. A graph would read it twice."""
        cases = self._cases[self._layout.units[token].lower()]
        scores[:, self._blank] = np.logaddexp.reduce(scores[:, [self._blank, *cases]], axis=1)
        scores[:, cases] = LOWEST_SCORE

    def _greedy_path(self, encoded: np.ndarray, allowed: np.ndarray) -> _GreedyPath:
        layout = self._layout
        state = np.zeros((layout.predictor_layers, 2, 1, layout.predictor_width), np.float32)
        path = _GreedyPath(np.zeros(ROWS_PER_FRAME * len(encoded)), [self._predict(self._blank, state)])
        frame = tokens_here = 0
        while frame < len(encoded):
            logits = self._joint(encoded[frame], path.predictions[-1])
            token = int(log_posteriors(logits, allowed, self._blank).argmax())
            if token == self._blank:
                path.shares[ROWS_PER_FRAME * frame + bool(tokens_here)] = 1
            else:
                path.predictions.append(self._predict(token, state))
                path.tokens.append(token)
                path.frames.append(frame)
                tokens_here += 1
            jump = self._jump(logits[0, len(layout.units) :], frame, path.shares)
            if jump or token == self._blank or tokens_here == layout.max_tokens_per_frame:
                frame += max(jump, 1)
                tokens_here = 0
        return path

    def _predict(self, token: int, state: np.ndarray) -> np.ndarray:
        """One step of the LSTM, which updates each layer's output and cell in `state`."""
        rows = self._weights["embeddings"][[token]]
        for layer, (output, cell) in enumerate(state):
            gates = linear(self._weights, f"lstm.ih_l{layer}", rows) + linear(
                self._weights, f"lstm.hh_l{layer}", output
            )
            admit, keep, candidate, emit = gates.reshape(4, 1, -1)
            cell[:] = gated(cell, keep) + gated(np.tanh(candidate), admit)
            rows = output[:] = gated(np.tanh(cell), emit)
        return linear(self._weights, "prediction", rows)

    def _joint(self, encoded: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        return linear(self._weights, "joint", np.maximum(encoded + predictions, 0))

    def _jump(self, logits: np.ndarray, frame: int, shares: np.ndarray) -> int:
        """The likeliest duration. The chance of each shorter one is noted at the row that it leads to."""
        durations = self._layout.durations
        if not durations:
            return 0
        jump = durations[logits.argmax()]
        chances = np.exp(logits - logits.max())
        for duration, chance in zip(durations, chances / chances.sum(), strict=True):
            row = ROWS_PER_FRAME * (frame + duration) + (duration == 0)
            if duration < jump and row < len(shares):
                shares[row] = max(shares[row], chance)
        return jump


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


def transducer_arrays(checkpoint: Checkpoint, int8: bool) -> Arrays:
    """The weights that `Transducer` needs."""
    yield "embeddings", checkpoint["decoder.embedding.weight"]
    for layer in range(checkpoint.layout.predictor_layers):
        for name in (f"ih_l{layer}", f"hh_l{layer}"):
            matrix = checkpoint[f"decoder.lstm.weight_{name}"]
            yield from linear_arrays(f"lstm.{name}", matrix, checkpoint[f"decoder.lstm.bias_{name}"], int8)
    yield from linear_arrays("prediction", *checkpoint.layer("decoder.decoder_projector"), int8)
    yield from linear_arrays("joint", *checkpoint.layer("joint.head"), int8)
