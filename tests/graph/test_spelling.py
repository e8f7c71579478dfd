import pytest

from wfst_hybrid.graph.spelling import SpellingLexicon, is_spelled
from wfst_hybrid.graph.units import Inventory
from wfst_hybrid.lexicon import pronounce


def inventory(units):
    return Inventory.from_units(["<blank>", *units.split()])


@pytest.mark.parametrize(
    ("units", "word", "spellings"),
    [
        ("| A B", "ab", ["A B |"]),
        ("a b A", "AB", ["a b", "A b"]),
        ("▁ e é", "é", ["é ▁"]),
        ("e", "É", ["e"]),
        ("▁gra sp", "grasp", ["▁gra sp"]),
        ("un ##do ##d ##o do", "undo", ["un ##do"]),
        ("م ی ر", "می\u200cر", ["م ی ر"]),
        ("l e a u", "l'eau", ["l e a u"]),
        ("l e a u '", "l'eau", ["l ' e a u"]),
        ("< u n k >", "<unk>", []),
    ],
)
def test_spellings(units, word, spellings):
    tokens = inventory(units)
    spoken = pronounce([word], SpellingLexicon(tokens), tokens.lexicon_phones)
    assert [" ".join(each.phones) for each in spoken.entries.get(word, ())] == spellings


@pytest.mark.parametrize(("units", "spelled"), [("α θ", True), ("AA B", False), ("ʃ ɪ p", False), ("▁the s", True)])
def test_phones_are_not_taken_for_letters(units, spelled):
    assert is_spelled(inventory(units)) == spelled
