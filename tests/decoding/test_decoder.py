import itertools
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_softmax

from wfst_hybrid import Decoder, Endpointing, InputError, Recognizer, lm
from wfst_hybrid.audio import read_audio
from wfst_hybrid.grammar import grammar_from_phrases, grammar_from_text
from wfst_hybrid.recognizer.scoring import score_audio

CLIPS = Path(__file__).parents[1] / "clips"
LABELS = ["", " ", *"acfghilmnopst"]  # as pyctcdecode has them
HOME = "#JSGF V1.0; grammar g; public <set> = (lamp | fan) {thing} (on | off) {state};"


def scores(text):
    """A frame for each character; `_` is the blank."""
    columns = [LABELS.index(each.replace("_", "")) for each in text]
    return log_softmax(12 * np.eye(len(LABELS), dtype="f4")[columns], axis=1)


def pause(seconds):
    return "_" * round(seconds / 0.02)


@pytest.fixture(scope="module")
def home():
    return Decoder(LABELS, grammar=grammar_from_text(HOME))


@pytest.fixture(scope="module")
def words():
    return Decoder(LABELS, lm=lm.train_ngrams(["cat sat", "cat sang", "hat sat"], 2), nbest=3)


def test_words_times_tags_and_rule(home):
    result = home.decode(scores("_____llaammpp__ ___of_ff_____"))
    assert (result.text, result.rule, result.rejected) == ("lamp off", "set", False)
    assert [(tag.tag, tag.text) for tag in result.tags] == [("thing", "lamp"), ("state", "off")]
    assert [word.start for word in result.words] == [0.1, 0.38]
    assert result.end == 0.58


def test_the_frame_shift_scales_the_times():
    decoder = Decoder(LABELS, grammar=grammar_from_text(HOME), frame_shift=0.04)
    assert decoder.decode(scores("_____fan on__")).words[0].start == 0.2


def test_other_words_are_rejected(home):
    result = home.decode(scores("__this_ _is_ _not_ _it__"))
    assert (result.rejected, result.text) == (True, "")


@pytest.mark.parametrize("form", [np.exp, lambda each: each + 30, lambda each: each[None], np.ndarray.tolist])
def test_probabilities_logits_a_batch_of_one_and_lists(home, form):
    assert home.decode(form(scores("__fan on__"))).text == "fan on"


@pytest.mark.parametrize(
    ("matrix", "complaint"),
    [
        (np.zeros((4, 3)), "15"),
        (np.zeros(5), "frames, units"),
        (np.full((4, len(LABELS)), np.nan), "NaN|finite"),
        (np.exp(scores("fan")) / 2, "natural logs"),
        (50 - scores("fan"), "natural logs"),
        ("fan on", "array of numbers"),
    ],
)
def test_bad_scores_are_refused(home, matrix, complaint):
    with pytest.raises(InputError, match=complaint):
        home.decode(matrix)


def test_no_frames_give_no_words(words):
    assert words.decode(np.zeros((0, len(LABELS)))).text == ""


@given(st.integers(0, 10**6))
def test_the_best_sentence_is_that_of_brute_force(seed):
    phrases = ["a", "aa", "ac", "ca", "cac"]
    matrix = log_softmax(np.random.default_rng(seed).normal(0, 3, (5, 3)), axis=1)
    best = {}
    for path in itertools.product(range(3), repeat=len(matrix)):
        text = "".join(["", "a", "c"][unit] for unit, _ in itertools.groupby(path))
        best[text] = max(best.get(text, -np.inf), matrix[range(len(matrix)), path].sum())
    decoder = Decoder(["", "a", "c"], grammar=grammar_from_phrases(phrases), beam=np.inf, threshold=0)
    (found,) = decoder.best_path(matrix).words
    assert best[found] == pytest.approx(max(best[each] for each in phrases), abs=1e-3)


def test_five_minutes_give_one_list_and_one_lattice():
    model = lm.train_ngrams(["cat sat", "hat sat"], 2)
    sentence = scores(f"_cat sat {pause(1.82)}")
    sentence[1, LABELS.index("h")] = -1
    result = Decoder(LABELS, lm=model, nbest=4, lattices=True).decode(np.tile(sentence, (150, 1)))
    assert result.text.split() == ["cat", "sat"] * 150
    assert result.words[-2].start == pytest.approx(298.02)
    assert [each.text.count("hat") for each in result.alternatives] == [0, 1, 1, 1]
    assert result.lattice.oracle_errors(["hat", "sat"] * 150) == 0


@given(st.lists(st.integers(0, 60), max_size=6))
def test_blocks_of_any_size_give_what_the_whole_matrix_gives(words, cuts):
    matrix = scores(f"___cat sang {pause(0.6)}hat sat___")
    stream = words.stream()
    assert not any(stream.feed(block) for block in np.split(matrix, sorted(cuts)))
    assert stream.finish() == words.decode(matrix)
    with pytest.raises(InputError, match="has finished"):
        stream.feed(matrix)


@pytest.mark.parametrize(
    ("endpoint", "seconds", "texts"),
    [(0.5, 1.0, ["fan on", "lamp on"]), (0.5, 2.0, ["lamp on"]), (Endpointing(0.5, unfinished=0.5), 1.0, ["lamp on"])],
)
def test_a_pause_in_an_unfinished_sentence_waits_longer(home, endpoint, seconds, texts):
    stream = home.stream(endpoint)
    ended = stream.feed(scores(f"_fan {pause(seconds)}on {pause(2)}lamp on{pause(0.7)}"))
    assert [result.text for result in ended if result.words] == texts
    assert stream.feed(scores("__"), final=True) == []


def test_a_pickled_decoder_gives_the_same(words):
    matrix = scores("_hat sang_")
    assert pickle.loads(pickle.dumps(words)).decode(matrix) == words.decode(matrix)


def test_other_options_leave_the_first_decoder_as_it_was(home):
    other = home.with_options(grammar=grammar_from_phrases(["this"]))
    assert [each.decode(scores("__this__")).text for each in (home, other)] == ["", "this"]
    assert home.with_options(nbest=2).graph is home.graph


def test_a_models_scores_decode_as_its_audio_is_recognised():
    recognizer = Recognizer(grammar="lights")
    samples = read_audio(CLIPS / "light.flac", 16000)
    decoded = Decoder(model="english-small", grammar="lights").decode(score_audio(recognizer.scorer, samples))
    assert decoded.tags == recognizer.transcribe(samples, 16000).tags != []


def test_a_graph_for_the_built_in_units_has_their_frame_shift():
    graph = replace(Recognizer(grammar="yesno").graph, frame_shift=None)
    assert Decoder(graph=graph).model.frame_shift == 0.03


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({}, "needs the units"),
        ({"units": LABELS, "model": "english-small"}, "units and model"),
        ({"model": "english-small", "grammar": "yesno", "language": "de"}, "language is en"),
    ],
)
def test_bad_arguments_are_named(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        Decoder(**arguments)


def test_another_language_tag_does_not_open_the_model_again():
    decoder = Decoder(model="english-small", grammar="yesno")
    assert decoder.with_options(language="en-GB").model.scorer is decoder.model.scorer
