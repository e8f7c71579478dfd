"""Films, odd containers, headers that lie, and channels that cancel."""

from fractions import Fraction

import av
import numpy as np
import pytest
import soundfile

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.audio import as_samples, audio_duration, read_audio
from wfst_hybrid.audio.live import PcmDecoder
from wfst_hybrid.corpus import find_utterances

RATE = 48000
TONE = (0.5 * np.sin(2 * np.pi * 440 * np.arange(RATE) / RATE)).astype(np.float32)
FILMS = {
    "mkv": ("matroska", "mpeg4", "aac"),
    "webm": ("webm", "libvpx", "libopus"),
    "mp4": ("mp4", "mpeg4", "aac"),
    "flv": ("flv", "flv", "aac"),
    "mpg": ("mpeg", "mpeg2video", "mp2"),
    "ts": ("mpegts", "mpeg2video", "mp2"),
    "nut": ("nut", "mpeg4", "pcm_s16le"),
}


def write_film(path, kind, tones, seconds, clock=0):
    """A second of tone at each of the times `tones`, with no audio between. The first picture is stamped `clock`."""
    container, video_codec, audio_codec = FILMS[kind]
    with av.open(str(path), "w", format=container) as film:
        video = film.add_stream(video_codec, rate=25)
        video.width = video.height = 32
        audio = film.add_stream(audio_codec, rate=RATE, layout="mono") if tones else None
        packets = []
        for number in range(25 * seconds):
            picture = av.VideoFrame.from_ndarray(np.full((32, 32, 3), number % 200, np.uint8))
            picture.pts = 25 * clock + number
            packets += video.encode(picture)
        packets += video.encode(None)
        for start in tones:
            size = audio.codec_context.frame_size or 1024
            for first in range(0, RATE - size, size):
                frame = av.AudioFrame.from_ndarray(TONE[None, first : first + size], format="fltp", layout="mono")
                frame.sample_rate = RATE
                frame.time_base = Fraction(1, RATE)
                frame.pts = (clock + start) * RATE + first
                packets += audio.encode(frame)
        packets += audio.encode(None) if tones else []
        film.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))
    return path


def loud_seconds(path):
    """How much of each second holds the tone, to the nearest quarter."""
    samples = read_audio(path, 16000)
    hundredths = np.pad(samples, (0, -len(samples) % 16000)).reshape(-1, 100, 160)
    shares = ((hundredths.std(axis=2) > 0.1).mean(axis=1) * 4).round() / 4
    return np.trim_zeros(shares, "b").tolist()


@pytest.mark.parametrize("kind", FILMS)
def test_sound_that_starts_late_is_on_the_films_clock(tmp_path, kind):
    film = write_film(tmp_path / "film", kind, [3], 5)
    assert loud_seconds(film) == [0, 0, 0, 1]
    assert np.argmax(np.abs(read_audio(film, 16000)) > 0.2) / 16000 == pytest.approx(3, abs=0.05)
    assert read_audio(film, 16000, 3.25, 3.75).std() > 0.3


@pytest.mark.parametrize("kind", ["mkv", "mp4", "flv", "ts", "nut"])
def test_a_gap_in_the_sound_is_silence(tmp_path, kind):
    assert loud_seconds(write_film(tmp_path / "film", kind, [0, 3], 5)) == [1, 0, 0, 1]


@pytest.mark.parametrize("kind", ["flv", "mpg", "ts"])
def test_a_track_that_no_header_lists_is_found_however_late(tmp_path, kind):
    assert loud_seconds(write_film(tmp_path / "film", kind, [100], 102)) == [0] * 100 + [1]


def test_a_broadcast_starts_at_zero_and_its_clock_may_restart(tmp_path):
    piece = write_film(tmp_path / "piece", "ts", [1, 2], 3, clock=5000).read_bytes()
    assert loud_seconds(tmp_path / "piece") == [0, 1, 1]
    (tmp_path / "joined").write_bytes(piece * 2)
    assert sum(loud_seconds(tmp_path / "joined")) == 4


def test_a_silent_film_is_named(tmp_path):
    with pytest.raises(InputError, match="film: the file has no audio track"):
        read_audio(write_film(tmp_path / "film", "mkv", [], 1), 16000)


def test_folders_give_every_recording_whatever_its_name(tmp_path):
    for kind in FILMS:
        write_film(tmp_path / f"named-{kind}.{kind.upper()}", kind, [0], 1)
        write_film(tmp_path / f"unnamed-{kind}", kind, [0], 1)
    recordings = set(tmp_path.iterdir())
    (tmp_path / "notes").write_text("ID3 Go to the RIFF\n" * 40, "utf-16")
    (tmp_path / "results").write_text("ID3 go\n" * 99)
    (tmp_path / "photo.heic").write_bytes(b"\0\0\0\x18ftypheic" + bytes(99))
    assert {each.recording for each in find_utterances([tmp_path])} == recordings


@pytest.mark.parametrize("stated", [0, 4800])
@pytest.mark.parametrize(
    ("container", "subtype"),
    [
        *(("WAV", subtype) for subtype in ("PCM_16", "PCM_24", "FLOAT", "ULAW")),
        *((container, "PCM_16") for container in ("WAVEX", "RF64", "W64", "AIFF", "AU", "CAF")),
    ],
)
def test_a_killed_recorder_loses_no_samples(tmp_path, container, subtype, stated):
    stereo = np.stack([TONE, TONE / 2], axis=1)
    for name, frames in ("empty", 0), ("begun", stated), ("whole", RATE):
        soundfile.write(tmp_path / name, stereo[:frames], RATE, subtype, format=container)
    header_size = (tmp_path / "empty").stat().st_size
    header = (tmp_path / "begun").read_bytes()[:header_size]
    (tmp_path / "killed").write_bytes(header + (tmp_path / "whole").read_bytes()[header_size:])
    np.testing.assert_array_equal(read_audio(tmp_path / "killed", RATE), read_audio(tmp_path / "whole", RATE))
    np.testing.assert_array_equal(read_audio(tmp_path / "killed", RATE, 0.5), read_audio(tmp_path / "whole", RATE, 0.5))
    assert audio_duration(tmp_path / "killed") == 1


@pytest.mark.parametrize("tail", [b"LIST\xe8\3\0\0", b"id3 \xe8\3\0\0", b"_PMX\xe8\3\0\0", b"ID3\3\0\0\0\0"])
def test_tags_after_the_samples_are_not_sound(tmp_path, caplog, tail):
    soundfile.write(path := tmp_path / "a.wav", TONE, RATE)
    path.write_bytes(path.read_bytes() + tail + b"x" * 1000)
    assert len(read_audio(path, RATE)) == RATE
    assert not caplog.messages


def test_a_flac_that_is_cut_short_is_read_as_far_as_it_goes(tmp_path, caplog):
    soundfile.write(path := tmp_path / "a.flac", np.tile(TONE, 4), RATE)
    whole = read_audio(path, RATE)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    samples = read_audio(path, RATE)
    assert len(samples) / RATE == pytest.approx(2, abs=0.15)
    np.testing.assert_array_equal(samples, whole[: len(samples)])
    assert "cut short" in caplog.text


@pytest.mark.parametrize("gain", [-1, -0.8])
@pytest.mark.parametrize("container", ["WAV", "NIST", "MP3"])
def test_an_inverted_channel_does_not_cancel_the_other(tmp_path, container, gain):
    stereo = np.stack([TONE, gain * TONE], axis=1)
    soundfile.write(tmp_path / "a", stereo, RATE, format=container)
    np.testing.assert_allclose(read_audio(tmp_path / "a", RATE)[2000:40000], TONE[2000:40000], atol=0.05)
    np.testing.assert_array_equal(as_samples(stereo), TONE)


def test_unrelated_channels_are_averaged():
    channels = np.random.default_rng(0).uniform(-0.5, 0.5, (4000, 16))
    np.testing.assert_allclose(as_samples(channels), channels.mean(axis=1), atol=1e-6)


def test_the_scale_of_an_int32_array():
    values = (TONE * 32768).astype(np.int32)
    np.testing.assert_allclose(as_samples(values), TONE, atol=1e-4)
    np.testing.assert_allclose(as_samples(values << 16), TONE, atol=1e-4)
    faint_24_bits = values // 1000 << 8
    assert 0 < as_samples(faint_24_bits).max() < 1e-5
    assert 0 < PcmDecoder(4).decode(values.astype("<i4").tobytes()).max() < 1e-5
