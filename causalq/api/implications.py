"""List, and test, what a graph implies."""

from __future__ import annotations

from dataclasses import replace

from causalq import progress
from causalq.api.arguments import DataLike, NaCodes, data_in, na_in, refuse_without_data
from causalq.identify.constraints import Implied, implied_by, may_imply_inequalities
from causalq.model.causal_model import CausalModel
from causalq.results.constraints import Constraint, Implications
from causalq.results.model import Model, core_of
from causalq.words import counted, whole_if_possible


def constraints(
    model: Model, data: DataLike = None, *, count: str | None = None, sheet: str | None = None, na: NaCodes = ()
) -> Implications:
    """The conditional independences and Verma constraints of the graph. With `data`, as for `fit`, each is tested.

    Raises LimitError if they are too many to list.
    """
    core = core_of(model)
    complete = not may_imply_inequalities(core.graph)
    if data is None:
        refuse_without_data(count=count, sheet=sheet, na=na_in(na) or None)
        return Implications(tuple(_public(core, found) for found in implied_by(core.graph)), complete=complete)
    from causalq.data.reader import count_into
    from causalq.data.tally import Tally
    from causalq.diagnostics.independence import independence_p_value
    from causalq.diagnostics.verma import verma_p_value

    implied, tally = implied_by(core.graph), Tally(core.graph.nodes)
    core, units, notes = count_into([tally], data_in(data, count, sheet, na), core)
    tested = []
    for done, found in enumerate(implied):
        progress.report("Testing the constraints", done / len(implied))
        p = (
            verma_p_value(core.graph, tally, found, core.sizes)
            if found.do
            else independence_p_value(tally, found, core.sizes)
        )
        tested.append(replace(_public(core, found), p_value=p))
    if untested := [constraint for constraint in tested if constraint.p_value is None]:
        notes.append(f"{counted(len(untested), 'constraint')} could not be tested: the data are too thin for the table")
    return Implications((*_holm(tested), *untested), whole_if_possible(units), tuple(notes), complete)


def _public(model: CausalModel, found: Implied) -> Constraint:
    given, do, free_of = map(model.graph.sort, (found.given, found.do, found.free_of))
    return Constraint("verma" if do else "independence", (found.target,), given, do, free_of)


def _holm(tested: list[Constraint]) -> list[Constraint]:
    ranked = sorted((c.p_value, i) for i, c in enumerate(tested) if c.p_value is not None)
    adjusted, worst = [], 0.0
    for place, (p, i) in enumerate(ranked):
        worst = max(worst, min(1.0, p * (len(ranked) - place)))
        adjusted.append(replace(tested[i], adjusted_p_value=worst))
    return adjusted
