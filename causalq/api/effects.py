"""The main job: an effect, in numbers."""

from __future__ import annotations

from causalq.answers.exact import exact_effect
from causalq.answers.job import Request
from causalq.api.arguments import (
    LEVEL,
    DataLike,
    NaCodes,
    Names,
    Variables,
    check_seed,
    check_whole,
    names_in,
    query_in,
    refuse_without_data,
    study_in,
)
from causalq.errors import InputError
from causalq.model.means import asks_for_means
from causalq.model.query import indices
from causalq.planning.memory import memory_limit
from causalq.questions.intervention import Intervention
from causalq.results.effect import Effect
from causalq.results.model import Model, core_of, unchecked
from causalq.words import choices, shown

METHODS = ("likelihood", "frequencies", "regression")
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
    method: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    missing: str = "drop",
    level: float = LEVEL,
    bootstrap: int | None = None,
    seed: int | None = None,
    mean: bool = False,
    reference: object = None,
    order: Names | None = None,
    max_memory: int | str | None = None,
) -> Effect:
    """P(target | given, do(do)), exactly, by the EID algorithm.

    Each of the three is a name, a list of names, or a dict that holds names at one state, as in `do={"x": 1}`.
    `order` forces the elimination order. `max_memory` is in bytes or like "2G"; the default is most of what is free.

    With `data` (and `count`, `sheet` and `na`, as for `fit`), the effect is estimated by `method`: "likelihood",
    "frequencies" or "regression". The default is the first, or the last if the query needs a numeric variable or one
    with a regression. `weights` and `cluster` name the columns of a sample's design. With `missing="available"`, each
    table is fitted from the rows that are complete for it. Each number gets a standard error and an interval at
    `level`: by the delta method, or from `bootstrap` replicates drawn with `seed`.

    `mean` adds the mean of a target whose states are numbers; a numeric target implies it. One target also gets
    differences and ratios against the treatments at their `reference`: a state, or a dict of them. That is the first
    state of each by default; with neither data nor `mean`, they are given only if it is named.

    Raises NotIdentifiableError, which holds the hedge, if there is no answer, and LimitError, before any large
    table is made, if the query cannot fit.
    """
    core = core_of(model)
    query = query_in(core, target, do, given)
    means = asks_for_means(core, query, mean)
    request = Request(None if order is None else names_in(order), memory_limit(max_memory), reference, means)
    options = study_in(data, count, sheet, na, weights, cluster, missing, level)
    if options is None:
        refuse_without_data(method=method, bootstrap=bootstrap, seed=seed)
        indices(core, query)
        return exact_effect(core, Intervention(core.graph, query), request, unchecked(model))
    from causalq.answers.estimated import estimated_effect
    from causalq.estimators.uncertainty import IntervalOptions

    if method is not None and method not in METHODS:
        raise InputError(f"{shown(method)} is not a method; {choices(str(method), METHODS, 'methods')}")
    _check_bootstrap(bootstrap, seed)
    question = Intervention(core.graph, query)
    return estimated_effect(core, question, request, options, method, IntervalOptions(level, bootstrap, seed))


def _check_bootstrap(bootstrap: int | None, seed: int | None) -> None:
    if bootstrap is not None:
        check_whole(bootstrap, "the number of bootstrap replicates", _FEWEST_REPLICATES, _MOST_REPLICATES)
    check_seed(seed)
