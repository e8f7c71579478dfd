"""A language that is not English, from files as people have them to every kind of result."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from tests.training.conftest import RATE, WORDS, say
from wfst_hybrid import Aligner, Recognizer
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.acoustic import load_model, save_model
from wfst_hybrid.acoustic.hybrid.network import Shape
from wfst_hybrid.corpus import Utterance, read_corpus
from wfst_hybrid.training import Recipe, train
from wfst_hybrid.training.data import joined
from wfst_hybrid.training.long_recordings import cut_at_cues
from wfst_hybrid.training.stages import AlignStage, FramesStage, GmmStage
from wfst_hybrid.training.transcripts import choose_language
from wfst_hybrid.training.workspace import Workspace

FRAMES = FramesStage(units="mono", epochs=3, batch=128, learning_rate=0.01)
RECIPE = Recipe((GmmStage(gaussians=2, iterations=6), FRAMES, AlignStage(), FRAMES), ("mfcc",), Shape(3, (16,)))


@pytest.fixture(scope="module")
def trained(toy, tmp_path_factory):
    """The model, and the utterance that has lost most of its transcript."""
    folder = tmp_path_factory.mktemp("own")
    utterances = [
        replace(each, words=("—", *f"«{' '.join(each.words).title()}!»".split())) for each in toy.sources.utterances
    ]
    place = max(range(len(utterances)), key=lambda n: len("".join(utterances[n].words)))
    utterances[place] = replace(utterances[place], words=("io",))
    save_model(
        train(replace(toy.sources, utterances=utterances, language="pt_br"), RECIPE, folder / "work"), folder / "m"
    )
    shutil.rmtree(folder / "work")
    return load_model(folder / "m"), utterances[place].id


def test_a_wrong_transcript_is_listed(trained):
    model, spoiled = trained
    assert list(model.origin["mismatches"]) == [spoiled]


def test_a_corpus_that_is_mostly_unreadable_is_refused(toy, tmp_path):
    kept, lost = toy.sources.utterances[:10], toy.sources.utterances[10:]
    lost = [replace(each, recording=tmp_path / "gone.wav") for each in lost]
    with pytest.raises(InputError, match="most of the corpus is empty or unreadable: 30 of 40"):
        train(replace(toy.sources, utterances=kept + lost), RECIPE, tmp_path / "work")


def test_a_stage_keeps_its_key_when_nothing_is_left_out(toy):
    run = toy.run()
    assert replace(run, keep_mismatches=False).execute().key == run.execute().key


def test_the_model_guesses_by_its_own_lexicon_and_keeps_the_written_words(trained, tmp_path):
    model, _ = trained
    samples, _ = say(["asi", "oa"], np.random.default_rng(1))
    (tmp_path / "g.txt").write_text("\u200fAsi\u200coa!\nio\n")
    recognizer = Recognizer(tmp_path / "g.txt", model=model, threshold=0)
    assert model.language == "pt-BR"
    assert not recognizer.graph.made_from.guessed
    assert json.dumps(recognizer.transcribe(samples, RATE).text) == json.dumps("\u200fAsi\u200coa!")
    assert Aligner(model).align(samples, "asio a", RATE).guessed == ("asio", "a")


def test_what_is_only_english_is_refused(trained, tmp_path):
    model, _ = trained
    with pytest.raises(InputError, match="dictation is English, and the model's language is 'pt-BR'"):
        Recognizer(model=model)
    (tmp_path / "g.gram").write_text("#JSGF V1.0;\ngrammar g;\npublic <s> = sa <builtin.number>;\n")
    with pytest.raises(InputError, match="built-in grammar number is English"):
        Recognizer(tmp_path / "g.gram", model=model)


def test_the_language_comes_from_the_corpus_or_else_from_its_words(tmp_path):
    def corpus(text, language=None):
        return [Utterance("a", "a", tuple(text.split()), tmp_path, language=language)]

    assert choose_language(None, corpus("Turn on the kitchen light."), False, None) == "en"
    assert choose_language(None, corpus("luz da sala porta casa"), False, None) == "und"
    assert choose_language(None, corpus("no", "es"), False, None) == "es"
    with pytest.raises(InputError, match="CMUdict is English"):
        choose_language(None, corpus("no", "es"), True, None)
    with pytest.raises(InputError, match="don't look English"):
        choose_language(None, corpus("schalte das licht im wohnzimmer ein"), True, None)
    assert choose_language(None, corpus("ibuprofen aspirin quinine"), True, None) == "en"


def test_corpora_may_share_ids_but_not_utterances(tmp_path):
    def corpus(folder, *names):
        return [Utterance(name, folder, ("go",), tmp_path / folder / name) for name in names]

    assert [each.id for each in joined([corpus("a", "1", "2"), corpus("b", "2", "3")])] == ["1", "1/2", "2/2", "3"]
    with pytest.raises(InputError, match="utterance 2 is in more than one"):
        joined([corpus("a", "1", "2"), corpus("a", "2")])


def test_a_long_recording_is_cut_in_its_pauses(tmp_path):
    random = np.random.default_rng(0)
    sounds = []
    cues = []
    for word in list(WORDS) * 2:
        start = sum(map(len, sounds)) / RATE + 3
        sounds += [random.normal(0, 0.003, 3 * RATE), say([word] * 3, random)[0]]
        cues.append(f"00:00:{start + 0.8:06.3f} --> 00:00:{start + 1.9:06.3f}\n{word} {word} {word}\n")
    soundfile.write(tmp_path / "talk.wav", np.concatenate(sounds), RATE)
    (tmp_path / "talk.srt").write_text("\n".join(cues))
    pieces = cut_at_cues(read_corpus(tmp_path), Workspace(tmp_path / ".work"), RATE)
    assert [each.words[0] for each in pieces] == list(WORDS) * 2
    for piece, speech in zip(pieces, sounds[1::2], strict=True):
        assert np.square(piece.read(RATE)).sum() == pytest.approx(np.square(speech).sum(), rel=0.01)
