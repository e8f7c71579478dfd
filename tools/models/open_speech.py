"""Open data that the English models learn from besides DATA, from a folder with any of these in it, at any depth:

librispeech/       chapters of LibriSpeech's training sets or of dev-other, with their .trans.txt
speech-commands/   WORD/SPEAKER_nohash_N.wav, from Google's Speech Commands
unlabelled/        speech without transcripts
noise/             other sounds
rooms/             impulse responses
"""

import hashlib
from itertools import groupby, islice
from pathlib import Path

from wfst_hybrid.corpus import Utterance, read_corpus

SUFFIXES = (".flac", ".mp3", ".ogg", ".opus", ".wav")
_MOST_OF_A_WORD = {"train": 450, "dev": 20}
_HASH_RANGE = 2**27
_HELD_OUT_SHARE = 0.1  # of the speakers of Speech Commands, in its validation set, and again in its test set


def audio_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.suffix in SUFFIXES)


def librispeech(folder: Path, data: Path) -> list[Utterance]:
    """Without what DATA's training set holds already, and without any speaker of its other sets."""
    trained_on = {each.id for each in read_corpus(data / "read-speech/train")}
    others = [*data.glob("read-speech/dev-*"), *data.glob("read-speech/test-*")]
    kept_apart = {each.id.split("-")[0] for corpus in others for each in read_corpus(corpus)}
    chapters = sorted({path.parent for path in folder.rglob("*.trans.txt")})
    found = {each.id: each for chapter in chapters for each in read_corpus(chapter) if each.words}
    return [each for name, each in found.items() if name not in trained_on and name.split("-")[0] not in kept_apart]


def _set_of(speaker: str) -> str:
    """Speech Commands divides its speakers by a hash of their names."""
    place = int(hashlib.sha1(speaker.encode()).hexdigest(), 16) % _HASH_RANGE / (_HASH_RANGE - 1)
    return "dev" if place < _HELD_OUT_SHARE else "test" if place < 2 * _HELD_OUT_SHARE else "train"


def speech_commands(folder: Path, part: str = "train") -> list[Utterance]:
    """Those of its set `train` or `dev`, each once, and not so many of a word that a model would favour it."""
    clips = {f"{path.parent.name}-{path.stem}": path for path in folder.rglob("*_nohash_*.wav")}
    utterances = [
        Utterance(name, path.stem.partition("_nohash_")[0], (path.parent.name,), path)
        for name, path in sorted(clips.items())
    ]
    by_word = groupby((each for each in utterances if _set_of(each.speaker) == part), lambda each: each.words)
    return [each for _, same in by_word for each in islice(same, _MOST_OF_A_WORD[part])]
