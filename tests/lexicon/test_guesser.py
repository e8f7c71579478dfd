import random
import re
from pathlib import Path

import numpy as np
import pytest

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.storage import load_arrays, save_arrays
from wfst_hybrid.lexicon import Guesser, Lexicon, default_guesser, pronounce, train_guesser

VERSION_1 = Path(__file__).with_name("guesser-v1.safetensors")


def by_rule(word):
    """A made-up language with a digraph, a silent letter, a letter of two phones and one that depends on the next."""
    for spelling, sound in [("ch", "ʃ"), ("h", ""), ("c(?=[ei])", "θ"), ("c", "k"), ("x", "ks"), ("ñ", "ɲ")]:
        word = re.sub(spelling, sound, word)
    return tuple(word)


@pytest.fixture(scope="module")
def words():
    rng = random.Random(0)
    syllables = [onset + vowel for onset in ["c", "ch", "h", "x", "ñ", "m", "t"] for vowel in "aeio"]
    return list(dict.fromkeys("".join(rng.choices(syllables, k=rng.randint(2, 4))) for _ in range(700)))


@pytest.fixture(scope="module")
def guesser(words):
    return train_guesser(Lexicon({word: [by_rule(word)] for word in words[50:]}), order=4)


def test_it_learns_the_rules_of_a_language(guesser, words):
    assert [guesser.guess(word.upper())[0].phones for word in words[:50]] == [by_rule(word) for word in words[:50]]


def test_what_it_cannot_spell_gets_no_guess(guesser):
    assert guesser.guess("maza") == guesser.guess("") == guesser.guess("ma" * 51) == ()
    assert guesser.guess("má-ta")[0].phones == tuple("mata")


def test_a_saved_guesser_serves_pronounce(guesser, tmp_path):
    guesser.save(tmp_path / "own")
    result = pronounce(["cheña"], Lexicon({"ma": "m a"}), guess=tmp_path / "own")
    assert (result.entries, result.guessed) == ({"cheña": guesser.guess("cheña")}, ("cheña",))
    with pytest.raises(InputError, match="phones that the model lacks: ɲ"):
        pronounce(["ña"], Lexicon({"ma": "m a"}), ["m", "a"], guesser)


def test_the_search_finds_the_best_path():
    """Against a full Viterbi search, in which a back-off arc is followed only for a graphone without an arc."""
    guesser = default_guesser()
    fst = guesser._transducer
    graphones = guesser._graphones

    def step(state, graphone):
        arcs = slice(*fst.first_arcs[state : state + 2])
        for arc in np.flatnonzero(fst.graphones[arcs] == graphone):
            return fst.targets[arcs][arc], float(fst.costs[arcs][arc])
        target, cost = step(fst.backoff_targets[state], graphone)
        return target, cost + float(fst.backoff_costs[state])

    for word in ["blimf", "vunk", "zdrab"]:
        best = {guesser._start: (0.0, ())}
        for letter in reversed(word):
            previous = best
            best = {}
            for state, (total, phones) in previous.items():
                for index in range(*guesser._ranges[letter]):
                    target, cost = step(state, index)
                    best[target] = min(best.get(target, (np.inf,)), (total + cost, graphones[index][1] + phones))
        _, phones = min((total + step(state, len(graphones))[1], phones) for state, (total, phones) in best.items())
        assert guesser.guess(word)[0].phones == phones


def test_the_english_guesser_credits_cmudict():
    assert "Carnegie Mellon University" in default_guesser().credit
    assert len(default_guesser().phones) == 39


def test_version_1_still_loads():
    assert Guesser.load(VERSION_1).guess("tama")[0].phones == ("t", "a", "m", "a")


def test_an_arc_that_leads_nowhere_is_refused(tmp_path):
    details, arrays = load_arrays(VERSION_1, "guesser", 1)
    save_arrays(tmp_path / "bad", "guesser", 1, details, arrays | {"targets": arrays["targets"] + 1000})
    with pytest.raises(InputError, match="damaged"):
        Guesser.load(tmp_path / "bad")


def test_nothing_to_learn_from():
    with pytest.raises(InputError, match="no words to learn from"):
        train_guesser(Lexicon({"<sil>": "SIL"}))
