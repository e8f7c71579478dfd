"""What balancing does to each state: its share of the frames, its duration, and the networks' entropy in it."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic import Model
from wfst_hybrid.evaluation import ErrorCounts
from wfst_hybrid.experiments.design import Condition
from wfst_hybrid.experiments.papers.study import Study
from wfst_hybrid.experiments.plots import Plot, Series
from wfst_hybrid.experiments.tables import Cell, Column, Table
from wfst_hybrid.lexicon import pronounce
from wfst_hybrid.recognizer.acoustics import Acoustics
from wfst_hybrid.search.beam_search import force_align

Labels = dict[int, np.ndarray]  # by utterance: the state of each frame


def reference_labels(study: Study, aligner: Model, condition: Condition) -> Labels:
    """By forced alignment. An utterance that can't be pronounced or aligned is absent."""
    acoustics = Acoustics(aligner)
    labels = {}
    words = [word for each in condition.utterances for word in each.words or ()]
    spoken = pronounce(words, acoustics.lexicon, aligner.inventory.lexicon_phones)
    for number, (each, scores) in enumerate(zip(condition.utterances, study.scores(aligner, condition), strict=True)):
        with contextlib.suppress(InputError):
            graph = acoustics.compiler.transcript_graph(each.words or (), spoken.entries)
            columns, _, times = force_align(graph, scores, aligner.acoustic_scale).units()
            labels[number] = np.repeat(columns, np.diff(times))
    if not labels:
        raise InputError("no utterance could be aligned with its transcript", condition.name)
    return labels


@dataclass(frozen=True)
class FrameFigures:
    errors: Sequence[ErrorCounts]  # for each utterance, with frames in the place of words
    entropies: np.ndarray  # in bits: the posteriors' mean entropy in each state; NaN for a state that never occurs


def frame_figures(study: Study, model: Model, labels: Labels) -> FrameFigures:
    """On the test set."""
    posteriors = study.scores(replace(model, prior_scale=0.0), study.test)
    units = len(model.units)
    wrong = {number: int((posteriors[number].argmax(axis=1) != wanted).sum()) for number, wanted in labels.items()}
    rows = np.concatenate([posteriors[number] for number in labels])
    states = np.concatenate(list(labels.values()))
    bits = -(np.exp(rows) * rows).sum(axis=1) / np.log(2)
    frames = np.bincount(states, minlength=units)
    entropies = np.bincount(states, bits, units) / np.where(frames, frames, np.nan)
    return FrameFigures([ErrorCounts(len(labels[number]), count) for number, count in wrong.items()], entropies)


def state_report(
    models: Mapping[str, Model], figures: Mapping[str, FrameFigures], durations: Mapping[str, float]
) -> tuple[Table, list[Plot]]:
    """States are ranked by their frames in the first model's training set."""
    first = next(iter(models.values()))
    order = np.argsort(-first.log_priors, kind="stable")
    units = [first.units[each] for each in order]
    ranks = range(1, len(order) + 1)
    shares = {name: 100 * np.exp(model.log_priors[order].astype(float)) for name, model in models.items()}
    entropies = {name: figures[name].entropies[order] for name in models}
    lengths = np.array([1000 * durations.get(unit, np.nan) for unit in units])
    cells = {
        Column("milliseconds", "mean ms", ".0f"): lengths,
        **{Column(f"share:{name}", f"{name}: % of frames", ".2f"): each for name, each in shares.items()},
        **{Column(f"entropy:{name}", f"{name}: bits", ".2f"): each for name, each in entropies.items()},
    }
    rows: list[dict[str, Cell]] = [
        {"rank": n + 1, "state": unit, **{c.key: float(row[n]) for c, row in cells.items() if not np.isnan(row[n])}}
        for n, unit in enumerate(units)
    ]
    columns = [Column("rank", "rank", "d"), Column("state", "state"), *cells]
    table = Table("states", "Training frames, durations and test-set entropy by state", columns, rows, appendix=True)

    def plot(name: str, title: str, y_label: str, values: Mapping[str, np.ndarray]) -> Plot:
        series = [Series(label, ranks, each.tolist(), "points") for label, each in values.items()]
        return Plot(name, title, "state, from the commonest to the rarest", y_label, series)

    return table, [
        plot("frames", "Training frames by state", "log₁₀ of % of frames", {n: np.log10(s) for n, s in shares.items()}),
        plot("durations", "Mean duration by state", "milliseconds", {"duration": lengths}),
        plot("entropy", "Mean entropy of the posteriors by state", "bits", entropies),
    ]
