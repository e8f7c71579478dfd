import numpy as np
import pytest

from wfst_hybrid.audio import augment, sounds
from wfst_hybrid.audio.everyday import EverydayAugmenter, Surroundings, from_direct_sound

RATE = 16000


@pytest.fixture(scope="module")
def distort():
    late_room = np.pad(augment.room_response(RATE, 0.3, 10, 0), (4000, 0))
    return EverydayAugmenter(RATE, Surroundings(noises=[augment.white_noise(RATE, 0)], rooms=[late_room]))


def burst():
    return np.pad(0.1 * augment.white_noise(RATE // 2, 1), RATE // 2)


def test_distortions_keep_the_length_and_the_timing(distort):
    lags = []
    for seed in range(40):
        distorted = distort(burst(), seed)
        assert distorted.shape == burst().shape
        product = np.fft.rfft(distorted) * np.fft.rfft(burst()).conj()
        lags.append(np.abs(np.fft.fftshift(np.fft.irfft(product))).argmax() - len(distorted) // 2)
    assert np.abs(lags).max() < 0.005 * RATE


def test_levels_run_from_faint_to_clipped(distort):
    peaks = [np.abs(distort(burst(), seed)).max() for seed in range(100)]
    assert min(peaks) < 10 ** (-40 / 20)
    assert max(peaks) == 1


def test_a_seed_fixes_the_result(distort):
    np.testing.assert_array_equal(distort(burst(), 3, RATE // 2), distort(burst(), 3, RATE // 2))


def test_a_measured_room_loses_its_delay():
    assert np.abs(from_direct_sound(np.pad([1.0, 0.2, 0.1], 500), RATE)).argmax() == 0


@pytest.mark.parametrize("make", [sounds.chime, sounds.knock, sounds.tune])
def test_sounds_have_the_length_asked_for_and_a_peak_of_one(make):
    for seed in range(10):
        sound = make(1601 + 997 * seed, RATE, seed)
        assert len(sound) == 1601 + 997 * seed
        assert np.abs(sound).max() == pytest.approx(1)


@pytest.mark.parametrize("length", [1, 100, 5000])
def test_reverberation_is_a_convolution(length):
    samples = 0.01 * augment.white_noise(length, 0)
    response = 0.1 * augment.white_noise(300, 1)
    np.testing.assert_allclose(
        augment.reverberate(samples, response), np.convolve(samples, response)[:length], atol=1e-6
    )
