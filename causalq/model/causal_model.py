"""A causal model is a graph with its states and, perhaps, its numbers. Its `Memo` keeps what queries share."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Any, NamedTuple
lazy import shlex

from causalq.errors import InputError
from causalq.graph.mixed import Graph
from causalq.graph.projection import project
from causalq.graph.walks import NOBODY, Nodes
from causalq.model.notation import quoted
from causalq.model.numeric import ANCHORS, Numeric
from causalq.model.regression import Regression
from causalq.model.table import Table
from causalq.model.time.waves import EventTime, Waves
from causalq.words import choices, listing, shown

# A model holds its numbers either as q tables or as conditional probability tables.

Where = Callable[[Nodes | None], str]
"""A `Where` gives the `file:line: ` of the table with a head, or of the section. It is empty for a model in code."""


def nowhere(head: Nodes | None) -> str:
    return ""


class QTables(NamedTuple):
    """This holds the q tables of `graph` by head, perhaps not all of them. A head axis leaves out the last state.

    `kernels` keeps the tables of districts that are at hand already, from the check on loading or from a fit.
    `second` has the tables that differ in an equally good fit; see `open_rows`.
    """

    graph: Graph
    tables: Mapping[Nodes, Table]
    where: Where = nowhere
    kernels: dict[Nodes, Table] | None = None
    second: Mapping[Nodes, Table] = {}
    second_kernels: dict[Nodes, Table] | None = None


class Cpts(NamedTuple):
    """This holds P(child | parents) by child, for a DAG that includes the hidden nodes."""

    graph: Graph
    tables: Mapping[str, Table]
    where: Where = nowhere
    second: Mapping[str, Table] = {}


Parameters = QTables | Cpts


BINARY = ("0", "1")
_FLAGS_SHOWN = 8  # in one note, which should stay a few lines long
States = Mapping[str, tuple[str, ...]]
Positions = Mapping[tuple[str, ...], tuple[float, float]]  # by (node,) or by `edge_key`; y grows downwards

_MOST_ENTRIES = 128  # a plan can be as large as its graph, so the oldest are forgotten


def edge_key(left: str, arrow: str, right: str) -> tuple[str, str, str]:
    """Return a key that is the same for every way of writing one edge."""
    if arrow == "<-" or (arrow == "<->" and right < left):
        left, right = right, left
    return left, "<->" if arrow == "<->" else "->", right


@dataclass(frozen=True, eq=False)
class CausalModel:
    """A model's `full_graph` is as the user wrote it, hidden nodes included. Questions are asked of its `graph`."""

    full_graph: Graph
    declared: States = field(default_factory=dict)
    latent: Nodes = NOBODY
    parameters: Parameters | None = None
    name: str = ""
    description: str = ""
    do: tuple[str, ...] = ()  # with `target`, the default query
    target: tuple[str, ...] = ()
    positions: Positions = field(default_factory=dict)
    origin: str = ""  # the file, for messages
    notes: tuple[str, ...] = ()
    scales: Mapping[str, Numeric] = field(default_factory=dict)  # of the numeric variables
    cuts: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # their states are among those `declared`
    regressions: Mapping[str, Regression] = field(default_factory=dict)
    caveats: tuple[str, ...] = ()  # what a file of this model does, such as "holds the joint effect ..."
    selected: tuple[str, ...] = ()  # the sample was chosen by these; such a model can only be drawn and saved
    alphabetical: Nodes = NOBODY  # their states came from data, and only the alphabet put them in order
    lost: Mapping[str, Sequence[str]] = field(default_factory=dict)  # states that only incomplete rows have
    drawn_hidden: tuple[str, ...] = ()  # nodes that the file draws as hidden, without marking them so
    labels: Mapping[str, str] = field(default_factory=dict)  # what pages and plots call a variable, or a series
    waves: Waves = Waves()  # noqa: RUF009
    event_times: Mapping[str, EventTime] = field(default_factory=dict)
    categorical: Nodes = NOBODY  # their numbers are codes, however many there are
    define: tuple[str, ...] = ()  # new columns of the data, each as `name = expression`
    where: tuple[str, ...] = ()  # expressions, which must all hold for a row of the data to be kept

    @cached_property
    def graph(self) -> Graph:
        """Return the latent projection. Where data are to give the numbers, censoring has arrows to what it hides."""
        graph = project(self.full_graph, self.latent)
        return self.waves.with_censoring(graph) if self.waves.censoring and self.parameters is None else graph

    def for_data(self) -> CausalModel:
        """Return the model with the graph by which its data are read."""
        return self.changed(parameters=None) if self.waves.censoring and self.parameters is not None else self

    @cached_property
    def memo(self) -> Memo:
        return Memo()

    @cached_property
    def numeric(self) -> Nodes:
        return frozenset(self.scales)

    @cached_property
    def states(self) -> States:
        """Return the states of each variable. A numeric one has none, but for any points that a query asks about."""
        states = {node: self.declared.get(node, BINARY) for node in self.full_graph.nodes}
        return states | {name: scale.points for name, scale in self.scales.items()}

    @cached_property
    def sizes(self) -> Mapping[str, int]:
        """Return the length of each variable's axis in a table."""
        sizes = {node: len(states) for node, states in self.states.items()}
        return sizes | {name: len(scale.points) or ANCHORS for name, scale in self.scales.items()}

    @property
    def kind(self) -> str | None:
        """Return the section that holds the numbers: `q`, `cpt` or None."""
        if self.parameters is None:
            return None
        return "cpt" if isinstance(self.parameters, Cpts) else "q"

    @property
    def hides_numbers(self) -> bool:
        """Say whether the parameters belong to a larger graph than the projection, with hidden nodes in it."""
        return self.parameters is not None and len(self.parameters.graph.nodes) > len(self.graph.nodes)

    @property
    def saturated(self) -> int:
        """Count the parameters of a table with no constraints: (cells of the random nodes - 1) * cells of the fixed."""
        graph = self.graph
        sizes = self.sizes
        return (prod(sizes[v] for v in graph.random) - 1) * prod(sizes[v] for v in graph.fixed)

    @property
    def place(self) -> str:
        """Return the start of a message about the model as a whole."""
        return f"{self.origin}: " if self.origin else ""

    @property
    def hidden_node_notes(self) -> tuple[str, ...]:
        """Return a note on the nodes that look hidden, for as long as they are taken as measured."""
        names = [name for name in self.drawn_hidden if name not in self.latent]
        if not names:
            return ()

        flags = " ".join(f"--latent {shlex.quote(quoted(name))}" for name in names[:_FLAGS_SHOWN])
        verb, them = ("is", "it") if len(names) == 1 else ("are", "them")
        return (
            f"{self.place}{listing(map(shown, names), _FLAGS_SHOWN)} {verb} drawn as hidden, but taken as measured; "
            f"to hide {them}, add {flags}",
        )

    def is_measured(self, name: str) -> bool:
        """Say whether a variable's column holds numbers, and not states."""
        return name in self.numeric or name in self.cuts

    def require_no_selection(self) -> None:
        if self.selected:
            raise InputError(
                f"{self.place}{listing(self.selected)} {'is' if len(self.selected) == 1 else 'are'} marked as "
                "selected, and causalq cannot correct for selection; it can only draw or convert this graph. "
                "Remove the mark if the data are not a selected sample"
            )

    def changed(self, **fields: Any) -> CausalModel:
        """Return a copy with other fields, which keeps the projection if that still holds."""
        copy = replace(self, **fields)
        deciding = {"full_graph", "latent", "waves", *(["parameters"] if self.waves.censoring else [])}
        if "graph" in vars(self) and deciding.isdisjoint(fields):
            vars(copy)["graph"] = self.graph
        return copy

    def require(self, name: str, role: str, hidden_too: bool = False) -> None:
        """Refuse a name that is not an observed variable. `role` says where the user wrote it."""
        if name not in self.full_graph:
            known = self.full_graph.nodes if hidden_too else self.graph.nodes
            raise InputError(
                f"{role} names {shown(name)}, which is not a variable; {choices(name, known, 'variables')}"
            )
        if name in self.latent and not hidden_too:
            raise InputError(f"{role} names {shown(name)}, which is hidden (latent); name an observed variable")

    @property
    def ends(self) -> Nodes:
        """Return the variables that end a unit's record: the events and the censoring."""
        return self.waves.ends

    def state_index(self, name: str, state: str) -> int:
        states = self.states[name]
        if state not in states:
            if state in self.lost.get(name, ()):
                raise InputError(f"every row with {name}={state} was left out for a missing value in another column")
            raise InputError(f"{shown(state)} is not a state of {name}; {choices(state, states, 'states')}")
        return states.index(state)

    def hiding(self, names: Iterable[str]) -> CausalModel:
        names = [each for name in names for each in self.waves.expanded(name)]
        for name in names:
            self.require(name, "'latent'", hidden_too=True)
            if name in self.waves.ends:
                raise InputError(
                    f"{shown(name)} ends a unit's record, so it cannot be hidden; if the data lack it, take it out of "
                    "the model"
                )
            if name in self.full_graph.fixed:
                raise InputError(f"{shown(name)} is fixed, so it cannot be hidden; take it out of 'latent'")
        latent = self.latent.union(names)
        if len(latent) == len(self.full_graph.nodes):
            raise InputError("every variable is hidden; leave at least one out of 'latent'")
        return self.changed(latent=latent) if latent != self.latent else self


# A model keeps here what it can reuse from one query to the next.


class Memo:
    """This cache keeps the entries that were used last. Copies and pickles of it are empty."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, Any] = {}

    def get[Value](self, key: Hashable, make: Callable[[], Value]) -> Value:
        try:
            value: Value = self._entries.pop(key)
        except KeyError:
            value = make()
        self._entries[key] = value
        for old in list(self._entries)[:-_MOST_ENTRIES]:
            self._entries.pop(old, None)
        return value

    def __reduce__(self) -> tuple[type[Memo], tuple[()]]:
        return Memo, ()
