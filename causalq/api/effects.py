"""The main job: an effect, in numbers."""

from __future__ import annotations

from causalq.api.answer import answer, prepare
from causalq.api.arguments import Names, Variables, query_in
from causalq.engine.memory import memory_limit
from causalq.graph.walks import Nodes
from causalq.identify.hedge import identified
from causalq.model.query import indices, question_of
from causalq.results.effect import Effect
from causalq.results.model import Model, core_of, unchecked
from causalq.words import listing


def eid(
    model: Model,
    target: Variables = (),
    *,
    do: Variables = (),
    given: Variables = (),
    order: Names | None = None,
    max_memory: int | str | None = None,
) -> Effect:
    """P(target | given, do(do)), exactly, by the EID algorithm.

    Each of the three is a name, a list of names, or a dict that holds names at one state, as in `do={"x": 1}`.
    `order` forces the elimination order. `max_memory` is in bytes or like "2G"; the default is most of what is free.

    Raises NotIdentifiableError, which holds the hedge, if there is no answer, and LimitError, before any large
    table is made, if the query cannot fit.
    """
    core, memory = core_of(model), memory_limit(max_memory)
    query = query_in(core, target, do, given)
    indices(core, query)
    job = prepare(core, query, identified(core.graph, question_of(query)), order, memory)
    used = frozenset(job.plan.graph.random)
    partly: list[Nodes] = [district for district in unchecked(model) if not used.isdisjoint(district)]
    if partly:
        job.notes.append(
            f"q was checked for negative probabilities only where this query uses it: the district of "
            f"{listing(job.source.graph.sort(partly[0]), 4)} is too large or incomplete to check whole"
        )
    return answer(job)
