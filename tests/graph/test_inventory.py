import numpy as np
import pytest

from wfst_hybrid._base.arcs import PAUSE, PHONE, WORD
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.graph.units import Inventory, PhoneAlignment

PHONES = ("ah", "b", "ey", "l")
ABLE = ("ey", "b", "ah", "l")


def test_able_is_spelled_as_in_the_paper():
    inventory = Inventory(PHONES, diphones=(("b", "ah"), ("ah", "l")))
    assert " ".join(inventory.spell([ABLE])) == "-ey ey ey+ -b b b_ah ah ah_l l l+"
    assert len(inventory.units) == 3 * 4 + 1 + 2


@pytest.mark.parametrize(
    ("cross_word", "words", "units"),
    [
        (False, [["b"], ["ah"]], "-b b b+ -ah ah ah+"),
        (True, [["b"], ["ah"]], "-b b b_ah ah ah+"),
        (True, [["b"], ["sil"], ["ah"]], "-b b b+ sil -ah ah ah+"),
    ],
)
def test_word_boundaries_and_silence(cross_word, words, units):
    assert " ".join(Inventory(PHONES, diphones=(("b", "ah"),), cross_word=cross_word).spell(words)) == units


@pytest.mark.parametrize("inventory", [Inventory(PHONES, split=False), Inventory(PHONES, diphones=(("b", "ah"),))])
def test_an_inventory_comes_back_from_its_names_and_from_json(inventory):
    assert Inventory.from_units(inventory.units) == Inventory.from_json(inventory.to_json()) == inventory


def test_names_that_would_collide_are_refused():
    with pytest.raises(InputError, match="a_b"):
        Inventory(("a", "b", "a_b"), diphones=(("a", "b"),))


def labels(alignment, inventory, frames):
    units = alignment.region_units(inventory)
    return " ".join(units[region] for region in alignment.regions_at(np.arange(frames) + 0.5))


def test_the_blind_start_splits_off_the_first_and_last_frames():
    marks = [PHONE | PAUSE, PHONE | WORD, PHONE]
    alignment = PhoneAlignment.from_units(Inventory(PHONES, False), ["sil", "b", "ah"], marks, [0, 2, 7, 10], 1)
    assert labels(alignment, Inventory(PHONES), 10) == "sil sil -b b b b b+ -ah ah ah+"
    assert labels(alignment, Inventory(PHONES, diphones=(("b", "ah"),)), 10) == "sil sil -b b b b b_ah b_ah ah ah+"
    assert alignment.pronunciations() == [("sil",), ("b", "ah")]


def test_a_diphone_is_cut_in_the_middle_and_a_skipped_nucleus_stays_empty():
    inventory = Inventory(PHONES, diphones=(("b", "ah"),))
    marks = [PHONE | WORD, PHONE, 0, 0]
    alignment = PhoneAlignment.from_units(inventory, ["-b", "b_ah", "ah", "ah+"], marks, [0, 1, 5, 6, 7], 1)
    assert labels(alignment, inventory, 7) == "-b b_ah b_ah b_ah b_ah ah ah+"
    assert labels(alignment, Inventory(PHONES), 7) == "-b b+ b+ -ah -ah ah ah+"
