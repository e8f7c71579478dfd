"""Audio that is still arriving: raw samples from a pipe or a socket, and the microphone."""

import io
import logging
import queue
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from wfst_hybrid._base.errors import InputError, MissingDependencyError, require
from wfst_hybrid.audio.samples import MAX_CHANNELS, as_samples, checked_rate

logger = logging.getLogger(__name__)

_READ_BYTES = 1 << 14
_CONTAINERS = (b"OggS", b"fLaC", b"ID3", b"NIST_1A", b"FORM", b".snd", b"\x1a\x45\xdf\xa3")
_WAV_INTEGERS = 1
_WAV_EXTENSIBLE = 0xFFFE
_MAX_WAV_CHUNK = 1 << 24
_MICROPHONE_BLOCK_SECONDS = 0.04
_MAX_BACKLOG_SECONDS = 30
_STALL_SECONDS = 5


@dataclass(frozen=True)
class LiveAudio:
    sample_rate: int
    chunks: Iterator[np.ndarray]


class PcmDecoder:
    """Interleaved little-endian integers, cut anywhere, to mono samples. As in WAV, one-byte samples are unsigned."""

    def __init__(self, width: int = 2, channels: int = 1) -> None:
        if not (type(width) is type(channels) is int and 1 <= width <= 4 and 1 <= channels <= MAX_CHANNELS):
            raise InputError(
                f"samples take 1 to 4 bytes and 1 to {MAX_CHANNELS} channels, not {width!r:.20} and {channels!r:.20}"
            )
        self._width = width
        self._channels = channels
        self._rest = b""

    def decode(self, data: bytes) -> np.ndarray:
        data = self._rest + data
        whole = len(data) - len(data) % (self._width * self._channels)
        self._rest = data[whole:]
        values = np.frombuffer(data, np.uint8, whole)
        if self._width == 3:
            values = np.pad(values.reshape(-1, 3), ((0, 0), (1, 0))).ravel()
        # The scale of wide samples is known here, so `as_samples` need not judge it.
        samples = values.view("<i4") / 2**31 if self._width > 2 else values.view("u1" if self._width == 1 else "<i2")
        return as_samples(samples.reshape(-1, self._channels))


def piped_audio(pipe: io.BufferedIOBase, sample_rate: int) -> LiveAudio:
    """Raw 16-bit mono samples at `sample_rate`, or a recorder's WAV stream, whose header says what it holds."""
    head = pipe.read(12)
    decoder = PcmDecoder()
    if head.startswith(_CONTAINERS):
        raise InputError("this is an audio file's header, not raw samples; `transcribe` reads files")
    if head[:4] == b"RIFF" and head[8:] == b"WAVE":
        sample_rate, decoder = _wav_header(pipe)
        head = b""

    def chunks() -> Iterator[np.ndarray]:
        yield decoder.decode(head)
        while data := pipe.read1(_READ_BYTES):  # whatever has come, without waiting for more
            yield decoder.decode(data)

    return LiveAudio(checked_rate(sample_rate), chunks())


def _wav_header(pipe: io.BufferedIOBase) -> tuple[int, PcmDecoder]:
    """Read up to the samples. Their stated length is ignored: a recorder can't know it."""
    layout = b""
    while len(header := pipe.read(8)) == 8 and header[:4] != b"data":
        size = min(int.from_bytes(header[4:], "little"), _MAX_WAV_CHUNK)
        body = pipe.read(size + size % 2)
        layout = body if header[:4] == b"fmt " else layout
    if len(header) < 8 or len(layout) < 16:
        raise InputError("the WAV header is damaged or cut short")
    coding, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", layout)
    if (int.from_bytes(layout[24:26], "little") if coding == _WAV_EXTENSIBLE else coding) != _WAV_INTEGERS:
        raise InputError("a WAV stream must hold integer samples; `transcribe` reads files of other kinds")
    return rate, PcmDecoder((bits + 7) // 8, channels)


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
