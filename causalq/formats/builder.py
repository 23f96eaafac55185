"""Collect the nodes and edges that a reader finds, and check the rules that every format must obey."""

import re
from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise
from math import inf
from unicodedata import normalize

from causalq import limits
from causalq.errors import InputError, LimitError
from causalq.formats.edge_count import check_edges
from causalq.formats.name_notes import near_pairs, slips
from causalq.graph.mixed import CycleError, Edge, Graph
from causalq.model.causal_model import CausalModel, edge_key
from causalq.patterns import lazy_pattern
from causalq.words import listing, shown

MARKS = ("exposure", "outcome", "latent", "adjusted", "selected", "fixed")

_FARTHEST = 1e100  # of a position, so that the squares of distances in a picture stay finite
_UNWRITABLE = lazy_pattern("[\0\ud800-\udfff\ufffe\uffff]")
_IN_CURLY_QUOTES = lazy_pattern("[“„‘].*[”“’]", re.DOTALL)


class Builder[Spot: Hashable]:  # A spot is what a reader needs to find a line again.
    def __init__(self, place: Callable[[Spot], str]) -> None:
        self.place = place
        self.nodes: dict[str, Spot] = {}
        self._composed: dict[str, str] = {}
        self.states: dict[str, tuple[str, ...]] = {}
        self.arrows: dict[Edge, Spot] = {}
        self.arcs: dict[Edge, Spot] = {}
        self.positions: dict[tuple[str, ...], tuple[float, float]] = {}
        self.marked: dict[str, dict[str, None]] = {mark: {} for mark in MARKS}
        self.drawn_hidden: list[str] = []
        self.notes: list[str] = []
        self.declared: set[str] = set()  # names that the file lists as its variables, which are never in doubt
        self.unquoted: set[str] = set()  # names that were cut out of free text, where a slip can join one
        self.inner: set[str] = set()  # those of them between two arrows, or between the commas of a group

    def error(self, spot: Spot, message: object) -> InputError:
        return InputError(f"{self.place(spot)}{message}")

    def mark(self, name: str, mark: str) -> None:
        self.marked[mark][name] = None

    def check_text(self, text: str, what: str, spot: Spot) -> None:
        if not text:
            raise self.error(spot, f"a {what} is empty; give it some text")
        if text.isascii() and "\0" not in text:
            return
        if _UNWRITABLE.search(text):
            raise self.error(spot, f"the {what} {text[:40]!a} holds a character that is not text; remove it")
        if _IN_CURLY_QUOTES.fullmatch(text):
            raise self.error(spot, f"{text[:60]} is in typographic quotes; use straight quotes, or none")

    def node(self, name: str, spot: Spot) -> None:
        if name not in self.nodes:
            self.check_text(name, "name", spot)
            if not name.isascii() and self._composed.setdefault(normalize("NFC", name), name) != name:
                raise self.error(spot, f"{name} is spelt in two ways that look alike; type its accents one way")
            self.nodes[name] = spot
            if len(self.nodes) > limits.VARIABLES:
                raise LimitError(f"{self.place(spot)}the model has over {limits.VARIABLES:,} variables, the limit")

    def declare(self, name: str, states: Sequence[str], spot: Spot) -> None:
        if len(states) > limits.STATES:
            raise LimitError(f"{self.place(spot)}{name} has {len(states):,} states; the limit is {limits.STATES:,}")
        if not states:
            raise self.error(spot, f"{name} has no states; list them, as in [no, yes]")
        seen = set()
        for state in states:
            self.check_text(state, f"state of {name}", spot)
            if state in seen:
                raise self.error(spot, f"{name} has the state {shown(state)} twice; list each state once")
            seen.add(state)
        self.states[name] = tuple(states)

    def edge(self, left: str, arrow: str, right: str, spot: Spot) -> None:
        """Add an edge and its two nodes. `arrow` is `->`, `<-` or `<->`."""
        if left == right:
            raise self.error(spot, f"{left} {arrow} {left} is a cycle of one node; remove the edge")
        self.node(left, spot)
        self.node(right, spot)
        if arrow == "<->":
            self.arcs.setdefault((left, right), spot)
        else:
            self.arrows.setdefault((left, right) if arrow == "->" else (right, left), spot)
        if len(self.arrows) + len(self.arcs) > limits.EDGES:
            check_edges(len(self.arrows) + len(self.arcs), self.place(spot))

    def graph(self, start: Spot) -> Graph:
        if not self.nodes:
            raise self.error(start, "the model has no variables; give it an edge, such as x -> y")
        try:
            graph = Graph(self.nodes, self.arrows, self.arcs, self.marked["fixed"])
        except CycleError as error:
            loop = set(pairwise(error.cycle))
            closing = next(spot for edge, spot in reversed(self.arrows.items()) if edge in loop)
            raise self.error(closing, error) from None
        if graph.fixed:
            self._check_fixed()
        return graph

    def _check_fixed(self) -> None:
        heads = [(child, spot) for (_, child), spot in self.arrows.items()]
        heads += [(end, spot) for arc, spot in self.arcs.items() for end in arc]
        for name, spot in heads:
            if name in self.marked["fixed"]:
                raise self.error(spot, f"this edge points at {name}, which is fixed; nothing may")

    def position(self, key: tuple[str, ...], numbers: Sequence[str], spot: Spot, upwards: bool = False) -> None:
        """Record the position of a node, keyed `(name,)`, or of an edge, keyed `(name, arrow, name)`."""
        try:
            x, y = map(float, numbers)
        except ValueError:
            x = y = inf
        if not abs(x) + abs(y) < _FARTHEST:
            raise self.error(spot, f"the position of {' '.join(key)} must be two numbers, x and y")
        self.positions[key if len(key) == 1 else edge_key(*key)] = (x, 0.0 - y if upwards else y)

    def annotated(self, model: CausalModel, spot: Spot) -> CausalModel:
        """Return the model with the marks, positions and notes that were collected."""
        try:
            model = model.hiding(self.marked["latent"])
        except InputError as error:
            raise self.error(spot, error) from None
        graph = model.full_graph
        unquoted = self.unquoted.intersection(self.nodes)
        named_hidden = (name for name in unquoted if name.lower().startswith(("unobserved", "unmeasured")))
        return model.changed(
            do=graph.sort(self.marked["exposure"]),
            target=graph.sort(self.marked["outcome"]),
            selected=graph.sort(self.marked["selected"]),
            drawn_hidden=graph.sort({*self.drawn_hidden, *named_hidden}),
            positions=self.positions,
            notes=(*self._adjusted_notes(model), *self.notes, *self._name_notes(graph)),
        )

    def graph_only(self, name: str, start: Spot, title: str = "") -> CausalModel:
        """Return the model of a file that holds no numbers."""
        return self.annotated(CausalModel(self.graph(start), self.states, name=title, origin=name), start)

    def joined(self) -> set[str]:
        """Return the nodes that an edge touches."""
        return {node for edges in (self.arrows, self.arcs) for edge in edges for node in edge}

    def _adjusted_notes(self, model: CausalModel) -> list[str]:
        if not self.marked["adjusted"]:
            return []
        source = model.origin if model.origin else "the model"
        return [
            f"{source} marks {listing(self.marked['adjusted'])} as adjusted, which is not used: "
            "causalq makes whatever adjustment the graph needs. For the effect within a stratum, use --given"
        ]

    def _name_notes(self, graph: Graph) -> list[str]:
        doubtful = [name for name in self.nodes if name not in self.declared]
        return [*self._slip_notes(doubtful), *self._near_name_notes(graph)] if doubtful else []

    def _slip_notes(self, doubtful: list[str]) -> list[str]:
        suspects = slips(doubtful, self.nodes, self.unquoted, self.inner)
        if not suspects:
            return []
        remedy = "; if that is meant, put it in double quotes" if suspects[0] in self.unquoted else ""
        return [
            f"{self.place(self.nodes[suspects[0]])}{listing(map(shown, suspects))} may be a slip of syntax, "
            f"but {'is' if len(suspects) == 1 else 'each is'} read as the name of one variable{remedy}"
        ]

    def _near_name_notes(self, graph: Graph) -> list[str]:
        # An edge between two names shows that their author tells them apart.
        pairs = [(a, b) for a, b in near_pairs(self.nodes) if not {a, b} <= self.declared]
        relations = (graph.parents, graph.children, graph.spouses)
        pairs = [(a, b) for a, b in pairs if not any(b in relatives[a] for relatives in relations)]
        if not pairs:
            return []
        _, later = pairs[0]
        return [
            f"{self.place(self.nodes[later])}these names are nearly the same, and are read as different variables: "
            f"{listing((f'{shown(a)} / {shown(b)}' for a, b in pairs), most=4)}; if one is meant, spell it one way"
        ]

    def note_lone(self, names: list[str]) -> None:
        """Add a note on names with no edge and no mark, which in free text are most likely a title or a fragment."""
        meant = self.joined().union(*self.marked.values(), *self.positions, self.declared)
        if lone := [name for name in names if name not in meant]:
            self.notes.append(
                f"{self.place(self.nodes[lone[0]])}no edge touches {listing(map(shown, lone))}; "
                "write 'a -> {b c}' for two edges, and put a name that holds ';' in double quotes"
            )

    def note_stray_words(self: Builder[int], text: str) -> None:
        """Add a note on nodes with no edge that stand beside another word, and so may be half of a name."""
        joined = self.joined()
        strays = [name for name, at in self.nodes.items() if name not in joined and _beside_a_word(text, name, at)]
        if strays and joined:
            self.notes.append(
                f"{self.place(self.nodes[strays[0]])}no edge touches {listing(map(shown, strays))}; "
                "a name with a space in it needs double quotes"
            )


def _beside_a_word(text: str, name: str, start: int) -> bool:
    if not text.startswith(name, start):
        return False
    end = start + len(name)
    return bool(re.match(r" \w", text[end : end + 2]) or re.fullmatch(r"\w ", text[max(start - 2, 0) : start]))
