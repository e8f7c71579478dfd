import io
import wave

import av
import numpy as np
import pytest
import soundfile

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.audio import audio_duration, read_audio


def sphere(path, body, **fields):
    fields = {"sample_rate": 16000, "channel_count": 1} | fields
    lines = [f"{k} -i {v}" if isinstance(v, int) else f"{k} -s{len(v)} {v}" for k, v in fields.items()]
    path.write_bytes("\n".join(["NIST_1A", "   1024", *lines, "end_head\n"]).encode().ljust(1024) + body)
    return path


@pytest.mark.parametrize(
    "name",
    [
        "sph2pipe/123_1pcle_shn",
        "sph2pipe/123_2pcle_shn",
        "sph2pipe/123_1ulaw_shn",
        "sph2pipe/123_2ulaw_shn",
        "sph2pipe/123_2alaw",
        "pocketsphinx/chan3",
    ],
)
def test_public_files_equal_their_wav_twins(corpora, name):
    path = corpora / f"formats/sphere-{name}.sph"
    expected, rate = soundfile.read(corpora / f"formats/sphere-{name.removesuffix('_shn')}.wav", always_2d=True)
    first_channel = expected[:, 0]  # The second is its inverse.
    np.testing.assert_array_equal(read_audio(path, rate), first_channel)
    np.testing.assert_array_equal(read_audio(path, rate, 1, 1.2), first_channel[rate : round(1.2 * rate)])
    assert audio_duration(path) == len(expected) / rate


@pytest.mark.parametrize("subtype", ["PCM_S8", "PCM_16", "PCM_24", "PCM_32", "ULAW", "ALAW"])
@pytest.mark.parametrize("endian", ["LITTLE", "BIG"])
def test_plain_codings_equal_libsndfile(tmp_path, subtype, endian):
    path = tmp_path / "a.sph"
    soundfile.write(path, np.linspace(-1, 0.999, 80000).reshape(-1, 2), 16000, subtype, endian, "NIST")
    np.testing.assert_allclose(read_audio(path, 16000), soundfile.read(path)[0].mean(axis=1), atol=1e-7)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"sample_count": 99}, "promises 99 samples, and 4"),
        ({"sample_coding": "pcm,embedded-wavpack"}, "only shorten"),
        ({"sample_byte_format": "shortpack-v0"}, "only shorten"),
        ({"sample_coding": "pcm,embedded-shorten-v2.00"}, "damaged"),
        ({"channel_count": 0}, "0 channels"),
        ({"sample_rate": "fast"}, "sample_rate"),
        ({"sample_rate": 1}, "sample rate"),
    ],
)
def test_bad_headers_are_refused(tmp_path, fields, message):
    with pytest.raises(InputError, match=message):
        read_audio(sphere(tmp_path / "a.wv1", bytes(8), **fields), 16000)


def random_shorten(version, channels, mean_count, seed):
    """A stream that uses every command, with the WAV header that FFmpeg's decoder needs."""
    random = np.random.default_rng(seed)
    bits = []

    def unsigned(value, width):
        bits.append("0" * (value >> width) + format(value % (1 << width) | 1 << width, "b"))

    def signed(value, width):
        unsigned(int(2 * value if value >= 0 else -2 * value - 1), width + 1)

    def number(value):
        unsigned(value.bit_length(), 2)
        unsigned(value, value.bit_length())

    header = io.BytesIO()
    with wave.open(header, "wb") as file:
        file.setparams((channels, 2, 16000, 0, "NONE", ""))
    size = 8
    for value in 5, channels, size, 4, mean_count, 0:
        number(value)
    unsigned(9, 2)
    unsigned(44, 5)
    for byte in header.getvalue():
        unsigned(byte, 8)
    for block, command in enumerate([0, 1, 7, 8, 2, 0, 7, 8, 3, 0, 7, 1, 0]):
        if block == 5:
            unsigned(6, 2)
            unsigned(2, 2)
        if block == 10:
            unsigned(5, 2)
            number(size := 5)
        for _ in range(channels):
            unsigned(command, 2)
            if command != 8:
                unsigned(3, 3)
                if command == 7:
                    unsigned(4, 2)
                    for weight in random.integers(-10, 10, 4):
                        signed(weight, 5)
                for residual in random.integers(-20, 20, size):
                    signed(residual, 3)
    unsigned(4, 2)
    return b"ajkg" + bytes([version]) + np.packbits([bit == "1" for bit in "".join(bits)]).tobytes() + bytes(4)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("channels", "mean_count"), [(1, 0), (1, 4), (2, 4)])
def test_every_shorten_command_equals_ffmpeg(tmp_path, version, channels, mean_count):
    for seed in range(5):
        stream = random_shorten(version, channels, mean_count, seed)
        with av.open(io.BytesIO(stream), format="shn") as container:
            expected = np.concatenate([frame.to_ndarray() for frame in container.decode(audio=0)], axis=1)
        path = sphere(tmp_path / "a", stream, channel_count=channels, sample_coding="pcm,embedded-shorten-v2.00")
        assert expected.shape == (channels, 95)
        np.testing.assert_array_equal(read_audio(path, 16000) * 32768, expected.mean(axis=0))


def test_shorten_cut_anywhere_is_refused(tmp_path):
    stream = random_shorten(2, 2, 4, 0)
    for length in range(0, len(stream) - 5, 3):
        path = sphere(tmp_path / "a", stream[:length], channel_count=2, sample_coding="pcm,embedded-shorten-v2.00")
        with pytest.raises(InputError, match="cut short"):
            read_audio(path, 16000)
