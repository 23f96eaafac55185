"""Find the sizes of the tables that an order makes, without numbers and without edges.

Each district has a *scope*: itself and its parents. A step joins the scopes that hold its variable and takes the
variable out. Smaller scopes are merged into the largest, so a whole order takes nearly linear time.
"""

from collections.abc import Iterable
from math import log2
from typing import NamedTuple

from causalq.graph.mixed import Graph
from causalq.graph.walks import around
from causalq.model.table import Sizes

_COMPARED = 256  # variables in the smaller scopes of a step; with more, their overlap is not worked out
_BIT_FRACTIONS = 2**30  # logarithms are rounded to one part in so many, so that their sums are exact in any order
_NO_BITS = 1e-9  # a logarithm up to this is that of a single cell
_MOST_BITS = 900.0  # leaves room to multiply and add below the largest float, which is about 2 ** 1024


class Shape(NamedTuple):
    """A shape is the size of a district at one moment, in logarithms to base 2, since it can be astronomic."""

    members: int
    own_bits: float
    bits: float  # with the parents
    inputs: tuple[int, ...] = ()  # the shapes that it was made of

    @property
    def saturated_bits(self) -> float:
        """Return log2(parents' cells * (own cells - 1)), which bounds log2 of the number of q parameters."""
        return self.bits + log2(1 - 2**-self.own_bits) if self.own_bits > _NO_BITS else 0.0


class Scopes:
    """This follows the scopes through an order. `shapes` has one for each district, and then one for each step."""

    def __init__(self, graph: Graph, sizes: Sizes) -> None:
        logs = {size: round(log2(size) * _BIT_FRACTIONS) / _BIT_FRACTIONS for size in set(sizes.values())}
        self.bits = {node: logs[sizes[node]] for node in graph.nodes}
        self.shapes: list[Shape] = []
        self.scope: dict[int, set[str]] = {}  # by slot; a step keeps the slot of its largest input
        self.holders: dict[str, set[int]] = {node: set() for node in graph.nodes}
        self.latest: dict[int, int] = {}
        for slot, district in enumerate(graph.districts):
            scope = self.scope[slot] = {*district, *around(district, graph.parents)}
            self.shapes.append(Shape(len(district), self._total(district), self._total(scope)))
            self.latest[slot] = slot
            for node in scope:
                self.holders[node].add(slot)

    def _total(self, nodes: Iterable[str]) -> float:
        return sum(map(self.bits.__getitem__, nodes))

    def _largest(self, slots: set[int]) -> int:
        _, largest = max([(len(self.scope[slot]), slot) for slot in slots])
        return largest

    def bits_after(self, node: str) -> float:
        """Return log2 of the cells of the table that eliminating `node` makes, or a bound if it joins vast tables."""
        slots = self.holders[node]
        largest = self._largest(slots)
        others = [self.scope[slot] for slot in slots if slot != largest]
        if sum(map(len, others)) > _COMPARED:
            return sum([self.shapes[self.latest[slot]].bits for slot in slots])
        added = set().union(*others) - self.scope[largest]
        return self.shapes[self.latest[largest]].bits + self._total(added) - self.bits[node]

    def eliminate(self, node: str) -> tuple[set[str], set[str]]:
        """Take one step, and return the new scope and the part of it that came from the smaller inputs."""
        slots = self.holders.pop(node)
        largest = self._largest(slots)
        scope = self.scope[largest]
        merged: set[str] = set()
        inputs = tuple(sorted([self.latest[slot] for slot in slots]))
        for slot in slots - {largest}:
            del self.latest[slot]
            others = self.scope.pop(slot) - {node}
            merged |= others
            for other in others:
                self.holders[other].remove(slot)
                self.holders[other].add(largest)
        bits = self.shapes[self.latest[largest]].bits + self._total(merged - scope) - self.bits[node]
        scope |= merged
        scope.remove(node)
        made_of = [self.shapes[i] for i in inputs]
        own_bits = sum([shape.own_bits for shape in made_of]) - self.bits[node]
        self.latest[largest] = len(self.shapes)
        self.shapes.append(Shape(sum([shape.members for shape in made_of]) - 1, own_bits, bits, inputs))
        return scope, merged


def shapes_of(graph: Graph, order: Iterable[str], sizes: Sizes) -> list[Shape]:
    scopes = Scopes(graph, sizes)
    for node in order:
        scopes.eliminate(node)
    return scopes.shapes


def cells(bits: float) -> float:
    """Return 2 ** bits, held at a ceiling where floats would overflow."""
    return float(2 ** min(bits, _MOST_BITS))
