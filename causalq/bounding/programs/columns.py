"""The unknowns of a program are the cells of its cliques' tables, and its rows are sums of them."""

from collections.abc import Sequence
from itertools import accumulate
from math import prod

import numpy as np

from causalq.bounding.programs.cliques import Cliques
from causalq.bounding.programs.outcomes import Events, Scope
from causalq.bounding.programs.solver import SparseRows, stacked
from causalq.data.tally import Codes, Mask, cell_numbers


class CliqueColumns:
    def __init__(self, cliques: Cliques, sizes: Sequence[int]) -> None:
        self.cliques = cliques
        self.sizes = sizes
        self.starts = list(accumulate(map(self.cells, cliques.scopes), initial=0))
        self.count = self.starts[-1]
        self._holders: list[set[int]] = [set() for _ in sizes]
        for clique, scope in enumerate(cliques.scopes):
            for outcome in scope:
                self._holders[outcome].add(clique)

    def cells(self, scope: Scope) -> int:
        return prod(self.sizes[outcome] for outcome in scope)

    def holders(self, scope: Scope) -> list[int]:
        """Return the cliques that hold every outcome of `scope`."""
        fewest, *others = sorted((self._holders[outcome] for outcome in scope), key=len)
        return sorted(fewest.intersection(*others))

    def of(self, clique: int) -> Codes:
        return np.arange(self.starts[clique], self.starts[clique + 1])

    def codes(self, clique: int, scope: Scope) -> Codes:
        """Return, for each cell of a clique, the cell of `scope` that it falls in."""
        own = self.cliques.scopes[clique]
        cells = np.arange(self.starts[clique + 1] - self.starts[clique])
        states = [cells // self.cells(own[own.index(outcome) + 1 :]) % self.sizes[outcome] for outcome in scope]
        return cell_numbers(states, [self.sizes[outcome] for outcome in scope], len(cells))

    def codes_of(self, scope: Scope, states: Codes) -> Codes:
        return cell_numbers(list(states.T), [self.sizes[outcome] for outcome in scope], len(states))

    def probabilities(self, events: Events) -> SparseRows:
        """Return a row for each event, which sums the unknowns to that event's probability."""
        rows = []
        columns = []
        for scope, members in events.by_scope():
            clique = self.holders(scope)[0]
            event_of_code = np.full(self.cells(scope), -1)
            event_of_code[self.codes_of(scope, events.states[members])] = members
            event_of_cell = event_of_code[self.codes(clique, scope)]
            rows.append(event_of_cell[event_of_cell >= 0])
            columns.append(self.of(clique)[event_of_cell >= 0])
        row = np.concatenate(rows)
        return SparseRows(row, np.concatenate(columns), np.ones(len(row)), len(events.outcomes))

    def agreement(self) -> SparseRows:
        """Return rows that are zero where linked tables have the same margin."""
        parts = []
        for one, other, shared in self.cliques.links:
            first = self.codes(one, shared)
            second = self.codes(other, shared)
            signs = np.repeat([1.0, -1.0], [len(first), len(second)])
            columns = np.concatenate([self.of(one), self.of(other)])
            parts.append(SparseRows(np.concatenate([first, second]), columns, signs, self.cells(shared)))
        return stacked(parts)

    def totals(self) -> SparseRows:
        cliques = len(self.cliques.scopes)
        row = np.repeat(np.arange(cliques), np.diff(self.starts))
        return SparseRows(row, np.arange(self.count), np.ones(self.count), cliques)

    def allowed(self, ordered_pairs: Sequence[tuple[int, int]]) -> Mask:
        """Mark the cells in which the first outcome of no pair is above the second."""
        is_allowed = np.ones(self.count, bool)
        for low, high in ordered_pairs:
            for clique in self.holders((low, high)):
                is_allowed[self.of(clique)] &= self.codes(clique, (low,)) <= self.codes(clique, (high,))
        return is_allowed

    def splits(self, clique: int, scope: Scope, code: int, others: Scope) -> SparseRows:
        """Return a row for each cell of `others`, with all its columns: 1 where `scope` is at `code`, and else 0.

        Less the probability of that event in every entry, these rows are zero where it is independent of the others.
        """
        happens = (self.codes(clique, scope) == code).astype(float)
        return SparseRows(self.codes(clique, others), self.of(clique), happens, self.cells(others))
