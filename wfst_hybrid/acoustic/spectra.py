"""The mel filters that pretrained encoders were trained with."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


@cache
def mel_bank(bands: int, fft_size: int, sample_rate: int) -> np.ndarray:
    """[bins, bands]: triangles of equal area on Slaney's scale, which is linear up to 1 kHz, or mel 15."""
    log_step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(sample_rate / 2 / 1000) / log_step, bands + 2)
    edges = np.where(mels < 15, mels * 1000 / 15, 1000 * np.exp(log_step * (mels - 15)))
    hertz = np.fft.rfftfreq(fft_size, 1 / sample_rate)
    triangles = [np.interp(hertz, corners, [0, 2 / np.ptp(corners), 0]) for corners in sliding_window_view(edges, 3)]
    return np.array(triangles, np.float32).T
