from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, linalg, signal

from wfst_hybrid.acoustic.hybrid import features
from wfst_hybrid.acoustic.hybrid.features import DIMENSIONS, Window
from wfst_hybrid.acoustic.hybrid.frontend import FrontEnd
from wfst_hybrid.audio import read_audio

RATE = 16000
KINDS = ("plp", "rasta", "msg", "mfcc", "logmel")


@pytest.fixture(scope="module")
def speech():
    samples = read_audio(Path(__file__).parents[2] / "clips" / "sentence.flac", RATE)
    return samples + np.random.default_rng(0).normal(0, 1e-3, len(samples)).astype(np.float32)


@pytest.fixture(scope="module")
def power(speech):
    return features.Spectrum(RATE)(speech, True)


@pytest.fixture(scope="module")
def front_end(speech):
    return FrontEnd.fit(RATE, KINDS, [speech])


def test_the_spectrum_is_scipys_spectrogram(speech, power):
    window = signal.get_window("hamming", 400, fftbins=False)
    _, _, theirs = signal.spectrogram(np.pad(speech, 120, "edge"), 1, window, 400, 240, 512, return_onesided=False)
    assert len(power) == len(speech) // 160
    np.testing.assert_allclose(power, theirs[:257].T, rtol=0.01, atol=1e-7)


def test_mfcc_is_the_cosine_transform_of_mel_triangles(power):
    def mel(hertz):
        return 2595 * np.log10(1 + hertz / 700)

    edges, bins = np.linspace(mel(20), mel(7600), 25), mel(np.arange(257) * RATE / 512)
    bank = np.array([np.interp(bins, edges[band : band + 3], [0, 1, 0]) for band in range(23)])
    cepstra = fft.dct(np.log(power @ bank.T), norm="ortho")[:, :13]
    ours = features.Mfcc(RATE)(power, True)
    np.testing.assert_allclose(ours[:, :13], cepstra, atol=1e-3)
    slopes = signal.savgol_filter(cepstra, 5, 1, deriv=1, axis=0, mode="nearest")
    np.testing.assert_allclose(ours[:, 13:26], slopes, atol=1e-3)


@pytest.mark.parametrize("hertz", [300, 1000, 5000])
def test_a_tone_peaks_in_its_mel_band(hertz):
    tone = np.sin(2 * np.pi * hertz * np.arange(1600) / RATE).astype(np.float32)
    band = features.LogMel(RATE)(features.Spectrum(RATE)(tone, True), True)[5].argmax()
    centres = 700 * np.expm1(np.linspace(np.log1p(20 / 700), np.log1p(7600 / 700), 42))[1:-1]
    assert band == np.abs(centres - hertz).argmin()


def test_plp_is_the_cepstrum_of_an_all_pole_fit(power):
    bank, loudness = features.critical_bands(RATE)
    ours = features.Plp(RATE)(power, True)
    for frame in (10, 60, 150):
        bands = np.cbrt(power[frame].astype(float) @ bank * loudness)
        bands[0], bands[-1] = bands[1], bands[-2]
        lags = fft.irfft(bands)[:13]
        predictor = linalg.solve_toeplitz(lags[:-1], lags[1:])
        model = (lags[0] - predictor @ lags[1:]) / np.abs(fft.rfft([1, *-predictor], 4096)) ** 2
        np.testing.assert_allclose(ours[frame, :13], fft.irfft(np.log(model))[:13], atol=1e-3)


def test_critical_bands_have_the_published_slopes():
    curve, barks = features.critical_bands(RATE)[0][:, 15], 6 * np.arcsinh(np.arange(257) * RATE / 512 / 600)
    slopes = np.diff(10 * np.log10(curve[curve > 0])) / np.diff(barks[curve > 0])
    assert (slopes[0], slopes[-1]) == pytest.approx((10, -25), abs=0.01)  # dB for each Bark


def test_rasta_has_the_published_transfer_function():
    rows = np.pad(np.random.default_rng(0).normal(size=(80, 3)), ((4, 4), (0, 0))).astype(np.float32)
    theirs = signal.lfilter(0.1 * np.array([2, 1, 0, -1, -2]), [1, -0.94], rows, axis=0)
    np.testing.assert_allclose(features.RastaFilter(3)(rows, True)[:-2], theirs[2:], atol=1e-5)


def test_rasta_ignores_a_fixed_channel(power):
    channel = np.linspace(0.2, 5, 257, dtype=np.float32)
    plain, filtered = (features.Rasta(RATE)(each, True) for each in (power, power * channel))
    assert np.abs(plain - filtered).mean() < 0.02 * np.abs(plain).mean()


def test_msg_filters_pass_their_modulation_bands():
    low, band = (np.abs(signal.freqz(each, worN=[0, 4, 12, 25], fs=100)[1]) for each in features.modulation_filters())
    assert low[:2].min() > 0.85 and low[2:].max() < 0.1
    assert band[2] > 0.85 and band[[0, 1, 3]].max() < 0.15


def test_a_gain_control_settles_on_the_square_root():
    assert features.control_gain(np.full((300, 1), 9, np.float32), 0.94, np.ones(1))[-1, 0] == pytest.approx(3, 1e-3)


@given(
    st.integers(0, 12), st.sampled_from([1, 3, 5]), st.integers(1, 4), st.integers(0, 5), st.integers(0, 5), st.data()
)
def test_a_window_fed_in_pieces_equals_one_over_the_padded_whole(length, span, stride, before, after, data):
    rows, window = np.arange(2.0 * length).reshape(-1, 2), Window(span, stride, (before, after))
    pieces = np.split(rows, sorted(data.draw(st.lists(st.integers(0, length), max_size=4))))
    got = np.concatenate([window(piece, index == len(pieces) - 1) for index, piece in enumerate(pieces)])
    padded = np.pad(rows, ((before, after), (0, 0)), "edge") if length else rows
    assert got.tolist() == [padded[start : start + span].tolist() for start in range(0, len(padded) - span + 1, stride)]


@pytest.mark.parametrize("size", [7, 160, 4001])
def test_features_are_causal_and_ignore_chunk_sizes(front_end, speech, size):
    stream, speech = front_end.stream(), speech[:12000]
    pieces = [stream.feed(speech[start : start + size]) for start in range(0, len(speech), size)]
    assert sum(map(len, pieces)) == int((len(speech) / RATE - front_end.lookahead) / 0.01)
    np.testing.assert_allclose(np.concatenate([*pieces, stream.feed(speech[:0], True)]), front_end(speech), atol=2e-3)


@pytest.mark.parametrize("samples", [np.zeros(0), np.zeros(5), np.zeros(4000), np.ones(4000), np.tile([1, -1], 2000)])
def test_extreme_audio_gives_finite_features(front_end, samples):
    frames = front_end(samples.astype(np.float32))
    assert frames.shape == (len(samples) // 160, sum(DIMENSIONS[kind] for kind in KINDS))
    assert np.isfinite(frames).all()


def test_the_running_mean_takes_a_gain_away(front_end, speech):
    long, only = np.tile(speech, 8), front_end.only(["logmel"])
    difference = np.abs(only(long) - only(long / 10))
    assert difference[-100:].mean() < 0.05 * difference[:10].mean()


def test_cmvn_normalises_the_whole_utterance_however_it_is_fed():
    samples = (np.random.default_rng(0).normal(size=16000) * np.linspace(0.001, 0.3, 16000)).astype(np.float32)
    front_end = FrontEnd.fit(16000, ("cmvn", "mfcc9"), [samples, samples[::-1]])
    whole = front_end(samples)
    np.testing.assert_allclose(whole[:, :39].mean(axis=0), 0, atol=1e-4)
    np.testing.assert_allclose(whole[:, :39].std(axis=0), 1, atol=0.03)
    stream = front_end.stream()
    assert len(stream.feed(samples[:9000])) == 0
    np.testing.assert_allclose(stream.feed(samples[9000:], final=True), whole, atol=1e-4)
    np.testing.assert_allclose(
        whole[:, 39:], FrontEnd.fit(16000, ("mfcc",), [samples, samples[::-1]])(samples)[:, :9], atol=1e-4
    )
    assert front_end(samples[:0]).shape == (0, 48)
