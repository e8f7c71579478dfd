import copy

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.lexicon import Lexicon, MissingWordsError, Pronunciation, default_lexicon, plain_phone, pronounce
from wfst_hybrid.text.english.numbers import cardinal


def said(word, lexicon=None, **options):
    entries = pronounce(
        [word, "and", "more"] if lexicon is None else [word], lexicon or default_lexicon(), **options
    ).entries
    return [" ".join(each.phones) for each in entries.get(word, ())]


def from_cmudict(words):
    return " ".join(plain_phone(phone) for word in words.split() for phone in default_lexicon().lookup(word)[0].phones)


@pytest.mark.parametrize(
    ("token", "readings"),
    [
        ("0", "zero|oh"),
        ("42", "forty two"),
        ("105", "one hundred five|one hundred and five|a hundred and five|one oh five"),
        ("1984", "nineteen eighty four|one thousand nine hundred eighty four"),
        ("2005", "two thousand five|two thousand and five|twenty oh five"),
        ("1500", "fifteen hundred|one thousand five hundred"),
        ("1,000,000", "one million|a million"),
        ("007", "zero zero seven|oh oh seven"),
        ("21st", "twenty first"),
        ("12TH", "twelfth"),
        ("30th", "thirtieth"),
        ("1980s", "nineteen eighties"),
        ("3.14", "three point one four|three point fourteen"),
        ("0.5", "zero point five|point five"),
        ("-5°C", "minus five degrees celsius"),
        ("7:05", "seven oh five"),
        ("7:00", "seven o'clock"),
        ("$1.50", "one dollar and fifty cents|one fifty"),
        ("3/4", "three quarters"),
        ("2½", "two and one half|two and a half"),
        ("12oz", "twelve ounces|twelve ounce"),
        ("5-10", "five to ten|five ten"),
        ("milk (2 % fat)", "milk two percent fat"),
        ("lamp-shade-blue", "lamp shade blue"),
        ("HDMI", "h. d. m. i."),
        ("LED", "led|l. e. d."),
        ("Q.A.Z.", "q. a. z."),
        ("A4", "a. four"),
        ("R&B", "r. and b."),
        ("c#", "c. sharp"),
        ("livingRoomLamp", "living room lamp"),
        ("jalapeño", "jalapeno"),
    ],
)
def test_tokens_are_said_with_the_lexicons_words(token, readings):
    expected = [from_cmudict(reading) for reading in readings.split("|")]
    variants = said(token, guess=False)
    assert variants[0] == expected[0]
    assert set(expected) <= set(variants)


@given(st.integers(0, 10**15 - 1))
def test_a_cardinal_adds_up_to_its_number(number):
    small = "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen"
    values = dict(zip(f"{small} seventeen eighteen nineteen".split(), range(20), strict=True))
    values |= {"twenty": 20, "thirty": 30, "forty": 40, "fifty": 50, "sixty": 60, "seventy": 70, "eighty": 80}
    values |= {"ninety": 90}
    scales = {"thousand": 10**3, "million": 10**6, "billion": 10**9, "trillion": 10**12}
    total = group = 0
    for word in cardinal(number).split():
        if word in scales:
            total = total + group * scales[word]
            group = 0
        else:
            group = group * 100 if word == "hundred" else group + values[word]
    assert total + group == number


@pytest.mark.parametrize(("word", "phones"), [("cat's", "k ae t s"), ("dog’s", "d ao g z"), ("fish's", "f ih sh ih z")])
def test_possessives(word, phones):
    lexicon = Lexicon({"cat": "K AE1 T", "dog": "D AO1 G", "fish": "F IH1 SH"})
    assert said(word, lexicon, guess=False) == [phones]


def test_a_text_in_capitals_has_no_acronyms():
    result = pronounce(["LED", "IT", "ZORB", "<unk>"], default_lexicon(), guess=False)
    assert result.entries["LED"] == (Pronunciation(("l", "eh", "d")),)
    assert result.missing == ("ZORB", "<unk>")


def test_stress_and_case_are_mapped_onto_the_model():
    lexicon = Lexicon({"go": [Pronunciation(("G", "OW1"), 0.5), "G OW0 sp", "G"], "no": "n ow"})
    assert pronounce(["GO", "no"], lexicon, ["G", "N", "OW"]).entries == {
        "GO": (Pronunciation(("G", "OW")), Pronunciation(("G",))),
        "no": (Pronunciation(("N", "OW")),),
    }


def test_one_error_lists_the_unknown_phones():
    lexicon = Lexicon({"go": "G OW1", "see": "S IY1", "unused": "ZH"})
    with pytest.raises(InputError, match=r"lacks: IY1 \(in 'see'\), S \(in 'see'\)\. It has: g ow"):
        pronounce(["go", "see"], lexicon, ["g", "ow"])


@pytest.mark.parametrize(("phones", "model"), [("a A", ["a"]), ("OW", ["OW0", "OW1"])])
def test_ambiguous_phones_are_not_mapped(phones, model):
    with pytest.raises(InputError, match="phones that the model lacks"):
        pronounce(["word"], Lexicon({"word": phones}), model)


def test_missing_words_come_in_one_error_with_suggestions():
    lexicon = Lexicon({"open": "OW P AH N", "café": "K AE F EY"})
    with pytest.raises(MissingWordsError, match=r"'cafe' \(did you mean 'café'\?\), 'Zorblat'") as caught:
        pronounce(["open", "cafe", "Zorblat", "opeen"], lexicon, guess=False).require_all()
    assert caught.value.words == copy.copy(caught.value).words == ("cafe", "Zorblat", "opeen")
    assert caught.value.suggestions == {"cafe": ("café",), "opeen": ("open",)}


def test_guesses_are_named():
    result = pronounce(["go", "blick", "snorple", "snorple's", "21", "三", "<unk>", "[noise]", "?"], default_lexicon())
    assert result.guessed == ("snorple", "snorple's")
    assert result.missing == ("三", "<unk>", "[noise]", "?")
    assert result.entries["snorple's"][0].phones == ("s", "n", "ao", "r", "p", "ah", "l", "z")


def test_cmudict_fills_the_gaps_of_a_small_english_lexicon():
    assert said("colonel", Lexicon({"go": "G OW"})) == ["k er n ah l"]


def test_a_guess_uses_only_the_models_phones():
    lexicon = Lexicon({"go": "G OW"})
    phones = ["G", "OW", "N"]
    assert said("no", lexicon, phones=phones) == ["N OW"]
    assert said("shoe", lexicon, phones=phones) == []


def test_other_languages_get_no_english_rules():
    lexicon = Lexicon({"schon": "ʃ oː n", "m'": "m", "appelle": "a p ɛ l"})
    assert pronounce(["schön", "hello", "2", "schon's"], lexicon).entries == {}
    assert said("m'appelle", lexicon) == ["m a p ɛ l"]


@given(st.text("aAzé三019.,:/$%'’-# (½s\u0301", max_size=9) | st.sampled_from(["9" * 200, "ab" * 5000, "1 " * 99]))
def test_no_token_is_dropped_or_crashes(token):
    result = pronounce([token], default_lexicon())
    assert [*result.entries, *result.missing] == [token]
    assert all(0 < len(variants) <= 200 and all(v.phones for v in variants) for variants in result.entries.values())
