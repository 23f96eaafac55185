"""Ask the graph alone."""

from __future__ import annotations

from causalq.api.arguments import Variables, query_in
from causalq.identify.hedge import find_hedge
from causalq.model.query import indices, question_of
from causalq.results.model import Model, core_of
from causalq.results.verdict import Verdict


def check(model: Model, target: Variables = (), *, do: Variables = (), given: Variables = ()) -> Verdict:
    """Is P(target | given, do(do)) identifiable? It needs only the graph, and a "no" is a value, not an error."""
    core = core_of(model)
    query = query_in(core, target, do, given)
    indices(core, query)
    return Verdict(query, find_hedge(core.graph, question_of(query)))
