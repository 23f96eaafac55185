"""Natural direct and indirect effects."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from math import sqrt
from statistics import NormalDist

import numpy as np

from causalq.answers.comparison import among, cells_of, named_states, parts_of
from causalq.answers.job import Request
from causalq.answers.regimes.effects import quantities_of
from causalq.answers.regimes.evaluation import check_count, evaluation
from causalq.errors import InputError
from causalq.estimators.study import Study
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.query import Query, indices
from causalq.questions.natural import Natural
from causalq.results.effect import Estimate
from causalq.results.mediation import Mediation, NaturalEffect, NestedOutcome
from causalq.words import listing

_NO_EFFECT = 1e-12  # relative to the outcomes; a smaller difference is rounding
_NO_SHARE = Estimate(None, None, None, None)


def mediation(model: CausalModel, query: Query, request: Request, study: Study | None) -> Mediation:
    found = evaluation(model, Natural(model.graph, query), request, study)
    model, treatment = found.model, found.question.treatment
    indices(model, query)
    reference, compared = _states(model, query, request.reference)
    states = [state for state in model.states[treatment] if state == reference or state in compared]
    check_count(len(states) ** 2, f"give {treatment} one state, and compare it with --reference")

    # A quantity has one partner, so each state's own regime comes a second time, for the total effect.
    pairs = [*product(states, states), *((state, state) for state in compared)]
    regimes = {(do, at): found.question.at({treatment: do}).through(at) for do, at in pairs}
    place = {pair: i for i, pair in enumerate(product(states, states))}
    partner_of = list(range(len(pairs)))
    for again, state in enumerate(compared, len(place)):
        partner_of[place[state, reference]] = partner_of[again] = place[reference, reference]
        partner_of[place[state, state]] = place[state, reference]
    cells = _cells(model, query, request.means)
    numbered = np.arange(len(pairs) * len(cells)).reshape(len(pairs), -1)
    figures = found.figures([regimes[pair] for pair in pairs], numbered[partner_of].ravel())

    def treated(state: str) -> Mapping[str, str]:
        return among({**query.at, treatment: state}, query.do)

    outcomes = [
        NestedOutcome(*parts_of(figures.rows, i), treated(do), FrozenMap({treatment: at}), *cell)
        for (do, at), regime in place.items()
        for i, cell in zip(numbered[regime], cells, strict=True)
    ]
    effects = []
    for again, state in enumerate(compared, len(place)):
        of_parts = numbered[[again, place[state, reference], place[state, state]]]
        for (given, target), numbers in zip(cells, of_parts.T, strict=True):
            total, direct, indirect = (Estimate(*parts_of(figures.differences, i)) for i in numbers)
            share = _share(total, direct, indirect, abs(figures.rows.value[numbers[0]]), found.about.level)
            against = FrozenMap({treatment: reference})
            effects.append(NaturalEffect(treated(state), against, given, target, total, direct, indirect, share))
    return Mediation(
        query,
        table=tuple(row for row in outcomes if row.target),
        effects=tuple(effect for effect in effects if effect.target),
        means=tuple(row for row in outcomes if not row.target),
        mean_effects=tuple(effect for effect in effects if not effect.target),
        notes=(*_path_notes(model, query), *figures.notes),
        **found.about._asdict(),
    )


def _states(model: CausalModel, query: Query, reference: object) -> tuple[str, list[str]]:
    """The treatment's reference state, and those that are compared with it."""
    treatment = query.do[0]
    states = model.states[treatment]
    named = {} if reference is None else named_states(model, query, [treatment], reference)
    if others := [name for name, state in named.items() if name != treatment and state != query.at[name]]:
        raise InputError(f"the reference is for {treatment} alone; {listing(others)} is held at one state throughout")
    base = named.get(treatment, states[0])
    compared = [state for state in states if state != base and query.at.get(treatment, state) == state]
    if not compared:
        raise InputError(f"{treatment}={base} would be compared with itself; name another state with --reference")
    return base, compared


def _cells(model: CausalModel, query: Query, with_means: bool) -> list[tuple[Mapping[str, str], Mapping[str, str]]]:
    """The condition and the outcome of each quantity of one regime; a mean has no outcome."""
    rows, _ = quantities_of(model, query, with_means)
    kinds = [query.target] if rows else []
    if with_means:
        kinds.append(())
    return [
        (among(at, query.given), among(at, names))
        for names in kinds
        for at in cells_of(model, query, query.given + names)
    ]


def _share(total: Estimate, direct: Estimate, indirect: Estimate, scale: float, level: float | None) -> Estimate:
    """Only of an effect that is clearly there, and whose two parts do not pull against each other.

    The interval is Fieller's. The three errors give the covariance, since two of the effects add up to the third.
    """
    if total.value is None or direct.value is None or indirect.value is None:
        return _NO_SHARE
    rounding = _NO_EFFECT * max(scale, abs(total.value))
    if abs(total.value) <= rounding or min(direct.value / total.value, indirect.value / total.value) < -(
        _NO_EFFECT**0.5
    ):
        return _NO_SHARE
    share = min(max(indirect.value / total.value, 0.0), 1.0)
    if level is None or total.se is None or direct.se is None or indirect.se is None:
        return Estimate(share, None, None, None)
    covariance, z = (indirect.se**2 + total.se**2 - direct.se**2) / 2, NormalDist().inv_cdf(0.5 + level / 2)
    square = total.value**2 - (z * total.se) ** 2
    if square <= 0 or total.low is None or total.high is None or total.low <= 0 <= total.high:
        return _NO_SHARE
    middle = indirect.value * total.value - z * z * covariance
    root = sqrt(max(middle**2 - square * (indirect.value**2 - (z * indirect.se) ** 2), 0.0))
    variance = indirect.se**2 - 2 * share * covariance + (share * total.se) ** 2
    return Estimate(
        share, sqrt(max(variance, 0.0)) / abs(total.value), (middle - root) / square, (middle + root) / square
    )


def _path_notes(model: CausalModel, query: Query) -> list[str]:
    graph = model.graph
    between = graph.descendants(query.do[:1]) & graph.ancestors(query.target)
    if aside := [name for name in query.through if name not in between]:
        return [f"no path from {query.do[0]} to {listing(query.target)} passes through {listing(aside, last='or')}"]
    return []
