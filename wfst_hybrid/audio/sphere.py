"""NIST SPHERE files: PCM, µ-law and A-law, plain or compressed with shorten."""

import mmap
import os
from collections.abc import Iterator
from functools import partial
from typing import BinaryIO

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.audio.samples import BLOCK_FRAMES, MAX_CHANNELS, Source, mix_down

_MAX_HEADER_BYTES = 1 << 20


def open_sphere(file: BinaryIO) -> Source:
    """The audio of a file that starts with NIST_1A."""
    start, fields = _read_header(file)
    rate = _number(fields, "sample_rate")
    channels = _number(fields, "channel_count", 1)
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"the SPHERE header gives {channels} channels; the limit is {MAX_CHANNELS}")
    frames = _number(fields, "sample_count", 0) or None  # A writer that was stopped leaves it at zero.
    coding, _, compression = fields.get("sample_coding", "pcm").lower().partition(",")
    byte_order = fields.get("sample_byte_format", "01")
    if "shorten" in compression:
        return Source(rate, channels, frames, partial(_shortened_blocks, file, start, channels, frames))
    if compression or not byte_order.isdecimal():
        raise InputError(f"SPHERE compression {compression or byte_order!r} is not supported; only shorten is")

    width = _number(fields, "sample_n_bytes", 2 if coding == "pcm" else 1)
    if (coding, width) not in {("ulaw", 1), ("mu-law", 1), ("alaw", 1), ("pcm", 1), ("pcm", 2), ("pcm", 3), ("pcm", 4)}:
        raise InputError(f"SPHERE samples of {width} bytes coded as {coding!r} are not supported")
    present = (file.seek(0, os.SEEK_END) - start) // (width * channels)
    total = present if frames is None else frames
    if present < total:
        raise InputError(f"the audio is cut short: the header promises {total:,} samples, and {present:,} follow")

    def blocks(first: int, channel: int | None) -> Iterator[np.ndarray]:
        file.seek(start + first * width * channels)
        for position in range(first, total, BLOCK_FRAMES):
            data = np.frombuffer(file.read(min(BLOCK_FRAMES, total - position) * width * channels), np.uint8)
            yield mix_down(_decode(data, coding, width, byte_order).reshape(-1, channels), channel)

    return Source(rate, channels, total, blocks)


def _read_header(file: BinaryIO) -> tuple[int, dict[str, str]]:
    """Where the samples start, and the header's `name -type value` lines."""
    size = file.read(16)[7:].strip()
    if not size.isdigit() or not 16 <= int(size) <= _MAX_HEADER_BYTES:
        raise InputError("the SPHERE header is damaged: its second line must be its size")
    text = file.read(int(size) - 16)
    if len(text) < int(size) - 16 or b"end_head" not in text:
        raise InputError("the SPHERE header is cut short")
    rows = [line.split(maxsplit=2) for line in text.partition(b"end_head")[0].decode("latin-1").split("\n")]
    return int(size), {row[0]: row[2].strip() for row in rows if len(row) == 3}


def _number(fields: dict[str, str], name: str, default: int | None = None) -> int:
    try:
        if (value := round(float(fields.get(name, str(default))))) >= 0:
            return value
    except (ValueError, OverflowError):
        pass
    raise InputError(f"the SPHERE header has no valid {name}")


def _decode(data: np.ndarray, coding: str, width: int, byte_order: str) -> np.ndarray:
    if coding != "pcm":
        return (_alaw_values() if coding == "alaw" else _ulaw_values())[data] / np.float32(32768)
    samples = data.reshape(-1, width)
    widened = np.zeros((len(samples), 4), np.uint8)
    widened[:, 4 - width :] = samples if byte_order.startswith("0") else samples[:, ::-1]
    return widened.view("<i4").astype(np.float32) / 2**31


def _ulaw_values() -> np.ndarray:
    """The 16-bit value of each byte, by ITU-T G.711."""
    code = np.arange(256) ^ 0xFF
    magnitude = ((8 * (code & 15) + 132) << (code >> 4 & 7)) - 132
    return np.where(code & 128, -magnitude, magnitude).astype(np.int16)


def _alaw_values() -> np.ndarray:
    code = np.arange(256) ^ 0x55
    segment = code >> 4 & 7
    magnitude = (16 * (code & 15) + np.where(segment, 264, 8)) << np.maximum(segment - 1, 0)
    return np.where(code & 128, magnitude, -magnitude).astype(np.int16)


def _shortened_blocks(
    file: BinaryIO, start: int, channels: int, frames: int | None, first: int, channel: int | None
) -> Iterator[np.ndarray]:
    from wfst_hybrid.audio.shorten import decode_shorten

    data = np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)[start:]
    count = 0
    for block in decode_shorten(data, channels):
        wanted = block[max(0, first - count) :]
        count += len(block)
        if len(wanted):
            yield mix_down((_ulaw_values()[wanted] if block.dtype == np.uint8 else wanted) / np.float32(32768), channel)
    if frames is not None and count != frames:
        raise InputError(f"the audio is damaged: the header promises {frames:,} samples, and {count:,} follow")
