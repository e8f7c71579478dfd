"""What the English models are trained on, and what is kept from them for tuning and for tests."""

from collections.abc import Sequence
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


def training_utterances(data: Path, labelled: Sequence[Path]) -> list[Utterance]:
    """`labelled` are model-labelled corpora. They come last, so that one more changes no other utterance's place."""
    return [
        *read_corpus(data / "read-speech/train"),
        *read_corpus(data / "everyday/crowd-train"),
        *learners(data, held_out=False),
        *an4(data, held_out=False),
        *non_speech([*music(held_out=False), *noises(data)]),
        *(utterance for corpus in labelled for utterance in read_corpus(corpus)),
    ]
