"""Dictation of long, uncut recordings: errors, what is not speech, time and memory."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile

from tools.benchmarks.harness import (
    RATE,
    ROOT,
    SURE,
    Bench,
    Usage,
    are_right,
    main,
    normalised,
    normalised_errors,
    on_one_core,
    report,
    report_errors,
    run,
    wfst_hybrid,
)
from tools.models import english_data
from wfst_hybrid import Recognizer
from wfst_hybrid.acoustic.named import MODELS, MULTILINGUAL_LARGE
from wfst_hybrid.audio import audio_duration, read_audio
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.evaluation import ErrorCounts

CLIP = ROOT / "tests/clips/sentence.flac"
TARGETS = {"english-small": 48, "english-medium": 23, MULTILINGUAL_LARGE.name: 8.5}
_WHISPER = """
import pathlib, sys, soundfile
from faster_whisper import WhisperModel
model = WhisperModel(sys.argv[1], device="cpu", compute_type="int8", cpu_threads=1)
for path in sorted(pathlib.Path(sys.argv[2]).iterdir()):
    segments, _ = model.transcribe(soundfile.read(path, dtype="float32")[0], language="en", vad_filter=True)
    print(path.stem, *(segment.text.strip() for segment in segments))
"""


def conversations(bench: Bench) -> tuple[list[Utterance], Path]:
    utterances = bench.utterances("conversation/{split}")
    return utterances, bench.audio_folder(utterances)


def seconds_in(folder: Path) -> float:
    return sum(map(audio_duration, folder.iterdir()))


def dictate(audio: Path, *options: object) -> Usage:
    wfst_hybrid("transcribe", CLIP, *options)  # fills the caches
    return wfst_hybrid("transcribe", audio, *options)


def report_talk(what: str, utterances: Sequence[Utterance], used: Usage, at_most: float | None = None) -> ErrorCounts:
    return report_errors(what, normalised_errors(utterances, used.texts()), at_most)


def errors(bench: Bench) -> None:
    """Each named model on whole conversations."""
    utterances, folder = conversations(bench)
    for model in bench.models(*MODELS):
        total = report_talk(model, utterances, dictate(folder, "--model", model), TARGETS.get(model))
        at_most = 2 if model == MULTILINGUAL_LARGE.name else None
        report("  of them, deletions", 100 * total.deletions / total.words, "%", at_most=at_most)


def confidence(bench: Bench) -> None:
    """How often a confident word is right. Words are normalised one by one, so a number of several counts as wrong."""
    utterances, _ = conversations(bench)
    for model in bench.models(*MODELS):
        recognizer = Recognizer(model=model)
        sure: list[bool] = []
        right: list[bool] = []
        for utterance in utterances:
            words = recognizer.transcribe(utterance.read(RATE), RATE).words
            heard = [(part, word.confidence) for word in words for part in normalised(word.word)]
            sure += [probability >= SURE for _, probability in heard]
            right += are_right(normalised(" ".join(utterance.words or ())), [part for part, _ in heard])
        at_least = 95 if model == MULTILINGUAL_LARGE.name else None
        is_sure = np.array(sure)
        is_right = np.array(right)
        report(f"{model}: words with a confidence of {SURE} or more", 100 * is_sure.mean(), "%")
        report("  of them, right", 100 * is_right[is_sure].mean(), "%", at_least=at_least)
        report("  of the others, right", 100 * is_right[~is_sure].mean(), "%")


def no_speech(bench: Bench) -> None:
    """Words in music that no model was trained on, in noise, and in five minutes of quiet."""
    hiss = np.random.default_rng(0).normal(0, 3e-4, 300 * RATE).astype(np.float32)
    sounds = {
        "music": [read_audio(path, RATE) for path in english_data.music(held_out=True)],
        "a kitchen": [read_audio(path, RATE) for path in (bench.data / "noise/test").glob("kitchen*")],
        "quiet": [hiss, np.zeros_like(hiss)],
    }
    for model in bench.models(*MODELS):
        recognizer = Recognizer(model=model)
        for name, recordings in sounds.items():
            words = sum(len(recognizer.transcribe(samples, RATE).words) for samples in recordings)
            report(f"{model}, {name}", words, "words", at_most=0)


def speed(bench: Bench) -> None:
    """The default beside faster-whisper's base with its voice filter, as whole processes. Needs an idle machine."""
    utterances, folder = conversations(bench)
    with on_one_core():
        ours = dictate(folder)
        theirs = run(sys.executable, "-c", _WHISPER, whisper_base(bench), folder)
    peer = report_talk("faster-whisper base", utterances, theirs)
    report("  speed on one core", seconds_in(folder) / theirs.seconds, "x real")
    report_talk("the default", utterances, ours, at_most=round(peer.wer, 2))
    report("  speed on one core", seconds_in(folder) / ours.seconds, "x real", at_least=18)
    report("  over faster-whisper's", theirs.seconds / ours.seconds, "times", at_least=3)
    report("  on two cores, over one", ours.seconds / dictate(folder, "--jobs", 2).seconds, "times", at_least=1.7)


def an_hour(bench: Bench) -> None:
    """The default on one core, with the conversations repeated to fill an hour."""
    utterances, _ = conversations(bench)
    path = bench.work / "hour.flac"
    soundfile.write(path, np.resize(np.concatenate([each.read(RATE) for each in utterances]), 3600 * RATE), RATE)
    with on_one_core():
        used = dictate(path, "--format", "json")
    report("words", len(json.loads(used.output)["words"]))
    report("speed", 3600 / used.seconds, "x real", at_least=18)
    report("peak memory", used.megabytes, "MB", at_most=1500)


def whisper_base(bench: Bench) -> Path:
    """OpenAI's weights, converted as faster-whisper's own are."""
    from ctranslate2.converters import TransformersConverter

    folder = bench.work / "faster-whisper-base"
    if not folder.exists():
        copied = ["tokenizer.json", "preprocessor_config.json"]
        TransformersConverter("openai/whisper-base", copy_files=copied).convert(str(folder))
    return folder


if __name__ == "__main__":
    main(__doc__, [errors, confidence, no_speech, speed, an_hour])
