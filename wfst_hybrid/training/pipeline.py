"""Running a recipe's stages, each cached by its inputs."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from wfst_hybrid.acoustic import Model, load_model, save_model
from wfst_hybrid.errors import InputError
from wfst_hybrid.features import FRAME_SHIFT
from wfst_hybrid.files import StrPath
from wfst_hybrid.optional import require
from wfst_hybrid.training.alignments import Alignments, align_with_model, load_alignments, save_alignments
from wfst_hybrid.training.data import Sources, TrainingData, prepare
from wfst_hybrid.training.gmm import align_with_gmm
from wfst_hybrid.training.recipe import Recipe
from wfst_hybrid.training.segmenting import segment_by_durations
from wfst_hybrid.training.stages import (
    AlignStage,
    GmmStage,
    ModelStage,
    Optimisation,
    SegmentStage,
    Stage,
    UnitChoice,
    ViterbiStage,
    describe,
    key_settings,
)
from wfst_hybrid.training.workspace import Workspace, digest

logger = logging.getLogger(__name__)

_NO_MODEL = 'the recipe makes no model: it needs a stage with method = "frames", "count" or "mixtures"'


@dataclass(frozen=True)
class State:
    """Where the latest results are, and the key of the stage that made the last of them."""

    key: str
    alignments_path: Path | None = None
    model_path: Path | None = None

    def alignments(self) -> Alignments:
        if self.alignments_path is None:
            raise InputError("this stage needs an alignment, and no earlier stage makes one")
        return load_alignments(self.alignments_path)

    def model(self) -> Model:
        if self.model_path is None:
            raise InputError(_NO_MODEL)
        return load_model(self.model_path)


@dataclass(frozen=True)
class Run:
    """One recipe on one set of data."""

    data: TrainingData
    recipe: Recipe
    workspace: Workspace
    jobs: int = 1
    device: str = "cpu"

    def execute(self) -> State:
        """Run the stages whose results the workspace lacks."""
        stages, state = self.recipe.stages, State(self.data.key)
        for number, stage in enumerate(stages):
            logger.info("stage %d of %d: %s", number + 1, len(stages), stage.method)
            state = self._advance(state, stage, stages[number - 1])
        return state

    def _advance(self, state: State, stage: Stage, before: Stage) -> State:
        if isinstance(stage, ViterbiStage):
            rounds = [state]
            for _ in range(stage.rounds):
                rounds.append(self._advance(self._advance(rounds[-1], AlignStage(), before), before, before))
            return max(rounds, key=lambda each: each.model().origin["history"][-1]["frame_accuracy"])
        if isinstance(stage, GmmStage | SegmentStage | AlignStage):
            key = digest(state.key, describe(stage))
            path = self.workspace.result("alignments", key, partial(self._align, stage, state))
            return replace(state, key=key, alignments_path=path)
        recipe = self.recipe
        key = digest(state.key, describe(stage), recipe.streams, key_settings(recipe.network), recipe.seed)
        path = self.workspace.result("model", key, partial(self._train, stage, state, key))
        self.workspace.checkpoint(key).unlink(missing_ok=True)
        return replace(state, key=key, model_path=path)

    def _align(self, stage: GmmStage | SegmentStage | AlignStage, state: State, path: Path) -> None:
        match stage:
            case GmmStage():
                alignments = align_with_gmm(self.data, stage, self.jobs)
            case SegmentStage():
                alignments = segment_by_durations(self.data)
            case AlignStage():
                alignments = align_with_model(self.data, state.model(), self.jobs)
        save_alignments(alignments, path)

    def _train(self, stage: ModelStage, state: State, key: str, path: Path) -> None:
        require("torch", "Training", '"wfst-hybrid[train]"').set_num_threads(self.jobs)
        from wfst_hybrid.training.estimating import Estimator

        earlier, checkpoint = state.model() if state.model_path else None, self.workspace.checkpoint(key)
        history = earlier.origin["history"] if earlier else []
        # Not from the key, which changes when a corpus is copied or moved.
        seed = int(digest(describe(stage), self.recipe.seed, len(history))[:8], 16)
        estimator = Estimator(self.data, self.recipe, state.alignments(), seed, checkpoint, self.jobs, self.device)
        if isinstance(stage, UnitChoice):
            model, fit = estimator.from_labels(stage, earlier)
        else:
            model, fit = estimator.refine(stage, state.model())
        figures = {"updates": fit.updates, "loss": fit.loss, "frame_accuracy": fit.accuracy, "seconds": fit.seconds}
        history = [*history, {"method": stage.method, **figures}]
        save_model(replace(model, origin={"history": history}), path)

    def finished_model(self) -> Model:
        """The last stage's model, with its lexicon and a record of what it was made from."""
        model, data = self.execute().model(), self.data
        hours = float(data.lengths[~data.held_out, 0].sum() * FRAME_SHIFT / 3600)
        origin = {"data": data.key, "hours": round(hours, 2), "recipe": self.recipe.to_json(), **model.origin}
        int8 = any(isinstance(stage, Optimisation) and stage.int8 for stage in self.recipe.stages)
        return replace(model, lexicon=data.lexicon, int8=int8, origin=origin)


def check_device(device: str) -> None:
    """Fail now, rather than after the features and the GMM, if torch is absent or can't use the device."""
    torch = require("torch", "Training", '"wfst-hybrid[train]"')
    try:
        torch.zeros(1, device=device)
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"cannot train on the device {device!r}: {str(error).splitlines()[0]}") from None


def train(sources: Sources, recipe: Recipe, work_folder: StrPath, jobs: int = 1, device: str = "cpu") -> Model:
    """From audio and transcripts to a model. After an interruption, the same call resumes from `work_folder`."""
    if not any(isinstance(stage, UnitChoice) for stage in recipe.stages):
        raise InputError(_NO_MODEL)
    check_device(device)
    workspace = Workspace(Path(work_folder))
    return Run(prepare(sources, recipe, workspace, jobs), recipe, workspace, jobs, device).finished_model()
