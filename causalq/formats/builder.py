"""Collects the nodes and edges that a reader finds, and checks what every format must obey."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import pairwise
from math import inf
from typing import Generic, TypeVar
from unicodedata import normalize

from causalq import limits
from causalq.errors import InputError, LimitError
from causalq.graph.mixed import CycleError, Edge, Graph
from causalq.model.causal_model import CausalModel, edge_key
from causalq.words import listing, shown

Spot = TypeVar("Spot", bound=Hashable)  # what a reader needs to find a line again

_UNWRITABLE = re.compile("[\0\ud800-\udfff\ufffe\uffff]")
_IN_CURLY_QUOTES = re.compile("[“„‘].*[”“’]", re.DOTALL)


class Builder(Generic[Spot]):
    def __init__(self, place: Callable[[Spot], str]) -> None:
        self.place = place
        self.nodes: dict[str, Spot] = {}
        self._composed: dict[str, str] = {}
        self.states: dict[str, tuple[str, ...]] = {}
        self.arrows: dict[Edge, Spot] = {}
        self.arcs: dict[Edge, Spot] = {}
        self.positions: dict[tuple[str, ...], tuple[float, float]] = {}

    def check_text(self, text: str, what: str, spot: Spot) -> None:
        if not text:
            raise InputError(f"{self.place(spot)}a {what} is empty; give it some text")
        if text.isascii() and "\0" not in text:
            return
        if _UNWRITABLE.search(text):
            raise InputError(
                f"{self.place(spot)}the {what} {text[:40]!a} holds a character that is not text; remove it"
            )
        if _IN_CURLY_QUOTES.fullmatch(text):
            raise InputError(f"{self.place(spot)}{text[:60]} is in typographic quotes; use straight quotes, or none")

    def node(self, name: str, spot: Spot) -> None:
        if name not in self.nodes:
            self.check_text(name, "name", spot)
            if not name.isascii() and self._composed.setdefault(normalize("NFC", name), name) != name:
                raise InputError(
                    f"{self.place(spot)}{name} is spelt in two ways that look alike; type its accents one way"
                )
            self.nodes[name] = spot
            if len(self.nodes) > limits.VARIABLES:
                raise LimitError(f"{self.place(spot)}the model has over {limits.VARIABLES:,} variables, the limit")

    def declare(self, name: str, states: Sequence[str], spot: Spot) -> None:
        if len(states) > limits.STATES:
            raise LimitError(f"{self.place(spot)}{name} has {len(states):,} states; the limit is {limits.STATES:,}")
        if not states:
            raise InputError(f"{self.place(spot)}{name} has no states; list them, as in [no, yes]")
        seen = set()
        for state in states:
            self.check_text(state, f"state of {name}", spot)
            if state in seen:
                raise InputError(f"{self.place(spot)}{name} has the state {shown(state)} twice; list each state once")
            seen.add(state)
        self.states[name] = tuple(states)

    def edge(self, left: str, arrow: str, right: str, spot: Spot) -> None:
        """`arrow` is `->`, `<-` or `<->`."""
        if left == right:
            raise InputError(f"{self.place(spot)}{left} {arrow} {left} is a cycle of one node; remove the edge")
        self.node(left, spot)
        self.node(right, spot)
        if arrow == "<->":
            self.arcs.setdefault((left, right), spot)
        else:
            self.arrows.setdefault((left, right) if arrow == "->" else (right, left), spot)
        if len(self.arrows) + len(self.arcs) > limits.EDGES:
            raise LimitError(f"{self.place(spot)}the model has over {limits.EDGES:,} edges, the limit")

    def graph(self, start: Spot, fixed: Iterable[str] = ()) -> Graph:
        if not self.nodes:
            raise InputError(f"{self.place(start)}the model has no variables; give it an edge, such as x -> y")
        try:
            graph = Graph(self.nodes, self.arrows, self.arcs, fixed)
        except CycleError as error:
            loop = set(pairwise(error.cycle))
            closing = next(spot for edge, spot in reversed(self.arrows.items()) if edge in loop)
            raise InputError(f"{self.place(closing)}{error}") from None
        for edges, ends in ((self.arrows, slice(1, 2)), (self.arcs, slice(2))) if graph.fixed else ():
            for edge, spot in edges.items():
                for name in graph.fixed.intersection(edge[ends]):
                    raise InputError(f"{self.place(spot)}this edge points at {name}, which is fixed; nothing may")
        return graph

    def position(self, key: tuple[str, ...], numbers: Sequence[str], spot: Spot, upwards: bool = False) -> None:
        """Of a node, as `(name,)`, or of an edge, as `(name, arrow, name)`."""
        try:
            x, y = map(float, numbers)
        except ValueError:
            x = y = inf
        if not abs(x) + abs(y) < 1e100:
            raise InputError(f"{self.place(spot)}the position of {' '.join(key)} must be two numbers, x and y")
        self.positions[key if len(key) == 1 else edge_key(*key)] = (x, 0.0 - y if upwards else y)

    def annotated(
        self, model: CausalModel, spot: Spot, latent: Iterable[str], do: Iterable[str] = (), target: Iterable[str] = ()
    ) -> CausalModel:
        """The model with its hidden nodes, its default query and its positions."""
        try:
            model = model.hiding(latent)
        except InputError as error:
            raise InputError(f"{self.place(spot)}{error}") from None
        graph = model.full_graph
        return model.changed(do=graph.sort(set(do)), target=graph.sort(set(target)), positions=self.positions)

    def stray_words(self: Builder[int], text: str) -> list[str]:
        """A note on nodes with no edge that stand beside another word: most likely, half of a name with a space."""
        joined = {node for edges in (self.arrows, self.arcs) for edge in edges for node in edge}
        strays = [
            (name, offset)
            for name, offset in self.nodes.items()
            if name not in joined
            and text.startswith(name, offset)
            and (
                re.match(r" \w", text[offset + len(name) : offset + len(name) + 2])
                or re.fullmatch(r"\w ", text[max(offset - 2, 0) : offset])
            )
        ]
        if not strays or not joined:
            return []
        names = listing(shown(name) for name, _ in strays)
        return [f"{self.place(strays[0][1])}no edge touches {names}; a name with a space in it needs double quotes"]
