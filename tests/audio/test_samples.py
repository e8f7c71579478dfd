import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.audio import Resampler, as_samples, resample


@pytest.mark.parametrize(
    "data",
    [
        [0.0, 0.5, -1.0],
        [0, 16384, -32768],
        np.array([0, 0.5, -1.5]),
        np.array([0, 16384, -32768], ">i2"),
        np.array([0, 1 << 30, -(1 << 31)], np.int32),
        np.array([128, 192, 0], np.uint8),
        b"\x00\x00\x00\x40\x00\x80",
        memoryview(b"\x00\x00\x00\x40\x00\x80"),
        np.array([[0.5, -0.5], [1, 0], [-1, -1]]),
    ],
)
def test_every_form_gives_the_same_samples(data):
    samples = as_samples(data)
    assert samples.dtype == np.float32
    assert samples.tolist() == [0, 0.5, -1]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([0, np.nan], "NaN"),
        ([np.inf], "infinity"),
        (np.array([3000.0]), "divide"),
        ([1 << 20], "16-bit"),
        (b"abc", "3 bytes"),
        (np.zeros((2, 16000)), r"\[2, 16000\]"),
        (np.zeros((2, 2, 2)), "shape"),
        (["a"], "must be floats"),
        ([[1], [1, 2]], "array of numbers"),
        (None, "shape"),
    ],
)
def test_what_is_not_audio_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        as_samples(data)


@pytest.mark.parametrize("rate", [0, -16000, 16, 10**9, 16000.5, float("nan"), "16000", None])
def test_absurd_rates_are_refused(rate):
    with pytest.raises(InputError, match="sample rate"):
        Resampler(rate, 16000)


@pytest.mark.parametrize("rate", [8000, 11025, 44100, 48000])
def test_resampling_keeps_a_tone_and_its_phase(rate):
    def tone(rate):
        return 0.5 * np.sin(2 * np.pi * 440 * np.arange(rate) / rate)

    np.testing.assert_allclose(resample(tone(rate), rate, 16000)[500:-500], tone(16000)[500:-500], atol=1e-4)


@given(st.sampled_from([8000, 16000, 22050, 44100]), st.lists(st.integers(0, 9000), max_size=12))
def test_chunk_sizes_do_not_change_the_output(rate, cuts):
    samples = np.random.default_rng(0).uniform(-0.5, 0.5, 9000)
    resampler = Resampler(rate, 16000)
    for _ in range(2):  # A finished resampler starts afresh.
        pieces = [resampler.feed(chunk) for chunk in np.split(samples, sorted(cuts))]
        output = np.concatenate([*pieces, resampler.feed([], final=True)])
        np.testing.assert_array_equal(output, resample(samples, rate, 16000))
