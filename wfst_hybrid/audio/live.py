"""Audio that is still arriving: raw samples from a pipe or a socket, and the microphone."""

import io
import logging
import queue
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, get_args

import numpy as np

from wfst_hybrid._base.errors import InputError, MissingDependencyError, require
from wfst_hybrid.audio.samples import MAX_CHANNELS, as_samples, checked_rate

logger = logging.getLogger(__name__)

Encoding = Literal["pcm", "mulaw", "alaw"]

_READ_BYTES = 1 << 14
_MARK_BYTES = 12  # that tell a file's header from samples
_CONTAINER = re.compile(rb"OggS|fLaC|ID3[\2-\4]|NIST_1A|FORM|\.snd|#!AMR|\x1a\x45\xdf\xa3|....ftyp", re.DOTALL)
_WAV = re.compile(rb"RIFF....WAVE", re.DOTALL)
_WAV_ENCODINGS: dict[int, Encoding] = {1: "pcm", 6: "alaw", 7: "mulaw"}
_WAV_EXTENSIBLE = 0xFFFE
_MAX_WAV_HEADER = 1 << 20

# Bytes that are read in the wrong encoding sound like harsh noise, and far smoother in the right one.
_JUDGED_SAMPLES = 2048
_JUDGED_WINDOWS = 4
_PLAIN_BYTE_VALUES = 16  # Silence or a test tone has no more, and tells nothing.
_HARSH = 0.02  # the root mean square of the steps from sample to sample
_SMOOTHER = 4
_CLIPPED = 0.97  # Overdriven audio is harsh too, but lies at both ends of the scale.
_CLIPPED_SHARE = 0.03

_MICROPHONE_BLOCK_SECONDS = 0.04
_MAX_BACKLOG_SECONDS = 600  # 60 MB at most. Only a model that is slower than speech falls so far behind.
_STALL_SECONDS = 5


@dataclass(frozen=True)
class LiveAudio:
    sample_rate: int
    chunks: Iterator[np.ndarray]


class PcmDecoder:
    """Interleaved samples, cut anywhere, to mono ones. `pcm` is little-endian and, as in WAV, unsigned in one byte."""

    def __init__(self, width: int = 2, channels: int = 1, encoding: Encoding = "pcm") -> None:
        if not (type(width) is type(channels) is int and 1 <= width <= 4 and 1 <= channels <= MAX_CHANNELS):
            raise InputError(
                f"samples take 1 to 4 bytes and 1 to {MAX_CHANNELS} channels, not {width!r:.20} and {channels!r:.20}"
            )
        if checked_encoding(encoding) != "pcm" and width != 1:
            raise InputError(f"a sample of {encoding} takes 1 byte, not {width}")
        self.width = width
        self.channels = channels
        self.encoding = encoding
        self._rest = b""

    @classmethod
    def mono(cls, encoding: Encoding) -> "PcmDecoder":
        return cls(2 if encoding == "pcm" else 1, 1, encoding)

    def __str__(self) -> str:
        kind = f"{8 * self.width}-bit PCM" if self.encoding == "pcm" else self.encoding
        return kind if self.channels == 1 else f"{self.channels} channels of {kind}"

    def decode(self, data: bytes) -> np.ndarray:
        data = self._rest + data
        whole = len(data) - len(data) % (self.width * self.channels)
        self._rest = data[whole:]
        values = np.frombuffer(data, np.uint8, whole)
        if self.width == 3:
            values = np.pad(values.reshape(-1, 3), ((0, 0), (1, 0))).ravel()
        if self.encoding != "pcm":
            values = _telephone_levels(self.encoding)[values]
        elif self.width == 2:
            values = values.view("<i2")
        elif self.width > 2:
            values = values.view("<i4") / 2**31  # The scale is known here, so `as_samples` need not judge it.
        return as_samples(values.reshape(-1, self.channels))


def checked_encoding(encoding: Any) -> Encoding:
    if encoding not in get_args(Encoding):
        raise InputError(f"the encoding must be one of {', '.join(get_args(Encoding))}, not {encoding!r:.20}")
    return encoding


@cache
def _telephone_levels(encoding: Encoding) -> np.ndarray:
    """The sample that each byte stands for in G.711."""
    import soundfile

    subtype = "ULAW" if encoding == "mulaw" else "ALAW"
    every_byte = io.BytesIO(bytes(range(256)))
    return soundfile.read(every_byte, dtype="int16", samplerate=8000, channels=1, format="RAW", subtype=subtype)[0]


class RawAudio:
    """One recording's bytes, which are refused where it shows that they aren't what they were said to be.

    A WAV header may come first. It must agree with a form that `is_declared`, and replaces one that was only assumed.
    """

    def __init__(self, sample_rate: float, decoder: PcmDecoder | None = None, is_declared: bool = True) -> None:
        self.sample_rate = checked_rate(sample_rate)
        self._decoder = decoder or PcmDecoder()
        self._is_declared = is_declared
        self._head: bytes | None = b""  # None once the samples have begun
        self._unjudged = b""
        self._windows_to_judge = _JUDGED_WINDOWS

    def __str__(self) -> str:
        return f"{self._decoder} at {self.sample_rate} Hz"

    @property
    def is_in_header(self) -> bool:
        return bool(self._head and _WAV.match(self._head))

    def decode(self, data: bytes) -> np.ndarray:
        """The rate is settled once this has given samples."""
        if self._head is not None:
            data = self._after_header(self._head + data)
        if self._windows_to_judge:
            self._judge(self._unjudged + data)
        return self._decoder.decode(data)

    def _after_header(self, head: bytes) -> bytes:
        self._head = head
        if len(head) < _MARK_BYTES:
            return b""
        if _CONTAINER.match(head):
            raise InputError("this is an audio file's header, not raw samples; decode the file, or transcribe it whole")
        start = self._read_wav_header(head) if _WAV.match(head) else 0
        if start is None:
            return b""
        self._head = None
        return head[start:]

    def _read_wav_header(self, head: bytes) -> int | None:
        """Where the samples begin, once that has come. Their stated length is ignored: a recorder can't know it."""
        place = _MARK_BYTES
        form = b""
        while place + 8 <= len(head):
            name, size = struct.unpack_from("<4sI", head, place)
            place += 8
            if name == b"data":
                self._take_wav_form(form)
                return place
            if name == b"fmt ":
                form = head[place : place + size]
            place += size + size % 2
            if place > _MAX_WAV_HEADER or not name.isascii() or not name.decode().isprintable():
                raise InputError("the WAV header is damaged")
        return None

    def _take_wav_form(self, form: bytes) -> None:
        if len(form) < 16:
            raise InputError("the WAV header is damaged")
        coding, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", form)
        if coding == _WAV_EXTENSIBLE:
            coding = int.from_bytes(form[24:26], "little")
        if coding not in _WAV_ENCODINGS:
            raise InputError("a WAV stream must hold integers, mulaw or alaw; transcribe other kinds as whole files")
        declared = str(self)
        self.sample_rate = checked_rate(rate)
        self._decoder = PcmDecoder((bits + 7) // 8, channels, _WAV_ENCODINGS[coding])
        self._windows_to_judge = 0
        if self._is_declared and str(self) != declared:
            raise InputError(f"the audio's WAV header says {self}, not {declared}")

    def _judge(self, data: bytes) -> None:
        size = _JUDGED_SAMPLES * self._decoder.width * self._decoder.channels
        place = 0
        while self._windows_to_judge and len(window := data[place : place + size]) == size:
            place += size
            if np.count_nonzero(np.bincount(np.frombuffer(window, np.uint8))) > _PLAIN_BYTE_VALUES:
                self._windows_to_judge -= 1
                if likelier := _likelier_encoding(window, self._decoder):
                    raise InputError(f"the audio looks like {likelier}, not {self._decoder}")
        self._unjudged = data[place:] if self._windows_to_judge else b""


def _likelier_encoding(data: bytes, declared: PcmDecoder) -> str | None:
    """The encoding in which these bytes are plainly audio, if in the declared one they are noise."""
    samples = PcmDecoder(declared.width, declared.channels, declared.encoding).decode(data)
    roughness = _roughness(samples)
    is_clipped = min(np.mean(samples > _CLIPPED), np.mean(samples < -_CLIPPED)) > _CLIPPED_SHARE
    if roughness < _HARSH or is_clipped:
        return None
    with np.errstate(invalid="ignore"):
        floats = np.frombuffer(data, "<f4")
        levels = np.abs(floats[floats != 0])
        if np.mean((levels > 1e-9) & (levels <= 2**15)) > 0.99:  # Other bytes make floats of wild sizes.
            return "32-bit floats"
    decoders = [*map(PcmDecoder.mono, get_args(Encoding)), PcmDecoder(1)]
    readings = {str(each): each.decode(data) for each in decoders}
    if len(set(data[::2])) > 1:  # Audio that was widened from 8 bits is smoother with its bytes swapped.
        readings["big-endian 16-bit PCM"] = as_samples(np.frombuffer(data, ">i2"))
    smoothest = min(readings, key=lambda name: _roughness(readings[name]))
    return smoothest if _SMOOTHER * _roughness(readings[smoothest]) < roughness else None


def _roughness(samples: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.diff(samples) ** 2)))


def piped_audio(pipe: io.BufferedIOBase, sample_rate: int, encoding: Encoding = "pcm") -> LiveAudio:
    """Raw mono samples at `sample_rate`, or a recorder's WAV stream, whose header says what it holds."""
    audio = RawAudio(sample_rate, PcmDecoder.mono(encoding), is_declared=False)
    first = audio.decode(pipe.read(_MARK_BYTES))
    while audio.is_in_header:
        if not (data := pipe.read1(_READ_BYTES)):
            raise InputError("the WAV header is cut short")
        first = audio.decode(data)

    def chunks() -> Iterator[np.ndarray]:
        yield first
        while data := pipe.read1(_READ_BYTES):  # whatever has come, without waiting for more
            yield audio.decode(data)

    return LiveAudio(audio.sample_rate, chunks())


@contextmanager
def microphone(device: str | None = None, sample_rate: int | None = None) -> Iterator[LiveAudio]:
    """Record from the device with this number or part of a name, by default at its own rate."""
    try:
        sounddevice = require("sounddevice", "the microphone")
    except OSError as error:
        raise MissingDependencyError(
            f"the microphone needs PortAudio ({error}). On Debian or Ubuntu: apt install libportaudio2"
        ) from error
    # The callback runs in the driver's thread, so a slow moment in recognition loses nothing.
    blocks: queue.Queue[bytes] = queue.Queue(round(_MAX_BACKLOG_SECONDS / _MICROPHONE_BLOCK_SECONDS))
    lost = False

    def keep(data: Any, frames: int, time: Any, status: Any) -> None:
        nonlocal lost
        if blocks.full() or status.input_overflow:
            lost = True
        if not blocks.full():
            blocks.put_nowait(bytes(data))

    def chunks() -> Iterator[np.ndarray]:
        warned = False
        while True:
            try:
                yield as_samples(blocks.get(timeout=_STALL_SECONDS))
            except queue.Empty:
                raise InputError(f"the microphone has sent nothing for {_STALL_SECONDS} s") from None
            if lost and not warned:
                warned = True
                logger.warning("some audio was lost: recognition didn't keep up with the microphone")

    chosen = int(device) if device and device.isdecimal() else device
    try:
        rate = checked_rate(sample_rate or round(sounddevice.query_devices(chosen, "input")["default_samplerate"]))
        size = round(rate * _MICROPHONE_BLOCK_SECONDS)
        recording = sounddevice.RawInputStream(rate, size, chosen, channels=1, dtype="int16", callback=keep)
    except (sounddevice.PortAudioError, ValueError) as error:
        inputs = [
            f"{n} {each['name']}" for n, each in enumerate(sounddevice.query_devices()) if each["max_input_channels"]
        ]
        raise InputError(f"cannot record: {error}. The inputs are: {'; '.join(inputs) or 'none'}") from error
    with recording:
        yield LiveAudio(rate, chunks())
