"""Saving what each run recognised, for analyses of one's own."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from wfst_hybrid._base.files import write_text
from wfst_hybrid.experiments.design import Experiment
from wfst_hybrid.experiments.report import file_name
from wfst_hybrid.experiments.seeds import Repeats


def write_hypotheses(experiment: Experiment, measured: Mapping[str, Repeats], folder: Path) -> None:
    """Write `hypotheses/SET/SETTING-seed-N.txt`, and `reference.txt` beside them. A line is an ID and its words."""
    conditions = [experiment.dev, *experiment.tests]
    places = [folder / "hypotheses" / name for name in _distinct_file_names(each.name for each in conditions)]
    for condition, place in zip(conditions, places, strict=True):
        _write(place / "reference.txt", {each.id: " ".join(each.words or ()) for each in condition.utterances})
    for name, repeats in zip(_distinct_file_names(measured), measured.values(), strict=True):
        for seed, run in repeats.by_seed.items():
            sets = [run.dev, *(run.tests[each.name] for each in experiment.tests)]
            for decoded, place in zip(sets, places, strict=True):
                _write(place / f"{name}-seed-{seed}.txt", decoded.hypotheses)


def _distinct_file_names(names: Iterable[str]) -> Sequence[str]:
    """The dev set may be named as a test set is, and some file systems ignore case."""
    taken: list[str] = []
    for name in names:
        candidate = file_name(name) or "set"
        while candidate.casefold() in map(str.casefold, taken):
            candidate += "-2"
        taken.append(candidate)
    return taken


def _write(path: Path, transcripts: Mapping[str, str]) -> None:
    write_text(path, "".join(f"{name} {words}".rstrip() + "\n" for name, words in transcripts.items()))
