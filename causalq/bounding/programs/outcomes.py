"""A potential outcome is the state that a variable of a district would take at one setting of its parents.

A unit's *response type* is all of them at once. A cell of any kernel is an *event* on one of them for each variable.
Parents that the whole district shares split it into *strata*, which have potential outcomes of their own and can be
solved one by one; so the outcomes here are those of any one stratum.
"""

from collections.abc import Iterable, Iterator, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from causalq.bounding.assumptions import Doubt, Monotone
from causalq.bounding.observed import places_in, states_in_cells
from causalq.data.tally import Codes
from causalq.fitting.layout import axes_of
from causalq.graph.walks import Nodes, around
from causalq.model.causal_model import CausalModel

Scope = tuple[int, ...]  # numbers of potential outcomes, rising


class Events(NamedTuple):
    """These are the cells of one kernel within a stratum, as events on potential outcomes."""

    outcomes: Codes  # events by variables: the potential outcomes that each speaks of
    states: Codes  # and the states that it gives them
    places: Codes  # strata by events: where each stands in the flat kernel

    def by_scope(self) -> Iterator[tuple[Scope, Codes]]:
        scopes, which, counts = np.unique(self.outcomes, axis=0, return_inverse=True, return_counts=True)
        groups = np.split(np.argsort(which.ravel(), kind="stable"), np.cumsum(counts)[:-1])
        return zip(map(tuple, scopes.tolist()), groups, strict=True)


class Outcomes:
    def __init__(
        self, model: CausalModel, nodes: Nodes, assumptions: Sequence[Monotone], doubt: Doubt | None = None
    ) -> None:
        graph = model.graph
        self.model = model
        self.nodes = nodes
        self.assumptions = [assumption for assumption in assumptions if assumption.effect in nodes]
        self.doubt = doubt if doubt is not None and doubt.effect in nodes else None
        tied = [each.cause for each in (*self.assumptions, self.doubt) if each is not None]
        common = frozenset.intersection(*(graph.parents[node] for node in nodes))
        # An assumption ties together the outcomes at different states of its cause.
        self.shared = graph.sort(common.difference(tied))
        self.strata = self._cells(self.shared)
        self.parents = {node: graph.sort(graph.parents[node].difference(self.shared)) for node in graph.sort(nodes)}
        self.cells = self._cells(nodes | around(nodes, graph.parents)) // self.strata
        self.of: dict[str, range] = {}
        count = 0
        for node, parents in self.parents.items():
            self.of[node] = range(count, count + self._cells(parents))
            count = self.of[node].stop

    def _cells(self, names: Iterable[str]) -> int:
        return prod(self.model.sizes[name] for name in names)

    def sizes(self) -> list[int]:
        """Return the number of states of each potential outcome. With a doubt, one more takes up its spare share."""
        return [self.model.sizes[node] for node, outcomes in self.of.items() for _ in outcomes] + [2] * bool(self.doubt)

    def along(self, effect: str, cause: str) -> Codes:
        """Return the outcomes of `effect`, as the states of `cause` by those of its other parents."""
        parents = self.parents[effect]
        grid = np.array(self.of[effect]).reshape([self.model.sizes[parent] for parent in parents])
        return np.moveaxis(grid, parents.index(cause), 0).reshape(self.model.sizes[cause], -1)

    def scope_of(self, nodes: Iterable[str]) -> Scope:
        return tuple(outcome for node in self.model.graph.sort(nodes) for outcome in self.of[node])

    def events(self, nodes: Nodes) -> Events:
        graph = self.model.graph
        sizes = self.model.sizes
        axes = axes_of(graph, nodes)
        own = [axis for axis in axes if axis not in self.shared]
        places = places_in(axes, states_in_cells([*self.shared, *own], sizes), sizes).reshape(self.strata, -1)
        states = states_in_cells(own, sizes)
        names = graph.sort(nodes)
        outcomes = [self.of[node].start + places_in(self.parents[node], states, sizes) for node in names]
        return Events(np.column_stack(outcomes), np.column_stack([states[node] for node in names]), places)

    def ordered_pairs(self) -> list[tuple[int, int]]:
        """Return the pairs of outcomes in which, by monotonicity, the first is never above the second."""
        pairs: list[tuple[int, int]] = []
        for effect, cause, rises in self.assumptions:
            along = self.along(effect, cause)
            earlier = along[:-1].ravel().tolist()
            later = along[1:].ravel().tolist()
            pairs += zip(earlier, later, strict=True) if rises else zip(later, earlier, strict=True)
        return pairs
