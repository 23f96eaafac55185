"""Turn the tables of a junction tree into a short list of whole response types that has them as its margins."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from causalq.bounding.programs.columns import CliqueColumns
from causalq.data.tally import Codes
from causalq.model.table import Array

SLIVER = 1e-13  # of probability; a smaller share is the solver's rounding


class Mixture(NamedTuple):
    types: Codes  # types by potential outcomes
    shares: Array


def glued(columns: CliqueColumns, unknowns: Array) -> Mixture:
    """Return a mixture of types with the tables as margins. Each table in turn splits some of the types so far."""
    mixture = Mixture(np.zeros((1, len(columns.sizes)), np.int16), np.ones(1))
    placed: set[int] = set()
    for clique in _connected_order(columns):
        scope = columns.cliques.scopes[clique]
        table = unknowns[columns.of(clique)]
        shared = tuple(outcome for outcome in scope if outcome in placed)
        own_keys = columns.codes_of(shared, mixture.types[:, list(shared)])
        rows, cells, shares = _paired(own_keys, mixture.shares, columns.codes(clique, shared), table)
        types = mixture.types[rows]
        for outcome in scope:
            types[:, outcome] = columns.codes(clique, (outcome,))[cells]
        mixture = Mixture(types, shares / shares.sum())
        placed.update(scope)
    return mixture


def _paired(keys: Codes, shares: Array, other_keys: Codes, other_shares: Array) -> tuple[Codes, Codes, Array]:
    """Couple two distributions by laying them side by side, sorted by key; return each piece's places and share."""
    order = np.argsort(keys, kind="stable")
    other_order = np.argsort(other_keys, kind="stable")
    ends = np.cumsum(shares[order])
    other_ends = np.cumsum(other_shares[other_order])
    cuts = np.union1d(ends, other_ends)
    cuts = cuts[cuts <= min(ends[-1], other_ends[-1])]
    rows = order[np.searchsorted(ends, cuts)]
    cells = other_order[np.searchsorted(other_ends, cuts)]
    lengths = np.diff(cuts, prepend=0.0)
    kept = (lengths > SLIVER) & (keys[rows] == other_keys[cells])
    return rows[kept], cells[kept], lengths[kept]


def _connected_order(columns: CliqueColumns) -> Iterator[int]:
    """Yield each clique after one of its neighbours, unless it starts a tree of its own."""
    neighbours: list[list[int]] = [[] for _ in columns.cliques.scopes]
    for one, other, _ in columns.cliques.links:
        neighbours[one].append(other)
        neighbours[other].append(one)
    seen = set()
    stack = list(range(len(neighbours)))
    while stack:
        clique = stack.pop()
        if clique not in seen:
            seen.add(clique)
            yield clique
            stack += neighbours[clique]
