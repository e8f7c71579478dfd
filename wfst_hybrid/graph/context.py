"""C: from units to phones. A diphone needs only the phone to its left, so C has a few states for each phone."""

from collections.abc import Hashable, Mapping

from wfst_hybrid.arcs import PAUSE, PHONE, STRADDLE, UNIT, WORD
from wfst_hybrid.graph.arc_list import ENTER, LEAVE, ArcList, Row
from wfst_hybrid.graph.symbols import BEGINS_WORD, EMPTY_SYMBOL, FIRST_SLOT, PAUSE_SYMBOL, phone_symbols
from wfst_hybrid.units import Inventory, diphone_name


def context_count(inventory: Inventory) -> int:
    """What can stand to the left of a phone: nothing, or any phone. A slot has a way in and out for each."""
    return 1 + len(inventory.lexicon_phones)


class _Builder:
    def __init__(self, inventory: Inventory, columns: Mapping[str, int]) -> None:
        self.inventory = inventory
        self.columns = columns
        self.symbols = phone_symbols(inventory.lexicon_phones)
        self.contexts = [None, *inventory.lexicon_phones]
        self.states: dict[Hashable, int] = {}
        self.rows: list[Row] = []
        self.finals: dict[int, float] = {}

    def state(self, *name: Hashable) -> int:
        return self.states.setdefault(name, len(self.states))

    def add_unit(self, source: int, unit: str, marks: int, symbol: int, target: int) -> None:
        self.rows.append((source, self.columns[unit] + 1 | UNIT | marks, symbol, 0, target))

    def add_context(self, left: str | None) -> None:
        """The arcs that follow the nucleus of `left`: a diphone, or the end of `left` and a start of its own."""
        inventory = self.inventory
        after = self.state("after", left)
        self.rows.append((after, 0, EMPTY_SYMBOL, 0, after))
        apart = []
        for phone in inventory.lexicon_phones:
            for begins_word in (False, True):
                if left and inventory.joins(left, phone, begins_word):
                    self._begin(after, diphone_name((left, phone)), phone, begins_word, STRADDLE * begins_word)
                else:
                    apart.append((phone, begins_word))
        closed = after
        if left and len(parts := inventory.parts(left)) == 3:
            self.add_unit(self.state("nucleus", left), parts[1], 0, 0, after)
            name = ("closed", tuple(apart))  # phones with the same diphones share what follows their last unit
            is_shared = name in self.states
            closed = self.state(*name)
            self.add_unit(after, parts[2], 0, 0, closed)
            if is_shared:
                return
        self.finals[closed] = 0.0
        for phone, begins_word in apart:
            self._begin(closed, inventory.parts(phone)[0], phone, begins_word, 0)
        if inventory.silence and left != inventory.silence:
            self.add_unit(
                closed, inventory.silence, PHONE | PAUSE, PAUSE_SYMBOL, self.state("after", inventory.silence)
            )

    def _begin(self, source: int, unit: str, phone: str, begins_word: bool, marks: int) -> None:
        target = self.state("nucleus" if len(self.inventory.parts(phone)) == 3 else "after", phone)
        symbol = self.symbols[phone] + BEGINS_WORD * begins_word
        self.add_unit(source, unit, marks | PHONE | WORD * begins_word, symbol, target)

    def add_ports(self, slot: int, symbol: int, entered: int, left: int, marks: tuple[int, int]) -> None:
        """Arcs from each context to the state `entered`, and from the state `left` to each context."""
        for index, context in enumerate(self.contexts):
            port = slot * len(self.contexts) + index
            after = self.state("after", context)
            self.rows += [(after, marks[0] | port, symbol, 0, entered), (left, marks[1] | port, 0, 0, after)]


def context_transducer(inventory: Inventory, columns: Mapping[str, int], slots: int, is_slot: bool) -> ArcList:
    """C for a graph that refers to `slots` slots, or for the graph of a slot, which starts and ends in any context."""
    builder = _Builder(inventory, columns)
    for context in builder.contexts:
        builder.add_context(context)
    if is_slot:
        start = builder.state("start")
        end = builder.state("end")
        builder.add_ports(0, 0, end, start, (LEAVE, ENTER))
        return ArcList.from_rows(builder.rows, {end: 0.0}, start)
    for slot in range(slots):
        inside = builder.state("slot", slot)
        builder.add_ports(slot, FIRST_SLOT + slot, inside, inside, (ENTER, LEAVE))
    return ArcList.from_rows(builder.rows, builder.finals, builder.state("after", None))
