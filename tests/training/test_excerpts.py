"""Words and codes that are cut out of the training speech."""

from dataclasses import replace

import pytest

from wfst_hybrid import Recognizer
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.lexicon import Lexicon
from wfst_hybrid.training import Recipe
from wfst_hybrid.training.data import prepare
from wfst_hybrid.training.excerpts import excerpts
from wfst_hybrid.training.recipe import DataSettings
from wfst_hybrid.training.stages import AlignStage, GmmStage
from wfst_hybrid.training.workspace import Workspace

SYMBOLS = {"sa": "B", "io": "C", "asi": "NINE", "oa": "OTHER"}


def recipe(**shares):
    return Recipe((AlignStage(),), continues=True, data=DataSettings(**shares))


@pytest.fixture(scope="module")
def model(toy):
    return replace(toy.trained(epochs=6)[2], lexicon=toy.sources.lexicon)


def test_a_single_word_sounds_as_its_transcript_says(toy, model, tmp_path):
    made = excerpts(toy.sources.utterances, model, recipe(single_words=0.25), Workspace(tmp_path), 1)
    recognizer = Recognizer(toy.grammar, model=model, threshold=0)
    assert len(made) >= 8
    assert [(recognizer.transcribe(each).text,) for each in made] == [each.words for each in made]


def test_a_code_is_made_of_one_speakers_spellings(toy, model, tmp_path):
    lexicon = Lexicon({name: model.lexicon.lookup(word) for word, name in SYMBOLS.items()})
    utterances = [replace(each, words=tuple(map(SYMBOLS.get, each.words))) for each in toy.sources.utterances]
    model = replace(model, lexicon=lexicon)
    made = excerpts(utterances, model, recipe(codes=0.1), Workspace(tmp_path), 1)
    (tmp_path / "codes.gram").write_text("#JSGF V1.0;\ngrammar codes;\npublic <s> = (B | C | NINE | OTHER)+;\n")
    recognizer = Recognizer(tmp_path / "codes.gram", model=model, threshold=0)
    assert len(made) == 4
    for code in made:
        spelt = [each.words for each in utterances if each.speaker == code.speaker and "OTHER" not in each.words]
        assert set(code.words) <= {word for words in spelt for word in words}
        assert tuple(recognizer.transcribe(code).text.split()) == code.words


def test_they_are_trained_on_and_never_held_out(toy, model, tmp_path):
    data = prepare(replace(toy.sources, start=model), recipe(single_words=0.25), Workspace(tmp_path))
    assert len(data.ids) > 40
    assert not data.held_out[40:].any()


def test_they_need_a_model_to_find_the_words():
    with pytest.raises(InputError, match="need continues = true"):
        Recipe((GmmStage(),), data=DataSettings(codes=0.1))
