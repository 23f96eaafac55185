"""Look for a model that attains a bound, where the program's own solution breaks an independence of the graph.

With the types of all parts but one held at their margins, independence is linear. So the parts take turns at being
free, each time with a price on what is left of the dependence. This finds only some of the models that there are.
"""

from collections.abc import Iterator

import numpy as np

from causalq.bounding.programs.outcomes import Scope
from causalq.bounding.programs.program import Program
from causalq.bounding.programs.solver import TOLERANCE, Solver, SparseRows, stacked
from causalq.bounding.programs.strata import StratifiedProgram
from causalq.limits import Effort
from causalq.model.table import Array

_TURNS = 6
_PRICE = 10.0  # of a unit of dependence, where the largest cost is 1
_NO_DEPENDENCE = 1e-10  # of probability
_NO_LOSS = 10 * TOLERANCE  # where the largest cost is 1


def attaining(strata: StratifiedProgram, stratum: int, costs: Array, optimum: Array, effort: Effort) -> Array | None:
    """Return a solution that is as good as `optimum` and that hidden causes can produce, or None if none is found."""
    program = strata.program
    if not program.shows_independence:
        return None
    if costs.any():
        costs = costs / np.abs(costs).max()
    unknowns = optimum
    for turn in range(_TURNS + 1):
        independence = stacked(list(_independence_rows(program, unknowns, turn)))
        is_independent = np.abs(independence.times(unknowns)).max(initial=0.0) <= _NO_DEPENDENCE
        if is_independent and costs @ (unknowns - optimum) <= _NO_LOSS:
            return unknowns
        if turn == _TURNS or (better := _solved_with(strata, stratum, costs, independence, effort)) is None:
            break
        unknowns = better
    return None


def _solved_with(
    strata: StratifiedProgram, stratum: int, costs: Array, independence: SparseRows, effort: Effort
) -> Array | None:
    own = strata.rows(stratum)
    more = independence.height
    rows = stacked([own, independence])
    targets = np.append(strata.targets[stratum], np.zeros(more))
    is_free = np.append(strata.is_free[stratum], np.zeros(more, bool))
    solver = Solver(rows, strata.program.allowed, own.height + np.arange(more))
    solution = solver.solve(costs, targets, is_free, effort, np.full(rows.height, _PRICE))
    return None if solution is None else solution.unknowns


def _independence_rows(program: Program, unknowns: Array, turn: int) -> Iterator[SparseRows]:
    """Yield rows that are zero where each part, but the one whose `turn` it is, keeps its margin given the others."""
    for group in program.groups.walk():
        below = group.nodes - group.own
        for i, part in enumerate(group.parts):
            if i != turn % len(group.parts):
                scope = program.outcomes.scope_of(part.nodes)
                others = program.outcomes.scope_of(below - part.nodes)
                yield from _held_at_margin(program, unknowns, scope, others)


def _held_at_margin(program: Program, unknowns: Array, scope: Scope, others: Scope) -> Iterator[SparseRows]:
    """Yield the rows P(type, others) - margin(type) P(others), for each type of `scope` that occurs.

    The types that occur have a margin of 1 together, so the rest need no rows.
    """
    columns = program.columns
    clique = columns.holders(program.apart)[0]
    margin = np.bincount(columns.codes(clique, scope), unknowns[columns.of(clique)])
    for code in np.flatnonzero(margin).tolist():
        rows = columns.splits(clique, scope, code, others)
        yield rows._replace(value=rows.value - margin[code])
