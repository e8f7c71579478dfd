"""What users get with no options. The bounds catch a broken model or search, not a slightly worse one."""

from pathlib import Path

from wfst_hybrid import Recognizer
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.evaluation import ErrorCounts, count_errors

CLIPS = Path(__file__).parents[1] / "clips"
SENTENCE = "the old man walked slowly down the road to the river"


def test_the_command_takes_dictation(cli):
    outcome = cli("transcribe", CLIPS / "sentence.flac")
    name, *words = outcome.out.lower().split()
    assert (outcome.status, name) == (0, "sentence")
    assert count_errors(SENTENCE.split(), words).errors <= 2


def test_the_error_rate_on_real_speech(corpora):
    recognizer = Recognizer()
    total = ErrorCounts()
    for utterance in read_corpus(corpora / "data/read-speech/dev-5k")[::12]:
        total += count_errors(utterance.words, recognizer.transcribe(utterance).text.upper().split())
    assert total.words > 200
    assert total.wer < 20
