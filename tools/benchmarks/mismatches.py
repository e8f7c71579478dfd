"""How many wrong transcripts training leaves out, how many right ones it loses, and how well it cuts by subtitles.

One transcript in twenty each is swapped for another, cut by a third, or padded by a third. A recipe is run as far as
its last alignment, which makes the final choice.
"""

import random
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import soundfile

from tools.benchmarks.harness import RATE, Bench, main, report
from wfst_hybrid import Aligner
from wfst_hybrid.acoustic import Model, load_model
from wfst_hybrid.corpus import Utterance, read_corpus
from wfst_hybrid.evaluation import count_errors
from wfst_hybrid.training import Recipe, Sources, read_recipe
from wfst_hybrid.training.data import prepare
from wfst_hybrid.training.long_recordings import cut_at_cues
from wfst_hybrid.training.pipeline import Run
from wfst_hybrid.training.stages import AlignStage
from wfst_hybrid.training.workspace import Workspace

FAULTS = ("swapped", "cut", "padded")
WORDS_IN_CUE = 12
PAUSE_AFTER_CUE = 0.4  # seconds; one as long as this ends a cue
CUES_LATE = 1.0  # seconds
CUES_LOOSE = 0.5  # and either way, at random


def spoiled(utterances: Sequence[Utterance]) -> tuple[list[Utterance], dict[str, str]]:
    """The utterances, and what was done to each."""
    chance = random.Random(2)
    changed = []
    faults = {}
    for each in utterances:
        words = each.words or ()
        other = chance.choice([rival.words or () for rival in utterances if rival.words != words])
        count = max(1, round(len(words) / 3))
        at_end = chance.random() < 0.5
        versions = {
            "untouched": words,
            "swapped": other,
            "cut": words[:-count] if at_end else words[count:],
            "padded": words + other[:count] if at_end else other[:count] + words,
        }
        faults[each.id] = chance.choices(list(versions), [85, 5, 5 * (len(words) > 1), 5])[0]
        changed.append(replace(each, words=versions[faults[each.id]]))
    return changed, faults


def measure(name: str, sources: Sources, recipe: Recipe, work: Path, start: Model | None = None) -> None:
    began = time.process_time()
    last = max(place for place, stage in enumerate(recipe.stages) if isinstance(stage, AlignStage))
    recipe = replace(recipe, stages=recipe.stages[: last + 1])
    utterances, faults = spoiled(sources.utterances)
    workspace = Workspace(work)
    data = prepare(replace(sources, utterances=utterances, start=start), recipe, workspace)
    run = Run(data, recipe, workspace, keep_mismatches=False)
    kept = {data.ids[number] for number in (run.starting_from(start) if start else run).execute().alignments()}
    for fault in (*FAULTS, "untouched"):
        ids = {key for key in faults if faults[key] == fault}
        report(f"{name}: left out, of {len(ids)} {fault}", len(ids - kept))
    report(f"{name}: CPU time", time.process_time() - began, "s")


def adapt(bench: Bench) -> None:
    """Adapting english-small."""
    recipe = read_recipe("adapt")
    recipe = replace(recipe, data=replace(recipe.data, copies=0))  # Only the originals are aligned.
    start = load_model("english-small")
    for name in ("crowd-test", "accented-test"):
        measure(f"--from, {name}", Sources(bench.utterances(f"everyday/{name}")), recipe, bench.work, start)


def audimus(bench: Bench) -> None:
    """Training from nothing."""
    sources = Sources(bench.utterances("everyday/crowd-train")[3::6])
    measure("audimus, a sixth of crowd-train", sources, read_recipe("audimus"), bench.work)


def letters(bench: Bench) -> None:
    """A model of letters."""
    sources = Sources(bench.utterances("persian/train"), dev=bench.utterances("persian/dev"), language="fa")
    measure("--letters, persian/train", sources, read_recipe("pretrained-letters"), bench.work)


def subtitles(bench: Bench) -> None:
    """Ten minutes of read speech as one recording, with cues that end at a pause or when they are full."""
    chance = random.Random(2)
    work = bench.work
    aligner = Aligner("english-small")
    words = []  # with their starts and ends
    with soundfile.SoundFile(work / "talk.flac", "w", RATE, 1) as talk:
        for each in bench.utterances("read-speech/{split}-20k")[::4]:
            before = talk.frames / RATE
            words += [(word.label, before + word.start, before + word.end) for word in aligner.align(each).words]
            talk.write(each.read(RATE))

    def loose(seconds: float) -> str:
        seconds += CUES_LATE + chance.uniform(-CUES_LOOSE, CUES_LOOSE)
        return f"00:{int(seconds // 60):02}:{seconds % 60:06.3f}"

    cues = [[words[0]]]
    for word in words[1:]:
        if len(cues[-1]) == WORDS_IN_CUE or word[1] - cues[-1][-1][2] >= PAUSE_AFTER_CUE:
            cues.append([])
        cues[-1].append(word)
    blocks = [f"{loose(cue[0][1])} --> {loose(cue[-1][2])}\n{' '.join(word for word, _, _ in cue)}\n" for cue in cues]
    (work / "talk.vtt").write_text("\n".join(["WEBVTT\n", *blocks]))
    pieces = cut_at_cues(read_corpus(work / "talk.flac"), Workspace(work), RATE)
    heard = [[word for word, start, end in words if each.start < (start + end) / 2 < each.end] for each in pieces]
    errors = [count_errors(said, each.words).errors for said, each in zip(heard, pieces, strict=True)]
    report(f"subtitles: pieces with just their own words, of {len(pieces)}", errors.count(0))
    report("subtitles: wrong words in the others", sum(errors))
    report(f"subtitles: words in some piece, of {len(words)}", sum(map(len, heard)))


if __name__ == "__main__":
    main(__doc__, [adapt, audimus, letters, subtitles])
