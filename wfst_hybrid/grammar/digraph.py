"""Directed graphs over integers. Nothing here recurses, so a path may be of any length."""

from collections.abc import Callable, Iterable, Iterator

Successors = Callable[[int], Iterable[int]]


def components(roots: Iterable[int], successors: Successors) -> Iterator[list[int]]:
    """The strongly connected components that `roots` lead to, each after all that it leads to (Tarjan)."""
    lowest: dict[int, int] = {}  # For an open node, the earliest place on `open_nodes` that it is known to reach.
    closed: set[int] = set()
    open_nodes: list[int] = []
    path = [(-1, -1, iter(roots))]
    while path:
        node, place, pending = path[-1]
        for following in pending:
            if following not in lowest:
                lowest[following] = len(open_nodes)
                path.append((following, len(open_nodes), iter(successors(following))))
                open_nodes.append(following)
                break
            if following not in closed:
                lowest[node] = min(lowest[node], lowest[following])
        else:
            path.pop()
            if path and lowest[node] == place:
                closed.update(open_nodes[place:])
                yield open_nodes[place:]
                del open_nodes[place:]
            elif path:
                lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[node])


def reachable(roots: Iterable[int], successors: Successors) -> dict[int, int | None]:
    """Every node that `roots` lead to, nearest first, with the node before it on a shortest path."""
    before: dict[int, int | None] = dict.fromkeys(roots)
    queue = list(before)
    for node in queue:
        for following in successors(node):
            if following not in before:
                before[following] = node
                queue.append(following)
    return before


def shortest_path(start: int, end: int, successors: Successors) -> list[int]:
    before = reachable([start], successors)
    path = [end]
    while (node := before[path[-1]]) is not None:
        path.append(node)
    return path[::-1]
