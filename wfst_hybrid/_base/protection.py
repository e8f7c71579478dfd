"""What must not be written over: any recording, and the running command's inputs, with whatever belongs to them.

`files` reports every file that it opens, and asks before it replaces one, so no command has to remember. Files are
known by device and inode, which sees through links and other spellings of a path.
"""

import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from wfst_hybrid._base.errors import InputError

FileId = tuple[int, int]

_SOUND = """
    aac ac3 aif aifc aiff amr ape au awb bwf caf dsf dss dts eac3 flac m4a m4b m4r mka mp2 mp3 mpc mpga nist oga ogg
    opus ra rf64 shn sph spx tak tta voc w64 wav weba wma wv wv1 wv2
"""
_FILM = "3g2 3gp asf avi divx dv f4v flv m2ts m4v mkv mov mp4 mpeg mpg mts mxf nut ogv rm rmvb ts vob webm wmv wtv"
AUDIO_SUFFIXES = frozenset(f".{name}" for name in (_SOUND + _FILM).split())

_HEADERLESS_AUDIO = (".raw", ".pcm", ".ul", ".ulaw", ".alaw", ".gsm")
_IS_AN_INPUT = "the output would replace an input; choose another name"
_HEAD_BYTES = 400
# None of these can begin a text file.
_SIGNATURE = re.compile(
    rb"""
      (RIFF|RIFX|RF64|BW64) .{4} (WAVE|AVI\ ) | riff\x2e\x91
    | FORM .{4} AIF[FC] | \.snd\0 | caff\0 | nut/multimedia\ container\0
    | NIST_1A\n\ +\d+\n | fLaC[\0\x80] | OggS\0 | wvpk.{3}\0 | \#!AMR(-WB)?\n
    | ID3[\2-\4]\0 | \xff[\xfb\xf3\xe3][\x10-\xef] | \xff\xf1[\x40-\x7f]   # MP3 and AAC
    | \0.{3} (ftyp (?!hei[cx]|avi[fs]|mif1|crx) | moov | mdat | wide)      # MP4 and QuickTime, but not photographs
    | \x1a\x45\xdf\xa3 | FLV\x01 | \x30\x26\xb2\x75 | \.RMF\0                # Matroska, Flash, Windows Media, RealMedia
    | \0\0\x01\xba | (.{4})? G[\0\x40][\0\x11] .{185} (.{4})? G              # MPEG program and transport streams
    """,
    re.VERBOSE | re.DOTALL,
)


def is_recording(path: Path) -> bool:
    """Whether the name's extension, or else the file's first bytes, are those of a sound file or a film."""
    if path.suffix.lower() in AUDIO_SUFFIXES:
        return True
    if not os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on unreadable paths
        return False
    try:
        with path.open("rb") as file:
            return _SIGNATURE.match(file.read(_HEAD_BYTES)) is not None
    except OSError:
        return False


@dataclass
class _Command:
    named: set[FileId]  # on its command line
    inputs: set[FileId] = field(default_factory=set)
    outputs: dict[FileId, Path] = field(default_factory=dict)
    belongings: dict[Callable[[Path], bool], str] = field(default_factory=dict)  # tests, with what each finds


_command: _Command | None = None  # shared by all threads


@contextmanager
def protecting_inputs(arguments: Iterable[str]) -> Iterator[None]:
    """Within the block, a file that is read can't be replaced by results, nor by anything if `arguments` name it.

    That leaves a command free to update what it keeps for itself: caches, checkpoints, and the index of a model.
    """
    global _command
    # A path may stand alone, or as in --output=PATH and -oPATH.
    paths = [path for each in arguments for path in (each, each.partition("=")[2], each.removeprefix("-o"))]
    _command = _Command({file for path in paths if (file := _file_id(path))})
    try:
        yield
    finally:
        _command = None


def note_input(path: str | os.PathLike[str]) -> None:
    """Record that the command reads this file, or this folder, whose files are then all protected.

    If its output is already under way to the file, stop at once.
    """
    if _command and (file := _file_id(path)):
        _command.inputs.add(file)
        if file in _command.outputs:
            raise InputError(_IS_AN_INPUT, _command.outputs[file])
    elif os.path.isdir(path):  # noqa: PTH112
        protect(partial(_is_within, Path(path).resolve()), "an input")


def protect(belongs: Callable[[Path], bool], description: str) -> None:
    """Let the command replace no file for which `belongs` is true, though it may never read that file."""
    if _command:
        _command.belongings[belongs] = description


def check_output(path: Path, is_results: bool = False) -> None:
    """Refuse to replace a recording, an input, what belongs to an input, or a file that is read-only."""
    if _command and os.path.exists(path):  # noqa: PTH110
        for belongs, description in list(_command.belongings.items()):
            if any(map(belongs, {path, path.resolve()})):
                raise InputError(f"the output would replace {description}; choose another name", path)
    if not (file := _file_id(path)):
        return
    if path.stat().st_size and any(map(_holds_audio, {path, path.resolve()})):
        raise InputError("the output would replace a recording; choose another name", path)
    if _command and (is_results or file in _command.named):
        if file in _command.inputs:
            raise InputError(_IS_AN_INPUT, path)
        _command.outputs[file] = path
    if not os.access(path, os.W_OK):
        raise InputError("cannot write: Permission denied", path)


def note_replaced(path: Path) -> None:
    """Call just before a file is replaced. Its inode may then be given to any new file."""
    if _command and (file := _file_id(path)):
        _command.outputs.pop(file, None)
        _command.named.discard(file)
        _command.inputs.discard(file)


def _is_within(folder: Path, path: Path) -> bool:
    return any(map(folder.samefile, [path, *path.resolve().parents]))


def _holds_audio(path: Path) -> bool:
    return path.suffix.lower() in _HEADERLESS_AUDIO or is_recording(path)


def _file_id(path: str | os.PathLike[str]) -> FileId | None:
    """None for all but an existing, ordinary file."""
    try:
        status = os.stat(path)  # noqa: PTH116
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
