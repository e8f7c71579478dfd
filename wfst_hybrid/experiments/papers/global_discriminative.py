"""Global discriminative training, by phone recognition with a phone bigram."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, replace
from functools import partial
from statistics import fmean
from typing import Any

import numpy as np

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic import Model
from wfst_hybrid.acoustic.description import describe
from wfst_hybrid.decoding.graphs import GraphCache
from wfst_hybrid.evaluation import ErrorCounts, count_errors, fold_timit
from wfst_hybrid.experiments.design import Condition, Setting
from wfst_hybrid.experiments.papers.claims import Claim, accuracy_cells, findings, method_note, rate_columns
from wfst_hybrid.experiments.papers.study import Study
from wfst_hybrid.experiments.report import Cell, Column, Report, Table
from wfst_hybrid.experiments.statistics import Runs
from wfst_hybrid.graph.compiler import HclgCompiler
from wfst_hybrid.graph.stored import Graph
from wfst_hybrid.graph.units import SILENCE
from wfst_hybrid.lexicon import Lexicon, pronounce
from wfst_hybrid.training.stages import BestPathStage
from wfst_hybrid.training.tuning import climb, decode_all

logger = logging.getLogger(__name__)

_BASELINE = "frame training"
_NETWORK = "global, network only"
_BOTH = "global, with transitions"
_PAPER = {_BASELINE: (72.79, 69.52), _BOTH: (73.94, 70.30)}  # correct and accuracy on TIMIT, with 39 phones
_CLAIMS = (
    Claim("Discriminative training raises phone accuracy", _BASELINE, _BOTH),
    Claim("Training the transitions adds to it", _NETWORK, _BOTH),
)
_FIRST_SCALE = 0.7
_TIMIT_SILENCE = "h#"


@dataclass(frozen=True)
class Outcomes:
    """The errors in each test utterance, at the settings that were tuned on the dev set."""

    counts: Sequence[ErrorCounts]
    acoustic_scale: float
    word_penalty: float

    def to_json(self) -> dict[str, Any]:
        return {**vars(self), "counts": [astuple(each) for each in self.counts]}

    @classmethod
    def from_json(cls, value: dict[str, Any]) -> "Outcomes":
        return cls(**{**value, "counts": [ErrorCounts(*each) for each in value["counts"]]})


def _has_timit_phones(study: Study) -> bool:
    return any(_TIMIT_SILENCE in (each.words or ()) for each in study.sources.utterances)


def _with_phones_as_words(study: Study) -> Study:
    corpora = (study.sources.utterances, study.dev.utterances, study.test.utterances)
    phones = sorted({phone for utterances in corpora for each in utterances for phone in each.words or ()})
    return replace(study, sources=replace(study.sources, lexicon=Lexicon({phone: [(phone,)] for phone in phones})))


def _references(model: Model, condition: Condition) -> tuple[Condition, list[list[str]]]:
    """The utterances that can be pronounced, and their words' first pronunciations, which favour no system."""
    words = [word for each in condition.utterances for word in each.words or ()]
    entries = pronounce(words, GraphCache(describe(model)).lexicon).entries
    kept = [each for each in condition.utterances if entries.keys() >= set(each.words or ())]
    if not kept:
        raise InputError("no utterance can be pronounced", condition.name)
    if left_out := len(condition.utterances) - len(kept):
        logger.warning("%s: left out, for want of a pronunciation: %d utterances", condition.name, left_out)
    phones = [[phone for word in each.words or () for phone in entries[word][0].phones] for each in kept]
    return replace(condition, utterances=kept), phones


def phone_errors(reference: Sequence[str], heard: Sequence[str], is_timit: bool) -> ErrorCounts:
    """The graph's optional pauses don't count. TIMIT's own silences do, after folding to 39 phones."""
    spoken = [[phone for phone in phones if phone != SILENCE] for phones in (reference, heard)]
    return count_errors(*(map(fold_timit, spoken) if is_timit else spoken))


def _recognise(study: Study, setting: Setting) -> Outcomes:
    """Train, tune the scale and the phone penalty on the dev set, and count the test set's phone errors."""
    from wfst_hybrid.training.criteria.sequences import phone_bigram

    training = study.training(setting.recipe, setting.repeat)
    is_timit = _has_timit_phones(study)
    state = training.execute()
    model = replace(state.model(), lexicon=training.data.lexicon)

    def measure() -> Outcomes:
        sentences = (each.phones for number, each in state.alignments().items() if not training.data.held_out[number])
        phones = model.inventory.lexicon_phones
        loop = HclgCompiler(model.inventory, model.topology).phone_graph(phone_bigram(sentences, phones))
        graph = Graph(loop, phones, model.units, loop, None)

        def errors(
            scores: list[np.ndarray], wanted: list[list[str]], scale: float, penalty: float
        ) -> list[ErrorCounts]:
            settings = study.settings(scale, penalty)
            pairs = zip(wanted, decode_all(graph, scores, settings, study.jobs), strict=True)
            return [phone_errors(*pair, is_timit) for pair in pairs]

        dev, test = (
            partial(errors, study.scores(model, kept), references)
            for kept, references in (_references(model, each) for each in (study.tuning_part(), study.test))
        )
        tuned = climb(lambda scale, penalty: sum(dev(scale, penalty), ErrorCounts()), _FIRST_SCALE, 0.0)
        return Outcomes(test(tuned.acoustic_scale, tuned.word_penalty), tuned.acoustic_scale, tuned.word_penalty)

    inputs = [state.key, study.dev.key, study.test.key, asdict(study.search)]
    return Outcomes.from_json(study.remembered("phones", inputs, lambda: measure().to_json()))


def run(study: Study) -> Report:
    study = _with_phones_as_words(study) if _has_timit_phones(study) else study
    recipe = study.recipe("global-discriminative")
    start = recipe.stages[:-1]
    own = next(each for each in recipe.stages if isinstance(each, BestPathStage))
    listed = [
        Setting(_BASELINE, replace(recipe, stages=start)),
        Setting(_NETWORK, replace(recipe, stages=(*start, replace(own, transitions=False)))),
        Setting(_BOTH, recipe),
    ]
    listed = [each for each in listed if each.name in _PAPER or not study.headline]
    repeats = range(study.seeds)
    settings = {(each.name, repeat): replace(each, repeat=repeat) for repeat in repeats for each in listed}
    outcomes = study.map(partial(_recognise, study), settings, own_process=True)
    runs = {}
    rows: list[dict[str, Cell]] = []
    for name in (each.name for each in listed):
        own_outcomes = [outcomes[name, repeat] for repeat in repeats]
        runs[name] = Runs([each.counts for each in own_outcomes])
        totals = [sum(each.counts, ErrorCounts()) for each in own_outcomes]
        correct, accuracy = _PAPER.get(name, (None, None))
        rows.append(
            {
                "system": name,
                "paper_correct": correct,
                "paper_accuracy": accuracy,
                "correct": fmean(100 * each.correct / each.words for each in totals),
                **accuracy_cells("accuracy", runs[name]),
                "phones": totals[0].words,
                "scale": fmean(each.acoustic_scale for each in own_outcomes),
                "penalty": fmean(each.word_penalty for each in own_outcomes),
            }
        )
    columns = [
        Column("system", "system"),
        Column("paper_correct", "paper, correct", ".1f"),
        Column("paper_accuracy", "paper, accuracy", ".1f"),
        Column("correct", "correct", ".1f"),
        *rate_columns("accuracy", "accuracy"),
        Column("phones", "phones", ",d"),
        Column("scale", "scale", ".2f"),
        Column("penalty", "penalty", ".1f"),
    ]
    scored = "TIMIT's labels, folded to 39" if _has_timit_phones(study) else "each word's first pronunciation"
    note = f"The reference is {scored}. Accuracy counts insertions, and correct does not. {method_note(study.seeds)}"
    table = Table("phones", f"Phone recognition on {study.test.name}, in per cent", columns, rows, note)
    verdicts = findings([each for each in _CLAIMS if each.worse in runs], runs)
    return Report("Global discriminative training", verdicts, [table], details=study.details(listed))
