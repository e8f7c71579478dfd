"""Global maximum likelihood with trainable amplitudes, against Bourlard-Morgan and a GMM-HMM, in noise."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from wfst_hybrid.acoustic import load_model
from wfst_hybrid.audio import audio_duration
from wfst_hybrid.corpus.folders import file_utterance
from wfst_hybrid.experiments.design import Setting
from wfst_hybrid.experiments.papers.claims import (
    INTERVAL_COLUMNS,
    INTERVALS,
    Claim,
    Counts,
    accuracy_cells,
    accuracy_interval,
    error_rate,
    findings,
)
from wfst_hybrid.experiments.papers.noise import Noise
from wfst_hybrid.experiments.papers.study import Study
from wfst_hybrid.experiments.plots import Plot, Series
from wfst_hybrid.experiments.report import Report
from wfst_hybrid.experiments.tables import Cell, Column, Table
from wfst_hybrid.training.stages import AlignStage, FramesStage, LikelihoodStage, TransitionsStage

_SNRS = (30, 20, 10)
_PAPER_SNR = 20
_GMM = "GMM-HMM"
_START = "Bourlard-Morgan"
_LONGER = "Bourlard-Morgan, trained on"
_PLAIN = "plain criterion"
_AMPLITUDES = {
    "fixed": "fixed amplitudes", "shared": "one amplitude", "layer": "amplitudes by layer", "unit": "amplitudes by unit"
}  # fmt: skip
# The paper's table 1: word recognition rates, clean and at 20 dB.
_PAPER = {
    _GMM: (90.03, 69.28),
    _START: (90.20, 79.38),
    _AMPLITUDES["fixed"]: (94.65, 86.80),
    _AMPLITUDES["layer"]: (94.62, 88.33),
    _AMPLITUDES["unit"]: (94.83, 89.12),
}
_CLAIMS = (
    Claim("At 20 dB, Bourlard-Morgan beats the GMM-HMM", _GMM, _START),
    Claim("At 20 dB, global training beats Bourlard-Morgan", _START, _AMPLITUDES["fixed"]),
    Claim("At 20 dB, it beats as many more epochs of frame training", _LONGER, _AMPLITUDES["fixed"]),
    Claim("At 20 dB, amplitudes add to it", _AMPLITUDES["fixed"], _AMPLITUDES["unit"]),
)


def settings(study: Study) -> list[Setting]:
    """Every hybrid branches from the same Bourlard-Morgan system, and has Baum-Welch transitions."""
    recipe = study.recipe("global-ml")
    place, own = next((n, each) for n, each in enumerate(recipe.stages) if isinstance(each, LikelihoodStage))
    start = recipe.stages[:place]
    fixed = replace(own, amplitudes="fixed")
    more = FramesStage(own.epochs, own.batch, own.learning_rate, own.schedule, units="mono")
    branches = {
        _LONGER: (AlignStage(), more, TransitionsStage()),  # frame training discards the transitions
        _PLAIN: (replace(fixed, output_penalty=0.0),),
        **{name: (replace(own, amplitudes=sharing),) for sharing, name in _AMPLITUDES.items()},  # type: ignore[arg-type]
    }
    return [
        Setting(_GMM, study.recipe("gaussian-hmm")),
        Setting(_START, replace(recipe, stages=start)),
        *(Setting(name, replace(recipe, stages=(*start, *own))) for name, own in branches.items()),
    ]


def string_rate(counts: Counts) -> float:
    return 100 * sum(not each.errors for each in counts) / len(counts)


def _summed_outputs(study: Study, model_path: Path) -> float:
    """The mean over the dev set's frames, before any amplitude of the outputs. Posteriors would give one."""
    model = replace(load_model(model_path), prior_scale=0.0)
    return float(np.concatenate([np.exp(each).sum(axis=1) for each in study.scores(model, study.dev)]).mean())


def run(study: Study) -> Report:
    if study.noise:
        audio_duration(study.noise)  # so that a bad file fails now
    recordings = (file_utterance(study.noise),) if study.noise else ()
    noisy = {snr: Noise(snr, recordings).over(study.test) for snr in _SNRS}
    listed = settings(study)
    results = study.measure(listed, list(noisy.values()))
    rows: list[dict[str, Cell]] = []
    curves = []
    at_paper_snr = {}
    for name, measured in results.measured.items():
        clean = measured.tests[study.test.name].counts
        counts = [measured.tests[c.name].counts for c in noisy.values()]
        at_paper_snr[name] = counts[_SNRS.index(_PAPER_SNR)]
        paper_clean, paper_noisy = _PAPER.get(name, (None, None))
        rates = [100 - error_rate(each) for each in counts]
        rows.append(
            {
                "system": name,
                "paper_clean": paper_clean,
                "paper_noisy": paper_noisy,
                "words": 100 - error_rate(clean),
                "strings": string_rate(clean),
                **accuracy_cells(at_paper_snr[name]),
                **{f"words:{snr}": rate for snr, rate in zip(_SNRS, rates, strict=True)},
                **{f"strings:{snr}": string_rate(each) for snr, each in zip(_SNRS, counts, strict=True)},
                "summed_outputs": _summed_outputs(study, measured.model_path),
            }
        )
        if name in _PAPER:
            words = Series(name, _SNRS, rates, intervals=list(map(accuracy_interval, counts)))
            curves.append((words, Series(name, _SNRS, list(map(string_rate, counts)))))
    main = [
        Column("system", "system"),
        Column("paper_clean", "paper, clean", ".1f"),
        Column("paper_noisy", "paper, 20 dB", ".1f"),
        Column("words", "clean", ".1f"),
        Column("accuracy", "20 dB", ".1f"),
        *INTERVAL_COLUMNS,
        Column("summed_outputs", "summed outputs", ".2f"),
    ]
    by_snr = [Column("system", "system")]
    for kind in ("words", "strings"):
        by_snr += [Column(kind, f"{kind}, clean", ".1f"), *(Column(f"{kind}:{n}", f"{n} dB", ".1f") for n in _SNRS)]
    noise = study.noise.name if study.noise else "white"
    note = f"The noise is {noise}. Every system is trained and tuned on clean speech. {INTERVALS}"
    tables = [
        Table("words", f"Word recognition rate on {study.test.name}, in per cent", main, rows, note),
        Table("noise", "Word and string recognition rates against the signal-to-noise ratio", by_snr, rows),
    ]
    plots = [
        Plot(kind, f"{kind.title()} recognised in noise", "signal-to-noise ratio (dB)", "recognition rate (%)", series)
        for kind, series in zip(("words", "strings"), zip(*curves, strict=True), strict=False)
    ]
    title = "Global maximum likelihood with trainable amplitudes"
    return Report(title, findings(_CLAIMS, at_paper_snr), tables, plots, results.failed, study.details(listed))
