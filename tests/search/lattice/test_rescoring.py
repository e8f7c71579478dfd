import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.search.lattice.cases import all_paths, parallel, random_lattice
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.decoding import rescoring
from wfst_hybrid.decoding.rescoring import Rescorer, rerank
from wfst_hybrid.lm import read_arpa, to_acceptor

LN10 = math.log(10)


def arpa(path, *orders):
    counts = "".join(f"ngram {n}={len(lines)}\n" for n, lines in enumerate(orders, 1))
    sections = "".join(f"\n\\{n}-grams:\n" + "\n".join(lines) + "\n" for n, lines in enumerate(orders, 1))
    path.write_text(f"\\data\\\n{counts}{sections}\n\\end\\\n")
    return read_arpa(path)


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    """In the small one, backing off is cheaper than "a b", and one back-off weight is positive."""
    folder = tmp_path_factory.mktemp("models")
    unigrams = ["-99 <s> -0.2", "-0.6 </s>", "-0.4 a -0.1", "-0.5 b 0.3", "-0.9 c -0.2"]
    small = arpa(folder / "small", unigrams, ["-0.2 <s> a", "-2.0 a b", "-0.1 b c -0.5", "-1.5 c </s>"], ["-3 b c a"])
    bigrams = ["-0.7 <s> b -0.3", "-0.1 a a -0.4", "-0.3 b a -0.2", "-0.2 a </s>"]
    return small, arpa(folder / "large", unigrams, bigrams, ["-0.1 <s> b a -1", "-1 a a a"], ["-0.05 <s> b a c"])


def cheapest_route(acceptor, words, state):
    best = math.inf if words else acceptor.final_costs[state]
    for source, target, label, cost in zip(
        acceptor.sources, acceptor.targets, acceptor.labels, acceptor.costs, strict=True
    ):
        if source == state and (not label or words[:1] == (acceptor.words[label - 1],)):
            best = min(best, cost + cheapest_route(acceptor, words[bool(label) :], target))
    return best


@given(st.integers(0, 10**6))
def test_every_sentence_trades_the_cheapest_route_for_the_exact_score(models, seed):
    (small, large), lattice = models, random_lattice(seed, beam=3, frames=4)[0]
    acceptor = to_acceptor(small)
    rescored = Rescorer(acceptor, large)(lattice)
    expected = {
        words: lattice.costs[path].sum() - cheapest_route(acceptor, words, acceptor.start) - LN10 * large.score(words)
        for words, path in all_paths(lattice)
    }
    found = [(words, rescored.costs[path].sum()) for words, path in all_paths(rescored)]
    assert len(found) == len(expected)
    assert dict(found) == pytest.approx(expected, abs=1e-3)


def test_few_histories_keep_scores_exact(models, monkeypatch):
    rescorer, lattice = Rescorer(to_acceptor(models[0]), models[1]), random_lattice(3, beam=8)[0]
    full = {each.words: each.cost for each in rescorer(lattice).nbest(10_000)}
    monkeypatch.setattr(rescoring, "MAX_HISTORIES", 1)
    narrow = rescorer(lattice).nbest(10_000)
    assert len(narrow) < len(full)
    assert [each.cost for each in narrow] == pytest.approx([full[each.words] for each in narrow])


def test_reranking_adds_log_scores_to_the_best_sentences():
    lattice = rerank(parallel({"a b": 1, "a c": 2, "c": 3}), {"a b": -3, "a c": -1.0}.__getitem__, 2)
    assert [(each.words, each.cost) for each in lattice.nbest(5)] == [(("a", "c"), 3), (("a", "b"), 4)]
    assert lattice.best().posterior == pytest.approx(0.731, abs=1e-3)


@pytest.mark.parametrize("score", [None, "1", math.nan, math.inf])
def test_reranking_refuses_what_is_no_score(score):
    with pytest.raises(InputError, match="log score"):
        rerank(parallel({"a": 1}), lambda text: score, 2)
