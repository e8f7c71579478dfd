"""Train english-medium and english-small further or anew, tune them, and calibrate their confidences.

    python -m tools.models.build_english_models $DATA WORK --open OPEN --device cuda --minutes 20 -o MODELS

`tools/models/open_speech.py` says what OPEN holds. Each stage trains both models from the best weights so far, and a
model is kept only if it wins on the dev sets. WORK keeps every stage, so the same command resumes, on any machine, and
one with more --stages goes on. Give `-o wfst_hybrid/data` only in the last run, because new built-in weights are a new
start. Calibrating needs the `piper-tts` package.
"""

import argparse
import logging
import shutil
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from tools.models import english_data, label_speech, open_speech
from tools.models.calibration import calibrated
from tools.models.hybrids.batches import Material
from tools.models.hybrids.training import Plan, trained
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
from wfst_hybrid.training.excerpts import excerpts
from wfst_hybrid.training.networks.modules import random_network
from wfst_hybrid.training.pipeline import Run
from wfst_hybrid.training.stages import AlignStage
from wfst_hybrid.training.tuning import tune
from wfst_hybrid.training.workspace import Workspace, digest, model_digest

logger = logging.getLogger(__name__)
Item = TypeVar("Item")

HYBRIDS = (ENGLISH_SMALL, ENGLISH_MEDIUM)
ENCODER = EncoderChoice("openai/whisper-base", layers=(4, 6))
HEAD = Shape(context=1, hidden=(384,), splices=(1, 1, 2, 2))
LIGHT_SHARE = 0.3
LEAST_GAIN = 0.1  # points of word errors; less is chance
LARGEST_DEV_SET = 400  # utterances, about
OWN_NOISE_REPEATS = 30  # DATA has few noises, but long ones


def sampled(items: Sequence[Item], share: float, seed: int = 0) -> list[Item]:
    chosen = np.random.default_rng(seed).permutation(len(items))[: round(share * len(items))]
    return [items[number] for number in sorted(chosen)]


def better(holder: Model, rival: Model) -> Model:
    return rival if rival.origin["dev_wer"] < holder.origin["dev_wer"] - LEAST_GAIN else holder


@dataclass(frozen=True)
class Build:
    data: Path
    workspace: Workspace
    open_folder: Path
    labeller: str
    device: str
    share: float  # of every set
    dev_share: float

    @cached_property
    def speech(self) -> list[Utterance]:
        recordings = label_speech.recordings(self.open_folder / "unlabelled", self.data)
        labels = Workspace(self.workspace.folder / "labels")
        transcribed = [
            *english_data.training_utterances(self.data),
            *open_speech.librispeech(self.open_folder / "librispeech", self.data),
            *open_speech.speech_commands(self.open_folder / "speech-commands"),
            *english_data.non_speech(open_speech.audio_files(self.open_folder / "noise")),
        ]
        labelled = label_speech.labelled(sampled(recordings, self.share), self.labeller, labels)
        return [*sampled(transcribed, self.share), *labelled]

    def material(self, small: Model) -> Material:
        """With single words and new spelt codes, which `small` cuts out of the sentences."""
        sentences = [each for each in self.speech if len(each.words or ()) > 1]
        cut_out = excerpts(sentences, small, read_recipe(ENGLISH_SMALL.name), self.workspace, available_cores())
        return Material(
            [*self.speech, *cut_out],
            [*english_data.noises(self.data) * OWN_NOISE_REPEATS, *open_speech.audio_files(self.open_folder / "noise")],
            english_data.music(held_out=False),
            [*english_data.rooms(self.data, held_out=False), *open_speech.audio_files(self.open_folder / "rooms")],
        )

    def key(self, *inputs: object) -> str:
        """It holds no path, so that a work folder can move from one machine to another."""
        return digest(inputs, self.share, [each.words for each in self.speech])

    def kept(self, name: str, inputs: object, make: Callable[[Workspace], Model]) -> Model:
        """The model that is made, tuned. Its features take gigabytes, so only the model stays in the work folder."""
        key = self.key(inputs, self.dev_share)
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
        return Run(
            prepare(sources, recipe, scratch, available_cores()), recipe, scratch, available_cores(), self.device
        )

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

    def stage(self, starts: Sequence[Model], plan: Plan) -> list[Model]:
        def write(folder: Path) -> None:
            models = trained(*starts, self.material(starts[0]), plan, self.device)
            for named, model in zip(HYBRIDS, models, strict=True):
                save_model(model, folder / named.name)

        folder = self.workspace.result("stage", self.key(list(map(model_digest, starts)), asdict(plan)), write)
        return [load_model(folder / named.name) for named in HYBRIDS]

    def judged(self, models: Sequence[Model]) -> list[Model]:
        """Tuned, and with their errors on the dev sets. Each is alone, without a causal model beside it."""
        return [
            self.kept(named.name, model_digest(model), lambda _, model=model: replace(model, light=None))
            for named, model in zip(HYBRIDS, models, strict=True)
        ]

    def improved(self, starts: Sequence[Model], stages: int, minutes: float) -> list[Model]:
        best = self.judged(starts)
        for number in range(stages):
            plan = Plan(minutes, number)
            rivals = self.judged(self.stage(best, plan.for_cpu() if self.device == "cpu" else plan))
            best = list(map(better, best, rivals))
        return best

    def install(self, named: NamedModel, model: Model, output: Path) -> None:
        most = None if self.dev_share == 1 else round(self.dev_share * LARGEST_DEV_SET)
        save_model(calibrated(model, self.data, self.open_folder, most), output / named.folder.name)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True, help="the folder to write both models in")
    parser.add_argument("--open", type=Path, required=True, help="the folder of further open data, which may be empty")
    parser.add_argument("--device", default="cpu", help="cpu, or cuda")
    parser.add_argument("--stages", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=20, help="of each stage")
    parser.add_argument("--from-nothing", action="store_true", help="choose new units, and start from random weights")
    parser.add_argument("--labeller", default=MULTILINGUAL_LARGE.name, help="transcribes the unlabelled speech")
    parser.add_argument("--share", type=float, default=1.0, help="of the training speech, for a quick try")
    parser.add_argument("--dev-share", type=float, default=1.0, help="of the dev speech, likewise")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    logging.basicConfig(format="%(asctime)s %(message)s")
    for name in (__name__, "tools", "wfst_hybrid"):
        logging.getLogger(name).setLevel(logging.INFO)
    workspace = Workspace(arguments.work)
    build = Build(
        arguments.data,
        workspace,
        arguments.open,
        arguments.labeller,
        arguments.device,
        arguments.share,
        arguments.dev_share,
    )
    if arguments.from_nothing:
        small = build.kept("first-small", read_recipe("english").to_json(), build.first_small)
        medium = build.kept("first-medium", model_digest(small), partial(build.first_medium, small))
    else:
        small = load_model(ENGLISH_SMALL.name)
        medium = load_model(ENGLISH_MEDIUM.name)
    small, medium = build.improved([small, medium], arguments.stages, arguments.minutes)
    build.install(ENGLISH_SMALL, small, arguments.output)
    light = load_model(arguments.output / ENGLISH_SMALL.folder.name)
    build.install(ENGLISH_MEDIUM, build.tuned(replace(medium, light=light, light_share=LIGHT_SHARE)), arguments.output)


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
