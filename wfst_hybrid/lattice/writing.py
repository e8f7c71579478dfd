"""Lattices in the text formats of Kaldi and HTK."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from wfst_hybrid.acceptor import GARBAGE, SPELLED
from wfst_hybrid.lattice.model import Lattice


def kaldi_symbols(words: Sequence[str]) -> dict[str, int]:
    """The number of each of a graph's words, as in the `words.txt` that `export` writes."""
    return {word: number for number, word in reversed(list(enumerate(words, 1)))}


def to_kaldi(lattice: Lattice, name: str, symbols: Mapping[str, int]) -> str:
    """An entry of a text archive of compact lattices. As in Kaldi, acoustic costs are unscaled.

    Graph costs hold the word penalty. There are no transition IDs: each frame is a 1, which keeps the times.
    """
    arcs = lattice.arcs
    frames = np.floor(lattice.times).astype(int)
    for arc in np.flatnonzero(frames[arcs["target"]] < frames[arcs["source"]]):
        frames[arcs["target"][arc]] = frames[arcs["source"][arc]]
    numbers = [0, *(symbols.get(word) or symbols[SPELLED] for word in lattice.words)]  # Spellings have no numbers.
    lines = ["_".join(name.split()) + " "]
    for source, target, word, _, _, graph, acoustic in arcs.tolist():
        costs = f"{graph + lattice.word_penalty * bool(word):.7g},{acoustic:.7g}"
        lines.append(f"{source}\t{target}\t{numbers[word]}\t{costs},{('1_' * (frames[target] - frames[source]))[:-1]}")
    return "\n".join([*lines, f"{lattice.nodes - 1}\t0,0,", "", ""])


def to_slf(lattice: Lattice, name: str, frame_shift: float) -> str:
    """HTK's standard lattice format, with words on links. A pause is a link of its own, with the word !NULL."""
    times = lattice.times.tolist()
    links = []
    names = ["!NULL", *("!NULL" if word == GARBAGE else _escaped(word) for word in lattice.words)]
    for (source, target, word, start, _, graph, acoustic), end in zip(lattice.arcs.tolist(), lattice.ends, strict=True):
        if word and start >= times[source] + 1:
            links.append(f"S={source} E={len(times)} W=!NULL a=0 l=0")
            source = len(times)
            times.append(start)
        if word and end < times[target]:
            links.append(f"S={len(times)} E={target} W=!NULL a=0 l=0")
            target = len(times)
            times.append(end)
        links.append(f"S={source} E={target} W={names[word]} a={-acoustic + 0:.4f} l={-graph + 0:.4f}")
    header = [
        "VERSION=1.0",
        f"UTTERANCE={_escaped(name)}",
        f"lmscale=1 acscale={lattice.acoustic_scale:g} wdpenalty={0 - lattice.word_penalty:g}",
        f"start=0 end={lattice.nodes - 1}",
        f"N={len(times)} L={len(links)}",
    ]
    nodes = [f"I={node} t={time * frame_shift:.3f}" for node, time in enumerate(times)]
    return "\n".join([*header, *nodes, *(f"J={number} {link}" for number, link in enumerate(links)), ""])


def _escaped(text: str) -> str:
    """HTK reads a backslash as an escape, and a quote at the start as the start of a string."""
    return re.sub(r"""^['"]|\\""", r"\\\g<0>", "_".join(text.split()))
