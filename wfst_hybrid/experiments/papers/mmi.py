"""Lattice-free MMI against frame training of the same network, with equal updates."""

from dataclasses import fields, replace

from wfst_hybrid.experiments.design import Setting
from wfst_hybrid.experiments.papers.claims import INTERVALS, Claim, error_rate, findings
from wfst_hybrid.experiments.papers.study import Study
from wfst_hybrid.experiments.report import Report
from wfst_hybrid.experiments.tables import Cell, Column, Table, error_cells, error_columns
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
    return [
        Setting(_START, replace(recipe, stages=tuple(each for each in start if not isinstance(each, AlignStage)))),
        Setting(_FRAMES, replace(recipe, stages=(*start, more))),
        Setting(_MMI, replace(recipe, stages=(*start, own))),
    ]


def run(study: Study) -> Report:
    study.experiment()  # checks the options, before `settings` extracts features
    listed = settings(study)
    results = study.measure(listed)
    counts = {name: each.tests[study.test.name].counts for name, each in results.measured.items()}
    verdicts = findings([Claim("MMI beats as many updates of frame training", _FRAMES, _MMI)], counts)
    if {_FRAMES, _MMI} <= counts.keys() and error_rate(counts[_FRAMES]):
        gain = 100 * (1 - error_rate(counts[_MMI]) / error_rate(counts[_FRAMES]))
        verdicts.append(f"That is {abs(gain):.1f}% {'fewer' if gain >= 0 else 'more'} word errors.")
    rows = [
        dict[str, Cell](system=name, updates=each.updates, seconds=each.training_seconds)
        | error_cells(each, results.measured.get(_FRAMES))
        for name, each in results.measured.items()
    ]
    columns = [
        Column("system", "system"),
        Column("updates", "updates", "d"),
        Column("seconds", "training seconds", ".0f"),
        *error_columns([study.test.name]),
    ]
    table = Table("words", "Word errors, in per cent", columns, rows, f"{INTERVALS} It is against {_FRAMES}.")
    return Report("Lattice-free MMI", verdicts, [table], (), results.failed, study.details(listed))
