import os
import subprocess
import sys
import tracemalloc

import av
import numpy as np
import pytest
import soundfile

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.audio import audio_duration, count_channels, read_audio, read_blocks


def sweep(rate, seconds=1.0):
    time = np.arange(int(rate * seconds)) / rate
    return (0.5 * np.sin(2 * np.pi * (200 * time + 200 * time**2))).astype(np.float32)


def write(path, container, rate=16000, channels=1, seconds=1.0):
    """Lossy codecs are given as `container/codec`."""
    samples = np.tile(sweep(rate, seconds), (channels, 1))
    if "/" not in container:
        soundfile.write(path, samples.T, rate, format=container)
        return path
    container, codec = container.split("/")
    layout = "mono" if channels == 1 else "stereo"
    with av.open(str(path), "w", format=container) as output:
        stream = output.add_stream(codec, rate=rate, layout=layout)
        frame = av.AudioFrame.from_ndarray(samples, format="fltp", layout=layout)
        frame.sample_rate = rate
        frame.pts = 0
        output.mux([*stream.encode(frame), *stream.encode(None)])
    return path


# libsndfile writes the MP3: at 16 kHz, PyAV 19 puts too short a delay in its header.
FORMATS = ["WAV", "FLAC", "OGG", "AIFF", "NIST", "MP3", "ipod/aac", "ogg/libopus", "webm/libopus"]


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_sample_widths_agree(tmp_path, subtype):
    soundfile.write(tmp_path / "a.wav", sweep(16000), 16000, subtype)
    np.testing.assert_allclose(read_audio(tmp_path / "a.wav", 16000), sweep(16000), atol=1e-4)


@pytest.mark.parametrize("container", FORMATS)
@pytest.mark.parametrize(("rate", "channels"), [(16000, 1), (48000, 2)])
def test_formats_are_told_by_content_and_keep_their_timing(tmp_path, container, rate, channels):
    path = write(tmp_path / "misnamed.raw", container, rate, channels)
    samples = read_audio(path, 16000)
    assert samples.dtype == np.float32
    assert 16000 <= len(samples) <= 16000 + 1024  # AAC pads its last frame.
    assert audio_duration(path) == pytest.approx(len(samples) / 16000, abs=1e-3)
    assert np.corrcoef(samples[:16000], sweep(16000))[0, 1] > 0.99
    stretch = read_audio(path, 16000, 0.5, 0.75)
    np.testing.assert_allclose(stretch[200:-200], samples[8200:11800], atol=0.01)


def test_a_low_rate_is_warned_of_once(tmp_path, caplog):
    for name, rate in ("a.wav", 44100), ("b.wav", 8000), ("c.wav", 8000):
        assert len(read_audio(write(tmp_path / name, "WAV", rate), 16000)) == 16000
    assert len(caplog.messages) == 1
    assert "b.wav: sampled at 8000 Hz" in caplog.text


def test_stretches_at_the_edges(tmp_path):
    path = write(tmp_path / "a.wav", "WAV")
    assert len(read_audio(path, 16000, 0.75, 9)) == 4000
    assert len(read_audio(path, 16000, 0.5, 0.5)) == 0
    for start, end in (2, None), (-1, None), (0.5, 0.2), (float("nan"), None):
        with pytest.raises(InputError, match=r"a\.wav"):
            read_audio(path, 16000, start, end)


def test_a_file_of_no_samples_is_empty(tmp_path):
    path = write(tmp_path / "a.wav", "WAV", 44100, seconds=0)
    assert read_audio(path, 16000).shape == (0,)
    assert audio_duration(path) == 0


def test_blocks_take_flat_memory(tmp_path):
    path = write(tmp_path / "a.wav", "WAV", 22050, seconds=100)
    expected = read_audio(path, 16000)
    position = 0
    tracemalloc.start()
    for block in read_blocks(path, 16000):
        assert np.array_equal(block, expected[position : position + len(block)])
        position += len(block)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert position == len(expected)
    assert peak < expected.nbytes / 4


@pytest.mark.parametrize(
    "content", [b"", b"a", b"some words\n" * 99, b"RIFF\0\0\0\0WAVE", b"OggS" + bytes(99), b"NIST"]
)
def test_what_is_not_audio_is_named(tmp_path, content):
    (tmp_path / "bad.mp3").write_bytes(content)
    with pytest.raises(InputError, match=r"bad\.mp3: "):
        read_audio(tmp_path / "bad.mp3", 16000)


def test_missing_files_folders_and_nan_are_named(tmp_path):
    soundfile.write(tmp_path / "nan.wav", [0, np.nan], 16000, "FLOAT")
    for path in tmp_path / "absent.wav", tmp_path, tmp_path / "nan.wav":
        with pytest.raises(InputError, match=path.name):
            read_audio(path, 16000)


@pytest.mark.parametrize("container", FORMATS)
def test_damaged_files_give_samples_or_a_clear_error(tmp_path, container):
    whole = write(tmp_path / "a", container).read_bytes()
    random = np.random.default_rng(0)
    for trial in range(12):
        data = np.frombuffer(whole, np.uint8).copy()
        data[random.integers(0, 100 if trial % 2 else len(data), 3)] = random.integers(0, 256, 3)
        (tmp_path / "a").write_bytes(data[: random.integers(len(data)) if trial % 3 == 0 else None])
        try:
            assert np.abs(read_audio(tmp_path / "a", 16000)).max(initial=0) <= 1
        except InputError as error:
            assert error.path == tmp_path / "a"


@pytest.mark.parametrize(
    "container", ["WAV", "W64", "RF64", "AIFF", "AU", "FLAC", "OGG", "ogg/libopus", "MP3", "mp3/mp3", "webm/libopus"]
)
def test_a_file_that_is_cut_short_says_so(tmp_path, caplog, container):
    whole = write(tmp_path / "a", container, seconds=20).read_bytes()
    read_audio(tmp_path / "a", 16000)
    assert not caplog.messages
    (tmp_path / "a").write_bytes(whole[: len(whole) * 6 // 10])
    assert 4 < len(read_audio(tmp_path / "a", 16000)) / 16000 < 16
    assert "cut short" in caplog.text


def test_an_mp3_without_a_length_shows_the_cut_by_its_last_frame(tmp_path, caplog):
    whole = write(tmp_path / "a", "mp3/mp3", seconds=3).read_bytes().replace(b"Info", b"\0" * 4)
    for name, data in ("whole", whole), ("cut", whole[:-1000]):
        (tmp_path / name).write_bytes(data)
        read_audio(tmp_path / name, 16000)
        assert ("cut short" in caplog.text) == (name == "cut")


@pytest.mark.parametrize("container", ["ipod/aac", "mp3/mp3", "FLAC", "ogg/libopus", "webm/libopus"])
def test_damage_in_the_middle_loses_only_what_it_hits(tmp_path, caplog, container):
    whole = write(tmp_path / "a", container, seconds=6).read_bytes()
    random = np.random.default_rng(0)
    for trial in range(6):
        place = int(len(whole) * random.uniform(0.2, 0.6))
        (tmp_path / str(trial)).write_bytes(whole[:place] + random.bytes(512) + whole[place + 512 :])
        assert len(read_audio(tmp_path / str(trial), 16000)) / 16000 > (1 if "webm" in container else 3.9)
    assert "the audio that is left is used" in caplog.text


@pytest.mark.parametrize("container", ["WAV", "FLAC", "OGG", "NIST", "MP3"])
def test_one_channel(tmp_path, container):
    stereo = np.stack([sweep(16000), sweep(16000)[::-1]], axis=1)
    soundfile.write(path := tmp_path / "a", stereo, 16000, format=container)
    assert count_channels(path) == 2
    for channel in 1, 2:
        samples = read_audio(path, 16000, 0.25, 0.75, channel)
        assert np.corrcoef(samples, stereo[4000:12000, channel - 1])[0, 1] > 0.99
    with pytest.raises(InputError, match="a: no channel 3"):
        read_audio(path, 16000, channel=3)


@pytest.mark.parametrize("container", ["ipod/aac", "webm/libopus"])
def test_tags_need_not_be_utf8(tmp_path, container):
    content = write(tmp_path / "clean", container).read_bytes()
    assert b"Lavf" in content  # in the encoder's tag
    (tmp_path / "latin-1").write_bytes(content.replace(b"Lavf", "Café".encode("latin-1")))
    np.testing.assert_array_equal(read_audio(tmp_path / "latin-1", 16000), read_audio(tmp_path / "clean", 16000))


@pytest.mark.parametrize("container", ["mp3/mp3", "ogg/libopus", "OGG"])
def test_joined_files_are_read_to_the_end(tmp_path, container):
    pieces = [write(tmp_path / "piece", container).read_bytes() for _ in range(2)]
    (tmp_path / "joined").write_bytes(b"".join(pieces))
    assert len(read_audio(tmp_path / "joined", 16000)) / 16000 == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("list.ffconcat", "ffconcat version 1.0\nfile real.mp3\n"),
        ("list.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nreal.mp3\n#EXT-X-ENDLIST\n"),
    ],
)
def test_playlists_and_urls_are_not_followed(tmp_path, monkeypatch, name, text):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "real.mp3", "mp3/mp3")
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="not audio"):
        read_audio(name, 16000)
    for url in "file:real.mp3", "concat:real.mp3|real.mp3":
        with pytest.raises(InputError, match="No such file"):
            read_audio(url, 16000)


def test_a_piped_wav_with_no_length_in_its_header(tmp_path):
    data = bytearray(write(tmp_path / "a.wav", "WAV", seconds=0.1).read_bytes())
    data[4:8] = data[40:44] = b"\xff" * 4
    source, sink = os.pipe()
    os.write(sink, data)
    os.close(sink)
    assert len(read_audio(f"/dev/fd/{source}", 16000)) == 1600
    os.close(source)


def test_ogg_with_uneven_timestamps(corpora):
    path = corpora / "data/noise/train/boat.opus"
    samples = read_audio(path, 16000)
    with av.open(str(path)) as container:
        expected = np.concatenate([frame.to_ndarray()[0] for frame in container.decode(audio=0)])[::3]
    assert len(samples) == len(expected)
    assert np.corrcoef(samples[-50000:], expected[-50000:])[0, 1] > 0.99


def test_a_plain_wav_needs_no_heavy_import(tmp_path):
    code = (
        "import sys, wfst_hybrid.corpus, wfst_hybrid.evaluation, wfst_hybrid.audio as audio;"
        "audio.read_audio(sys.argv[1], 16000); print({'av', 'soxr', 'numba', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, write(tmp_path / "a.wav", "WAV")]).strip() == b"set()"
