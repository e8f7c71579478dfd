"""What the English models are trained on, and what is kept from them for tuning and for tests."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from wfst_hybrid.audio import audio_duration
from wfst_hybrid.corpus import Utterance, read_corpus

MUSIC = Path("/usr/share/asterisk/moh")  # from Debian's asterisk-moh-opsound-wav
TEST_TRACKS = ("macroform-robot_dity", "manolo_camp-morning_coffee")
_TEST_ROOMS = ("arroyo", "gold", "hotel", "lux", "tile")  # whole buildings, since their rooms may sound alike
_NON_SPEECH_SECONDS = 4


def _by_speaker(utterances: Sequence[Utterance], every: int, held_out: bool) -> list[Utterance]:
    dev = set(sorted({each.speaker for each in utterances})[every // 2 :: every])
    return [each for each in utterances if (each.speaker in dev) == held_out]


def learners(data: Path, held_out: bool) -> list[Utterance]:
    return _by_speaker(read_corpus(data / "everyday/learners-train"), 16, held_out)


def an4(data: Path, held_out: bool) -> list[Utterance]:
    return _by_speaker(read_corpus(f"{data}/an4:train"), 3, held_out)


def rooms(data: Path, held_out: bool) -> list[Path]:
    return [path for path in sorted((data / "rooms").glob("*.flac")) if path.name.startswith(_TEST_ROOMS) == held_out]


def music(held_out: bool) -> list[Path]:
    if not MUSIC.is_dir():
        raise SystemExit(f"{MUSIC} is missing: install Debian's asterisk-moh-opsound-wav")
    return [path for path in sorted(MUSIC.glob("*.wav")) if (path.stem in TEST_TRACKS) == held_out]


def noises(data: Path) -> list[Path]:
    return sorted((data / "noise/train").iterdir())


def non_speech(recordings: Sequence[Path]) -> list[Utterance]:
    """Stretches with empty transcripts, so that a model learns to hear no words in them."""
    return [
        Utterance(f"{path.stem}-{start}", f"{path.stem}-{start}", (), path, start, start + _NON_SPEECH_SECONDS)
        for path in recordings
        for start in range(0, int(audio_duration(path)) - _NON_SPEECH_SECONDS, _NON_SPEECH_SECONDS)
    ]


def training_utterances(data: Path) -> list[Utterance]:
    """The learners are few, and the hardest to hear, so each counts twice, with other distortions."""
    heard_twice = learners(data, held_out=False)
    return [
        *read_corpus(data / "read-speech/train"),
        *read_corpus(data / "everyday/crowd-train"),
        *heard_twice,
        *(replace(each, id=f"{each.id}-again") for each in heard_twice),
        *an4(data, held_out=False),
        *non_speech([*music(held_out=False), *noises(data)]),
    ]


def dev_tasks(data: Path) -> list[tuple[Path | None, list[Utterance]]]:
    """A language model, or None for dictation's, and the speech that goes with it.

    The held-out learners are left out: the dictation model has seen their prompts, and would get too much weight.
    """
    return [
        (data / "read-speech/bigram-5k.arpa.gz", read_corpus(data / "read-speech/dev-5k")),
        (data / "an4/etc/an4.lm", an4(data, held_out=True)),
        (None, read_corpus(data / "everyday/crowd-dev")),
        (None, read_corpus(data / "conversation/dev")),
    ]
