"""Train english-medium and english-small further or anew, tune them, and calibrate their confidences.

    python -m tools.models.build_english_models $DATA WORK --unlabelled CLIPS --stages 4 -o MODELS

Each stage goes on from the best weights so far, with other distortions, and is kept only if it wins on the dev sets.
WORK keeps every stage, so the same command resumes, and one with more --stages goes on. Give `-o wfst_hybrid/data` only
in the last run, because new built-in weights are a new start. Calibrating needs the `piper-tts` package.
"""

import argparse
import json
import logging
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from tools.models import english_data, label_speech
from tools.models.calibration import calibrated
from wfst_hybrid import Decoder
from wfst_hybrid._base.parallel import available_cores
from wfst_hybrid.acoustic import Model, load_model, save_model
from wfst_hybrid.acoustic.hybrid.encoder import Encoder, EncoderFrontEnd
from wfst_hybrid.acoustic.hybrid.network import Shape
from wfst_hybrid.acoustic.hybrid.whisper import EncoderChoice
from wfst_hybrid.acoustic.named import ENGLISH_MEDIUM, ENGLISH_SMALL, MULTILINGUAL_LARGE, NamedModel
from wfst_hybrid.corpus import Utterance, read_corpus
from wfst_hybrid.training import Recipe, Sources, read_recipe
from wfst_hybrid.training.data import prepare
from wfst_hybrid.training.networks.modules import random_network
from wfst_hybrid.training.pipeline import Run
from wfst_hybrid.training.stages import AlignStage
from wfst_hybrid.training.tuning import tune
from wfst_hybrid.training.workspace import Workspace, digest, model_digest

logger = logging.getLogger(__name__)
Item = TypeVar("Item")

ENCODER = EncoderChoice("openai/whisper-base", layers=(4, 6))
HEAD = Shape(context=1, hidden=(384,), splices=(1, 1, 2, 2))
LIGHT_SHARE = 0.2
LARGEST_DEV_SET = 400  # utterances, about
STAGE_SHARES = {ENGLISH_SMALL.name: 1.0, ENGLISH_MEDIUM.name: 0.4}  # of the speech, to keep a stage under an hour


def sampled(items: Sequence[Item], share: float, seed: int = 0) -> list[Item]:
    chosen = np.random.default_rng(seed).permutation(len(items))[: round(share * len(items))]
    return [items[number] for number in sorted(chosen)]


@dataclass(frozen=True)
class Build:
    data: Path
    workspace: Workspace
    unlabelled: Sequence[Path]
    labeller: str
    share: float  # of every set
    dev_share: float

    @cached_property
    def speech(self) -> list[Utterance]:
        recordings = [path for folder in self.unlabelled for path in label_speech.recordings(folder, self.data)]
        labels = Workspace(self.workspace.folder / "labels")
        labelled = label_speech.labelled(sampled(recordings, self.share), self.labeller, labels)
        return [*sampled(english_data.training_utterances(self.data), self.share), *labelled]

    def kept(self, name: str, inputs: object, make: Callable[[Workspace], Model]) -> Model:
        """The model that is made, tuned. Its features take gigabytes, so only the model stays in the work folder."""
        key = digest(inputs, self.share, self.dev_share, list(map(str, self.unlabelled)))
        scratch = self.workspace.folder / f"scratch-{name}-{key}"
        path = self.workspace.result(name, key, lambda path: save_model(self.tuned(make(Workspace(scratch))), path))
        shutil.rmtree(scratch, ignore_errors=True)
        model = load_model(path)
        logger.info("%s: %.2f%% word errors on the dev sets", name, model.origin["dev_wer"])
        return model

    def tuned(self, model: Model) -> Model:
        tasks = [(lm, sampled(every, self.dev_share)) for lm, every in english_data.dev_tasks(self.data)]
        best = tune([(Decoder(model=model, lm=lm), some) for lm, some in tasks if some], available_cores())
        origin = {**model.origin, "dev_wer": best.errors.wer}
        return replace(model, acoustic_scale=best.acoustic_scale, word_penalty=best.word_penalty, origin=origin)

    def run(self, recipe: Recipe, utterances: Sequence[Utterance], start: Model | None, scratch: Workspace) -> Run:
        sources = Sources(
            utterances,
            noises=english_data.noises(self.data),
            music=english_data.music(held_out=False),
            rooms=english_data.rooms(self.data, held_out=False),
            start=start,
        )
        return Run(prepare(sources, recipe, scratch, available_cores()), recipe, scratch, available_cores())

    def first_small(self, scratch: Workspace) -> Model:
        """On read speech. It chooses the units of both models."""
        utterances = sampled(read_corpus(self.data / "read-speech/train"), self.share)
        model = self.run(read_recipe("english"), utterances, None, scratch).finished_model()
        return replace(model, speech_only=True)

    def first_medium(self, small: Model, scratch: Workspace) -> Model:
        recordings = (each.read(small.sample_rate) for each in self.speech[:: 1 + len(self.speech) // 60])
        front_end = EncoderFrontEnd.fit(Encoder(ENCODER), recordings)
        network = random_network(front_end, front_end.kinds, HEAD, small.log_priors, np.random.default_rng(0))
        head = replace(small, front_end=front_end, shape=HEAD, networks=(network,), origin={})
        aligning = self.run(Recipe((AlignStage(),), continues=True), self.speech, small, scratch).starting_from(small)
        recipe = read_recipe(ENGLISH_MEDIUM.name)
        recipe = replace(recipe, data=replace(recipe.data, single_words=0, codes=0))  # a new head can't find words
        return self.run(recipe, self.speech, head, scratch).starting_from(head, aligning).finished_model()

    def stage(self, name: str, start: Model, number: int, scratch: Workspace) -> Model:
        """A new alignment, and the last stage of the model's recipe."""
        recipe = read_recipe(name)
        recipe = replace(recipe, stages=(AlignStage(), recipe.stages[-1]), seed=number)
        utterances = sampled(self.speech, STAGE_SHARES[name], number)
        run = replace(self.run(recipe, utterances, start, scratch), keep_mismatches=False)
        return replace(run.starting_from(start).finished_model(), language=start.language)

    def improved(self, name: str, start: Model, stages: int) -> Model:
        """The best of `start` and its stages, without a causal model beside it."""
        best = self.kept(name, model_digest(start), lambda _: replace(start, light=None))
        for number in range(1, 1 + stages):
            inputs = [model_digest(best), json.dumps(read_recipe(name).to_json()), number]
            model = self.kept(f"{name}-stage-{number}", inputs, partial(self.stage, name, best, number))
            best = min(best, model, key=lambda each: each.origin["dev_wer"])
        return best

    def install(self, named: NamedModel, model: Model, output: Path) -> None:
        most = None if self.dev_share == 1 else round(self.dev_share * LARGEST_DEV_SET)
        save_model(calibrated(model, self.data, most), output / named.folder.name)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True, help="the folder to write both models in")
    parser.add_argument("--stages", type=int, default=1, help="for each model")
    parser.add_argument("--from-nothing", action="store_true", help="choose new units, and start from random weights")
    parser.add_argument("--unlabelled", type=Path, nargs="+", default=[], help="folders of speech without transcripts")
    parser.add_argument("--labeller", default=MULTILINGUAL_LARGE.name, help="the model that transcribes those")
    parser.add_argument("--share", type=float, default=1.0, help="of the training speech, for a quick try")
    parser.add_argument("--dev-share", type=float, default=1.0, help="of the dev speech, likewise")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    logging.basicConfig(format="%(asctime)s %(message)s")
    for name in (__name__, "wfst_hybrid"):
        logging.getLogger(name).setLevel(logging.INFO)
    workspace = Workspace(arguments.work)
    build = Build(
        arguments.data, workspace, arguments.unlabelled, arguments.labeller, arguments.share, arguments.dev_share
    )
    if arguments.from_nothing:
        small = build.kept("first-small", read_recipe("english").to_json(), build.first_small)
        medium = build.kept("first-medium", model_digest(small), partial(build.first_medium, small))
    else:
        small = load_model(ENGLISH_SMALL.name)
        medium = load_model(ENGLISH_MEDIUM.name)
    small = build.improved(ENGLISH_SMALL.name, small, arguments.stages)
    medium = build.improved(ENGLISH_MEDIUM.name, medium, arguments.stages)
    build.install(ENGLISH_SMALL, small, arguments.output)
    light = load_model(arguments.output / ENGLISH_SMALL.folder.name)
    build.install(ENGLISH_MEDIUM, build.tuned(replace(medium, light=light, light_share=LIGHT_SHARE)), arguments.output)


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
