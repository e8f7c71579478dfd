"""Charging a phone bigram's costs to the paths of LG."""

from collections.abc import Mapping

from wfst_hybrid.graph.arc_list import ArcList, Row
from wfst_hybrid.graph.pronunciations import PAUSE_COST
from wfst_hybrid.graph.symbols import BEGINS_WORD, ENDS_WORD, PAUSE_SYMBOL, phone_symbols
from wfst_hybrid.units import Inventory

PhoneCosts = Mapping[tuple[str | None, str | None], float]  # with None for the start and the end


def with_phone_costs(phones: ArcList, costs: PhoneCosts, inventory: Inventory) -> ArcList:
    """The composition of the two. The bigram's cost of a pause replaces the lexicon's."""
    positions = range(BEGINS_WORD + ENDS_WORD + 1)
    symbols = phone_symbols(inventory.lexicon_phones)
    names = {symbol + position: phone for phone, symbol in symbols.items() for position in positions}
    leaving: list[list[tuple[int, int, float, int]]] = [[] for _ in range(phones.states)]
    for source, arc in zip(phones.sources.tolist(), phones.arcs.tolist(), strict=True):
        leaving[source].append(arc)
    pairs: list[tuple[int, str | None]] = [(phones.start, None)]  # a state, and the phone before it
    numbers = {pairs[0]: 0}
    rows: list[Row] = []
    finals = {}
    for number, (state, left) in enumerate(pairs):  # it grows as pairs are found
        if (left, None) in costs:
            finals[number] = float(phones.final_costs[state]) + costs[left, None]
        for label, word, cost, target in leaving[state]:
            right = inventory.silence if label == PAUSE_SYMBOL else names.get(label)
            if right is not None and (left, right) not in costs:
                continue
            if right is not None:
                cost += costs[left, right] - PAUSE_COST * (label == PAUSE_SYMBOL)
            if numbers.setdefault((target, right or left), len(pairs)) == len(pairs):
                pairs.append((target, right or left))
            rows.append((number, label, word, cost, numbers[target, right or left]))
    return ArcList.from_rows(rows, finals)
