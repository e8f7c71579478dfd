"""G: a word acceptor, made deterministic so that its composition with any lexicon can be determinised."""

import numpy as np

from wfst_hybrid.acceptor import WordAcceptor
from wfst_hybrid.graph.network import Network, join_arcs, make_arcs
from wfst_hybrid.graph.openfst import DELTA, from_fst, pynini, to_fst


def _ranks(network: Network) -> np.ndarray:
    """For each arc, how many earlier arcs have its source and label."""
    keys = network.sources.astype(np.int64) << 32 | network.arcs["label"]
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    ranks = np.empty(len(keys), np.int32)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys, keys)
    return ranks


def _determinised_if_small(network: Network) -> Network:
    """Weights can make determinisation endless, and ambiguity exponential, so it gets a limit."""
    limit = 4 * network.states + 1000
    fst = pynini().determinize(to_fst(network), delta=DELTA, nstate=limit)
    return from_fst(fst) if fst.num_states() < limit else network


def _delay_repeated_words(network: Network) -> Network:
    """Put an empty arc before each arc whose word its state already has."""
    repeated = np.flatnonzero((_ranks(network) > 0) & (network.arcs["label"] != 0))
    fresh = network.states + np.arange(len(repeated), dtype=np.int32)
    sources = network.sources.copy()
    sources[repeated] = fresh
    return Network(
        network.start,
        np.concatenate([sources, network.sources[repeated]]),
        join_arcs([network.arcs, make_arcs(0, 0, 0, fresh)]),
        np.concatenate([network.final_costs, np.full(len(fresh), np.inf, np.float32)]),
    )


def word_transducer(acceptor: WordAcceptor) -> tuple[Network, int]:
    """G, and how many disambiguation symbols it reads in place of empty arcs. They are numbered after the words."""
    arcs = make_arcs(acceptor.labels, acceptor.labels, acceptor.costs, acceptor.targets)
    network = Network(acceptor.start, acceptor.sources, arcs, acceptor.final_costs.astype(np.float32))
    if (ranks := _ranks(network)).any():
        network = _delay_repeated_words(_determinised_if_small(network))
        ranks = _ranks(network)
    empty = network.arcs["label"] == 0
    network.arcs["label"][empty] = len(acceptor.words) + 1 + ranks[empty]
    return network, int(ranks[empty].max(initial=-1)) + 1
