"""A model of word pieces that writes capitals, figures and punctuation."""

import itertools
import string
from pathlib import Path

import numpy as np
import pytest

from wfst_hybrid import Decoder, InputError, lm
from wfst_hybrid.acoustic.external.unit_lists import UnitsOnly
from wfst_hybrid.grammar import grammar_from_phrases, grammar_from_text
from wfst_hybrid.graph.stored import load_graph, save_graph
from wfst_hybrid.search.beam_search import BeamSearch, SearchSettings

LETTERS = [*string.ascii_letters, *"üñéßοδό"]
WORDS = ["▁the", "▁The", "▁no", "▁No", "▁go", "▁will", "all", "ing"]
UNITS = ["<unk>", *WORDS, *LETTERS, *(f"▁{each}" for each in LETTERS), *"▁0123456789.,?:'-%$/¿", "▁¿", "▁-", "<blank>"]


def tokens_of(text):
    """The longest piece each time. `*` is <unk>."""
    rest = "▁" + text.replace(" ", "▁").replace("*", "<unk>")
    while rest:
        yield (token := max((unit for unit in UNITS if rest.startswith(unit)), key=len))
        rest = rest.removeprefix(token)


def scores_of(text, doubts=()):
    """A sure token in every second row. Each doubt is a token and a rival that is one nat behind it."""
    columns = [UNITS.index(each) for token in tokens_of(text) for each in (token, "<blank>")]
    scores = np.where(np.array(columns)[:, None] == np.arange(len(UNITS)), 0, -25).astype(np.float32)
    for token, rival in doubts:
        scores[columns.index(UNITS.index(token)), UNITS.index(rival)] = -1
    return scores


def mismatch(decoder, text):
    """The best sentence of the graph, and by how much it fits worse than the model's own tokens."""
    path = BeamSearch(decoder.graph.hclg, SearchSettings(1e3, 1 << 20, 1.0)).decode(scores_of(text))
    return " ".join(decoder.graph.words[number - 1] for number in path.words), round(path.acoustic_cost)


@pytest.fixture(scope="module")
def dictation():
    return Decoder(UNITS, nbest=3)


@pytest.mark.parametrize(
    "text", ["No, no, no.", "It's $12.50, a 5% follow-up at 7:30.", "¿Qué? the NATO hall", "no", "-5 or 'so'"]
)
def test_dictation_is_the_models_own_text(dictation, text):
    assert dictation.decode(scores_of(text)).text == text
    assert " ".join(dictation.best_path(scores_of(text)).words) == text


def test_a_final_sigma_is_put_back(dictation):
    assert dictation.decode(scores_of("οδό* 20*C")).text == "οδός 20C"


@pytest.mark.parametrize("units", [["<blank>", "▁a", "▁b", "a", "b", "."], ["a", "b", "|", "<blank>"]])
@pytest.mark.parametrize("seed", range(5))
def test_dictation_is_the_best_token_of_each_frame(units, seed):
    scores = np.random.default_rng(seed).normal(0, 2, (16, len(units))).astype(np.float32)
    best = [units[column] for column, _ in itertools.groupby(scores.argmax(axis=1)) if units[column] != "<blank>"]
    expected = "".join(best).replace("▁", " ").replace("|", " ").lstrip(".").split()
    for options in {}, {"nbest": 2}:
        assert Decoder(units, language="de", **options).decode(scores).text.lstrip(". ").split() == expected


def test_a_word_of_countless_spellings_keeps_only_its_best_ones():
    word = "bcdfhjkmpqrsuvwxyz" * 2
    scores = scores_of(f"the {word} go")
    scores[4:-4:2, UNITS.index("a")] = np.linspace(-0.2, -0.1, len(word) - 2)  # 2 ** 34 spellings lie in the beam
    result = Decoder(UNITS, nbest=2, lattices=True).decode(scores)
    assert [each.text for each in result.alternatives] == [f"the {word} go", f"the {word[:-2]}az go"]
    assert len(result.lattice.arcs) < 100


def test_alternatives_differ_in_words_and_not_in_case_or_punctuation(dictation):
    result = dictation.decode(scores_of("The cat sat.", [("▁The", "▁the"), (".", "?"), ("▁c", "▁h")]))
    assert [each.text for each in result.alternatives] == ["The cat sat.", "The hat sat."]
    assert [each.posterior for each in result.alternatives] == pytest.approx([0.731, 0.269], abs=1e-3)
    assert [(word.start, word.end) for word in result.words] == [(0, 0.02), (0.04, 0.14), (0.16, 0.26)]


@pytest.mark.parametrize("option", ["add_words", "boost"])
def test_a_listed_name_wins_a_near_spelling_and_keeps_the_punctuation(option):
    decoder = Decoder(UNITS, **{option: ["Grafana", "Anna", "The Rolling Stones"]})
    assert decoder.decode(scores_of("No, Grafina.", [("i", "a")])).text == "No, Grafana."
    assert decoder.decode(np.concatenate([scores_of("Anna"), scores_of("no")[[1] * 9]])).words[0].end == 0.14
    for text in "Susanna threw stones", "Annabel", "Anna's":
        assert decoder.decode(scores_of(text)).text == text


def test_an_added_name_is_found_in_a_misspelling_of_which_the_model_is_sure():
    decoder = Decoder(UNITS, add_words=["Tewkesbury", "Wetherby", "Srinivasa Ramanujan"], nbest=2)
    heard = decoder.decode(scores_of("Tukesprey, Weather Bee, Shrinivasa Ramanujen."))
    assert heard.text == "Tewkesbury, Wetherby, Srinivasa Ramanujan."
    for text in "The Thames", "Whether a bee":
        assert decoder.decode(scores_of(text)).text == text
    with_lm = Decoder(UNITS, lm=lm.train_ngrams(["go to <unk>"], 2), add_words=["Tewkesbury"])
    assert with_lm.decode(scores_of("go to Tukesprey.")).text == "go to Tewkesbury."


def test_added_words_are_written_as_they_were_given():
    decoder = Decoder(UNITS, add_words=["kubectl", "SEC", "Will", "Mark", "The Rolling Stones"])
    heard = decoder.decode(scores_of("Kube ctl, S E C will mark Mark, the rolling stones?"))
    assert heard.text == "kubectl, SEC will mark Mark, The Rolling Stones?"


@pytest.mark.parametrize("on_the_fly", [False, True])
@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_a_language_model_chooses_the_words_and_the_model_their_style(on_the_fly, case):
    model = lm.train_ngrams([case("the hat will go")] * 50 + [case("doctor no")], 2)
    decoder = Decoder(UNITS, lm=model, on_the_fly=on_the_fly, nbest=2)
    assert (
        decoder.decode(scores_of("The Cat, Dr. Zorb Quux 25%.", [("▁C", "▁H")])).text == "The Hat, Dr. Zorb Quux 25%."
    )


def test_a_lone_short_word_survives_a_language_model():
    model = lm.train_ngrams(["the hat will go"] * 20 + ["no"], 2)
    scores = scores_of("the hat will go no", [("▁no", "<blank>")])
    assert Decoder(UNITS, lm=model, acoustic_scale=8).decode(scores).text == "the hat will go no"


@pytest.mark.parametrize("on_the_fly", [False, True])
def test_a_language_model_over_pieces_gives_words(on_the_fly):
    model = lm.train_ngrams(["▁go ▁the ▁h all"] * 50 + ["▁b"], 2)
    decoder = Decoder(UNITS, lm=model, on_the_fly=on_the_fly)
    assert decoder.decode(scores_of("go the ball", [("▁b", "▁h")])).text == "go the hall"
    with pytest.raises(InputError, match="not those of this acoustic model"):
        Decoder(UNITS, lm=lm.train_ngrams(["▁other ▁pieces"], 2))


def test_kaldi_lattices_number_the_words_that_the_model_spelled(cli, dictation, tmp_path):
    save_graph(dictation.graph, tmp_path / "g")
    np.save(tmp_path / "u.npy", scores_of("The cat."))
    assert cli("decode", tmp_path / "g", tmp_path / "u.npy", "--lattices", tmp_path / "lat").out == "u The cat.\n"
    names = dict(line.split()[::-1] for line in (tmp_path / "lat.words.txt").read_text(encoding="utf-8").splitlines())
    assert [names[line.split()[2]] for line in (tmp_path / "lat").read_text().splitlines()[1:3]] == ["The", "cat."]


def test_a_graph_of_tokens_can_be_stored(tmp_path):
    save_graph(Decoder(UNITS, add_words=["Grafana"]).graph, tmp_path / "g")
    assert Decoder(graph=load_graph(tmp_path / "g")).decode(scores_of("No, grafana.")).text == "No, Grafana."


def test_a_stored_graph_of_version_3_opens():
    """It was compiled for dictation with these units: ▁No ▁a b , <blank>."""
    scores = np.log(np.eye(5)[[0, 3, 1, 2, 4]] * 0.995 + 0.001)
    assert Decoder(graph=Path(__file__).parents[1] / "stored/graph-3.graph").decode(scores).text == "No, ab"


SAID_AND_WRITTEN = {
    "en": {
        "turn on the well being light": "Turn on, the well-being LIGHT.",
        "set 12 ounce to 50%": "Set twelve oz to 50%.",
        "set 13 to 60%": "Set 13 to 60 percent",
        "twenty five percent": "25%",
        "twenty": "20.",
        "two five": "2 5",
        "two hundred and five": "205",
        "twenty point five degrees": "20.5*",
        "a hundred thousand and one": "100,001",
        "two million three hundred": "2000300",
        "twenty seven hundred": "2700",
        "twelve dollars and fifty cents": "$12.50",
        "eighty dollars": "$80",
        "seven oh five": "7:05",
        "may twenty ninth twenty twenty three": "May 29th, 2023",
        "five five five double four": "555-44",
        "minus three": "-3",
    },
    "de": {
        "fünfundzwanzig Prozent": "25 %",
        "achtzehn Komma fünf": "18,5",
        "schliess ab": "Schließ ab.",
        "Haushalt Liste": "Haushaltliste",
        "auf 30%": "Auf dreißig Prozent.",
    },
    "es": {"treinta y cinco por ciento": "35%", "qué": "¿Qué?"},
}


@pytest.mark.parametrize("language", SAID_AND_WRITTEN)
def test_a_grammar_takes_its_sentences_however_the_model_writes_them(language):
    pairs = SAID_AND_WRITTEN[language]
    decoder = Decoder(UNITS, grammar=grammar_from_phrases(list(pairs)), language=language)
    assert [mismatch(decoder, written) for written in pairs.values()] == [(said, 0) for said in pairs]


@pytest.mark.parametrize("written", ["205", "2.5", "20.5", "80", "1.5", "1005"])
def test_another_number_is_not_taken_for_one_of_the_grammar(written):
    grammar = grammar_from_phrases(["twenty five", "eighty dollars", "15", "one hundred five"])
    assert mismatch(Decoder(UNITS, grammar=grammar), written)[1] > 0


@pytest.mark.parametrize(
    ("name", "written", "value"),
    [("number", "1,234,005", 1234005), ("number", "2.5 million", 2500000), ("digits", "90210", "90210")],
)
def test_figures_give_the_values_of_the_built_in_grammars(name, written, value):
    grammar = grammar_from_text(f"#ABNF 1.0;\nlanguage en;\nroot $s;\n$s = $<builtin:{name}>;")
    assert Decoder(UNITS, grammar=grammar, threshold=0).decode(scores_of(written)).value == value


@pytest.mark.parametrize(
    "task",
    [{"grammar": grammar_from_phrases(["the cat", "the hat"])}, {"lm": lm.train_ngrams(["the cat", "the hat"], 2)}],
)
def test_a_boost_works_in_a_grammar_and_in_a_language_model(task):
    scores = scores_of("the cat", [("▁c", "▁h")])
    assert Decoder(UNITS, boost=["the hat"], threshold=0, **task).decode(scores).text == "the hat"


def test_slots_and_garbage_take_any_pieces():
    grammar = grammar_from_text("#ABNF 1.0;\nlanguage en;\nroot $s;\n$s = $GARBAGE call $name {name};\n$name = bob;")
    decoder = Decoder(
        model=UnitsOnly(tuple(UNITS)), grammar=grammar, slots={"name": ["Ada", "room twelve"]}, threshold=0
    )
    assert decoder.decode(scores_of("Well, so, call Room 12.")).text == "call room twelve"
