"""Running a recipe's stages, each cached by its inputs."""

import logging
from dataclasses import asdict, dataclass, replace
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
from wfst_hybrid.training.recipe import AlignStage, FramesStage, GmmStage, MmiStage, Recipe, describe
from wfst_hybrid.training.workspace import Workspace, digest

logger = logging.getLogger(__name__)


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
            raise InputError('the recipe trains no network: it needs a stage with method = "frames"')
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
        recipe, state = self.recipe, State(self.data.key)
        for number, stage in enumerate(recipe.stages, 1):
            logger.info("stage %d of %d: %s", number, len(recipe.stages), stage.method)
            if isinstance(stage, GmmStage | AlignStage):
                key = digest(state.key, describe(stage))
                path = self.workspace.result("alignments", key, partial(self._align, stage, state))
                state = replace(state, key=key, alignments_path=path)
            else:
                key = digest(state.key, describe(stage), recipe.streams, asdict(recipe.network), recipe.seed)
                path = self.workspace.result("model", key, partial(self._train, stage, state, key))
                self.workspace.checkpoint(key).unlink(missing_ok=True)
                state = replace(state, key=key, model_path=path)
        return state

    def _align(self, stage: GmmStage | AlignStage, state: State, path: Path) -> None:
        if isinstance(stage, GmmStage):
            save_alignments(align_with_gmm(self.data, stage, self.jobs), path)
        else:
            save_alignments(align_with_model(self.data, state.model(), self.jobs), path)

    def _train(self, stage: FramesStage | MmiStage, state: State, key: str, path: Path) -> None:
        torch = require("torch", "Training", '"wfst-hybrid[train]"')
        from wfst_hybrid.training import fitting, frames, mmi, modules

        torch.set_num_threads(self.jobs)
        data, alignments = self.data, state.alignments()
        earlier = state.model() if state.model_path else None
        objective: fitting.Objective
        if isinstance(stage, FramesStage):
            inventory = frames.choose_inventory(data, alignments, stage)
            labels = frames.frame_labels(data, alignments, inventory)
            model = frames.starting_model(data, self.recipe, stage, inventory, labels, earlier)
            objective = frames.FrameObjective(data, list(alignments), labels, model.shape, stage)
        else:
            model = state.model()
            model = replace(model, acoustic_scale=stage.acoustic_scale or model.acoustic_scale)
            objective = mmi.MmiObjective(data, alignments, model, stage)
        logger.info("%d units, %s parameters", len(model.units), f"{model.parameters:,}")
        module = modules.ModelModule(model, data.front_end, stage.dropout, self.device)
        fit = fitting.fit(module, objective, stage, int(key[:8], 16), self.workspace.checkpoint(key))
        figures = {"updates": fit.updates, "loss": fit.loss, "frame_accuracy": fit.accuracy, "seconds": fit.seconds}
        history = [*(earlier.origin["history"] if earlier else []), {"method": stage.method, **figures}]
        save_model(replace(module.to_model(), origin={"history": history}), path)

    def finished_model(self) -> Model:
        """The last stage's model, with its lexicon and a record of what it was made from."""
        model, data = self.execute().model(), self.data
        hours = float(data.lengths[~data.held_out, 0].sum() * FRAME_SHIFT / 3600)
        origin = {"data": data.key, "hours": round(hours, 2), "recipe": self.recipe.to_json(), **model.origin}
        return replace(model, lexicon=data.lexicon, origin=origin)


def train(sources: Sources, recipe: Recipe, work_folder: StrPath, jobs: int = 1, device: str = "cpu") -> Model:
    """From audio and transcripts to a model. After an interruption, the same call resumes from `work_folder`."""
    torch = require("torch", "Training", '"wfst-hybrid[train]"')
    try:
        torch.zeros(1, device=device)
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"cannot train on the device {device!r}: {str(error).splitlines()[0]}") from None
    workspace = Workspace(Path(work_folder))
    return Run(prepare(sources, recipe, workspace, jobs), recipe, workspace, jobs, device).finished_model()
