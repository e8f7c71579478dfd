"""The first audio track of anything that FFmpeg reads, on the clock that a player would show."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.audio.samples import BLOCK_FRAMES, FileView, Source, mix_down, skipping, warn_of_loss

# These hold no audio themselves, and would make FFmpeg open the files or addresses that they name.
_PLAYLISTS = {"avisynth", "concat", "dash", "hls", "imf", "lavfi", "rtp", "rtsp", "sap", "sdp", "vapoursynth", "vobsub"}
# These have no header, so FFmpeg takes other data for them.
_GUESSES = {"amrnb", "amrwb", "gsm"}
# FLV and MPEG streams don't list their tracks, and FFmpeg looks for them only in the first few seconds.
_LOOK_FURTHER = {"analyzeduration": str(3600 * 10**6), "probesize": str(256 << 20)}
_JITTER_SECONDS = 0.05  # Timestamps are rounded, and codecs have delays of their own.
_RESTART_SECONDS = 1.0  # A step back of this much is a new clock, as where two files were joined.
_MAX_GAP_SECONDS = 3600  # So is a step forward of this much.
# These state their length. For the rest, FFmpeg estimates it from the size of the file or from its last packets.
_WITH_LENGTH = {"ape", "asf", "avi", "flv", "matroska", "mov", "tta", "wv"}
_SHORTFALL_SECONDS = 0.3  # Headers and packets disagree by less, over a codec's delay and padding.
_NO_INDEX = "this MP4 or M4A file is cut short or damaged, and has lost the index that its audio needs"
_NOT_AUDIO = "not audio in a known format (WAV, FLAC, Ogg, MP3, M4A, SPHERE and others), or its header is damaged"


@contextmanager
def open_ffmpeg(file: BinaryIO, name: str) -> Iterator[Source]:
    """Where the sound starts after the picture, or has a gap, the samples are silence."""
    with _open_container(file) as container:
        frames = _decoded_frames(container, name)
        # The header's rate can be wrong (HE-AAC doubles it), so trust the first frame's.
        first_frame = next(frames, None)
        if first_frame is None:
            raise InputError(_NOT_AUDIO)
        rate = first_frame.sample_rate
        timed = _with_gaps(itertools.chain([first_frame], frames), _start_time(container), name)
        channels = len(first_frame.layout.channels)
        stated = _stated_seconds(container, container.streams.audio[0]) or None
        yield Source(
            rate, channels, None, lambda first, channel: skipping(_blocks(timed, rate, channel), first), stated
        )


def _open_container(file: BinaryIO) -> Any:
    import av

    # Before version 19, PyAV refuses a file whose tags are not UTF-8, unless it is told otherwise.
    leniency: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    limits = {"format_whitelist": _allowed_formats(), "protocol_whitelist": "none"}
    for search in {}, _LOOK_FURTHER:
        try:
            # Given as `options`, these crash PyAV before version 18 on a file whose tracks appear as it is read.
            container = av.open(FileView(file), "r", container_options=limits | search, **leniency)
        except av.FFmpegError as error:
            file.seek(4)
            raise InputError(_NO_INDEX if file.read(4) == b"ftyp" else _NOT_AUDIO) from error
        if container.streams.audio:
            return container
        container.close()
    raise InputError("the file has no audio track")


@functools.cache
def _allowed_formats() -> str:
    import av

    names = {name for names in av.formats_available for name in names.split(",")}
    return ",".join(sorted(names - _PLAYLISTS - _GUESSES))


def _start_time(container: Any) -> float | None:
    """The timestamp, in seconds, at which the file's clock shows zero. None if its timestamps are not to be trusted."""
    import av

    if container.start_time is None or (container.format.name == "ogg" and not container.streams.video):
        return None
    return max(0, container.start_time) / av.time_base


def _decoded_frames(container: Any, name: str) -> Iterator[Any]:
    import av

    stream = container.streams.audio[0]
    if stream.codec_context is None:
        raise InputError("the audio's codec is not supported")
    decoded = 0
    damaged = 0
    for packet in _packets(container, stream, name):
        try:
            frames = packet.decode()
        except av.FFmpegError:  # Players skip these too. Decoders report damage by many different codes.
            damaged += not bytes(packet).startswith((b"ID3", b"TAG"))  # Those are tags, between joined MP3 files.
            continue
        decoded += len(frames)
        yield from frames
    if decoded and damaged:
        warn_of_loss(name, f"{damaged:,} of its packets are damaged")


def _packets(container: Any, stream: Any, name: str) -> Iterator[Any]:
    """The packets of one track, and then the empty one that flushes its decoder. Warns if the file ends early."""
    import av

    reached = 0.0  # by any track: a film may go on after its sound
    frame_sizes: dict[bytes, int] = {}  # An MP3 frame's first bytes fix its size, and may be all that shows a cut.
    ends_inside_frame = False
    try:
        for packet in container.demux():
            if packet.pts is not None:
                reached = max(reached, float((packet.pts + (packet.duration or 0)) * packet.time_base))
            if packet.stream.index == stream.index:
                if packet.size and container.format.name == "mp3":
                    ends_inside_frame = packet.size < frame_sizes.setdefault(bytes(packet)[:3], packet.size)
                yield packet
                if not packet.size and packet.dts is None:
                    break  # PyAV can fail after this packet, on tracks that appeared midway.
    except av.FFmpegError as error:
        warn_of_loss(name, f"the file is damaged or cut short at {reached:.1f} s ({error.strerror})")
        return
    if reached + _SHORTFALL_SECONDS < (stated := _stated_seconds(container, stream)):
        warn_of_loss(name, f"the file is cut short, at {reached:.1f} of {stated:.1f} s")
    elif ends_inside_frame:
        warn_of_loss(name, f"the file is cut short, at {reached:.1f} s")


def _stated_seconds(container: Any, stream: Any) -> float:
    """Zero if the header gives no length."""
    import av

    seconds = (container.duration or 0) / av.time_base
    kind = container.format.name.partition(",")[0]
    is_beyond_size = kind == "mp3" and seconds * (stream.bit_rate or 0) / 8 > container.size  # so it is no estimate
    return seconds if kind in _WITH_LENGTH or is_beyond_size else 0.0


def _with_gaps(frames: Iterator[Any], start_time: float | None, name: str) -> Iterator[Any]:
    """The frames and, before each that comes late, the gap in seconds."""
    if start_time is None:
        yield from frames
        return
    due = start_time
    missing = 0.0  # between frames, as where the demuxer has skipped damage
    frames_and_end: Iterator[Any] = itertools.chain(frames, [None])
    for frame, following in itertools.pairwise(frames_and_end):
        lateness = _lateness(frame, due)
        if following is not None and abs(_lateness(following, due)) < abs(lateness) / 2:
            lateness = 0.0  # One wild timestamp is damage, not a gap.
        if _JITTER_SECONDS < lateness < _MAX_GAP_SECONDS:
            missing += lateness if due > start_time else 0
            yield lateness
        if not -_RESTART_SECONDS <= lateness <= _JITTER_SECONDS:
            due += lateness
        due += frame.samples / frame.sample_rate
        yield frame
    if missing > _SHORTFALL_SECONDS:
        warn_of_loss(name, f"its sound has gaps or damage, {missing:.1f} s in all")


def _lateness(frame: Any, due: float) -> float:
    return 0.0 if frame.time is None else frame.time - due


def _blocks(frames_and_gaps: Iterable[Any], rate: int, channel: int | None) -> Iterator[np.ndarray]:
    import av

    # Joined files can change their rate or channels midway, and a converter handles one form only.
    for form, run in itertools.groupby(frames_and_gaps, _form):
        if form is None:
            yield from _silence(round(sum(run) * rate))
            continue
        converter = av.AudioResampler(format="flt", rate=rate, frame_size=BLOCK_FRAMES)
        for frame in itertools.chain(run, [None]):
            for block in converter.resample(frame):
                samples = block.to_ndarray().reshape(block.samples, -1)
                # Damage that the decoder doesn't notice can come out as any number at all.
                yield mix_down(np.nan_to_num(samples).clip(-1, 1), channel)


def _form(frame: Any) -> tuple[int, str, str] | None:
    return None if isinstance(frame, float) else (frame.sample_rate, frame.layout.name, frame.format.name)


def _silence(frames: int) -> Iterator[np.ndarray]:
    for first in range(0, frames, BLOCK_FRAMES):
        yield np.zeros(min(BLOCK_FRAMES, frames - first), np.float32)
