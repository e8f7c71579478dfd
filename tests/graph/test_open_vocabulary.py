import numpy as np
import pytest

from tests.graph.test_ctc import LETTERS, audio, frames, replaying
from wfst_hybrid import Decoder, InputError, Recognizer, lm
from wfst_hybrid.graph.stored import save_graph

SENTENCE_PIECES = ["<blank>", "▁", "▁say", "▁yes", "▁no", "▁ba", "ke", "lo", "s", "."]
WORD_PIECES = ["<blank>", "say", "yes", "no", "ba", "##ke", "##lo", "##s"]
MODEL = lm.train_ngrams(["say yes", "say no", "say <unk>"], 3)


def held(tokens):
    """Each token for three frames, so that dropping it would cost more than spelling it."""
    return [token for token in tokens for _ in range(3)]


def hear(recognizer, tokens):
    return recognizer.transcribe(audio(held(tokens), recognizer.scorer.units), 16000)


@pytest.mark.parametrize("on_the_fly", [False, True])
@pytest.mark.parametrize(
    ("units", "tokens", "text"),
    [
        (LETTERS, "SAY|BAL_LOT_|_NO", "say ballot no"),
        (LETTERS, "TAB|BAT", "tab bat"),
        (SENTENCE_PIECES, ["▁say", "▁ba", "_", "ke", "s", "▁", "lo", "_", "lo", "▁no"], "say bakes lolo no"),
        (WORD_PIECES, ["say", "ba", "##ke", "_", "yes", "ba"], "say bake yes ba"),
    ],
)
def test_an_unknown_word_comes_out_as_the_model_spells_it(units, tokens, text, on_the_fly):
    for options in {}, {"nbest": 3}, {"rescore": MODEL}:
        result = hear(Recognizer(lm=MODEL, scorer=replaying(units), on_the_fly=on_the_fly, **options), tokens)
        assert result.text == text
        assert min(word.confidence for word in result.words) > 0.5


def test_a_spelled_word_keeps_the_pieces_that_barely_beat_the_blank():
    scorer = replaying(SENTENCE_PIECES)
    scores = scorer.score(audio([*held(["▁say", "▁ba"]), "ke", "s", *held(["▁no"])], SENTENCE_PIECES))
    scores[6:8, 0] = scores[6:8].max(axis=1) - 0.1
    assert Recognizer(lm=MODEL, scorer=scorer).decoder.engine.decode(scores).spoken == ["say", "bakes", "no"]


def test_a_spelled_word_has_its_times_and_the_language_models_case():
    result = hear(Recognizer(lm=lm.train_ngrams(["SAY NO"], 2), scorer=replaying(LETTERS)), "SAY|_BAT_|NO")
    assert [(word.word, word.start, word.end) for word in result.words][1] == ("BAT", 0.3, 0.48)


def test_a_small_slip_is_still_mended_and_a_closed_vocabulary_has_no_spellings():
    recognizer = Recognizer(lm=lm.train_ngrams(["say yes"] * 200, 2), scorer=replaying(LETTERS))
    assert recognizer.transcribe(audio("SAY|YAS"), 16000).text == "say yes"
    closed = hear(Recognizer(lm=MODEL, scorer=replaying(LETTERS), open_vocabulary=False), "SAY|BALLOT")
    assert set(closed.text.split()) <= set(MODEL.words)


@pytest.mark.parametrize("on_the_fly", [False, True])
def test_an_added_word_wins_over_a_near_spelling_but_not_over_another_word(on_the_fly):
    plain = Recognizer(lm=MODEL, scorer=replaying(LETTERS), on_the_fly=on_the_fly)
    added = Recognizer(lm=MODEL, scorer=replaying(LETTERS), on_the_fly=on_the_fly, add_words=["Stalybasnotes"])
    near = audio([*held("SAY|STAL"), "E", *held("BASNOTES")])
    assert plain.transcribe(near, 16000).text != "say stalybasnotes"
    assert added.transcribe(near, 16000).text == "say Stalybasnotes"
    assert hear(added, "SAY|STAB|NO").text == "say stab no"


def test_partial_results_hold_only_words():
    stream = Recognizer(lm=MODEL, scorer=replaying(LETTERS)).stream()
    texts = []
    for block in np.array_split(audio(held("SAY|BAL_LOT_|_NO")), 24):
        stream.feed(block)
        texts.append(stream.partial().text)
    assert any("ballot" in text for text in texts)
    assert all(word.isalpha() for text in texts for word in text.split())


def test_stored_scores_are_spelled_too(cli, tmp_path):
    save_graph(Recognizer(lm=MODEL, scorer=replaying(LETTERS)).graph, tmp_path / "g")
    np.save(tmp_path / "u.npy", replaying(LETTERS).score(audio(held("SAY|BAT"))))
    assert cli("decode", tmp_path / "g", tmp_path / "u.npy").out == "u say bat\n"
    assert cli("decode", tmp_path / "g", tmp_path / "u.npy", "--lattices", tmp_path / "lat").out == "u say bat\n"


@pytest.mark.parametrize("nbest", [0, 3])
def test_unknown_words_are_parted_where_the_model_parts_them(nbest):
    """The separators are so faint that the search takes all for one unknown word."""
    scores = frames(held("SAY|BAT|TAB|NO"), LETTERS)
    scores[scores[:, 1] == 0, 0] = -0.1
    result = Decoder(LETTERS, lm=MODEL, nbest=nbest).decode(scores)
    assert [(word.word, word.start) for word in result.words] == [
        ("say", 0),
        ("bat", 0.24),
        ("tab", 0.48),
        ("no", 0.72),
    ]


def test_a_graph_fits_a_model_that_names_its_blank_and_separator_otherwise():
    graph = Decoder(["<pad>", " ", *LETTERS[2:]], lm=MODEL).graph
    assert hear(Recognizer(graph=graph, scorer=replaying(LETTERS)), "SAY|NO").text == "say no"
    with pytest.raises(InputError, match="column 2 is 'A' in the graph, and 'Z' in the model"):
        Decoder([*LETTERS[:2], "Z", *LETTERS[3:]], graph=graph)
