"""Audio files and arrays as mono float32 samples in [-1, 1]."""

from wfst_hybrid.audio.files import audio_duration, count_channels, read_audio, read_blocks, stated_duration
from wfst_hybrid.audio.samples import Resampler, as_samples, resample

__all__ = [
    "Resampler",
    "as_samples",
    "audio_duration",
    "count_channels",
    "read_audio",
    "read_blocks",
    "resample",
    "stated_duration",
]
