"""Choose the tables that stand in for a distribution over all response types, and where they must agree.

Tables that form a junction tree and agree on their separators are the margins of one distribution, so nothing is lost
by not listing the types. The tree is that of summing the potential outcomes out, so the planner finds its order.
"""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from causalq.bounding.programs.outcomes import Scope
from causalq.graph.mixed import Graph
from causalq.planning.orders import portfolio
from causalq.planning.scopes import Shape, cells, shapes_of

_HEURISTICS = 2  # the first of the portfolio, which are min-size and min-fill here
_SEARCH_SECONDS = 0.5  # by the planner's tariff, for the second


class CliqueLink(NamedTuple):
    one: int
    other: int
    shared: Scope


class Cliques(NamedTuple):
    scopes: list[Scope]
    links: list[CliqueLink]


def junction_tree(scopes: Sequence[Scope], sizes: Sequence[int], most_cells: float) -> Cliques | None:
    """Return a junction tree with each of `scopes` inside a clique, or None if a clique would have too many cells."""
    outcomes = [str(outcome) for outcome in range(len(sizes))]
    arrows = [(outcomes[outcome], f"scope {i}") for i, scope in enumerate(scopes) for outcome in scope]
    graph = Graph([*outcomes, *(f"scope {i}" for i in range(len(scopes)))], arrows)
    named_sizes = dict.fromkeys(graph.nodes, 1) | dict(zip(outcomes, sizes, strict=True))
    proposals = islice(portfolio(graph, frozenset(outcomes), named_sizes, lambda: _SEARCH_SECONDS), _HEURISTICS)
    plans = [(order, shapes_of(graph, order, named_sizes)) for _, order, _ in proposals if order]
    order, shapes = min(plans, key=lambda plan: sum(cells(shape.bits) for shape in plan[1]))
    steps = shapes[len(graph.nodes) :]
    if max(cells(shape.bits) * named_sizes[name] for name, shape in zip(order, steps, strict=True)) > most_cells:
        return None
    start = [frozenset(map(int, graph.parents[name] if graph.parents[name] else [name])) for name in graph.nodes]
    return _tree(start, [int(name) for name in order], steps)


def _tree(start: list[frozenset[int]], order: Sequence[int], steps: Sequence[Shape]) -> Cliques:
    """Make a clique for each step of the order, unless it only sums another outcome out of an earlier clique."""
    tree = Cliques([], [])
    left = list(start)  # what each table holds, numbered as the planner's shapes are
    clique_of: dict[int, int] = {}
    for outcome, step in zip(order, steps, strict=True):
        whole = frozenset[int]().union(*(left[i] for i in step.inputs))
        earlier = [i for i in step.inputs if i in clique_of]
        own = next((clique_of[i] for i in earlier if left[i] == whole), len(tree.scopes))
        if own == len(tree.scopes):
            tree.scopes.append(tuple(sorted(whole)))
        tree.links.extend(CliqueLink(clique_of[i], own, tuple(sorted(left[i]))) for i in earlier if clique_of[i] != own)
        clique_of[len(left)] = own
        left.append(whole - {outcome})
    return tree


def local_tables(scopes: Sequence[Scope]) -> Cliques:
    """Make a table for each scope. They agree only on single outcomes, so need not be margins of one distribution."""
    first_with: dict[int, int] = {}
    links = []
    for i, scope in enumerate(scopes):
        for outcome in scope:
            if first_with.setdefault(outcome, i) != i:
                links.append(CliqueLink(first_with[outcome], i, (outcome,)))
    return Cliques(list(scopes), links)
