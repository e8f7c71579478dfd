"""Ways to make clean speech harder: a kitchen, loud sounds, low levels, real rooms and a telephone."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from tools.benchmarks.harness import RATE
from tools.models import english_data
from wfst_hybrid.audio import read_audio, resample
from wfst_hybrid.audio.augment import chime, excerpt, from_direct_sound, knock, mix, reverberate, telephone_band

Distortion = Callable[[np.ndarray, np.random.Generator], np.ndarray]


def unchanged(samples: np.ndarray, _: np.random.Generator) -> np.ndarray:
    return samples


def in_kitchen(data: Path, snr: float) -> Distortion:
    """As in Picovoice's benchmark, `snr` compares the loudest blocks."""
    kitchen = read_audio(data / "noise/test/kitchen.opus", RATE)

    def distort(samples: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return _with_peak(mix(samples, excerpt(kitchen, len(samples), random), snr, "loudest-block"), 0.5)

    return distort


def in_rooms(data: Path) -> Distortion:
    """Those of the buildings that training leaves out."""
    rooms = [from_direct_sound(read_audio(path, RATE), RATE) for path in english_data.rooms(data, held_out=True)]
    return lambda samples, random: reverberate(samples, rooms[random.integers(len(rooms))])


def after_chime_or_knock(samples: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A sound near full scale, a short pause, and speech that peaks 20 dB lower."""
    make = chime if random.random() < 0.5 else knock
    return np.concatenate([0.9 * make(RATE // 2, RATE, random), np.zeros(RATE // 10), _with_peak(samples, 0.09)])


def faint(samples: np.ndarray, _: np.random.Generator) -> np.ndarray:
    """Peaking at -48 dB."""
    return _with_peak(samples, 10 ** (-48 / 20))


def through_telephone(samples: np.ndarray) -> np.ndarray:
    """300 to 3,400 Hz, 8 kHz, and 8-bit mu-law."""
    narrow = resample(telephone_band(samples, RATE), RATE, 8000).clip(-1, 1)
    codes = np.round(127 * np.log1p(255 * np.abs(narrow)) / np.log(256))
    return resample((np.sign(narrow) * np.expm1(codes / 127 * np.log(256)) / 255).astype(np.float32), 8000, RATE)


def _with_peak(samples: np.ndarray, peak: float) -> np.ndarray:
    """As 16-bit samples hold it."""
    return np.rint(samples * (32767 * peak / np.abs(samples).max())) / 32768
