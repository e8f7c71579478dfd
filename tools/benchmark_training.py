"""Training on one's own data: adapting to a speaker, a new language from an hour, and memory.

python tools/benchmark_training.py $DATA

The part `adapting` speaks with Piper, so it needs the packages piper-tts and huggingface_hub.
"""

import json
from collections.abc import Sequence
from pathlib import Path

from measuring import COMMAND, LANGUAGE_MODELS, Usage, report, run, run_parts
from synthetic_speech import VOICES, recording

from wfst_hybrid import Recognizer
from wfst_hybrid._base.parallel import available_cores, ordered_map
from wfst_hybrid.corpus import Utterance, read_corpus
from wfst_hybrid.evaluation import ErrorCounts
from wfst_hybrid.evaluation.scoring import normalised_errors

READER = "3752"  # of LibriSpeech's dev-clean, and unknown to the English models
MEMORY_RECIPE = """
streams = ["logmel+mfcc+msg+plp+rasta"]
network = {{context = 3, hidden = [32], splices = [1], stride = 3}}
data = {{hours = {hours}}}
stages = [
    {{method = "segment"}},
    {{method = "frames", units = "mono", updates = 200}},
    {{method = "align"}},
    {{method = "mmi", epochs = 1}},
]
"""


def report_time(what: str, usage: Usage, minutes: float) -> None:
    report(f"{what}, by the clock", usage.seconds / 60, "min", at_most=minutes)
    report("  of processor time", usage.cpu_seconds / 60, "min")


def write_corpus(folder: Path, utterances: Sequence[Utterance]) -> Path:
    folder.mkdir(exist_ok=True)
    (folder / "wav.scp").write_text("".join(f"{each.id} {each.recording}\n" for each in utterances))
    (folder / "text").write_text("".join(f"{each.id} {' '.join(each.words)}\n" for each in utterances))
    return folder


def spoken_by(voice: str, sentences: Sequence[Utterance], folder: Path) -> list[Utterance]:
    folder.mkdir(exist_ok=True)
    return [
        Utterance(each.id, Path(voice).name, each.words, recording(" ".join(each.words).lower(), voice, folder))
        for each in sentences
    ]


def word_errors(model: Path | None, utterances: Sequence[Utterance], lm: Path | None = None) -> ErrorCounts:
    results = ordered_map(Recognizer(lm=lm, model=model, posteriors=False).transcribe, utterances, available_cores())
    pairs = zip(utterances, results, strict=True)
    return sum((normalised_errors(each.words, result.text.split()) for each, result in pairs), ErrorCounts())


def report_adapted(data: Path, work: Path, adapted_on: list[Utterance], tested_on: list[Utterance]) -> None:
    name = tested_on[0].speaker
    model = work / f"adapted-to-{name}"
    usage = run([*COMMAND, "train", write_corpus(work / name, adapted_on), "--from", "english-small", "-o", model])
    report_time(f"adapting on {len(adapted_on)} sentences of {name}", usage, 5)
    strangers = read_corpus(data / "everyday/crowd-test")[::2]
    for who, utterances, target in (("that speaker", tested_on, 0.8), ("strangers", strangers, 1.25)):
        before = word_errors(None, utterances)
        after = word_errors(model, utterances)
        what = f"  {who}: {before.wer:.1f}% to {after.wer:.1f}% WER on {len(utterances)} sentences"
        report(what, after.errors / before.errors, "times", at_most=target)


def adapting(data: Path, work: Path) -> None:
    """No dev speaker has 100 sentences, so synthetic voices read some of the crowd's.

    The recipe was tuned on the second and the fourth voice.
    """
    sentences = [
        *read_corpus(data / "everyday/crowd-train")[::17][:100],
        *read_corpus(data / "everyday/crowd-dev")[::2],
    ]
    for voice in VOICES:
        spoken = spoken_by(voice, sentences, work / "spoken")
        report_adapted(data, work, spoken[:100], spoken[100:])


def sentences_of(reader: str, data: Path) -> list[Utterance]:
    parts = (read_corpus(data / f"read-speech/dev-{size}") for size in LANGUAGE_MODELS)
    by_id = {each.id: each for part in parts for each in part if each.speaker == reader}
    return [by_id[name] for name in sorted(by_id)]


def real_speaker(data: Path, work: Path) -> None:
    """With the few sentences that there are. The adapted model is only a measurement."""
    sentences = sentences_of(READER, data)
    report_adapted(data, work, [each for n, each in enumerate(sentences) if n % 3], sentences[::3])


def persian(data: Path, work: Path) -> None:
    """By the commands of docs/new-language.md."""
    corpus = data / "persian"
    model = work / "persian"
    options = ["--recipe", "pretrained", "--letters", "--language", "fa", "--dev", corpus / "dev"]
    report_time("Persian from letters", run([*COMMAND, "train", corpus / "train", *options, "-o", model]), 25)
    run([*COMMAND, "lm", "train", corpus / "lm-text.txt", "-o", work / "persian.arpa"])
    heard = run([*COMMAND, "transcribe", corpus / "test", "--model", model, "--lm", work / "persian.arpa"])
    (work / "heard.txt").write_text(heard.output, encoding="utf-8")
    for what, flags, target in (("characters", ["--characters"], 30), ("words", [], None)):
        scored = run([*COMMAND, "score", corpus / "test", work / "heard.txt", *flags, "--json"])
        report(f"  errors in the {what} of persian/test", json.loads(scored.output)["wer"], "%", at_most=target)


def memory(data: Path, work: Path) -> None:
    """The features of four hours take 460 MB, which is about the whole of the smaller run."""
    peaks = []
    for hours in (0.4, 4):
        recipe = work / f"{round(60 * hours)}-minutes.toml"
        recipe.write_text(MEMORY_RECIPE.format(hours=hours))
        usage = run([*COMMAND, "train", data / "read-speech/train", "--recipe", recipe, "-o", recipe.with_suffix("")])
        report(f"peak memory with {hours} h ({usage.cpu_seconds:.0f} s of processor time)", usage.megabytes, "MB")
        peaks.append(usage.megabytes)
    report("  ratio", peaks[1] / peaks[0], "times", at_most=1.5)


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (adapting, real_speaker, persian, memory)})
