import io
from pathlib import Path

import numpy as np
import pytest
import soundfile

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.audio import read_audio
from wfst_hybrid.audio.live import PcmDecoder, RawAudio, piped_audio

SPEECH = read_audio(Path(__file__).parents[1] / "clips/sentence.flac", 8000)
SUBTYPES = {"pcm": "PCM_16", "mulaw": "ULAW", "alaw": "ALAW", "unsigned": "PCM_U8", "floats": "FLOAT"}


def encoded(encoding, samples=SPEECH, form="RAW", **more):
    data = io.BytesIO()
    soundfile.write(data, samples, 8000, SUBTYPES[encoding], format=form, **more)
    return data.getvalue()


def decoded(audio, data, size=161):
    return np.concatenate([audio.decode(data[first : first + size]) for first in range(0, len(data), size)])


@pytest.mark.parametrize("encoding, levels", [("mulaw", [-32124, 0, 32124, 0]), ("alaw", [-5504, -848, 5504, 848])])
def test_telephone_bytes_have_the_levels_of_g711(encoding, levels):
    assert (32768 * PcmDecoder.mono(encoding).decode(bytes([0, 127, 128, 255]))).tolist() == levels


@pytest.mark.parametrize("form", ["RAW", "WAV"])
@pytest.mark.parametrize("encoding", ["pcm", "mulaw", "alaw"])
def test_each_encoding_is_read_however_it_is_cut(encoding, form):
    samples = decoded(RawAudio(8000, PcmDecoder.mono(encoding)), encoded(encoding, form=form))
    assert samples[: len(SPEECH)] == pytest.approx(SPEECH, abs=0.02)


@pytest.mark.parametrize(
    "data, declared, cause",
    [
        (encoded("mulaw"), "pcm", "looks like mulaw"),
        (encoded("alaw"), "pcm", "looks like alaw"),
        (encoded("pcm"), "mulaw", "looks like 16-bit PCM"),
        (encoded("floats"), "pcm", "looks like 32-bit floats"),
        (encoded("unsigned"), "mulaw", "looks like 8-bit PCM"),
        (encoded("pcm", endian="BIG"), "pcm", "looks like big-endian"),
        (encoded("mulaw", form="WAV"), "pcm", "header says mulaw at 8000 Hz"),
        (encoded("pcm", form="FLAC"), "pcm", "not raw samples"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_audio_that_is_not_as_declared_is_refused(data, declared, cause):
    with pytest.raises(InputError, match=cause):
        decoded(RawAudio(8000, PcmDecoder.mono(declared)), data)


@pytest.mark.parametrize("encoding", ["pcm", "mulaw", "alaw"])
def test_noise_and_overdriven_speech_are_not_refused(encoding):
    noise = np.random.default_rng(0).normal(0, 0.3, 16000)
    for samples in (noise, noise / 30, 30 * SPEECH, SPEECH / 300):
        audio = RawAudio(8000, PcmDecoder.mono(encoding))
        assert len(decoded(audio, encoded(encoding, samples.clip(-1, 1)))) == len(samples)


def test_a_pipes_header_replaces_what_was_assumed():
    audio = piped_audio(io.BufferedReader(io.BytesIO(encoded("alaw", form="WAV"))), 16000)
    assert audio.sample_rate == 8000
    assert np.concatenate(list(audio.chunks))[: len(SPEECH)] == pytest.approx(SPEECH, abs=0.02)
