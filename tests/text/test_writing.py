import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_hybrid.decoding.result import Result, Word
from wfst_hybrid.text.english.numbers import cardinal, ordinal
from wfst_hybrid.text.english.writing import written_form

MONEY = Path(__file__).parents[1] / "clips" / "money.flac"


def written(spoken):
    """`|` is a long pause, and `,` a short one."""
    words = spoken.split()
    pauses = [{"|": 0.8, ",": 0.3}.get(word[-1], 0) for word in words[:-1]]
    return " ".join(token.text for token in written_form([word.rstrip("|,") for word in words], pauses))


@pytest.mark.parametrize(
    "case",
    [
        "they paid five million dollars for the house = They paid $5 million for the house.",
        "it cost twenty five dollars and fifty cents = It cost $25.50.",
        "it is a dollar fifty = It is $1.50.",
        "it is worth two and a half billion euros = It is worth €2.5 billion.",
        "it costs twenty pounds = It costs £20.",
        "he weighs two hundred pounds = He weighs 200 pounds.",
        "take two twenty dollar bills = Take two $20 bills.",
        "pay five to ten dollars = Pay $5 to $10.",
        "tune to one one eight point seven = Tune to 118.7.",
        "it runs from fifty to two hundred dollars = It runs from $50 to $200.",
        "it was built in fifteen twenty = It was built in 1520.",
        "come at ten fifteen on may first = Come at 10:15 on May 1.",
        "we met on march fifteenth twenty twenty four = We met on March 15, 2024.",
        "on the first of may two thousand and five = On the 1st of May 2005.",
        "she was born in may nineteen oh four = She was born in May 1904.",
        "the nineteen eighties were fun = The 1980s were fun.",
        "the twenty first century = The 21st century.",
        "wake me at seven thirty a m = Wake me at 7:30 a.m.",
        "set an alarm for six forty five = Set an alarm for 6:45.",
        "it is one twenty over eighty = It is one twenty over 80.",
        "she came twenty first = She came 21st.",
        "is it three p. m. = Is it 3 p.m.?",
        "prices rose by three point five percent = Prices rose by 3.5%.",
        "it was minus five degrees = It was -5 degrees.",
        "we saw one thousand two hundred and thirty four birds = We saw 1,234 birds.",
        "go to room two fifteen = Go to room 215.",
        "call five five five| one two three| four five six seven = Call 555-123-4567.",
        "visit example dot com = Visit example.com.",
        "i met john smith in new york on monday = I met John Smith in New York on Monday.",
        "bill gates paid the bill = Bill Gates paid the bill.",
        "ask doctor brown and missus zorblat = Ask Dr. Brown and Mrs. Zorblat.",
        "the f b i wants a u s citizen = The FBI wants a US citizen.",
        "am i a fool = Am I a fool?",
        "how many people live in china = How many people live in China?",
        "THE OLD MAN WALKED TO PARIS = The old man walked to Paris.",
        "send it to McZorb by eMail = Send it to McZorb by eMail.",
        "it was late| we went to the, house| did you = It was late. We went to the house. Did you?",
        "[unk] = [unk]",
        " = ",
    ],
)
def test_written_form(case):
    spoken, expected = case.split(" = ")
    assert written(spoken) == expected


@pytest.mark.parametrize(
    "sentence",
    [
        "No one has two dogs.",
        "You may first ask the doctor.",
        "At one point two men left.",
        "Wait a second.",
        "A hundred times is enough.",
        "Oh oh oh.",
        "What a day.",
        "Do your best.",
        "When he came we left.",
        "It is two thirds full.",
        "It costs between five and ten thousand dollars.",
        "It takes two or three hundred people.",
        "Pay one point five to two million euros.",
        "We saw fifteen twenty cars.",
        "We saw about ten fifteen of them.",
        "It costs fifteen twenty dollars.",
        "Say it two three four times.",
        "It is open twenty four seven.",
        "Students may first read.",
        "The soldiers march second.",
        "It is worth half a million dollars.",
        "It is a few hundred and fifty miles.",
        "It was two fifty.",
        "It costs nineteen ninety nine.",
        "Take four fifty gram bags.",
        "It is between one hundred and fifty thousand dollars.",
        "Start one twenty second timer.",
        "We met twenty first graders.",
        "Use twenty second pauses.",
        "We march first.",
        "It rose by point five percent.",
    ],
)
def test_plain_words_stay(sentence):
    assert written(sentence.lower().rstrip(".")) == sentence


@pytest.mark.parametrize("text", ["Okay.", "Yeah, twenty five dollars", "I MEAN, US?", "Es sind 20 Grad in bill."])
def test_text_that_is_written_already_stays(text):
    assert [token.text for token in written_form(text.split(), [3.0] * text.count(" "))] == text.split()


@given(st.integers(10, 10**13).filter(lambda value: value % 10**6 and not 2000 < value < 2040), st.booleans())
def test_a_number_comes_back_from_its_words(value, with_and):
    words = cardinal(value, "and " * with_and)
    assert written(f"take {words} steps") == f"Take {value:,} steps."
    assert written(f"the {ordinal(words)} step").startswith(f"The {value:,}")


_WORDS = "a i oh one five twenty hundred million first and point dollars cents may of p m dot com double to minus <unk>"


@given(st.lists(st.tuples(st.sampled_from([*_WORDS.split(), "new york", "$5 million"]), st.sampled_from([0, 0, 3]))))
def test_every_word_is_in_exactly_one_token(timed):
    tokens = written_form([word for word, _ in timed], [pause for _, pause in timed[1:]])
    assert [place for token in tokens for place in token.places] == list(range(len(timed)))


def test_a_token_has_the_times_of_its_words():
    spoken = ["paid", "twenty", "five", "dollars"]
    result = Result([Word(word, place, place + 1, 1 - place / 10) for place, word in enumerate(spoken)])
    assert result.written().words == [Word("Paid", 0, 1, 1), Word("$25.", 1, 4, 0.7)]


@pytest.mark.parametrize("format", ["text", "json", "ctm", "trn", "textgrid", "srt", "vtt"])
def test_in_every_format(cli, tmp_path, format):
    (tmp_path / "list.txt").write_text("they paid five million dollars for the house\n")
    done = cli("transcribe", MONEY, "--grammar", tmp_path / "list.txt", "--written", "--format", format)
    assert done.status == 0
    shown = done.out.partition('"value"')[0]  # a grammar's value stays as it was spoken
    assert all(token in shown for token in ("They", "$5", "million", "house."))
    assert "dollars" not in shown


def test_alternatives_are_written_too(cli, tmp_path):
    (tmp_path / "list.txt").write_text("they paid five million dollars for the house\n")
    result = json.loads(cli("transcribe", MONEY, "--grammar", tmp_path / "list.txt", "--written", "--nbest", 2).out)
    assert result["alternatives"][0]["text"] == result["text"] == "They paid $5 million for the house."
