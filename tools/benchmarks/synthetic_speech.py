"""Speech from Piper's voices. It needs the packages piper-tts and huggingface_hub."""

import hashlib
import random
import string
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import soundfile

from tools.benchmarks.harness import RATE
from wfst_hybrid.audio import read_audio

VOICES = (
    "en/en_US/ljspeech/medium/en_US-ljspeech-medium",
    "en/en_US/john/medium/en_US-john-medium",
    "en/en_US/kristin/medium/en_US-kristin-medium",
    "en/en_GB/cori/high/en_GB-cori-high",
)
DEV_VOICES = VOICES[:2]  # Calibration hears these.
TEST_VOICES = VOICES[2:]


@cache
def _voice(name: str):
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from piper import PiperVoice

    onnxruntime.set_seed(0)
    return PiperVoice.load(*(hf_hub_download("rhasspy/piper-voices", name + end) for end in (".onnx", ".onnx.json")))


def recording(text: str, voice: str, work: Path) -> Path:
    """A file in `work`, which is made once."""
    path = work / f"{hashlib.sha256(f'{voice} {text}'.encode()).hexdigest()[:16]}.flac"
    if not path.exists():
        chunks = list(_voice(voice).synthesize(text))
        soundfile.write(path, np.concatenate([each.audio_float_array for each in chunks]), chunks[0].sample_rate)
    return path


def spoken(text: str, voice: str, work: Path) -> np.ndarray:
    """With a little silence at each end."""
    return np.pad(read_audio(recording(text, voice, work), RATE), RATE // 4)


def spelt_codes(seed: int, for_each_voice: int, work: Path) -> Iterator[tuple[str, str, np.ndarray]]:
    """A voice, a code of six letters and digits, and its sound. Every other code is read with commas."""
    draw = random.Random(seed)
    for voice in VOICES:
        for number in range(for_each_voice):
            code = "".join(draw.choices(string.ascii_uppercase + string.digits, k=6))
            names = ["eigh" if each == "A" else each for each in code]  # or it would be read as the article
            yield voice, code, spoken((", " if number % 2 else " ").join(names) + ".", voice, work)
