"""Measuring every setting, here or on a cluster. One that fails loses no other."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from wfst_hybrid._base.cluster import cluster_map
from wfst_hybrid._base.errors import WfstHybridError
from wfst_hybrid._base.files import StrPath
from wfst_hybrid.audio import audio_duration
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.experiments.design import Experiment, Setting
from wfst_hybrid.experiments.measurements import Measurement, Results
from wfst_hybrid.experiments.stages import Stages
from wfst_hybrid.grammar import find_grammar, read_grammar
from wfst_hybrid.training.workspace import Workspace

logger = logging.getLogger(__name__)


def run_experiment(
    experiment: Experiment, work_folder: StrPath, jobs: int = 1, device: str = "cpu", scheduler: str | None = None
) -> Results:
    """Compute what `work_folder` lacks, with `jobs` cores for each setting, here or on the Dask `scheduler`."""
    experiment = _with_absolute_paths(experiment)
    check_inputs(experiment)
    attempt = partial(_attempt, Stages(experiment, Workspace(Path(work_folder).absolute()), jobs, device))
    settings = experiment.settings
    outcomes: Iterable[Measurement | Exception]
    if scheduler is None:
        outcomes = map(attempt, settings)
    else:
        outcomes = cluster_map(scheduler, attempt, settings, own_process=True)
    measured = {}
    failed = {}
    for number, (setting, outcome) in enumerate(zip(settings, outcomes, strict=True), 1):
        place = f"setting {number} of {len(settings)}, {setting.name}"
        if isinstance(outcome, Exception):
            failed[setting.name] = str(outcome)
            logger.error("%s: %s", place, outcome)
        else:
            measured[setting.name] = outcome
            logger.info("%s: %.2f%% word errors on %s", place, outcome.dev.wer, experiment.dev.name)
    return Results(measured, failed)


def _attempt(stages: Stages, setting: Setting) -> Measurement | WfstHybridError:
    logger.info("setting: %s", setting.name)
    try:
        return stages.measure(setting)
    except WfstHybridError as error:
        return WfstHybridError(str(error))
    except Exception as error:  # such as running out of memory
        logger.debug("%s failed", setting.name, exc_info=True)
        return WfstHybridError(f"{type(error).__name__}: {error}")


def check_inputs(experiment: Experiment) -> None:
    """Find now what would otherwise fail every setting, each after its training."""
    from wfst_hybrid.lm import read_arpa

    if experiment.lm:
        read_arpa(experiment.lm)
    if experiment.grammar:
        read_grammar(experiment.grammar)
    conditions = (experiment.dev, *experiment.tests)
    for recording in sorted({u.recording for each in conditions for u in each.utterances if u.command is None}):
        audio_duration(recording)
    trained = {each.fingerprint for each in experiment.sources.utterances}
    for condition in conditions:
        if seen := sum(each.fingerprint in trained for each in condition.utterances):
            logger.warning("%s shares %d utterances with the training set", condition.name, seen)


def _with_absolute_paths(experiment: Experiment) -> Experiment:
    """A worker may run in another folder."""

    def absolute(utterances: Sequence[Utterance]) -> list[Utterance]:
        return [replace(each, recording=each.recording.absolute()) for each in utterances]

    sources = experiment.sources
    conditions = (experiment.dev, *experiment.tests)
    dev, *tests = (replace(each, utterances=absolute(each.utterances)) for each in conditions)
    noises = [Path(each).absolute() for each in sources.noises]
    return replace(
        experiment,
        sources=replace(sources, utterances=absolute(sources.utterances), dev=absolute(sources.dev), noises=noises),
        dev=dev,
        tests=tests,
        lm=Path(experiment.lm).absolute() if experiment.lm else None,
        grammar=Path(find_grammar(experiment.grammar)).absolute() if experiment.grammar else None,
    )
