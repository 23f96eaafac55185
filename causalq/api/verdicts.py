"""Ask the graph alone."""

from __future__ import annotations

from causalq.answers.verdict import verdict_on
from causalq.api.arguments import Names, PoliciesLike, Variables, question_in
from causalq.model.query import indices, is_plain
from causalq.results.model import Model, core_of
from causalq.results.verdict import Verdict


def check(
    model: Model,
    target: Variables = (),
    *,
    do: Variables = (),
    given: Variables = (),
    among: Variables = (),
    through: Names = (),
    policies: PoliciesLike = None,
) -> Verdict:
    """Is P(target | given, do(do)) identifiable? If so, by which formula; if not, why, and what would help.

    `among` and `policies` ask as they do of `eid`, and `through` as it does of `mediate`. It needs only the graph, and
    a "no" is a value, not an error.
    """
    core = core_of(model)
    query, rules = question_in(core, locals())
    indices(core, query)
    if is_plain(query):
        return verdict_on(core, query)
    from causalq.answers.verdict import verdict_on_regimes

    return verdict_on_regimes(core, query, rules)
