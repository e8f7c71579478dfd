"""How many arcs a grammar expands to, counted before any is made."""

from collections.abc import Iterator

from wfst_hybrid.grammar.digraph import reachable
from wfst_hybrid.grammar.productions import MAX_ARCS, START, Productions, Symbol


def check_size(flat: Productions) -> None:
    """Refuse a grammar that may expand past `MAX_ARCS`, naming the innermost rule that does so.

    A nonterminal is copied for each use that something follows. Uses at the end of a production share one copy,
    since they go on to the same state.
    """
    own: dict[int, int] = {}  # The arcs of a nonterminal, less those of the nonterminals that it ends with.
    sizes: dict[Symbol, int] = {}
    counted = 0

    def endings(head: int) -> Iterator[int]:
        if head not in flat.left_recursive:
            yield from (p.symbols[-1] for p in flat.spoken[head] if p.symbols and isinstance(p.symbols[-1], int))

    def size(symbol: Symbol) -> int:
        nonlocal counted
        if isinstance(symbol, str):
            return 1
        if symbol not in sizes and isinstance(symbol, int):
            shared = reachable([symbol], endings)
            sizes[symbol] = sum(own[head] for head in shared)
            counted += len(shared)  # Each is an arc somewhere; stopping on it keeps the count itself quick.
            if max(sizes[symbol], counted) > MAX_ARCS:
                raise flat.too_large(max(shared, key=own.__getitem__))
        elif symbol not in sizes and not isinstance(symbol, int):
            sizes[symbol] = sum(text.count(" ") + 1 for text in symbol.costs)
        return sizes[symbol]

    for group in flat.groups:
        if group[0] in flat.left_recursive:
            rests = {(head, flat.split_left(head, symbols)[1]) for head in group for _, symbols in flat.spoken[head]}
            arcs = sum(len(flat.spoken[head]) for head in group) + sum(size(s) for _, rest in rests for s in rest)
            own.update(dict.fromkeys(group, arcs + 1))
            continue
        for head in group:
            own[head] = 0
            for _, symbols in flat.spoken[head]:
                copied = symbols[:-1] if symbols and isinstance(symbols[-1], int) else symbols
                own[head] += sum(map(size, copied)) + (not symbols or isinstance(symbols[0], int))
    size(START)
