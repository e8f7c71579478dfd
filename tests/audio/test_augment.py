import numpy as np
import pytest
from scipy import signal

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.audio import augment

RATE = 16000


def tone(hertz, length=RATE):
    return (0.1 * np.sin(2 * np.pi * hertz * np.arange(length) / RATE)).astype(np.float32)


def decibels(samples):
    return 10 * np.log10(np.mean(np.square(samples, dtype=float)))


@pytest.mark.parametrize("snr", [-3, 0, 6, 20])
@pytest.mark.parametrize("noise_length", [999, 50000])
def test_mix_reaches_the_ratio(snr, noise_length):
    speech = tone(300)
    added = augment.mix(speech, augment.white_noise(noise_length, 0), snr) - speech
    assert decibels(speech) - decibels(added) == pytest.approx(snr, abs=0.01)


def test_mix_by_the_loudest_block_ignores_pauses():
    speech = np.concatenate([np.zeros(4096), tone(500, 2048), np.zeros(20000)])
    added = augment.mix(speech, augment.clatter(30000, RATE, 0), 9, "loudest-block") - speech
    loudest = max(decibels(added[start : start + 2048]) for start in range(0, len(added) - 2047, 2048))
    assert decibels(tone(500, 2048)) - loudest == pytest.approx(9, abs=0.01)


def test_mix_scales_down_rather_than_clip():
    spectrum = np.abs(np.fft.rfft(mixed := augment.mix(9 * tone(300), tone(1000), 6)))
    assert np.abs(mixed).max() == 1
    assert 20 * np.log10(spectrum[300] / spectrum[1000]) == pytest.approx(6, abs=0.01)


def test_mix_with_silence_changes_nothing():
    np.testing.assert_array_equal(augment.mix(tone(300), np.zeros(9), 0), tone(300))
    with pytest.raises(InputError, match="ratio"):
        augment.mix(tone(300), tone(400), float("nan"))


@pytest.mark.parametrize("exponent", [0, 1, 2])
def test_coloured_noise_has_its_slope(exponent):
    hertz, power = signal.welch(augment.coloured_noise(200000, exponent, 0), RATE, nperseg=1024)
    assert np.polyfit(np.log(hertz[10:-10]), np.log(power[10:-10]), 1)[0] == pytest.approx(-exponent, abs=0.05)


def test_babble_has_each_talker_at_one_level():
    spectrum = np.abs(np.fft.rfft(augment.babble(RATE, [tone(200), 5 * tone(700, 8000)], 0, talkers=2)))
    assert spectrum[200] == pytest.approx(spectrum[700], rel=0.01)


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_speed_changes_pitch_and_length(factor):
    changed = augment.change_speed(tone(500), factor)
    assert len(changed) == round(RATE / factor)
    assert np.abs(np.fft.rfft(changed, RATE)).argmax() == round(500 * factor)
    assert decibels(changed) == pytest.approx(decibels(tone(500)), abs=0.05)


def test_gain():
    assert decibels(augment.apply_gain(tone(500), -6)) == pytest.approx(decibels(tone(500)) - 6, abs=1e-3)
    assert np.abs(augment.apply_gain(tone(500), 60)).max() == 1


@pytest.mark.parametrize("rt60", [0.2, 0.7])
def test_a_room_has_its_decay_and_direct_ratio(rt60):
    response = augment.room_response(RATE, rt60, 5, 0)
    assert 10 * np.log10(response[0] ** 2 / np.sum(response[1:] ** 2)) == pytest.approx(5, abs=0.01)
    remaining = 10 * np.log10(np.cumsum(response[:0:-1] ** 2)[::-1] + 1e-30)  # Schroeder's integral
    span = np.flatnonzero((remaining < remaining[0] - 5) & (remaining > remaining[0] - 35))
    assert -60 / np.polyfit(span / RATE, remaining[span], 1)[0] == pytest.approx(rt60, rel=0.15)
    np.testing.assert_allclose(
        augment.reverberate(tone(300), response), signal.fftconvolve(tone(300), response)[:RATE], atol=1e-5
    )


def test_telephone_band_passes_speech_without_delay():
    np.testing.assert_allclose(augment.telephone_band(tone(1000), RATE)[999:-999], tone(1000)[999:-999], atol=1e-4)
    for hertz in 50, 4000:
        assert decibels(augment.telephone_band(tone(hertz), RATE)[999:-999]) < -80


@pytest.fixture
def augmenter():
    return augment.Augmenter(RATE, [augment.white_noise(3000, 1)], [augment.white_noise(n, n) for n in (99, 30000)])


def test_the_augmenter_is_seeded_and_keeps_the_timing(augmenter):
    speech = 0.1 * augment.white_noise(8001, 5)
    outputs = [augmenter(speech, seed) for seed in range(60)]
    assert len({output.tobytes() for output in outputs}) == 60
    for seed, output in enumerate(outputs):
        assert (output.shape, output.dtype) == (speech.shape, np.float32)
        assert np.abs(output).max() <= 1
        assert signal.correlate(output, speech).argmax() == len(speech) - 1
        np.testing.assert_array_equal(output, augmenter(speech, seed))
    np.testing.assert_array_equal(speech, 0.1 * augment.white_noise(8001, 5))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("length", [0, 1, 500])
def test_the_augmenter_leaves_silence_silent(augmenter, length):
    for seed in range(30):
        for each in augmenter, augment.Augmenter(8000):
            assert each(np.zeros(length, np.float32), seed).tolist() == [0] * length


@pytest.fixture(scope="module")
def distort():
    late_room = np.pad(augment.room_response(RATE, 0.3, 10, 0), (4000, 0))
    return augment.Augmenter(RATE, [augment.white_noise(RATE, 0)], rooms=[late_room], harsh=True)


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
    assert np.abs(augment.from_direct_sound(np.pad([1.0, 0.2, 0.1], 500), RATE)).argmax() == 0


@pytest.mark.parametrize("make", [augment.chime, augment.knock, augment.tune])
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


@pytest.mark.parametrize("factor", [0.5, 0.8, 1.0, 1.4, 2.0])
def test_a_change_of_tempo_keeps_the_pitch_and_the_level_and_scales_the_times(factor):
    samples = np.pad(tone(220), (RATE // 2, RATE // 4))
    changed = augment.change_tempo(samples, RATE, factor)
    assert len(changed) == round(len(samples) / factor)
    sounding = np.flatnonzero(np.abs(changed) > 0.5 * samples.max())
    assert sounding[[0, -1]] / RATE == pytest.approx([0.5 / factor, 1.5 / factor], abs=0.03)
    middle = changed[sounding[0] + 500 : sounding[-1] - 500]
    assert np.abs(np.fft.rfft(middle, RATE)).argmax() == pytest.approx(220, abs=1)
    assert middle.std() == pytest.approx(tone(220).std(), rel=0.03)
    assert not len(augment.change_tempo(samples[:0], RATE, factor))


@pytest.mark.parametrize("gain", [1, 0.2])
def test_a_telephone_line_has_the_noise_of_the_mu_law_at_any_level(gain):
    sent = np.float32(gain) * tone(1010)
    noise = (augment.telephone_line(sent, RATE) - sent)[999:-999]
    assert 33 < 20 * np.log10(sent.std() / noise.std()) < 41  # G.711 gives about 38 dB
