"""Rebuild english-medium and english-small, tune them, and calibrate their confidences.

python tools/build_english_models.py $DATA CLIPS WORK [--from MODEL]

CLIPS is a folder of Common Voice's MP3 files, without transcripts. MODEL gives the units, the first alignments, and
the weights that english-small goes on from; without it, one is trained on read speech. The same command resumes.
"""

import argparse
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import english_data
import label_speech
import numpy as np
from calibrate_confidence import calibrated
from threadpoolctl import threadpool_limits
from tune_english_model import tuned

from wfst_hybrid._base.parallel import available_cores
from wfst_hybrid.acoustic import Model, load_model, save_model
from wfst_hybrid.acoustic.hybrid.encoder import Encoder, EncoderFrontEnd
from wfst_hybrid.acoustic.hybrid.network import Shape
from wfst_hybrid.acoustic.hybrid.whisper import EncoderChoice
from wfst_hybrid.acoustic.named import MODELS
from wfst_hybrid.corpus import Utterance, read_corpus
from wfst_hybrid.training import Recipe, Sources, read_recipe, train
from wfst_hybrid.training.data import prepare
from wfst_hybrid.training.networks.modules import random_network
from wfst_hybrid.training.pipeline import Run
from wfst_hybrid.training.stages import AlignStage
from wfst_hybrid.training.workspace import Workspace

ENCODER = EncoderChoice("openai/whisper-base", layers=(4, 6))
HEAD = Shape(context=1, hidden=(384,), splices=(1, 1, 2, 2))
PARAKEET_CLIPS = 1872  # english-medium labels the others, in a third of the time


@dataclass(frozen=True)
class Build:
    data: Path
    clips: Path
    workspace: Workspace

    def run(self, recipe: Recipe, utterances: Sequence[Utterance], start: Model, teacher: Run | None = None) -> Run:
        sources = Sources(
            utterances,
            noises=english_data.noises(self.data),
            music=english_data.music(held_out=False),
            rooms=english_data.rooms(self.data, held_out=False),
            start=start,
        )
        prepared = prepare(sources, recipe, self.workspace, available_cores())
        return Run(prepared, recipe, self.workspace, available_cores()).starting_from(start, teacher)

    def on_read_speech(self) -> Model:
        sources = Sources(read_corpus(self.data / "read-speech/train"), noises=english_data.noises(self.data))
        return train(sources, read_recipe("english"), self.workspace.folder, available_cores(), keep_mismatches=True)

    def unlabelled(self, *done: Path) -> list[Path]:
        return label_speech.clips_outside(self.clips, [*self.data.glob("everyday/crowd-*"), *done])

    def untrained_head(self, base: Model, utterances: Sequence[Utterance]) -> Model:
        def make(path: Path) -> None:
            recordings = (each.read(base.sample_rate) for each in utterances[:: len(utterances) // 60])
            front_end = EncoderFrontEnd.fit(Encoder(ENCODER), recordings)
            network = random_network(front_end, front_end.kinds, HEAD, base.log_priors, np.random.default_rng(0))
            save_model(replace(base, front_end=front_end, shape=HEAD, networks=(network,), origin={}), path)

        return load_model(self.workspace.result("model", "untrained-head", make))

    def medium(self, base: Model, labelled: Path) -> Run:
        utterances = english_data.training_utterances(self.data, [labelled])
        first_alignment = self.run(Recipe((AlignStage(),), continues=True), utterances[::4], base)
        head = self.untrained_head(base, utterances)
        return self.run(read_recipe("english-medium"), utterances, head, first_alignment)

    def small(self, base: Model, labelled: Sequence[Path], teacher: Run) -> Run:
        # The learners are few, and the hardest to hear, so each counts twice, with other distortions.
        again = [replace(each, id=f"{each.id}-again") for each in english_data.learners(self.data, held_out=False)]
        utterances = [*english_data.training_utterances(self.data, labelled), *again]
        return self.run(read_recipe("english-small"), utterances, base, teacher)

    def install(self, name: str, run: Run, light: Model | None = None) -> None:
        def finish(path: Path) -> None:
            model = replace(run.finished_model(), light=light)
            save_model(calibrated(tuned(model, self.data), self.data), path)

        finished = self.workspace.result(name, run.execute().key, finish)
        save_model(load_model(finished), MODELS[name].folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("data", "clips", "work"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--from", dest="base", help="a model of the recipe `english`")
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    build = Build(arguments.data, arguments.clips, Workspace(arguments.work))
    base = load_model(arguments.base) if arguments.base else build.on_read_speech()

    by_parakeet = arguments.work / "labelled-by-parakeet"
    label_speech.label(build.unlabelled()[:PARAKEET_CLIPS], label_speech.Parakeet, by_parakeet)
    medium = build.medium(base, by_parakeet)
    by_medium = arguments.work / "labelled-by-medium"
    labeller = partial(label_speech.Hybrid, medium.finished_model())
    label_speech.label(build.unlabelled(by_parakeet), labeller, by_medium)
    build.install("english-small", build.small(base, [by_parakeet, by_medium], medium))
    build.install("english-medium", medium, light=load_model())


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
