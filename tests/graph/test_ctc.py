import itertools
import math

import numpy as np
import pytest

from wfst_hybrid import InputError, Recognizer
from wfst_hybrid.acoustic import FunctionScorer, Windows
from wfst_hybrid.graph.compiler import HclgCompiler
from wfst_hybrid.graph.units import Inventory, Topology
from wfst_hybrid.lexicon import Lexicon, Pronunciation
from wfst_hybrid.search.beam_search import BeamSearch, SearchSettings

LETTERS = ["<blank>", "|", *"ABEKLNOSTWY'"]
SHIFT = 0.02
EXACT = SearchSettings(1e6, 1 << 30, 1.0)


def frames(text, units):
    """Sure scores for a token in each frame. `_` is the blank."""
    return np.array([[0 if unit == {"_": "<blank>"}.get(each, each) else -12 for unit in units] for each in text], "f4")


def replaying(units):
    """A scorer that hears in each frame of audio the number of its unit."""

    def score(samples):
        columns = np.rint(samples[160::320] * 1000).astype(int)
        return np.where(columns[:, None] == np.arange(len(units)), 0.0, -12.0)

    return FunctionScorer(score, units, frame_shift=SHIFT, windows=Windows(0.2, 0, 0), live_windows=Windows(0.2, 0, 0))


def audio(text, units=LETTERS):
    return np.repeat(frames(text, units).argmax(axis=1) / 1000, 320)


@pytest.fixture(scope="module")
def make(tmp_path_factory):
    def make(rules, units=LETTERS, **options):
        path = tmp_path_factory.mktemp("grammar") / "g.gram"
        path.write_text(f"#JSGF V1.0;\ngrammar g;\npublic <s> = {rules};")
        return Recognizer(path, scorer=replaying(units), **options)

    return make


def hear(recognizer, text):
    return recognizer.transcribe(audio(text, recognizer.scorer.units), 16000)


def test_equal_letters_need_a_blank_between_them(make):
    recognizer = make("/1/ AL | /100/ ALL", threshold=0)
    assert [hear(recognizer, text).text for text in ("ALL", "AL_L", "_AALLL__")] == ["AL", "ALL", "AL"]


def test_four_tokens_against_five_columns(make):
    with pytest.raises(InputError, match=r"4 units.*5"):
        BeamSearch(make("AL", ["<blank>", "|", "A", "L"]).graph.hclg, EXACT).decode(np.zeros((3, 5)))
    with pytest.raises(InputError, match=r"4 units.*5"):
        FunctionScorer(lambda samples: np.zeros((len(samples) // 320, 5)), ["<blank>", "|", "A", "L"])


def test_the_separator_tells_one_word_from_two(make):
    recognizer = make("/100/ no on | /1/ noon")
    assert [hear(recognizer, text).text for text in ("NO_ON", "NO|ON|", "|NO_|_|ON")] == ["noon", "no on", "no on"]


def test_times_leave_out_the_blanks_around_words_and_tags_follow(make):
    result = hear(make("yes {answer} [two]"), "_" * 50 + "Y_EES" + "_" * 10 + "|" + "_" * 34 + "TW_O|" + "_" * 20)
    assert [(word.word, word.start, word.end) for word in result.words] == [("yes", 1.0, 1.1), ("two", 2.0, 2.08)]
    assert [(tag.tag, tag.text, tag.end) for tag in result.tags] == [("answer", "yes", 1.1)]


@pytest.mark.parametrize("text", ["__B_A_N_A_N_A_|__", "_" * 30])
def test_other_speech_and_silence_are_rejected(make, text):
    assert hear(make("yes | no"), text).rejected


@pytest.mark.parametrize(("endpoint", "texts"), [(0.3, ["yes", "no"]), (0.6, ["yes no"])])
def test_end_pointing_counts_blanks_and_separators_as_one_pause(make, endpoint, texts):
    stream = make("(yes | no)+").stream(endpoint=endpoint)
    results = stream.feed(audio("_|" + "_" * 40 + "Y_E_S" + "_" * 10 + "|" + "_" * 9 + "N_O_|__"))
    assert [result.text for result in [*results, stream.finish()]] == texts


def test_lattices_give_alternatives_with_their_times(make):
    result = hear(make("no | not", nbest=2, lattice_beam=20), "_" * 50 + "N_O___")
    assert [(each.text, each.words[0].start) for each in result.alternatives] == [("no", 1.0), ("not", 1.0)]


def test_numbers_phrases_and_accents_are_spelled_out(make):
    recognizer = make('22 | "new sky" | Zoë | bé-bé', [*LETTERS, "Z"])
    texts = ["TWENTY|TWO", "NEW|SKY|", "ZOE", "BE|BE"]
    results = [hear(recognizer, "_".join(text)) for text in texts]
    assert [result.text for result in results] == ["22", "new sky", "Zoë", "bé-bé"]
    assert not recognizer.graph.made_from.guessed


def test_a_lexicon_overrides_spelling_for_its_words_only(make):
    recognizer = make("ok | no", lexicon=Lexicon({"ok": ["O K A Y"]}))
    assert [hear(recognizer, text).text for text in ("O_K_A_Y", "N_O")] == ["ok", "no"]


def test_a_word_that_cannot_be_spelled_is_named(make):
    with pytest.raises(InputError, match="三"):
        make("yes | 三")


def test_phones_come_from_the_lexicon(make):
    recognizer = make("yes | no", ["Y", "EH", "S", "N", "OW", "AH", "<blank>"])
    assert hear(recognizer, ["_", "N", "_", "OW", "_"]).text == "no"


def test_garbage_spans_words(tmp_path):
    path = tmp_path / "g.grxml"
    rule = '<rule id="s">yes <ruleref special="GARBAGE"/> no</rule>'
    header = 'xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" root="s"'
    path.write_text(f"<grammar {header}>{rule}</grammar>")
    assert hear(Recognizer(path, scorer=replaying(LETTERS)), "Y_E_S|BAT|TAB|N_O").text == "yes no"


PIECES = ["<blank>", "▁a", "▁b", "a", "b"]
WORD_COSTS = {"b": math.log(6), "aa": math.log(6), "a": math.log(12), "baa": math.log(12)}


def collapse(tokens):
    return [token for token, _ in itertools.groupby(tokens) if token != "<blank>"]


def read_pieces(tokens):
    """Each way to group the pieces into words, with a cost for each space that is missing or too many."""
    for begins in itertools.product([False, True], repeat=len(tokens)):
        if begins[:1] == (True,):
            words = "".join(" " * new + token.strip("▁") for token, new in zip(tokens, begins, strict=True)).split()
            yield words, 2.0 * sum(new != token.startswith("▁") for token, new in zip(tokens, begins, strict=True))


def read_letters(tokens):
    yield "".join(tokens).replace("|", " ").split(), 0.0


@pytest.fixture(scope="module", params=itertools.product([False, True], repeat=2), ids=str)
def every_labelling(request, make):
    """A word loop, with or without a slot, and each labelling of five frames with each sentence that it spells."""
    has_pieces, has_slot = request.param
    units, read = (PIECES, read_pieces) if has_pieces else (["<blank>", "|", "a", "b"], read_letters)
    slots = {"x": ["a", "baa"]} if has_slot else None
    recognizer = make("(b | aa | <x>)+; <x> = a | baa", units, slots=slots)
    readings = [
        (path, words, cost + sum(map(WORD_COSTS.get, words)))
        for path in itertools.product(range(len(units)), repeat=5)
        for words, cost in read(collapse(units[column] for column in path))
        if words and set(words) <= {*WORD_COSTS}
    ]
    return recognizer.graph, *zip(*readings, strict=True)


@pytest.mark.parametrize("seed", range(12))
def test_the_best_path_is_the_best_of_all_labellings(every_labelling, seed):
    graph, paths, sentences, graph_costs = every_labelling
    scores = np.random.default_rng(seed).normal(0, 6, (5, len(graph.units))).astype(np.float32)
    costs = graph_costs - scores[np.arange(5), np.array(paths)].sum(axis=1)
    path = BeamSearch(graph.hclg, EXACT).decode(scores)
    assert path.cost == pytest.approx(costs.min(), abs=2e-3)
    best = [sentences[place] for place in np.flatnonzero(costs < costs.min() + 2e-3)]
    assert [graph.words[number - 1] for number in path.words] in best


def test_many_word_pieces_keep_the_graph_small_and_exact(make):
    words = ["".join(letters) for letters in itertools.product("bcdfghjk", "aeiou", "lmnrstvw")]
    units = ["<blank>", *(f"▁{word}" for word in words)]
    recognizer = make(f"({' | '.join(words)})+", units)
    assert len(recognizer.graph.hclg.arcs) + len(recognizer.graph.phone_loop.arcs) < len(words) ** 2 / 2
    for word in words[::37]:
        piece = f"▁{word}"
        assert hear(recognizer, [piece, piece, "▁cal", "_", "▁cal", piece]).text == f"{word} cal cal {word}"


def test_a_transcript_costs_what_its_best_ctc_alignment_does():
    units = ["<blank>", "a", "b"]
    compiler = HclgCompiler(Inventory.from_units(units), Topology(), units)
    graph = compiler.transcript_graph(["ab", "ba"], {word: [Pronunciation(tuple(word))] for word in ("ab", "ba")})
    scores = np.random.default_rng(0).normal(size=(7, 3)).astype(np.float32)
    paths = [p for p in itertools.product(range(3), repeat=7) if collapse(units[c] for c in p) == list("abba")]
    assert BeamSearch(graph, EXACT).decode(scores).cost == pytest.approx(
        -scores[np.arange(7), paths].sum(1).max(), 1e-4
    )
    assert not BeamSearch(graph, EXACT).decode(scores[:4]).reached_final


def test_inventories_without_a_blank_are_stored_as_before():
    assert "blank" not in Inventory(("a",)).to_json()
    inventory = Inventory.from_units(["<pad>", "<s>", "<unk>", "|", "A"])
    assert (inventory.blank, inventory.separator, inventory.phones) == ("<pad>", "|", ("A",))
    assert Inventory.from_json(inventory.to_json()) == inventory
