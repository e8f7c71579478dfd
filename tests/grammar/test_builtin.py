import calendar
import re
from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.grammar.automata import abnf, jsgf
from wfst_hybrid.grammar import interpret, parse, sample_sentences, to_acceptor
from wfst_hybrid.lexicon import default_lexicon, pronounce
from wfst_hybrid.text.english.numbers import cardinal, ordinal, whole_number

FORMATS = {
    "number": r"-?[\d.e-]+", "digits": r"\d+", "boolean": "True|False", "date": r"[\d?]{8}", "spelling": r"[A-Z\d]+",
    "time": r"(0[1-9]|1[012])[0-5]\d[ap?]|([01]\d|2[0-3])[0-5]\dh", "currency": r"(USD|EUR|GBP)?\d+\.\d\d",
    "phone": r"\+?\d{7,15}(x\d+)?",
}  # fmt: skip
BUILTINS = {kind: jsgf(f"public <s> = <builtin.{kind}>;") for kind in FORMATS}


def value_of(grammar, sentence):
    parsed = parse(grammar, sentence.split())
    return parsed and interpret(grammar, parsed, sentence.split()).sentence


@pytest.mark.parametrize(
    ("kind", "sentence", "value"),
    [
        ("boolean", "Yes please", True),
        ("boolean", "no thanks", False),
        ("boolean", "yes that's right", True),
        ("boolean", "yeah it is", True),
        ("boolean", "of course", True),
        ("boolean", "nah", False),
        ("boolean", "that's not correct", False),
        ("boolean", "of course not", False),
        ("boolean", "i don't think so", False),
        ("boolean", "no that isn’t right thank you", False),
        ("currency", "five dollars and five cents", "USD5.05"),
        ("currency", "a pound fifty", "GBP1.50"),
        ("currency", "two thousand euros", "EUR2000.00"),
        ("currency", "ten cents", "0.10"),
        ("currency", "two hundred", "200.00"),
        ("currency", "two hundred fifty", "250.00"),
        ("currency", "twenty five fifty", "25.50"),
        ("currency", "a hundred and nine ninety nine", "109.99"),
        ("currency", "ten oh five", "10.05"),
        ("currency", "ten bucks", "USD10.00"),
        ("currency", "twenty quid", "GBP20.00"),
        ("currency", "fifty p", "GBP0.50"),
        ("currency", "five grand", "5000.00"),
        ("currency", "two point five million dollars", "USD2500000.00"),
        ("currency", "twelve point five euros", "EUR12.50"),
        ("currency", "a hundred thousand dollars and no cents", "USD100000.00"),
        ("date", "march fifteenth twenty twenty four", "20240315"),
        ("date", "the thirty first of may", "????0531"),
        ("date", "june nineteen oh five", "190506??"),
        ("date", "may twenty two thousand and five", "20050520"),
        ("date", "may twenty one nineteen ninety", "19900521"),
        ("date", "february twenty ninth twenty twenty four", "20240229"),
        ("date", "february twenty ninth", "????0229"),
        ("date", "on friday the fifteenth of march twenty twenty four", "20240315"),
        ("date", "july fourth seventy six", "??760704"),
        ("date", "twenty march twenty twenty", "20200320"),
        ("date", "march of two thousand ten", "201003??"),
        ("date", "the twenty first", "??????21"),
        ("digits", "oh double seven one", "0771"),
        ("digits", "twelve forty two twenty oh treble five", "1242200555"),
        ("number", "fifty", 50),
        ("number", "a hundred and five", 105),
        ("number", "fifteen hundred", 1500),
        ("number", "minus two point oh five", -2.05),
        ("number", "three and a half", 3.5),
        ("number", "two point five million", 2500000),
        ("number", "one and a half thousand", 1500),
        ("number", "a million and a half", 1500000),
        ("number", "half a million", 500000),
        ("number", "three quarters of a billion", 750000000),
        ("number", "a hundred thousand", 100000),
        ("number", "a hundred and fifty thousand and one", 150001),
        ("number", "hundred and ten", 110),
        ("number", "two billion three hundred million", 2300000000),
        ("number", "naught point twenty five", 0.25),
        ("number", "two point zero", 2.0),
        ("number", "a hundred and three quarters", 100.75),
        ("phone", "five five five one two one two", "5551212"),
        ("phone", "one eight hundred five five five twelve hundred", "18005551200"),
        ("phone", "area code two one two five five five three thousand extension forty two", "2125553000x42"),
        ("phone", "plus four four two oh seven nine four six double oh one eight", "+442079460018"),
        ("spelling", "a. b x-ray double seven zulu zed", "ABX77ZZ"),
        ("time", "seven thirty p.m.", "0730p"),
        ("time", "six o'clock in the morning", "0600a"),
        ("time", "a quarter to one", "1245?"),
        ("time", "ten to twelve in the morning", "1150a"),
        ("time", "five to twelve at night", "1155p"),
        ("time", "half past two at night", "0230a"),
        ("time", "twenty one oh five", "2105h"),
        ("time", "twenty fifteen", "2015h"),
        ("time", "noon", "1200p"),
        ("time", "half past midnight", "1230a"),
        ("time", "a quarter to midnight", "1145p"),
        ("time", "ten till noon", "1150a"),
        ("time", "twelve noon", "1200p"),
        ("time", "a quarter to twelve in the afternoon", "1145a"),
        ("time", "seventeen minutes past four", "0417?"),
        ("time", "a minute to six", "0559?"),
        ("time", "half seven", "0730?"),
        ("time", "at eight tonight", "0800p"),
        ("time", "oh eight hundred hours", "0800h"),
        ("time", "zero nine zero five", "0905h"),
        ("time", "zero thirty", "0030h"),
        ("time", "zero zero five", "0005h"),
        ("time", "ten hundred", "1000h"),
    ],
)
def test_values(kind, sentence, value):
    found = value_of(BUILTINS[kind], sentence)
    assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize(
    ("kind", "sentence"),
    [
        ("date", "february twenty ninth twenty twenty three"),
        ("date", "february twenty ninth nineteen hundred"),
        ("date", "the twenty ninth of february ninety nine"),
        ("date", "april thirty first"),
        ("date", "monday march fifteenth twenty twenty four"),
        ("time", "thirteen thirty p.m."),
        ("time", "seven seventy"),
        ("boolean", "yes no"),
        ("currency", "one thousand two fifty"),
        ("phone", "five five five one two one"),
    ],
)
def test_what_cannot_exist_or_is_in_doubt_is_refused(kind, sentence):
    assert value_of(BUILTINS[kind], sentence) is None


@given(st.integers(0, 10**9 - 1), st.booleans(), st.integers(0, 99))
def test_every_number_and_amount_has_its_value(number, with_and, cents):
    words = cardinal(number, "and " * with_and)
    assert value_of(BUILTINS["number"], words) == number
    assert value_of(BUILTINS["currency"], words) == f"{number}.00"
    assert value_of(BUILTINS["currency"], f"{words} euros and {cardinal(cents)} cents") == f"EUR{number}.{cents:02}"


@given(st.integers(1900, 2099), st.integers(1, 12), st.integers(1, 31), st.integers(0, 2))
def test_a_date_is_accepted_if_the_calendar_has_it(year, month, day, form):
    name = calendar.month_name[month].lower()
    start = [f"{name} {ordinal(cardinal(day))}", f"the {ordinal(cardinal(day))} of {name}", f"{name} {cardinal(day)}"]
    expected = f"{year}{month:02}{day:02}" if day <= calendar.monthrange(year, month)[1] else None
    assert value_of(BUILTINS["date"], f"{start[form]} {whole_number(str(year))[0]}") == expected


@pytest.mark.parametrize("kind", FORMATS)
def test_whatever_is_accepted_has_a_valid_value(kind):
    grammar = BUILTINS[kind]
    assert not pronounce(to_acceptor(grammar).words, default_lexicon(), guess=False).missing
    for sentence in islice(sample_sentences(grammar, seed=0), 300):
        assert re.fullmatch(FORMATS[kind], str(value_of(grammar, sentence))), sentence


@pytest.mark.parametrize("uri", ["digits?length=6", "spelling?length=6", "digits?minlength=6;maxlength=6"])
def test_a_length_counts_characters_and_not_words(uri):
    grammar = abnf(f"root $s; $s = $<builtin:{uri}>;")
    assert value_of(grammar, "double four one triple two") == "441222"
    assert value_of(grammar, "double four one two three four five") is None
    assert value_of(grammar, "twenty one two three four") is None
    assert {len(value_of(grammar, each)) for each in islice(sample_sentences(grammar, seed=0), 200)} == {6}
