"""The main job: an effect, in numbers."""

from __future__ import annotations

from causalq.answers.exact import exact_effect
from causalq.answers.job import Request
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
from causalq.model.query import indices
from causalq.planning.memory import memory_limit
from causalq.questions.intervention import Intervention
from causalq.results.effect import Effect
from causalq.results.model import Model, core_of, unchecked

_LEVEL = 0.95
_FEWEST_REPLICATES = 10  # fewer have no percentiles to speak of
_MOST_REPLICATES = 1_000_000  # all of them are held in memory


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
    level: float = _LEVEL,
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
    core = core_of(model)
    request = Request(None if order is None else names_in(order), memory_limit(max_memory), reference)
    query = query_in(core, target, do, given)
    if data is None:
        chosen_level = None if level == _LEVEL else level
        refuse_without_data(count=count, sheet=sheet, na=na_in(na), level=chosen_level, bootstrap=bootstrap, seed=seed)
        indices(core, query)
        return exact_effect(core, Intervention(core.graph, query), request, unchecked(model))
    from causalq.answers.estimated import estimated_effect
    from causalq.estimators.uncertainty import IntervalOptions

    _check_intervals(level, bootstrap, seed)
    question, options = Intervention(core.graph, query), IntervalOptions(level, bootstrap, seed)
    return estimated_effect(core, question, request, data_in(data, count, sheet, na), options)


def _check_intervals(level: float, bootstrap: int | None, seed: int | None) -> None:
    if not 0 < level < 1:
        raise InputError(f"the level is {level:g}; it must lie between 0 and 1, such as 0.95")
    if bootstrap is not None:
        check_whole(bootstrap, "the number of bootstrap replicates", _FEWEST_REPLICATES, _MOST_REPLICATES)
    check_seed(seed)
