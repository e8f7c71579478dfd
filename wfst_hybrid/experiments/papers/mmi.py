"""Lattice-free MMI against frame training of the same network, with equal updates."""

from dataclasses import fields, replace

from wfst_hybrid.experiments.design import Setting
from wfst_hybrid.experiments.papers.claims import Claim, error_rate_cells, findings, method_note, rate_columns
from wfst_hybrid.experiments.papers.study import Study, Trial, run_trials, train
from wfst_hybrid.experiments.report import Cell, Column, Report, Table
from wfst_hybrid.training.stages import AlignStage, FramesStage, MmiStage, Optimisation

_START = "start"
_FRAMES = "more frame training"
_MMI = "MMI"


def settings(study: Study) -> list[Setting]:
    """Both sides go on from one network and alignment, with the same updates, batch size, rate and schedule."""
    recipe = study.recipe("mmi")
    start = recipe.stages[:-1]
    own = next(each for each in recipe.stages if isinstance(each, MmiStage))
    # The two criteria pack an epoch into slightly different numbers of batches.
    data = study.training(recipe).data
    outputs = data.lengths[~data.held_out, 0].sum() / recipe.network.stride
    own = replace(own, updates=max(1, round(own.epochs * outputs / own.batch)))
    frames = next(each for each in recipe.stages if isinstance(each, FramesStage))
    more = replace(frames, **{each.name: getattr(own, each.name) for each in fields(Optimisation)})
    before = Setting(_START, replace(recipe, stages=tuple(each for each in start if not isinstance(each, AlignStage))))
    return [
        *([] if study.headline else [before]),
        Setting(_FRAMES, replace(recipe, stages=(*start, more))),
        Setting(_MMI, replace(recipe, stages=(*start, own))),
    ]


def run(study: Study) -> Report:
    study.check_inputs()
    listed = settings(study)
    systems, failed = train(study, listed)
    trials = {name: Trial(each, study.tuning_part(), [study.test]) for name, each in systems.items()}
    runs = {name: each.tests[0] for name, each in run_trials(study, trials).items()}
    rows = [
        dict[str, Cell](system=name, updates=each.mean("updates"), seconds=each.mean("seconds"))
        | error_rate_cells("wer", runs[name])
        for name, each in systems.items()
    ]
    columns = [
        Column("system", "system"),
        Column("updates", "updates", ".0f"),
        Column("seconds", "training seconds", ".0f"),
        *rate_columns("wer", "WER"),
    ]
    table = Table("words", f"Word errors on {study.test.name}, in per cent", columns, rows, method_note(study.seeds))
    verdicts = findings([Claim("MMI beats as many updates of frame training", _FRAMES, _MMI)], runs)
    return Report("Lattice-free MMI", verdicts, [table], (), failed, study.details(listed))
