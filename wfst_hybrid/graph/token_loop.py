"""Any sequence of a CTC model's tokens. With no costs, its best path is the model's own reading.

Only a blank parts equal tokens, so after each token the loop must offer all the others. The tokens are therefore the
leaves of a binary tree, and each leads to the siblings of its ancestors: V log V arcs in place of V².
"""

from collections.abc import Mapping

import numpy as np

from wfst_hybrid._base.arcs import PAUSE, PHONE, UNIT, WORD
from wfst_hybrid.graph.arc_list import ENTER, LEAVE, ArcList, Arcs
from wfst_hybrid.graph.spelling import UNKNOWN_UNIT, WORD_START, is_sign, token_texts, word_part
from wfst_hybrid.graph.units import Inventory

# States. Added words lie in a slot, which is entered only where a word may begin, and after which the word must end.
_MAY_BEGIN, _RESTING, _HELD_MAY_BEGIN, _HELD, _IN_SLOT, _AFTER_SLOT, _RESTING_AFTER_SLOT, _FIRST_HOLD = range(8)


def token_loop(inventory: Inventory, columns: Mapping[str, int], contexts: int) -> tuple[ArcList, tuple[str, ...]]:
    """The loop, with the ports of a slot of so many `contexts`, and its words: the `word_part` of each token."""
    units = [*inventory.lexicon_phones, *([UNKNOWN_UNIT] if UNKNOWN_UNIT in columns else [])]
    texts = token_texts(units, inventory)
    words = {part: number for number, part in enumerate(dict.fromkeys(filter(None, map(word_part, texts))), 1)}
    outputs = np.array([words.get(word_part(text), 0) for text in texts])
    is_spoken = np.array([not is_sign(text) for text in texts])
    tokens = np.array([columns[unit] + 1 for unit in units])
    labels = tokens | UNIT | np.where(is_spoken, PHONE, PAUSE) | WORD * (outputs != 0)
    leaves = np.arange(len(units))
    holds = _FIRST_HOLD + leaves

    def reading(sources: np.ndarray | int, chosen: np.ndarray) -> Arcs:
        return Arcs(sources, labels[chosen], outputs[chosen], 0.0, holds[chosen])

    parts = [Arcs(holds, tokens, 0, 0.0, holds)]
    states = _FIRST_HOLD + len(units)
    for level in range((len(units) - 1).bit_length()):
        subtrees = leaves >> level
        has_sibling = subtrees ^ 1 <= subtrees[-1]
        parts.append(reading(states + subtrees, leaves))
        parts.append(Arcs(holds[has_sibling], 0, 0, 0.0, states + (subtrees[has_sibling] ^ 1)))
        states += int(subtrees[-1]) + 1

    blank = columns[inventory.blank or ""] + 1
    needs_no_separator = inventory.separator is None
    may_begin = np.array([needs_no_separator or unit == inventory.separator for unit in units])
    ends_word = np.array([text.startswith(WORD_START) or is_sign(text) for text in texts])
    rests = np.array([_MAY_BEGIN, _RESTING, _RESTING_AFTER_SLOT])
    before_rests = np.array([_HELD_MAY_BEGIN, _HELD, _AFTER_SLOT])
    parts += [
        Arcs(holds, 0, 0, 0.0, np.where(may_begin, _HELD_MAY_BEGIN, _HELD)),
        Arcs(before_rests, blank | UNIT | PHONE | PAUSE, 0, 0.0, rests),
        Arcs(rests, blank, 0, 0.0, rests),
        reading(_MAY_BEGIN, leaves),
        reading(_RESTING, leaves[:0] if needs_no_separator else leaves),
        reading(_AFTER_SLOT, leaves[ends_word]),
        reading(_RESTING_AFTER_SLOT, leaves[ends_word]),
    ]
    # With separators, a slot's context 1 says that it has read none since its last word.
    ways_out = np.arange(contexts) if needs_no_separator else 1
    parts += [
        Arcs(np.array([_MAY_BEGIN, _HELD_MAY_BEGIN]), ENTER, 0, 0.0, _IN_SLOT),
        Arcs(_IN_SLOT, LEAVE | ways_out, 0, 0.0, _AFTER_SLOT),
    ]
    final_costs = np.full(states, np.inf)
    final_costs[[*rests, *before_rests]] = 0
    return ArcList.from_parts(_MAY_BEGIN, parts, final_costs), tuple(words)
