"""Choose the instruments for a query, or refuse one that no instrument can answer. That takes no data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from causalq.errors import CausalqError, InputError
from causalq.graph.walks import NOBODY
from causalq.identify.instrumental import Instrumented, instrumented
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.measurements import require_states
from causalq.model.points import number_in
from causalq.model.query import Query
from causalq.model.regression import Factor, term_text
from causalq.model.table import Array
from causalq.words import listing, shown


def instruments_for(model: CausalModel, query: Query, using: Sequence[str], has_ids: bool) -> Instrumented:
    """Choose the instruments. The covariates in the target's formula are adjusted for, and so are the conditions."""
    if len(query.target) != 1 or len(query.do) != 1:
        raise InputError("an instrument gives the effect of one treatment on one outcome, as in --do x --target y")
    (x,) = query.do
    (y,) = query.target
    ends = model.ends.union(model.event_times.keys() - {y})
    if timed := model.graph.sort(ends & model.graph.ancestors([y, *query.given])):
        raise InputError(f"{timed[-1]} ends a unit's record, and an estimate by an instrument cannot allow for that")
    if y in model.event_times and (has_ids or model.event_times[y].entry is not None):
        raise InputError(
            f"an estimate by an instrument needs one row for each unit, at risk of {y} from time 0; it cannot allow "
            f"for {'start-stop rows (--id)' if has_ids else 'late entry'}"
        )
    if x in model.graph.fixed:
        raise InputError(f"{x} is fixed in this model, so nothing confounds it; use 'causalq eid'")
    if x in query.at:
        raise InputError(f"an instrument gives a difference, and not the outcome under one treatment; write --do {x}")
    for name in using:
        model.require(name, "'using'")
        if name in (x, y, *query.given):
            raise InputError(f"{shown(name)} is in the query, so it cannot be the instrument")
    covariates = model.regressions[y].variables - {x} if y in model.regressions else NOBODY
    if barred := model.full_graph.sort(covariates & (model.graph.descendants([x]) | model.latent).union(using)):
        raise InputError(
            f"{model.regressions[y].place()}with an instrument, the formula of {y} can have only {x} and covariates; "
            f"take out {listing(barred)}"
        )
    require_states(model, query.given, "subgroups")
    _require_baseline(model, query, [x, *using])
    chosen = instrumented(model.graph, x, y, using, covariates.union(query.given))
    _require_baseline(model, query, chosen.instruments)
    return chosen


def _require_baseline(model: CausalModel, query: Query, causes: Sequence[str]) -> None:
    for cause in causes:
        if later := model.graph.sort(model.graph.descendants([cause]).intersection(query.given)):
            raise InputError(
                f"{cause} affects {later[0]}, and with an instrument a subgroup must be defined by a baseline "
                f"covariate; take {later[0]} out of --given"
            )


def with_free_treatment(query: Query) -> Query:
    """An instrument gives a difference, so it stands in for a query that holds the treatment at one state too."""
    return replace(query, at=FrozenMap({name: state for name, state in query.at.items() if name not in query.do}))


def has_an_estimate(model: CausalModel, query: Query, has_ids: bool) -> bool:
    """Say whether `iv` applies, as far as the model tells."""
    query = with_free_treatment(query)
    try:
        instruments_for(model, query, (), has_ids)
        require_one_slope(model, query)
        for name in model.declared.keys() & {*query.do, *query.target} - model.event_times.keys():
            scores_for(model, query, name)
    except CausalqError:
        return False
    return True


def require_one_slope(model: CausalModel, query: Query) -> None:
    """A product of the treatment and the conditions is one slope within each subgroup."""
    (x,) = query.do
    (y,) = query.target
    for term in model.regressions[y].plain_terms if y in model.regressions else ():
        varying = [factor for factor in term if factor.name not in query.given]
        if varying != [Factor(x)] and any(factor.name == x for factor in term):
            raise InputError(
                f"{model.regressions[y].place()}two-stage least squares gives one slope for {x}, so it cannot fit "
                f"{term_text(term)}; take that term out"
            )


def scores_for(model: CausalModel, query: Query, name: str) -> Array:
    """Return the number that each state stands for: 1 for the one that is asked for, or for the second of two."""
    states = model.states[name]
    numbers = list(map(number_in, model.states[name]))
    if name in query.at:
        return np.asarray(np.eye(len(states))[model.state_index(name, query.at[name])])
    if len(states) == 2 and (name in query.do or None in numbers):
        return np.array([0.0, 1.0])
    if None in numbers:
        remedy = f"ask for one, as in --target {name}={states[-1]}" if name in query.target else "merge them into two"
        raise InputError(
            f"{name} has {len(states)} categories that are not numbers, so it has no single slope; {remedy}"
        )
    return np.array(numbers)
