"""Fit a named model's confidences on dev speech, and store them with the model. It needs piper-tts.

python -m tools.models.calibration $DATA MODEL [--only commands] [--open OPEN] [--german dataset-voice-kerstin/verified]
"""

import argparse
import json
import logging
import random
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from itertools import groupby
from pathlib import Path

from threadpoolctl import threadpool_limits

from tools.benchmarks.commands import code_grammar
from tools.benchmarks.harness import RATE, Bench
from tools.benchmarks.synthetic_speech import DEV_VOICES, spoken
from tools.models import english_data, open_speech
from wfst_hybrid import Decoder
from wfst_hybrid.acoustic import Calibration, Model, Scorer, load_model, load_scorer
from wfst_hybrid.acoustic.loading import in_language
from wfst_hybrid.acoustic.named import MODELS
from wfst_hybrid.audio import read_audio
from wfst_hybrid.text.languages import plain_words
from wfst_hybrid.training.calibrating import (
    Calibrator,
    CommandExample,
    Score,
    in_rooms,
    phrases_of,
    read_sentences,
)
from wfst_hybrid.training.excerpts import DIGITS, is_symbol
from wfst_hybrid.training.trials import NEAR_MISS_WEIGHT, Spoken

PARTS = ("commands", "words", "keywords")
GERMAN_SENTENCES = 60
COMMANDS = Path(__file__).with_name("calibration_commands.txt")
SYNTHETIC_NUMBERS = 80
WITH_FILLERS = ("Um, {}", "Uh, {}", "Yeah, {}", "{}, please", "Please {}", "Okay, {}, thanks")


def real_sentences(bench: Bench) -> list[Spoken]:
    """Read speech, volunteers, learners, and AN4's letters and numbers, by speakers whom no model of ours has heard."""
    utterances = [
        *bench.utterances("read-speech/dev-5k")[::2],
        *bench.utterances("everyday/crowd-dev"),
        *bench.subset(english_data.learners(bench.data, held_out=True))[::5],
        *bench.subset(english_data.an4(bench.data, held_out=True))[::5],
    ]
    return read_sentences(utterances, RATE, "en")


def synthetic_commands(bench: Bench) -> Iterator[Spoken]:
    draw = random.Random(0)
    lines = [line for line in COMMANDS.read_text().splitlines() if not line.startswith("#")]
    for line in bench.subset(lines):
        texts = line.split(" | ")
        commands = [text for text in texts if not text.startswith("!")]
        for text in texts:
            neighbours = tuple(tuple(plain_words(other)) for other in commands if other != text)
            for voice in DEV_VOICES:
                has_fillers = text in commands and " " in text and draw.random() < 0.15
                said = draw.choice(WITH_FILLERS).format(text) if has_fillers else text.removeprefix("!")
                samples = spoken(f"{said}.", voice, bench.work)
                yield Spoken(tuple(plain_words(said)), samples, neighbours, is_command=text in commands)


def english_clips(bench: Bench, sentences: list[Spoken], open_folder: Path | None) -> list[Spoken]:
    phrases = phrases_of(sentences, load_model("english-small"))
    if open_folder:
        words = open_speech.speech_commands(open_folder / "speech-commands", "dev")
        phrases += read_sentences(bench.subset(words), RATE, "en")
    noises = [read_audio(path, RATE) for path in english_data.noises(bench.data)]
    return in_rooms([*phrases, *synthetic_commands(bench)], sentences[::8], RATE, noises)


def code_clips(bench: Bench, sentences: list[Spoken]) -> list[Spoken]:
    """AN4's spelt names and numbers, and synthetic numbers, which are said much faster."""
    heard = read_sentences(bench.subset(english_data.an4(bench.data, held_out=True)), RATE, "en")
    codes = [each for each in heard if len(each.words) > 2 and all(map(is_symbol, each.words))]
    # The grammar writes the letter with a point, to tell it from the article.
    codes = [replace(each, words=tuple("a." if word == "a" else word for word in each.words)) for each in codes]
    draw = random.Random(0)
    for number in bench.subset(range(SYNTHETIC_NUMBERS)):
        words = tuple(draw.choices(DIGITS, k=draw.randint(4, 8)))
        codes.append(Spoken(words, spoken(" ".join(words) + ".", DEV_VOICES[number % len(DEV_VOICES)], bench.work)))
    return [*codes, *in_rooms(codes, sentences[::8], RATE)]


def code_examples(calibrator: Calibrator, clips: Sequence[Spoken]) -> Iterator[CommandExample]:
    """Made-up grammars seldom hold a close rival of a right sentence, and codes always do.

    A grammar that wants one symbol more or less than was said has a sentence that fits nearly as well as the right one.
    """

    def kind_of(clip: Spoken) -> tuple[str, int]:
        return "digits" if set(clip.words) <= set(DIGITS) else "spelling", len(clip.words)

    for (kind, length), alike in groupby(sorted((each for each in clips if each.words), key=kind_of), kind_of):
        group = list(alike)
        for wanted, some, weight in (
            (length, group, 1.0),
            (length - 1, group[::2], NEAR_MISS_WEIGHT),
            (length + 1, group[1::2], NEAR_MISS_WEIGHT),
        ):
            yield from calibrator.grammar_examples(code_grammar(f"{kind}?length={wanted}"), some, weight)


def german_examples(folder: Path, scorer: Scorer, score: Score | None) -> list[CommandExample]:
    """From a folder of ID.flac, with lines of `ID|text` in metadata.csv."""
    rows = [line.split("|") for line in (folder / "metadata.csv").read_text().splitlines()]
    transcripts = {name: tuple(plain_words(text)) for name, text in rows}
    chosen = list(transcripts)[:: len(rows) // GERMAN_SENTENCES]
    sentences = [Spoken(transcripts[name], read_audio(folder / f"{name}.flac", RATE)) for name in chosen]
    german = in_language(scorer, "de")
    clips = in_rooms(phrases_of(sentences, german), sentences, RATE)
    return Calibrator(german, transcripts.values(), score).command_examples(clips)


def fitted(
    scorer: Scorer,
    bench: Bench,
    parts: Sequence[str] = PARTS,
    score: Score | None = None,
    german: Path | None = None,
    open_folder: Path | None = None,
) -> Calibration:
    sentences = real_sentences(bench)
    clips = english_clips(bench, sentences, open_folder) if "commands" in parts else []
    if not isinstance(scorer, Model):  # A Parakeet makes nothing of a short word that is cut out of a sentence.
        clips = [each for each in clips if each.neighbours or len(each.words) != 1 or len(each.words[0]) > 3]
    calibrator = Calibrator(scorer, [each.words for each in (*sentences, *clips)], score)
    if clips:
        examples = calibrator.command_examples(clips)
        if isinstance(scorer, Model):
            examples += code_examples(calibrator, code_clips(bench, sentences))
        calibrator.fit_commands(examples + (german_examples(german, scorer, score) if german else []))
    if "words" in parts:
        # The Parakeets are for conversation. The hybrids would get so much of it wrong that they learnt only that.
        talk = (
            sentences if isinstance(scorer, Model) else read_sentences(bench.utterances("conversation/dev"), RATE, "en")
        )
        calibrator.fit_words(calibrator.word_examples(Decoder(model=scorer).engine, talk))
    if "keywords" in parts and isinstance(scorer, Model):
        calibrator.fit_keywords(sentences + read_sentences(bench.utterances("read-speech/dev-20k"), RATE, "en"))
    return calibrator.calibration


def calibrated(model: Model, data: Path, open_folder: Path, most: int | None = None) -> Model:
    """With at most `most` utterances of each set."""
    with tempfile.TemporaryDirectory() as work:
        return replace(model, calibration=fitted(model, Bench(data, Path(work), most), open_folder=open_folder))


def store(name: str, calibration: Calibration) -> None:
    """Only the calibration changes, so a hybrid's weights keep their file."""
    path = MODELS[name].folder / ("model.json" if MODELS[name].is_hybrid else "settings.json")
    stored = json.loads(path.read_text()) | {"calibration": asdict(calibration)}
    lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in stored.items())
    path.write_text(f"{{\n{lines}\n}}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("model", choices=list(MODELS))
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--german", type=Path, help="the folder `verified` of rhasspy/dataset-voice-kerstin")
    parser.add_argument("--open", type=Path, help="the hybrids' folder of further open data, for its single words")
    parser.add_argument("--subset", type=int, metavar="N", help="take at most N items of each set")
    parser.add_argument("--work", type=Path, help="keep scores and synthetic speech here")
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    with tempfile.TemporaryDirectory() as temporary, threadpool_limits(1, "blas"):
        bench = Bench(arguments.data, arguments.work or Path(temporary), arguments.subset)
        score = partial(bench.scores, arguments.model)
        store(
            arguments.model,
            fitted(load_scorer(arguments.model), bench, arguments.only, score, arguments.german, arguments.open),
        )


if __name__ == "__main__":
    main()
