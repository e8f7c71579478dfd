import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.lexicon import Lexicon, pronounce, train_guesser
from wfst_hybrid.lm.prose import spoken_sentences
from wfst_hybrid.text import normalise
from wfst_hybrid.text.languages import language_tag, plain_words

# Its phones look like ARPAbet, which is when English guesses used to slip in.
PORTUGUESE = Lexicon(
    {"sala": "S AA L AA", "mala": "M AA L AA", "lata": "L AA T AA", "dois": "D OW IY S", "não": "N AW", "chá": "SH AA"}
)


def said(word, lexicon, language, **options):
    variants = pronounce([word], lexicon, language=language, **options).entries.get(word, ())
    return [" ".join(each.phones) for each in variants]


def test_a_missing_word_gets_no_english_pronunciation():
    assert said("time", PORTUGUESE, None) == ["t ay m"]
    assert pronounce(["time", "Dr.", "$5", "5"], PORTUGUESE, language="pt").missing == ("time", "Dr.", "$5", "5")


def test_its_own_guesser_passes_over_an_unseen_letter_but_not_another_script():
    guess = train_guesser(PORTUGUESE)
    assert said("Mata!", PORTUGUESE, "pt", guess=guess) == said("matwa", PORTUGUESE, "pt", guess=guess) == ["m aa t aa"]
    assert said("سلام", PORTUGUESE, "pt", guess=guess) == []


def test_a_phone_that_the_model_never_heard_loses_only_its_word(caplog):
    assert pronounce(["sala", "chá"], PORTUGUESE, ["s", "aa", "l"], language="pt").missing == ("chá",)
    assert "SH (in 'chá')" in caplog.text


@pytest.mark.parametrize(
    ("language", "entries", "word", "phones"),
    [
        ("pt", {"não": "n a"}, unicodedata.normalize("NFD", "«NÃO!»"), "n a"),
        ("pt-BR", {"dois": "d o"}, "2", "d o"),
        ("tr", {"sık": "s 1 k", "sik": "s i k"}, "SIK", "s 1 k"),
        ("tr", {"SIK": "s 1 k", "SİK": "s i k"}, "sik", "s i k"),
        ("fa", {"می\u200cکند": "m i k"}, "\u202bميكند؟\u202c", "m i k"),
        ("fa", {"می": "m i", "کند": "k o"}, "می\u200cکند", "m i k o"),
        ("hi", {"में": "m e", "म": "m"}, "में।", "m e"),
        ("fr", {"l'": "l", "eau": "o"}, "L’eau,", "l o"),
    ],
)
def test_a_word_is_found_however_it_was_typed(language, entries, word, phones):
    assert said(word, Lexicon(entries), language) == [phones]


def test_prose_and_scoring_follow_the_language():
    assert list(spoken_sentences(["Vi 2 livros. São teus?"], "pt")) == [["vi", "dois", "livros"], ["são", "teus"]]
    assert list(spoken_sentences(["\u200fاو می\u200cرود."], "fa")) == [["او", "می\u200cرود"]]
    assert normalise("IŞIK, 2!", "tr") == normalise("ışık iki", "tr")


def test_language_tags():
    assert language_tag("zh_hant-tw") == "zh-Hant-TW"
    with pytest.raises(InputError, match="such as en"):
        language_tag("Portuguese")


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.text("aÃãIİıé ,.'-میکहिं्\u200c\u200d"), st.sampled_from(["pt", "tr", "fa"]))
def test_words_dont_depend_on_unicode_form_or_direction_marks(text, language):
    words = plain_words(text, language)
    assert plain_words("\u200f".join(unicodedata.normalize("NFD", text)), language) == words
    assert plain_words(" ".join(words), language) == words
