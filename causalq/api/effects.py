"""The main job: an effect, in numbers."""

from __future__ import annotations

from dataclasses import replace

from causalq.answers.exact import answer
from causalq.answers.job import prepare
from causalq.api.arguments import (
    DataLike,
    NaCodes,
    Names,
    Variables,
    check_seed,
    check_whole,
    data_in,
    na_in,
    names_in,
    query_in,
    refuse_without_data,
)
from causalq.errors import InputError
from causalq.graph.walks import Nodes
from causalq.identify.hedge import identified
from causalq.model.query import indices, nodes_of
from causalq.planning.memory import memory_limit
from causalq.results.effect import Effect, listed
from causalq.results.model import Model, core_of, unchecked
from causalq.words import listing


def eid(
    model: Model,
    target: Variables = (),
    *,
    do: Variables = (),
    given: Variables = (),
    data: DataLike = None,
    count: str | None = None,
    sheet: str | None = None,
    na: NaCodes = (),
    level: float = 0.95,
    bootstrap: int | None = None,
    seed: int | None = None,
    reference: object = None,
    order: Names | None = None,
    max_memory: int | str | None = None,
) -> Effect:
    """P(target | given, do(do)), exactly, by the EID algorithm.

    Each of the three is a name, a list of names, or a dict that holds names at one state, as in `do={"x": 1}`.
    `order` forces the elimination order. `max_memory` is in bytes or like "2G"; the default is most of what is free.

    With `data` (and `count`, `sheet` and `na`, as for `fit`), the graph is fitted to them, and each probability gets a
    standard error and an interval at `level`: by the delta method, or from `bootstrap` replicates drawn with `seed`.
    One treatment and one target also get risk differences and ratios, against the treatment's `reference` state.
    That is its first state by default; without data, they are given only if it is named.

    Raises NotIdentifiableError, which holds the hedge, if there is no answer, and LimitError, before any large
    table is made, if the query cannot fit.
    """
    core, memory = core_of(model), memory_limit(max_memory)
    query = query_in(core, target, do, given)
    order = None if order is None else names_in(order)
    if data is not None:
        from causalq.answers.estimated import Sampled, estimate

        how = Sampled(data_in(data, count, sheet, na), level, bootstrap, seed)
        if not 0 < how.level < 1:
            raise InputError(f"the level is {how.level:g}; it must lie between 0 and 1, such as 0.95")
        if how.bootstrap is not None:
            check_whole(how.bootstrap, "the number of bootstrap replicates", 10, 1_000_000)
        check_seed(how.seed)
        return estimate(core, query, identified(core.graph, nodes_of(query)), order, memory, reference, how)
    refuse_without_data(
        count=count,
        sheet=sheet,
        na=na_in(na) or None,
        level=None if level == 0.95 else level,
        bootstrap=bootstrap,
        seed=seed,
    )
    indices(core, query)
    job = prepare(core, query, identified(core.graph, nodes_of(query)), order, memory)
    used = frozenset(job.plan.graph.random)
    partly: list[Nodes] = [district for district in unchecked(model) if not used.isdisjoint(district)]
    if partly:
        job.notes.append(
            f"q was checked for negative probabilities only where this query uses it: the district of "
            f"{listing(job.source.graph.sort(partly[0]), 4)} is too large or incomplete to check whole"
        )
    if reference is None:
        return answer(job)
    from causalq.answers.contrasts import comparison_for, exact_contrasts

    comparison, effect = comparison_for(core, query, reference), answer(job)
    assert comparison is not None
    return replace(effect, contrasts=exact_contrasts(core, query, comparison, listed(effect)))
