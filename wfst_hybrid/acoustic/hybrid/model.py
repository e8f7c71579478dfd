"""The built-in scorer: a network for each feature stream, merged, and divided by the priors."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath
from wfst_hybrid.acoustic.calibration import Calibration
from wfst_hybrid.acoustic.hybrid.encoder import EncoderFrontEnd
from wfst_hybrid.acoustic.hybrid.frontend import FrontEnd
from wfst_hybrid.acoustic.hybrid.network import Network, NetworkStream, Shape
from wfst_hybrid.acoustic.scorer import ScorerStream
from wfst_hybrid.graph.units import Inventory, Topology
from wfst_hybrid.lexicon import Lexicon

AnyFrontEnd = FrontEnd | EncoderFrontEnd


def _weighted_mean(log_posteriors: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
    best = log_posteriors.max(axis=0)
    return best + np.log((np.exp(log_posteriors - best) * weights).sum(axis=0))


def _mean_of_logs(log_posteriors: np.ndarray) -> np.ndarray:
    return log_posteriors.mean(axis=0)


def _mean(log_posteriors: np.ndarray) -> np.ndarray:
    return _weighted_mean(log_posteriors, 1 / len(log_posteriors))


def _inverse_entropy(log_posteriors: np.ndarray) -> np.ndarray:
    """In each frame, a stream counts for more the surer it is."""
    trust = 1 / (1e-6 - (np.exp(log_posteriors) * log_posteriors).sum(axis=2, keepdims=True))
    return _weighted_mean(log_posteriors, trust / trust.sum(axis=0))


# Each merges the streams' log posteriors, [streams, frames, units], into one set.
MERGE_RULES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "mean-log": _mean_of_logs,
    "mean": _mean,
    "inverse-entropy": _inverse_entropy,
}


class MergedStream:
    """The weighted mean of two scorers' scores. The one that looks less far ahead waits for the other."""

    def __init__(self, first: ScorerStream, second: ScorerStream, second_share: float, units: int) -> None:
        self._streams = (first, second)
        self._share = np.float32(second_share)
        self._waiting: list[np.ndarray] = [np.zeros((0, units), np.float32)] * 2

    def feed(self, samples: np.ndarray, final: bool = False) -> np.ndarray:
        first, second = (
            np.concatenate([waiting, stream.feed(samples, final)])
            for waiting, stream in zip(self._waiting, self._streams, strict=True)
        )
        ready = min(len(first), len(second))
        self._waiting = [first[ready:], second[ready:]]
        return (1 - self._share) * first[:ready] + self._share * second[:ready]


@dataclass(frozen=True, eq=False)
class Model:
    """A `Scorer`, with all that a recogniser needs besides a grammar. Vary one with `dataclasses.replace`."""

    front_end: AnyFrontEnd
    shape: Shape
    networks: tuple[Network, ...]
    log_priors: np.ndarray
    inventory: Inventory
    topology: Topology
    acoustic_scale: float
    word_penalty: float = 0.0
    merge: str = "mean-log"
    prior_scale: float = 1.0  # 1 gives scaled likelihoods, 0 raw posteriors
    lexicon: Lexicon | None = None  # None for CMUdict
    origin: Mapping[str, Any] = field(default_factory=dict)  # what it was made from
    background_cost: float | None = None  # with a grammar, the most for a second of pause as loud as the speaker
    int8: bool = False  # recognise with the weights rounded to 8 bits, which is faster
    calibration: Calibration | None = None  # of its confidences; None for the default
    guesser: StrPath | None = None  # the file of its G2P model; None for the English one
    language: str | None = None  # a BCP 47 tag, such as "en"
    speech_only: bool = False  # the speech is found first, so that music and long quiet never reach it
    # A model over an encoder may have a whole second one beside it, which is causal, and so can follow live audio.
    light: "Model | None" = None
    light_share: float = 0.0  # of the merged scores

    def __post_init__(self) -> None:
        if self.merge not in MERGE_RULES:
            raise InputError(f"unknown merge rule {self.merge!r}; choose from {', '.join(MERGE_RULES)}")
        if self.light and (self.light.units != self.units or self.light.frame_shift != self.frame_shift):
            raise InputError("a model and its causal model must have the same units and frames")

    @property
    def units(self) -> tuple[str, ...]:
        return self.inventory.units

    @property
    def sample_rate(self) -> int:
        return self.front_end.sample_rate

    @property
    def frame_shift(self) -> float:
        return self.front_end.frame_shift * self.shape.stride

    @property
    def lookahead(self) -> float:
        frames = max(0, self.shape.padding[1] + 1 - self.shape.stride)
        return self.front_end.lookahead + frames * self.front_end.frame_shift

    @property
    def parameters(self) -> int:
        return sum(array.size for network in self.networks for array in network.weights + network.biases)

    def with_streams(self, names: Sequence[str]) -> "Model":
        """The model with only some of its streams."""
        networks = {network.name: network for network in self.networks}
        if not names or not networks.keys() >= set(names):
            raise InputError(f"the model's streams are {', '.join(networks)}, not {', '.join(names)}")
        return replace(self, networks=tuple(networks[name] for name in names), light=None)

    def live(self) -> "Model":
        """For audio that is still arriving. An encoder then hears short windows, and makes more errors."""
        return replace(self, front_end=self.front_end.live()) if isinstance(self.front_end, EncoderFrontEnd) else self

    def stream(self) -> ScorerStream:
        if self.light and self.light_share:
            return MergedStream(ModelStream(self), self.light.stream(), self.light_share, len(self.units))
        return ModelStream(self)

    def score_features(self, features: np.ndarray) -> np.ndarray:
        """The scores of a whole utterance, from the output of its front end, and so without any causal model."""
        return ModelStream(self).feed_features(features, True)


class ModelStream:
    def __init__(self, model: Model) -> None:
        self._features = model.front_end.stream()
        self._networks = [
            (NetworkStream(network, model.shape, model.int8), model.front_end.columns(network.kinds))
            for network in model.networks
        ]
        self._merge = MERGE_RULES[model.merge]
        self._offsets = np.float32(model.prior_scale) * model.log_priors

    def feed(self, samples: np.ndarray, final: bool = False) -> np.ndarray:
        return self.feed_features(self._features.feed(samples, final), final)

    def feed_features(self, features: np.ndarray, final: bool) -> np.ndarray:
        return self._scores([self], [features], final)[0]

    @staticmethod
    def feed_batch(
        streams: Sequence["ModelStream"], samples: Sequence[np.ndarray], small_steps: AbstractContextManager[Any]
    ) -> list[np.ndarray]:
        """What `feed` would give for each of some streams of one 8-bit model, whose weights are then read only once."""
        with small_steps:
            features = [stream._features.feed(own, False) for stream, own in zip(streams, samples, strict=True)]
        return streams[0]._scores(streams, features, False)

    def _scores(self, streams: Sequence["ModelStream"], features: list[np.ndarray], final: bool) -> list[np.ndarray]:
        posteriors = []
        for number, (_, columns) in enumerate(self._networks):
            networks = [stream._networks[number][0] for stream in streams]
            rows, lengths = NetworkStream.feed_batch(networks, [own.take(columns, axis=1) for own in features], final)
            posteriors.append(rows)
        scores = self._merge(np.array(posteriors)) - self._offsets
        return [scores[end - length : end] for length, end in zip(lengths, lengths.cumsum(), strict=True)]
