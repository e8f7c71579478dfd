"""Giving recordings without transcripts the words that a model hears, as a Kaldi data directory.

The transcripts are model-labelled. `Parakeet` needs the `hf` extra and librosa.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np
import torch
from torch import nn

from wfst_hybrid import Recognizer
from wfst_hybrid._base.parallel import available_cores, ordered_map
from wfst_hybrid._base.progress import progress
from wfst_hybrid.acoustic import Model
from wfst_hybrid.audio import read_audio
from wfst_hybrid.corpus import read_corpus

RATE = 16000
BLOCK = 320  # samples over which the level is measured
QUIET_DB = 30  # below the loudest block
MARGIN_SECONDS = 0.16
CLIPS_SORTED_AT_ONCE = 240
BATCH = 8
LABELS = "labels.tsv"  # each clip's name, times, confidence and words, whether it is kept or not


class Labeller(Protocol):
    least_confidence: float  # of a clip that is kept

    def __call__(self, clips: list[np.ndarray]) -> list[tuple[str, float]]:
        """The words and the confidence of each clip."""


class Pointwise(nn.Module):
    """A convolution of width one as a linear layer, since torch quantises only those."""

    def __init__(self, convolution: nn.Conv1d) -> None:
        super().__init__()
        self.linear = nn.Linear(convolution.in_channels, convolution.out_channels)
        self.linear.weight = nn.Parameter(convolution.weight[..., 0])
        self.linear.bias = convolution.bias

    def forward(self, channels: torch.Tensor) -> torch.Tensor:
        return self.linear(channels.mT).mT


class Parakeet:
    """NVIDIA's large CTC model (CC BY 4.0), in 8 bits. Its confidence is the geometric mean over the tokens."""

    name = "nvidia/parakeet-ctc-0.6b"
    least_confidence = 0.85

    def __init__(self) -> None:
        import transformers

        self._processor = transformers.AutoProcessor.from_pretrained(self.name)
        self._model = transformers.AutoModelForCTC.from_pretrained(self.name, dtype=torch.float32).eval()
        layers = self._model.encoder.layers
        for layer in layers:
            layer.conv.pointwise_conv1 = Pointwise(layer.conv.pointwise_conv1)
            layer.conv.pointwise_conv2 = Pointwise(layer.conv.pointwise_conv2)
        settings = {nn.Linear: torch.ao.quantization.per_channel_dynamic_qconfig}
        torch.ao.quantization.quantize_dynamic(layers, settings, inplace=True)

    @torch.inference_mode()
    def __call__(self, clips: list[np.ndarray]) -> list[tuple[str, float]]:
        longest = max(map(len, clips))
        inputs = self._processor([np.pad(clip, (0, longest - len(clip))) for clip in clips], sampling_rate=RATE)
        scores, tokens = self._model(**inputs).logits.log_softmax(-1).max(-1)
        spoken = tokens != self._model.config.pad_token_id
        confidences = ((scores * spoken).sum(1) / spoken.sum(1).clamp(min=1)).exp()
        return list(zip(self._processor.batch_decode(tokens), confidences.tolist(), strict=True))


class Hybrid:
    """One of our models, taking dictation. Its confidence is the mean over the words."""

    least_confidence = 0.85  # on crowd-dev, two thirds of the clips reach it, and have 12% word errors

    def __init__(self, model: Model) -> None:
        self._recognizer = Recognizer(model=model)

    def __call__(self, clips: list[np.ndarray]) -> list[tuple[str, float]]:
        results = ordered_map(lambda clip: self._recognizer.transcribe(clip, RATE), clips, available_cores())
        return [(each.text, np.mean([word.confidence for word in each.words] or [0.0])) for each in results]


def spoken_part(samples: np.ndarray) -> slice:
    """Without the quiet ends, which are a third of a volunteer's clip, and cost as much work as speech."""
    powers = samples[: len(samples) // BLOCK * BLOCK].reshape(-1, BLOCK).var(axis=1)
    powers = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(powers, 3), 7), axis=1)  # ignores clicks
    loud = np.flatnonzero(powers >= powers.max() * 10 ** (-QUIET_DB / 10)) * BLOCK
    margin = round(MARGIN_SECONDS * RATE)
    return slice(max(0, loud[0] - margin), min(len(samples), loud[-1] + BLOCK + margin))


def clip_number(name: str) -> str:
    return re.findall(r"\d+", name)[-1]


def _rows(corpus: Path) -> list[list[str]]:
    return sorted(line.split("\t") for line in (corpus / LABELS).read_text().splitlines())


def clips_outside(folder: Path, corpora: Iterable[Path]) -> list[Path]:
    """The folder's MP3 files that no corpus has, shuffled, since neighbours are often one speaker's."""
    known = set()
    for corpus in corpora:
        is_labelled = (corpus / LABELS).exists()
        names = [row[0] for row in _rows(corpus)] if is_labelled else [each.id for each in read_corpus(corpus)]
        known.update(map(clip_number, names))
    paths = [path for path in sorted(folder.glob("*.mp3")) if clip_number(path.stem) not in known]
    np.random.default_rng(0).shuffle(paths)
    return paths


def write_corpus(corpus: Path, folder: Path, least_confidence: float) -> None:
    sure = [(name, times, words) for name, times, score, words in _rows(corpus) if float(score) >= least_confidence]
    sure = [row for row in sure if row[2]]
    files = {
        "text": (f"{name} {words.upper()}\n" for name, _, words in sure),
        "segments": (f"{name} {name} {times}\n" for name, times, _ in sure),
        "wav.scp": (f"{name} {folder.resolve() / name}.mp3\n" for name, _, _ in sure),
    }
    for name, lines in files.items():
        (corpus / name).write_text("".join(lines))


def label(paths: Sequence[Path], make_labeller: Callable[[], Labeller], corpus: Path) -> None:
    """Make the corpus, or go on with it. The paths are of one folder."""
    if (corpus / "wav.scp").exists():
        return
    corpus.mkdir(parents=True, exist_ok=True)
    (corpus / LABELS).touch()
    done = {row[0] for row in _rows(corpus)}
    waiting = [path for path in paths if path.stem not in done]
    labeller = make_labeller()
    firsts = range(0, len(waiting), CLIPS_SORTED_AT_ONCE)
    with progress("labelling", len(firsts)) as advance:
        for first in firsts:
            _append_labels(waiting[first : first + CLIPS_SORTED_AT_ONCE], labeller, corpus / LABELS)
            advance()
    write_corpus(corpus, paths[0].parent, labeller.least_confidence)


def _append_labels(paths: Sequence[Path], labeller: Labeller, labels: Path) -> None:
    """Clips of like length go together, so that a batch needs little padding."""
    recordings = ordered_map(lambda path: read_audio(path, RATE), paths, available_cores())
    whole = {path.stem: samples for path, samples in zip(paths, recordings, strict=True)}
    parts = {name: spoken_part(samples) for name, samples in whole.items()}
    clips = {name: whole[name][part] for name, part in parts.items()}
    names = sorted(clips, key=lambda name: len(clips[name]))
    for start in range(0, len(names), BATCH):
        batch = names[start : start + BATCH]
        heard = labeller([clips[name] for name in batch])
        with labels.open("a") as file:
            for name, (words, confidence) in zip(batch, heard, strict=True):
                times = f"{parts[name].start / RATE:.2f} {parts[name].stop / RATE:.2f}"
                file.write(f"{name}\t{times}\t{confidence:.3f}\t{words}\n")
