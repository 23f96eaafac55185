"""Work out the effect among the compliers (Imbens and Angrist, Econometrica 62, 1994).

If an instrument moves no unit's treatment against it, and moves the target only through the treatment, then its effect
on the target is its effect on the treatment times the treatment's effect among those whom it moves.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from causalq.bounding.assumptions import Monotone, has_detour
from causalq.bounding.kernels import Kernels
from causalq.estimators.estimand import Estimand, Linearised
from causalq.graph.separation import Cut
from causalq.identify.hedge import NotIdentifiableError
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.open_rows import differ
from causalq.model.query import Query
from causalq.model.table import Array
from causalq.questions.intervention import Intervention
from causalq.questions.question import Question

_NOBODY = 1e-9  # a smaller share of compliers is rounding


class InstrumentedTreatment(NamedTuple):
    assumption: Monotone
    question: Question  # the instrument's effect on the treatment and the target together


class Wald(NamedTuple):
    """This compares the treatment's second state with its first, for each kind of score. NaN marks what is missing."""

    given: Mapping[str, str]
    effects: Array
    errors: Array
    share: float
    share_error: float


def instrumented(model: CausalModel, query: Query, assumptions: Sequence[Monotone]) -> Iterator[InstrumentedTreatment]:
    """Yield the assumptions whose cause is, by the graph alone, an instrument for the query's one treatment."""
    graph = model.graph
    treatments = [name for name in query.do if name not in graph.fixed or name not in query.at]
    for assumption in assumptions:
        instrument = assumption.cause
        treatment = assumption.effect
        if len(query.target) > 1 or set(treatments) - {instrument} != {treatment}:
            continue
        if instrument in query.do and instrument not in graph.fixed:
            continue
        bypasses = instrument in Cut(graph, out_of=frozenset((treatment,))).ancestors(frozenset(query.target))
        if bypasses or has_detour(model, assumption) or instrument in graph.ancestors(query.given):
            continue
        held = [name for name in query.do if name not in (instrument, treatment)]
        at = FrozenMap({name: query.at[name] for name in (*held, *query.given) if name in query.at})
        with suppress(NotIdentifiableError):
            joint = Query((treatment, *query.target), (instrument, *held), query.given, at)
            yield InstrumentedTreatment(assumption, Intervention(graph, joint))


def wald_ratios(kernels: Kernels, instrument: InstrumentedTreatment, scores: Array, memory: float) -> Iterator[Wald]:
    """Yield (E(y | do(z=1)) - E(y | do(z=0))) / (P(x=1 | do(z=1)) - P(x=1 | do(z=0))) for each cell of the conditions.

    Each row of `scores` gives y a number for each state of the target.
    """
    model = kernels.model
    query = instrument.question.query
    estimand = Estimand(model, instrument.question, None, memory, False)
    estimand.check_gradients()
    slopes = Linearised(estimand, kernels.kernel)
    second = Linearised(estimand, lambda nodes: kernels.kernel(nodes, second=True)).readout.values
    values = np.where(differ(slopes.readout.values, second), np.nan, slopes.readout.values)

    # Rows run over the instrument, the conditions, the treatment and the target.
    rows = np.arange(estimand.rows).reshape(2, -1, 2 * scores.shape[1])
    pushes = np.array([-1.0, 1.0] if instrument.assumption.rises else [1.0, -1.0])
    for_share = np.outer(pushes, np.repeat([0.0, 1.0], scores.shape[1])).ravel()
    for_targets = np.array([np.outer(pushes, np.tile(kind, 2)).ravel() for kind in scores])
    conditions = product(*([query.at[name]] if name in query.at else model.states[name] for name in query.given))
    for place, states in enumerate(conditions):
        own = rows[:, place].ravel()
        share = float(for_share @ values[own])
        effects, errors = np.full((2, len(scores)), np.nan)
        share_error = np.nan
        if share > _NOBODY:
            effects = for_targets @ values[own] / share
        if share > _NOBODY and kernels.are_estimated:
            weights = np.vstack([(for_targets - np.outer(effects, for_share)) / share, for_share])
            gradients = {nodes: weights @ part for nodes, part in slopes.gradients(own).items()}
            *errors_of_effects, share_error = np.sqrt(kernels.variances(gradients, len(weights)))
            errors = np.array(errors_of_effects)
        yield Wald(dict(zip(query.given, states, strict=True)), effects, errors, share, share_error)
