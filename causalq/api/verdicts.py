"""Ask the graph alone."""

from __future__ import annotations

from causalq.answers.verdict import verdict_on
from causalq.api.arguments import Variables, query_in
from causalq.model.query import indices
from causalq.results.model import Model, core_of
from causalq.results.verdict import Verdict


def check(model: Model, target: Variables = (), *, do: Variables = (), given: Variables = ()) -> Verdict:
    """Is P(target | given, do(do)) identifiable? If so, by which formula; if not, why, and what would help.

    It needs only the graph, and a "no" is a value, not an error.
    """
    core = core_of(model)
    query = query_in(core, target, do, given)
    indices(core, query)
    return verdict_on(core, query)
