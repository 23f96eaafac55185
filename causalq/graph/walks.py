"""Walk along one kind of edge. Each walk costs what it visits, never the size of the graph."""

from collections.abc import Container, Iterable, Mapping, Set

Nodes = frozenset[str]
Neighbours = Mapping[str, Set[str]]
NOBODY: Nodes = frozenset()


def reach(start: Iterable[str], neighbours: Neighbours, within: Container[str] | None = None) -> Nodes:
    """Return `start` and every node that it leads to by steps that stay `within` a set."""
    reached = set(start)
    stack = list(reached)
    while stack:
        for node in neighbours[stack.pop()]:
            if node not in reached and (within is None or node in within):
                reached.add(node)
                stack.append(node)
    return frozenset(reached)


def components(nodes: Iterable[str], neighbours: Neighbours) -> list[Nodes]:
    """Return the connected components of `nodes`, in the order of their first members."""
    nodes = list(nodes)
    left = set(nodes)
    parts = []
    for node in nodes:
        if node in left:
            parts.append(reach((node,), neighbours, left))
            left -= parts[-1]
    return parts


def around(nodes: Iterable[str], neighbours: Neighbours) -> Nodes:
    """Return the union of the neighbours of `nodes`."""
    return NOBODY.union(*map(neighbours.__getitem__, nodes))


def distances(start: Iterable[str], *kinds: Neighbours) -> dict[str, int]:
    """Count the steps, along edges of any of some kinds, from `start` to each node that it leads to."""
    steps = dict[str, int]()
    latest = frozenset(start)
    step = 0
    while latest:
        steps |= dict.fromkeys(latest, step)
        latest = frozenset(node for neighbours in kinds for node in around(latest, neighbours) if node not in steps)
        step += 1
    return steps
