"""Telling a recording from other files without decoding it, to pick it out of a folder and never write over it."""

import os
import re
from pathlib import Path

_SOUND = """
    aac ac3 aif aifc aiff amr ape au awb bwf caf dsf dss dts eac3 flac m4a m4b m4r mka mp2 mp3 mpc mpga nist oga ogg
    opus ra rf64 shn sph spx tak tta voc w64 wav weba wma wv wv1 wv2
"""
_FILM = "3g2 3gp asf avi divx dv f4v flv m2ts m4v mkv mov mp4 mpeg mpg mts mxf nut ogv rm rmvb ts vob webm wmv wtv"
AUDIO_SUFFIXES = frozenset(f".{name}" for name in (_SOUND + _FILM).split())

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
