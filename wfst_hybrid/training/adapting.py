"""What going on from a model needs besides the stages: a guard against forgetting, and a verdict."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfst_hybrid.acoustic import Model
from wfst_hybrid.acoustic.network import Network
from wfst_hybrid.corpus import Utterance
from wfst_hybrid.evaluation import ErrorCounts, count_errors
from wfst_hybrid.lm import train_ngrams
from wfst_hybrid.parallel import ordered_map
from wfst_hybrid.recognizer import Recognizer
from wfst_hybrid.text import normalise

logger = logging.getLogger(__name__)


def retaining(start: Model, adapted: Model, share: float) -> Model:
    """The weights moved a `share` of the way back. That keeps most of what was learnt, and undoes most forgetting."""

    def between(old: Sequence[np.ndarray], new: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
        return tuple(share * before + (1 - share) * after for before, after in zip(old, new, strict=True))

    networks = tuple(
        Network(new.kinds, between(old.weights, new.weights), between(old.biases, new.biases))
        for old, new in zip(start.networks, adapted.networks, strict=True)
    )
    return replace(adapted, networks=networks, log_priors=between([start.log_priors], [adapted.log_priors])[0])


def report_change(
    start: Model, adapted: Model, held_out: Sequence[Utterance], transcripts: Sequence[Sequence[str]], jobs: int
) -> None:
    """Log the word errors before and after: in dictation for English, else with a bigram of `transcripts`."""
    is_english = adapted.language == "en" and adapted.lexicon is None
    lm = None if is_english else train_ngrams(transcripts, order=2)
    graph = Recognizer(lm=lm, model=adapted, guess=None if is_english else True).graph

    def comparable(words: Sequence[str]) -> list[str]:
        return normalise(" ".join(words)).split() if is_english else list(words)

    def errors(model: Model) -> ErrorCounts:
        recognizer = Recognizer(graph=graph, model=model, posteriors=False)
        results = ordered_map(recognizer.transcribe, held_out, jobs)
        pairs = zip(held_out, results, strict=True)
        counts = (count_errors(comparable(each.words or ()), comparable(heard.text.split())) for each, heard in pairs)
        return sum(counts, ErrorCounts())

    before = errors(start)
    after = errors(adapted)
    logger.info(
        "word errors on %d held-out utterances: %.1f%% before, %.1f%% after", len(held_out), before.wer, after.wer
    )
    if after.errors >= before.errors:
        logger.warning("adapting did not help on the held-out utterances; keep the earlier model, or add speech")
