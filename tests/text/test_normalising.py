import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_hybrid.text import ends_sentence, normalise


@pytest.mark.parametrize(
    "spellings",
    [
        "they paid $5 million|They paid five million dollars.|they paid $5,000,000|THEY PAID $5M",
        "Open the door, please.|open the door please|“Open” the door — please!",
        "i don’t know|I don't know|'I donʼt know'",
        "105|one hundred and five|a hundred five|one oh five|１０５|١٠٥",
        "in 1984|in nineteen eighty-four|in one thousand nine hundred and eighty four",
        "2005|two thousand and five|twenty oh five",
        "1500|1,500|fifteen hundred|one thousand five hundred",
        "4729|four seven two nine|4 7 2 9",
        "007|oh oh seven|zero zero seven",
        "the 101st|the one hundred and first",
        "3.14|three point one four|three point fourteen",
        "0.5|.5|point five|zero point five",
        "2½|2 1/2|two and a half",
        "$1.50|one dollar and fifty cents|a dollar fifty cents",
        "50%|50 %|fifty per cent",
        "at 7:30 pm|at seven thirty p.m.|at 7.30PM|at seven thirty p m",
        "3/15/2024|March 15, 2024|march 15th 2024|march fifteenth twenty twenty four|2024-03-15",
        "5 km|5km|five kilometres",
        "-5°C|minus five degrees Celsius",
        "5-10|five to ten",
        "Dr. Smith & Mr Jones|doctor smith and mister jones",
        "World War II|world war 2|world war two",
        "the U.S.A.|the USA",
    ],
)
def test_ways_to_write_one_sentence_come_out_the_same(spellings):
    assert len({normalise(each) for each in spellings.split("|")}) == 1


@pytest.mark.parametrize(
    "spellings", ["15|50", "$5|£5|5", "we'll|well", "-5|5", "1.5|15", "5 million|5 billion", "schon|schön", "21|20|201"]
)
def test_different_sentences_stay_different(spellings):
    assert len({normalise(each) for each in spellings.split("|")}) == len(spellings.split("|"))


@pytest.mark.parametrize(
    "sentence",
    [
        "oh the part i like is twenty one miles long",
        "हिन्दी में",
        "น้ำ",
        "我有5个",
        "у меня 5 книг",
        "οδός",
        "می‌روم",
        "straße",
        "",
    ],
)
def test_plain_words_and_other_scripts_are_unharmed(sentence):
    assert normalise(sentence) == sentence


@given(st.integers(0, 10**12), st.integers(0, 10**12))
def test_only_equal_numbers_are_equal(one, other):
    assert normalise(f"{one:,}") == normalise(str(one))
    assert (normalise(str(one)) == normalise(str(other))) == (one == other)


@given(st.lists(st.sampled_from([*"0159.,:/-$%'^° é½²", "trillion ", "hundred ", "km", "pm", "Mar", "9" * 20, "e"])))
def test_any_text_has_a_form_that_ignores_case(pieces):
    text = "".join(pieces)
    assert normalise(text) == normalise(text.upper())


@pytest.mark.parametrize(
    "text",
    [
        "Turn on the approx. Kitchen light.|",
        "Ask Dr. Who and Mrs. Li, e.g. The others.|",
        "J. R. Smith of the U.S. Army came at 5 p.m. Monday.|",
        "It is 5 ft. long.| See No. 5 on Jan. 3 at St. Paul's.|",
        "Pears, figs, etc.| Then he sat.| She said no.| So did I.| Bob came 1st.| Ann left.|",
        "“Really?”| he asked…| well.| 好。| It cost $5.| Done",
    ],
)
def test_sentences_end_at_the_bars(text):
    tokens = text.replace("|", "").split()
    ends = [ends_sentence(token, after) for token, after in zip(tokens, [*tokens[1:], None], strict=True)]
    assert ends == [token.endswith("|") for token in text.split()]
