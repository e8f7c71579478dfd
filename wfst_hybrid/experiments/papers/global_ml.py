"""Global maximum likelihood with trainable amplitudes, against Bourlard-Morgan and a GMM-HMM, in noise.

The paper's criterion rises with every output, so long enough training must end with outputs that say nothing. Its step
size is therefore chosen by the word errors on the dev set, and the report shows what each step did.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic import load_model
from wfst_hybrid.audio import audio_duration
from wfst_hybrid.corpus.folders import file_utterance
from wfst_hybrid.experiments.design import Setting, Variation
from wfst_hybrid.experiments.papers.claims import (
    Claim,
    accuracy_cells,
    accuracy_interval,
    findings,
    method_note,
    rate_columns,
)
from wfst_hybrid.experiments.papers.conditions import Noise
from wfst_hybrid.experiments.papers.study import Candidate, Study, Trial, run_trials, train, try_on_dev
from wfst_hybrid.experiments.plots import Plot, Series
from wfst_hybrid.experiments.report import Cell, Column, Report, Table
from wfst_hybrid.experiments.statistics import Runs
from wfst_hybrid.training import Recipe
from wfst_hybrid.training.stages import AlignStage, FramesStage, LikelihoodStage, TransitionsStage

Ascent = tuple[float, bool]  # the step size, 0 for none, and whether recognition divides the outputs by the priors

_FEATURES = ("mfcc9",)
_STEPS = (1e-6, 1e-5, 1e-4, 1e-3)
_SNRS = (30, 20, 10)
_PAPER_SNR = 20
_GMM = "GMM-HMM"
_START = "Bourlard-Morgan"
_FIXED = "fixed amplitudes"
_BY_LAYER = "amplitudes by layer"
_BY_UNIT = "amplitudes by unit"
_AMPLITUDES = {_FIXED: "fixed", "one amplitude": "shared", _BY_LAYER: "layer", _BY_UNIT: "unit"}
_PENALISED = "with an output penalty"
_LONGER = "Bourlard-Morgan, trained on"
_HEADLINE = (_START, _FIXED, _BY_UNIT, _PENALISED)
# The paper's table 1: word recognition rates, clean and at 20 dB.
_PAPER = {
    _GMM: (90.03, 69.28),
    _START: (90.20, 79.38),
    _FIXED: (94.65, 86.80),
    _BY_LAYER: (94.62, 88.33),
    _BY_UNIT: (94.83, 89.12),
}
_CLEAN_CLAIMS = (Claim("On clean speech, global training beats Bourlard-Morgan", _START, _FIXED),)
_NOISY_CLAIMS = (
    Claim("At 20 dB, Bourlard-Morgan beats the GMM-HMM", _GMM, _START),
    Claim("At 20 dB, global training beats Bourlard-Morgan", _START, _FIXED),
    Claim("At 20 dB, amplitudes add to it", _FIXED, _BY_UNIT),
    Claim("At 20 dB, global training with an output penalty, which the paper lacks, does", _START, _PENALISED),
)


def _start(study: Study) -> tuple[Recipe, LikelihoodStage]:
    """The Bourlard-Morgan system that every hybrid branches from, and the recipe's own stage after it."""
    recipe = replace(study.recipe("global-ml"), streams=_FEATURES)
    place, own = next((n, each) for n, each in enumerate(recipe.stages) if isinstance(each, LikelihoodStage))
    return replace(recipe, stages=recipe.stages[:place]), own


def _ascended(study: Study, name: str, ascent: Ascent) -> Setting:
    """The paper's training: a plain gradient step after each utterance."""
    step, over_priors = ascent
    recipe = _start(study)[0]
    if step:
        stage = LikelihoodStage(
            epochs=1, batch=1, learning_rate=step, schedule="constant", optimiser="sgd", output_penalty=0.0,
            amplitudes=_AMPLITUDES[name],  # type: ignore[arg-type]
        )  # fmt: skip
        recipe = replace(recipe, stages=(*recipe.stages, stage))
    return Setting(name, recipe, Variation() if over_priors else Variation(prior_scale=0.0))


def settings(study: Study, ascent: Ascent) -> list[Setting]:
    start, own = _start(study)
    more = FramesStage(own.epochs, own.batch, own.learning_rate, schedule=own.schedule, units="mono")
    listed = [
        Setting(_START, start),
        *(_ascended(study, name, ascent) for name in _AMPLITUDES),
        Setting(_PENALISED, replace(start, stages=(*start.stages, replace(own, amplitudes="fixed")))),
        # Frame training discards the transitions.
        Setting(_LONGER, replace(start, stages=(*start.stages, AlignStage(), more, TransitionsStage()))),
    ]
    return [each for each in listed if each.name in _HEADLINE or not study.headline]


def string_rate(runs: Runs) -> float:
    return 100 * float(np.mean(runs.errors == 0))


def _summed_outputs(study: Study, model_path: Path) -> float:
    """The mean over the dev set's frames, before any amplitude of the outputs. Posteriors would give one."""
    model = replace(load_model(model_path), prior_scale=0.0)
    return float(np.concatenate([np.exp(each).sum(axis=1) for each in study.scores(model, study.tuning_part())]).mean())


def _steps_table(study: Study, tried: Mapping[Ascent, Candidate]) -> Table:
    rows: dict[float, dict[str, Cell]] = {}
    for (step, over_priors), each in tried.items():
        if step not in rows:
            rows[step] = {"step": step, "summed_outputs": _summed_outputs(study, each.path)}
        rows[step]["over_priors" if over_priors else "bare"] = each.errors.wer
    columns = [
        Column("step", "step size", "g"),
        Column("summed_outputs", "summed outputs", ".2f"),
        Column("bare", "outputs as they are", ".1f"),
        Column("over_priors", "over the priors", ".1f"),
    ]
    note = "One epoch from Bourlard-Morgan, which is step 0, with the first seed. Posteriors would sum to 1."
    return Table("steps", "Word errors on the dev set after plain gradient ascent", columns, [*rows.values()], note)


def _collapse_finding(tried: Mapping[Ascent, Candidate], chosen: Ascent) -> str:
    step, over_priors = chosen
    longest = max(each for each in tried if each[1] == over_priors)
    outputs = "over the priors" if over_priors else "as they are"
    return (
        f"The dev set chooses a step of {step:g}, with the outputs {outputs}. "
        f"Its error rate is then {tried[chosen].errors.wer:.1f}%, against {tried[0, True].errors.wer:.1f}% for "
        f"Bourlard-Morgan, and {tried[longest].errors.wer:.1f}% with a step of {longest[0]:g}."
    )


def _row(name: str, clean: Runs, noisy: Sequence[Runs]) -> dict[str, Cell]:
    paper_clean, paper_noisy = _PAPER.get(name, (None, None))
    row: dict[str, Cell] = {"system": name, "paper_clean": paper_clean, "paper_noisy": paper_noisy}
    row |= accuracy_cells("words", clean) | {"strings": string_rate(clean)}
    for snr, runs in zip(_SNRS, noisy, strict=True):
        row |= accuracy_cells(f"words:{snr}", runs) | {f"strings:{snr}": string_rate(runs)}
    return row


def _tables(study: Study, rows: Sequence[Mapping[str, Cell]]) -> list[Table]:
    main = [
        Column("system", "system"),
        Column("paper_clean", "paper, clean", ".1f"),
        Column("paper_noisy", "paper, 20 dB", ".1f"),
        *rate_columns("words", "clean", interval=False),
        *rate_columns(f"words:{_PAPER_SNR}", "20 dB"),
        Column("summed_outputs", "summed outputs", ".2f"),
    ]
    by_snr = [Column("system", "system")]
    for kind in ("words", "strings"):
        by_snr += [Column(kind, f"{kind}, clean", ".1f"), *(Column(f"{kind}:{n}", f"{n} dB", ".1f") for n in _SNRS)]
    noise = study.noise.name if study.noise else "white"
    note = (
        f"The noise is {noise}. Every system is trained and tuned on clean speech, and the GMM-HMM needs no seed. "
        f"{method_note(study.seeds)}"
    )
    return [
        Table("words", f"Word recognition rate on {study.test.name}, in per cent", main, rows, note),
        Table("noise", "Word and string recognition rates against the signal-to-noise ratio", by_snr, rows),
    ]


def _plots(noisy: Mapping[str, Sequence[Runs]]) -> list[Plot]:
    shown = {name: each for name, each in noisy.items() if name in _PAPER}
    words = [
        Series(name, _SNRS, [100 - runs.wer for runs in each], intervals=list(map(accuracy_interval, each)))
        for name, each in shown.items()
    ]
    strings = [Series(name, _SNRS, list(map(string_rate, each))) for name, each in shown.items()]
    return [
        Plot(
            kind, f"{kind.title()} recognised in noise", "signal-to-noise ratio (dB)", f"{kind} recognised (%)", series
        )
        for kind, series in (("words", words), ("strings", strings))
    ]


def run(study: Study) -> Report:
    study.check_inputs()
    if study.noise:
        audio_duration(study.noise)  # so that a bad file fails now
    recordings = (file_utterance(study.noise),) if study.noise else ()
    tests = [study.test, *(Noise(snr, recordings).over(study.test) for snr in _SNRS)]

    ascents = [(step, over_priors) for step in (0.0, *_STEPS) for over_priors in (True, False)]
    tried = try_on_dev(study, {each: _ascended(study, _FIXED, each) for each in ascents})
    if not (moved := [each for each in tried if each[0]]):
        raise InputError("training failed at every step size")
    chosen = min(moved, key=lambda each: tried[each].errors.errors)

    gmm = Setting(_GMM, replace(study.recipe("gaussian-hmm"), streams=_FEATURES))
    hybrids = settings(study, chosen)
    baseline = train(replace(study, seeds=1), [gmm])[0]
    trained, failed = train(study, hybrids)
    systems = baseline | trained
    tested = run_trials(study, {name: Trial(each, study.tuning_part(), tests) for name, each in systems.items()})
    clean = {name: each.tests[0] for name, each in tested.items()}
    noisy = {name: each.tests[1:] for name, each in tested.items()}
    rows = [
        _row(name, clean[name], noisy[name]) | {"summed_outputs": fmean(_summed_outputs(study, p) for p in each.paths)}
        for name, each in systems.items()
    ]
    verdicts = [
        *findings(_CLEAN_CLAIMS, clean),
        *findings(_NOISY_CLAIMS, {name: each[_SNRS.index(_PAPER_SNR)] for name, each in noisy.items()}),
        _collapse_finding(tried, chosen),
    ]
    tables = [*_tables(study, rows), _steps_table(study, tried)]
    title = "Global maximum likelihood with trainable amplitudes"
    return Report(title, verdicts, tables, _plots(noisy), failed, study.details([gmm, *hybrids]))
