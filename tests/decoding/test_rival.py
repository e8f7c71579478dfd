"""Near misses, negations and fillers: in speech, and in the scores of a model that is sure of each letter."""

import pickle
import string
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

from wfst_hybrid import Decoder, Recognizer
from wfst_hybrid.acoustic import load_model
from wfst_hybrid.decoding.wording import wording_of
from wfst_hybrid.grammar import grammar_from_phrases, grammar_from_text
from wfst_hybrid.lexicon import Lexicon

CLIPS = Path(__file__).parents[1] / "clips"
LETTERS = ["<blank>", "|", "'", *string.ascii_lowercase]


def abnf(body):
    return grammar_from_text(f"#ABNF 1.0;\nlanguage en-US; root $s; $s = {body};")


def spoken(body, clip, **options):
    return Recognizer(abnf(body), **options).transcribe(CLIPS / f"{clip}.flac")


def scores_of(text, units=LETTERS):
    frames = [unit for letter in text for unit in (letter.replace(" ", "|"), *["<blank>"] * 4)]
    columns = [units.index(unit) for unit in ["<blank>"] * 10 + frames + ["<blank>"] * 10]
    return np.where(np.eye(len(units))[columns], 0.0, -9.0)


def spelled(body, text, **options):
    return Decoder(LETTERS, grammar=abnf(body), **options).decode(scores_of(text))


@pytest.mark.parametrize(
    ("body", "clip"),
    [
        ("unlock the front door", "dont"),
        ("lock the door", "unlock"),
        ("turn off the kitchen light", "light"),
        ("call mary", "call"),
        ("four seven two", "digits"),
        ("play $GARBAGE", "sentence"),
        ("$<builtin:digits?length=6>", "digits"),
        ("$GARBAGE $<builtin:boolean> $GARBAGE", "sentence"),
        ("$GARBAGE (correct | wrong) $GARBAGE", "not-correct"),
    ],
)
def test_a_near_miss_is_rejected(body, clip):
    assert spoken(body, clip).rejected


def test_a_question_is_no_command(english_medium):
    assert spoken("turn on the oven", "who", model=english_medium).rejected


@pytest.mark.parametrize(("body", "clip"), [("set it to fifty percent", "fifteen"), ("turn on the oven", "who-turned")])
def test_an_opposite_counts_though_the_rival_mishears_its_neighbours(body, clip):
    assert spoken(body, clip, threshold=0).confidence == 0


def test_skip_words_do_not_hide_a_misheard_negation(english_medium):
    templates = """{"language": "en", "skip_words": ["i want"],
        "intents": {"Unlock": {"data": [{"sentences": ["unlock the front door"]}]}}}"""
    recognizer = Recognizer(grammar_from_text(templates), model=english_medium)
    assert recognizer.transcribe(CLIPS / "dont-mumbled.flac").rejected


def test_a_negation_has_no_confidence_and_is_heard():
    result = spoken("unlock the front door", "dont", threshold=0.01)
    assert (result.confidence, result.heard) == (0, "don't unlock the front door")
    assert spoken("[don't] unlock the front door", "dont").text == "don't unlock the front door"


def test_a_piece_of_the_grammars_own_word_is_no_negation():
    english = wording_of("en")
    assert not english.negates(["nevermind"], ["never", "been"])
    assert not english.negates(["cappuccino"], ["capital", "no"])
    assert english.negates(["cappuccino"], ["not", "capital"])
    assert spelled("cappuccino", "no cappuccino").confidence == 0


def test_fillers_are_no_digits_and_do_no_harm():
    assert spoken("$<builtin:number> dollars", "um").text == "eighty dollars"


def test_a_correction_gives_its_last_value_or_none():
    assert spoken("$<builtin:currency>", "correction").value in ("USD60.00", None)


def test_the_confidence_is_the_same_without_posteriors():
    body = "turn (on | off) the (kitchen | chicken) light"
    assert spoken(body, "light").confidence == spoken(body, "light", posteriors=False).confidence


def test_a_model_without_weights_for_the_rival_is_safe_too():
    model = load_model()
    model = replace(model, calibration=replace(model.calibration, meaning=None))
    assert spoken("turn on the kitchen light", "light", model=model).confidence > 0.8
    assert spoken("lock the door", "unlock", model=model).rejected


def test_a_stored_graph_in_another_process_has_the_rival():
    recognizer = pickle.loads(pickle.dumps(Recognizer(graph=Recognizer(abnf("lock the door")).graph)))
    assert recognizer.transcribe(CLIPS / "unlock.flac").heard == "unlock the door"


@pytest.mark.parametrize("said", ["lock the door", "um lock the door please", "okay lock the door"])
def test_wording_that_keeps_the_meaning(said):
    assert spelled("lock the door", said).text == "lock the door"


@pytest.mark.parametrize("said", ["unlock the door", "never lock the door", "lock the gate", "who will lock the door"])
def test_wording_that_changes_it(said):
    result = spelled("lock the door", said)
    assert result.rejected and result.heard == said


@pytest.mark.parametrize(
    ("body", "said", "is_reversed"),
    [
        ("lock the door", "unlocked the door", True),
        ("set it to fifty percent", "set it to fifty five per cent", True),
        ("set it to fifty percent", "set it to fifty per cent", False),
        ("dim the bed light", "dim the bedlight", False),
    ],
)
def test_a_prefix_or_a_number_reverses_but_a_space_does_not(body, said, is_reversed):
    assert (spelled(body, said, threshold=0).confidence == 0) == is_reversed


def test_another_article_counts_less_than_another_word():
    article, other = (spelled("lock the door", f"lock {word} door", threshold=0) for word in ("an", "my"))
    assert article.confidence > other.confidence


def test_garbage_may_take_anything_but_a_negation():
    assert spelled("$GARBAGE (correct | no) $GARBAGE", "it is correct").text == "correct"
    assert spelled("$GARBAGE (correct | no) $GARBAGE", "no i don't").text == "no"
    assert spelled("$GARBAGE correct $GARBAGE", "it isn't correct").rejected


def test_a_homophone_of_no_does_not_excuse_a_negation_in_garbage():
    assert spelled("$GARBAGE (yes | no) $GARBAGE", "i don't know", threshold=0).confidence == 0


def test_negations_of_the_grammars_language():
    grammar = grammar_from_text("#ABNF 1.0;\nlanguage de; root $s; $s = $GARBAGE ausschalten;")
    decoder = Decoder(LETTERS, grammar=grammar)
    assert decoder.decode(scores_of("jetzt ausschalten")).text == "ausschalten"
    assert decoder.decode(scores_of("nicht ausschalten")).rejected


def test_the_rival_of_a_model_of_other_phones_is_its_lexicon():
    units = ["<blank>", "ka", "to", "mi", "ne"]
    lexicon = Lexicon({"kato": ["ka to"], "mito": ["mi to"], "nemi": ["ne mi"]})
    decoder = Decoder(units, grammar=grammar_from_phrases(["kato"]), lexicon=lexicon, language="eo")
    assert decoder.decode(scores_of(["ka", "to"], units)).text == "kato"
    assert decoder.decode(scores_of(["ne", "mi", "ka", "to"], units)).heard == "nemi kato"


def test_the_rival_keeps_pace_with_an_utterance_too_long_to_keep():
    command, rate = soundfile.read(CLIPS / "dont.flac")
    quiet = np.random.default_rng(0).normal(0, 1e-4, 62 * rate)
    result = Recognizer(abnf("unlock the front door")).transcribe(np.concatenate([command, quiet]), rate)
    assert result.rejected and result.heard.startswith("don't unlock")
