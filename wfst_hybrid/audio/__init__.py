"""Audio files and arrays as mono float32 samples in [-1, 1]. Augmentation is in `wfst_hybrid.audio.augment`."""

from wfst_hybrid._base.protection import AUDIO_SUFFIXES
from wfst_hybrid.audio.reading import audio_duration, read_audio, read_blocks
from wfst_hybrid.audio.samples import Resampler, as_samples, resample

__all__ = ["AUDIO_SUFFIXES", "Resampler", "as_samples", "audio_duration", "read_audio", "read_blocks", "resample"]
