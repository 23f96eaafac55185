"""Simulated data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from causalq.api.arguments import Names, check_seed, check_whole, names_in, settings_in
from causalq.engine.sampling import OPEN, Drawn, draw_rows
from causalq.engine.sources import source_of
from causalq.errors import InputError
from causalq.identify.hedge import identified, star_graph
from causalq.model.open_rows import second_fit
from causalq.model.query import Query, indices, make_query, nodes_of
from causalq.results.model import Model, core_of
from causalq.words import listing


def sample(
    model: Model, n: int, *, seed: int | None = None, do: Mapping[str, object] | None = None, target: Names = ()
) -> dict[str, NDArray[np.str_]]:
    """`n` simulated rows, as a dict of columns of states that pandas, polars and `fit` all take.

    `do` holds treatments at one state each. `target` names the columns to draw; the default is every observed
    variable. The same `seed` gives the same rows. Raises NotIdentifiableError if the graph does not identify the
    distribution of the targets. A value that depends on what a fitted model leaves open is an empty string.
    """
    names, pieces = sampled_pieces(model, n, seed, sample_query(model, do or {}, target))
    drawn, states = list(pieces), core_of(model).states
    return {v: np.array([*states[v], ""])[np.concatenate([piece[v] for piece in drawn])] for v in names}


def sample_query(model: Model, do: Mapping[str, object], target: Names) -> Query:
    core, held = core_of(model), settings_in(do)
    targets = names_in(target) or [v for v in core.graph.random if v not in dict(held)]
    query = make_query(core, settings_in(targets), held, ())
    for name in query.do:
        if name not in query.at:
            raise InputError(f"to sample, {name} needs one state; give it as in --do {name}={core.states[name][0]}")
    return query


def sampled_pieces(model: Model, n: int, seed: int | None, query: Query) -> tuple[tuple[str, ...], Iterator[Drawn]]:
    """The columns, and the rows in pieces."""
    check_whole(n, "the number of rows", 1, 10**12)
    check_seed(seed)
    core = core_of(model)
    held = indices(core, query)
    question = identified(core.graph, nodes_of(query))
    source, other = source_of(core, held), second_fit(core)
    second = None if other is None else source_of(other, held)

    def pieces() -> Iterator[Drawn]:
        for drawn in draw_rows(source, star_graph(source.graph, question), n, seed, second):
            rows = len(drawn[query.target[0]])
            yield drawn | {name: np.full(rows, state, np.int16) for name, state in held.items()}

    return core.graph.sort(query.do + query.target), pieces()


def counting_gaps(pieces: Iterator[Drawn], names: tuple[str, ...], gaps: Counter[str]) -> Iterator[Drawn]:
    for piece in pieces:
        gaps.update({name: int((piece[name] == OPEN).sum()) for name in names})
        yield piece


def gap_notes(gaps: Counter[str]) -> list[str]:
    columns = listing(f"{name} ({number:,})" for name, number in gaps.most_common() if number)
    if not columns:
        return []
    return [f"the data behind this model left some of its numbers open, so values are missing in {columns}"]
