import io
import json
import signal
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from tests.tones import as_built_in, home_grammar, pcm, speak

TWO = (0.3, "lamp", "on", 1.0, "fan", "off")


@pytest.fixture
def listen(cli, tmp_path, monkeypatch):
    as_built_in(tmp_path, monkeypatch)
    grammar = home_grammar(tmp_path)
    return lambda *more, **stdin: cli("listen", "--grammar", grammar, *more, **stdin)


def test_a_line_for_each_command(listen):
    assert listen("--threshold", 0, "--rate", 8000, stdin=pcm(*TWO, rate=8000) + b"\0").out == "lamp on\nfan off\n"
    lines = listen("--threshold", 0, "--format", "json", stdin=pcm(*TWO)).out.splitlines()
    assert [json.loads(line)["tags"][0]["start"] for line in lines] == [0.3, 1.8]


def test_the_end_point(listen):
    audio = pcm("lamp", 0.8, "on")
    assert listen("--threshold", 0, "--endpoint", 1, stdin=audio).out == "lamp on\n"
    assert listen("--endpoint", 0.2, stdin=audio).out == ""


def test_silence_and_no_input_print_nothing(listen):
    for audio in (b"", pcm(2.0)):
        outcome = listen("--format", "json", stdin=audio)
        assert (outcome.status, outcome.out) == (0, "")


@pytest.mark.parametrize("form, subtype", [("WAV", "PCM_16"), ("WAV", "PCM_U8"), ("WAVEX", "PCM_24")])
def test_a_wav_header_is_obeyed(listen, form, subtype):
    file = io.BytesIO()
    soundfile.write(file, np.tile(speak(*TWO, rate=48000)[:, None], 2), 48000, subtype, format=form)
    assert listen("--threshold", 0, stdin=file.getvalue()).out == "lamp on\nfan off\n"


@pytest.mark.parametrize("encoding, subtype", [("mulaw", "ULAW"), ("alaw", "ALAW")])
def test_telephone_audio(listen, encoding, subtype):
    file = io.BytesIO()
    soundfile.write(file, speak(*TWO, rate=8000), 8000, subtype, format="RAW")
    assert listen("--threshold", 0, "--encoding", encoding, stdin=file.getvalue()).out == "lamp on\nfan off\n"


@pytest.mark.parametrize("data, cause", [(b"OggS" + bytes(99), "not raw samples"), (b"RIFF1234WAVEfm", "cut short")])
def test_other_files_are_refused(listen, data, cause):
    outcome = listen(stdin=data)
    assert outcome.status == 2
    assert cause in outcome.err


def test_spotting(listen, cli):
    audio = pcm("hello", "fan", "on", "other", "hello")
    assert listen("--spot", stdin=audio).out == "fan on\n"
    assert cli("listen", "--keyword", "hello", "--keyword", "off", stdin=audio).out == "hello\nhello\n"
    assert "--threshold can't be used with --spot" in listen("--spot", "--threshold", 0).err
    assert "goes with --spot" in listen("--sensitivity", 1).err
    assert "needs --grammar" in cli("listen", "--spot").err


def test_a_wake_phrase(listen):
    audio = pcm("lamp", "on", 1.0, "hello", "fan", "off", 1.0, "other", 2.0, "lamp", "off")
    assert listen("--wake", "hello", "--threshold", 0.2, stdin=audio).out == "fan off\n"
    both = ("--wake", "hello", "--wake", "other", "--threshold", 0.2, "--sensitivity", 0.4)
    assert listen(*both, stdin=audio).out == "fan off\nlamp off\n"
    assert listen(*both, "--wake-timeout", 1, stdin=audio).out == "fan off\n"
    assert "can't be used with --spot" in listen("--wake", "hello", "--spot").err
    assert "goes with --wake" in listen("--wake-timeout", 1).err
    assert "needs a phrase" in listen("--wake", " ").err


@pytest.fixture
def sound_card(monkeypatch):
    devices = [{"name": "Desk microphone", "max_input_channels": 1, "default_samplerate": 48000.0}]

    def query_devices(device=None, kind=None):
        if device not in (None, 0):
            raise ValueError(f"No input device matching {device!r}")
        return devices[0] if kind else devices

    @contextmanager
    def record(rate, size, device, channels, dtype, callback):
        callback(pcm(*TWO, rate=rate), 0, None, SimpleNamespace(input_overflow=False))
        yield

    card = SimpleNamespace(query_devices=query_devices, RawInputStream=record, PortAudioError=OSError)
    monkeypatch.setitem(sys.modules, "sounddevice", card)


def test_ctrl_c_in_the_middle_of_recognition_keeps_the_last_command(listen, sound_card, monkeypatch):
    from wfst_hybrid import Stream

    feed, handler = Stream.feed, signal.getsignal(signal.SIGINT)

    def interrupted(self, chunk=b"", final=False):
        if isinstance(chunk, np.ndarray):
            signal.raise_signal(signal.SIGINT)
        return feed(self, chunk, final)

    monkeypatch.setattr(Stream, "feed", interrupted)
    outcome = listen("--threshold", 0, "--device", 0)
    assert (outcome.status, outcome.out) == (0, "lamp on\nfan off\n")
    assert signal.getsignal(signal.SIGINT) is handler


def test_microphone_problems_are_explained(listen, sound_card, monkeypatch):
    assert "The inputs are: 0 Desk microphone" in listen("--device", "usb").err
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    assert "pip install sounddevice" in listen("--microphone").err
