"""Build the linear program of a district's response types (Balke and Pearl, JASA 1997), without its numbers.

Its rows say that each cell of the district's kernel has its observed probability; that a smaller identified kernel is
independent of the types of the variables that share no bidirected edge with it; and that the tables agree, and add up
to 1. An assumption takes columns away, and a doubted arrow adds a row.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import prod
from typing import Literal, NamedTuple

import numpy as np

from causalq.bounding.programs.cliques import junction_tree, local_tables
from causalq.bounding.programs.columns import CliqueColumns
from causalq.bounding.programs.hidden_causes import grouped
from causalq.bounding.programs.outcomes import Events, Outcomes, Scope
from causalq.bounding.programs.solver import SparseRows, stacked
from causalq.data.tally import Codes
from causalq.graph.intrinsic import intrinsic_sets_meeting
from causalq.graph.walks import Nodes, around
from causalq.limits import Effort, ExhaustedError

_MOST_CELLS = 2**15  # of a kernel within one stratum; each is a row
_MOST_CELLS_IN_ALL = 2**20
_MOST_COLUMNS = 2**17  # the simplex method then takes some seconds
_MOST_COLUMNS_IN_ALL = 2**23  # over the strata, each of which keeps one solution
_MOST_TYPES_APART = 2**10  # of the variables that are not joined to all others, for one table over them all
_MOST_COLUMNS_APART = 2**11  # with that table, which only tightens the bounds
_INDEPENDENCE_WORK = 2**24  # entries in those rows times columns; they make the solver slower by about that
_LISTING_EFFORT = 20_000  # nodes visited, in looking for the identified kernels


Detail = Literal["independences", "tree", "local"]
"""The levels run from tightest to cheapest: with the rows of independence, without them, and with no junction tree."""


class Independence(NamedTuple):
    """These rows make one identified kernel independent of other types, as `CliqueColumns.splits` gives them."""

    nodes: Nodes
    events: Events
    rows: SparseRows
    event_of_row: Codes


class Program:
    """A program has the columns and rows of one stratum. Making one raises ExhaustedError if it would be too large."""

    def __init__(self, outcomes: Outcomes, pieces: Sequence[Nodes], detail: Detail) -> None:
        if outcomes.cells > _MOST_CELLS or outcomes.cells * outcomes.strata > _MOST_CELLS_IN_ALL:
            raise ExhaustedError
        self.outcomes = outcomes
        self.pieces = pieces
        self.detail = detail
        self.groups = grouped(outcomes.model.graph, outcomes.nodes)
        self.apart = outcomes.scope_of(outcomes.nodes - self.groups.own)
        self.events = outcomes.events(outcomes.nodes)
        pairs = outcomes.ordered_pairs()
        scopes = [scope for scope, _ in self.events.by_scope()] + [(min(pair), max(pair)) for pair in pairs]
        if outcomes.doubt is not None:
            scopes += [outcomes.scope_of([outcomes.doubt.effect]), (len(outcomes.sizes()) - 1,)]
        self.columns = self._columns(list(dict.fromkeys(scopes)))
        self.allowed = self.columns.allowed(pairs)
        self.probabilities = self.columns.probabilities(self.events)
        self.independences = self._independences()
        self.agreement = self.columns.agreement()
        self.totals = self.columns.totals()
        self.users = self._users()

    def _users(self) -> SparseRows:
        """Return any row that adds up the types which use a doubted arrow, and the share that is spare."""
        outcomes = self.outcomes
        columns = self.columns
        if outcomes.doubt is None:
            return stacked([])
        cause, effect, _ = outcomes.doubt
        spare = (len(outcomes.sizes()) - 1,)
        of_types = columns.holders(outcomes.scope_of([effect]))[0]
        of_spare = columns.holders(spare)[0]
        states = np.array(
            [[columns.codes(of_types, (k,)) for k in row] for row in outcomes.along(effect, cause).tolist()]
        )
        uses = np.ptp(states, axis=0).any(0)
        is_spare = columns.codes(of_spare, spare) == 1
        own = np.append(columns.of(of_types)[uses], columns.of(of_spare)[is_spare])
        return SparseRows(np.zeros(len(own), np.int64), own, np.ones(len(own)), 1)

    def _columns(self, scopes: list[Scope]) -> CliqueColumns:
        sizes = self.outcomes.sizes()
        most = min(_MOST_COLUMNS, _MOST_COLUMNS_IN_ALL // self.outcomes.strata)
        choices = [(scopes, most)]
        wants_apart = self.apart and self.detail == "independences"
        if wants_apart and prod(sizes[outcome] for outcome in self.apart) <= _MOST_TYPES_APART:
            choices.insert(0, ([*scopes, self.apart], min(most, _MOST_COLUMNS_APART)))
        for wanted, limit in choices:
            cliques = local_tables(wanted) if self.detail == "local" else junction_tree(wanted, sizes, limit)
            if cliques is not None and (columns := CliqueColumns(cliques, sizes)).count <= limit:
                return columns
        raise ExhaustedError

    @property
    def shows_independence(self) -> bool:
        """Say whether a solution gives one distribution of types, with all that must be independent in one table."""
        return self.detail != "local" and (not self.apart or bool(self.columns.holders(self.apart)))

    def _independences(self) -> list[Independence]:
        independences = []
        entries = Effort(_INDEPENDENCE_WORK / self.columns.count)
        with suppress(ExhaustedError):
            for nodes, others in sorted(self._kernels_apart(), key=lambda pair: len(pair[0])):
                independence = self._independence(nodes, set(self.outcomes.scope_of(others)), entries)
                if independence.rows.height:
                    independences.append(independence)
        return independences

    def _kernels_apart(self) -> Iterator[tuple[Nodes, Nodes]]:
        """Yield intrinsic sets, each with the variables that share no bidirected edge with it."""
        graph = self.outcomes.model.graph
        effort = Effort(_LISTING_EFFORT)
        if not self.apart or self.detail != "independences":
            return
        with suppress(ExhaustedError):
            for piece in self.pieces:
                for nodes, _ in intrinsic_sets_meeting(graph, piece, piece, effort):
                    if others := self.outcomes.nodes - nodes - around(nodes, graph.spouses):
                        yield nodes, others

    def _independence(self, nodes: Nodes, others: set[int], entries: Effort) -> Independence:
        """Build the rows that make the kernel of `nodes` independent of the outcomes `others`.

        They stay within the tables that there are, so add no width. Rows for a part of `others` are left out where one
        table holds them all.
        """
        columns = self.columns
        events = self.outcomes.events(nodes)
        model = self.outcomes.model
        # With a head at its last state, an event is the difference of smaller ones, so its rows would be redundant.
        tail = around(nodes, model.graph.parents)
        ceilings = [model.sizes[node] - (node not in tail) for node in model.graph.sort(nodes)]
        is_needed = np.asarray((events.states < ceilings).all(1))
        parts = []
        event_of_row = []
        for scope, in_scope in events.by_scope():
            members = in_scope[is_needed[in_scope]]
            beside = {tuple(sorted(others.intersection(columns.cliques.scopes[i]))): i for i in columns.holders(scope)}
            if len(widest := max(beside, key=len)) == len(others):
                beside = {widest: beside[widest]}
            beside.pop((), None)
            codes = columns.codes_of(scope, events.states[members])
            for rest, clique in beside.items():
                for event, code in zip(members, codes, strict=True):
                    entries.spend(len(columns.of(clique)))
                    parts.append(columns.splits(clique, scope, code, rest))
                    event_of_row += [event] * parts[-1].height
        return Independence(nodes, events, stacked(parts), np.array(event_of_row, np.int64))
