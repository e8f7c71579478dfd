import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_hybrid.lexicon import Lexicon, default_lexicon, plain_phone, pronounce
from wfst_hybrid.text import group_tokens


def can_be_said_as(written, spoken):
    """Whether some pronunciation of the text is CMUdict's first one of the spoken words."""
    groups = [group.text for group in group_tokens(written.split())]
    entries = pronounce([*groups, "some", "plain", "words"], default_lexicon()).entries
    phones = [plain_phone(phone) for word in spoken.split() for phone in default_lexicon().lookup(word)[0].phones]
    rests = {tuple(phones)}
    for group in groups:
        ways = [variant.phones for variant in entries[group]]
        rests = {rest[len(way) :] for rest in rests for way in ways if rest[: len(way)] == way}
    return () in rests


@pytest.mark.parametrize(
    "case",
    [
        "they paid $5 million|they paid five million dollars",
        "$1.5bn|one point five billion dollars|one and a half billion dollars",
        "£20k|twenty thousand pounds|twenty grand",
        "€3,50|three euros fifty|three euros and fifty cents",
        "$0.99|ninety nine cents",
        "$5-10|five to ten dollars",
        "40 USD|forty dollars|forty u. s. dollars",
        "a $5 bill|a five dollar bill",
        "3/15/2024|march fifteenth twenty twenty four|the fifteenth of march two thousand and twenty four",
        "15/3/2024|the fifteenth of march twenty twenty four|march fifteenth twenty twenty four",
        "3/4/24|march fourth twenty four|the third of april twenty twenty four",
        "15.03.2024|the fifteenth of march twenty twenty four",
        "2024-03-15|march fifteenth twenty twenty four",
        "Mar. 3, 1999|march third nineteen ninety nine|the third of march nineteen ninety nine",
        "the '90s|the nineties",
        "1990-95|nineteen ninety to ninety five",
        "7:30 p.m.|seven thirty p. m.|half past seven in the evening",
        "19:45|nineteen forty five|quarter to eight",
        "9am-5pm|nine a. m. to five p. m.",
        "1h30|one hour thirty minutes",
        "5 km|five kilometers",
        "1 kg|one kilogram|one kilo",
        "60 mph|sixty miles an hour",
        "20 m²|twenty square meters",
        "72°F|seventy two degrees fahrenheit|seventy two degrees",
        "6'2\"|six foot two",
        "3 1/2 cups|three and a half cups",
        "put 5 in the box|put five in the box",
        "Henry VIII|henry the eighth",
        "World War I|world war one",
        "٤٢|forty two",
        "Dr. Smith of Main St.|doctor smith of main street",
        "approx. No. 5|approximately number five",
        "e.g.|for example|e. g.",
        "555-1234|five five five one two three four",
        "500-1000|five hundred to one thousand",
        "+1 555 123 4567|plus one five five five one two three four five six seven",
        "020 7946 0958|oh two oh seven nine four six oh nine five eight",
        "jo@x.com|jo at x. dot com",
    ],
)
def test_each_common_reading_is_a_pronunciation(case):
    written, *readings = case.split("|")
    assert [reading for reading in readings if not can_be_said_as(written, reading)] == []


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("$5 million", "five dollars million"),
        ("13/15/2024", "march fifteenth twenty twenty four"),
        ("the part I like", "the part one like"),
        ("the sun", "the sunday"),
    ],
)
def test_wrong_readings_are_not(written, spoken):
    assert not can_be_said_as(written, spoken)


def test_a_lexicon_entry_settles_how_an_abbreviation_is_said():
    lexicon = default_lexicon().extended(Lexicon({"Dr.": ["D R AY V"]}))
    assert [each.phones for each in pronounce(["Dr."], lexicon).entries["Dr."]] == [("d", "r", "ay", "v")]


def test_a_lexicon_of_another_language_says_the_tokens_itself():
    lexicon = Lexicon({"5": ["f y n f"], "km": ["k i l o m e t a"], "zu": ["ts u"]})
    (variant,) = pronounce(["5 km"], lexicon).entries["5 km"]
    assert " ".join(variant.phones) == "f y n f k i l o m e t a"


@given(
    st.lists(st.sampled_from(["$5", "million", "May", "5", "km", "2½", "-", "000", "pm", "\u200b", "go", "Part", "I"]))
)
def test_groups_hold_every_token_once_and_in_order(tokens):
    groups = group_tokens(tokens)
    assert [place for group in groups for place in group.places] == list(range(len(tokens)))
    assert " ".join(group.text for group in groups) == " ".join(tokens)


def test_a_group_does_not_reach_over_a_full_stop():
    text = "It was May. 5 came. I was 15. March began Sept. 5"
    assert [group.text for group in group_tokens(text.split()) if " " in group.text] == ["Sept. 5"]
