"""Lay bounds out as rows, contrasts and the compliers' effects."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, repeat
from math import isfinite, prod
from typing import NamedTuple

import numpy as np

from causalq.bounding.choice import Bounding
from causalq.bounding.compliers import InstrumentedTreatment, Wald, wald_ratios
from causalq.bounding.ends import Quantity
from causalq.bounding.kernels import Kernels
from causalq.errors import InputError, LimitError
from causalq.estimators.estimand import Estimand, probabilities_among
from causalq.graph.walks import NOBODY
from causalq.inference.quantities import RegimeOutcomes
from causalq.model.causal_model import CausalModel
from causalq.model.labels import NO_STATES
from causalq.model.notation import setting_text
from causalq.model.points import scores_of
from causalq.model.query import Query, free_axes
from causalq.notes import Note
from causalq.pipeline.estimates import laid_out
from causalq.pipeline.regimes import Regimes, regimes_of
from causalq.pipeline.request import Request
from causalq.questions.intervention import Bounded
from causalq.results.bounds import Bound, Bounds, ComplierEffect
from causalq.results.effect import Effect
from causalq.results.sheet import main_sheets, sheets_of
from causalq.words import amount, counted

_MOST_ROWS = 10_000  # each takes programs of its own
_WEAK = 10.0  # Staiger and Stock's rule for the first stage's F statistic


class Blanks(NamedTuple):
    """These are the rows of an answer before they have numbers, each with the quantity that will fill it."""

    regimes: Regimes
    bounds: list[Bound]
    quantities: list[Quantity]

    def one_contrast(self) -> Quantity:
        """Return the one difference that a witness is for: that of the means, if there are any."""
        of_means = any(not blank.target for blank in self.bounds)
        pairs = zip(self.bounds, self.quantities, strict=True)
        contrasts = [quantity for blank, quantity in pairs if blank.reference and of_means != bool(blank.target)]
        if len(contrasts) != 1:
            raise InputError(
                f"--witness needs a query with one contrast, and this has {counted(len(contrasts), 'contrast')}; give "
                "one outcome one value, and the treatment two, as in --target y=1 --do x=1 --reference 0"
            )
        return contrasts[0]


def blanks_for(model: CausalModel, request: Request) -> Blanks:
    query = request.query
    count = prod(model.sizes[name] for name in free_axes(query))
    if count > _MOST_ROWS:
        raise LimitError(f"{query} has {amount(count)} rows, and bounds take {_MOST_ROWS:,}; hold some at one value")
    regimes = regimes_of(model, request)
    runs = regimes.questions(Bounded(model.graph, query, NOBODY))
    estimands = [Estimand(model, question, None, request.memory, request.means) for question in runs]
    is_probability = probabilities_among(estimands)
    kinds = []
    for of_probabilities in (True, False):
        if layout := laid_out(
            model, query, regimes, (), np.flatnonzero(is_probability == of_probabilities), of_probabilities
        ):
            kinds.append(RegimeOutcomes(*layout, np.full(layout.places.shape, np.nan), None, of_probabilities))
    blanks = Blanks(regimes, [], [])

    def add(y: RegimeOutcomes, less: RegimeOutcomes | None = None) -> None:
        against = NO_STATES if less is None else regimes.reference_states
        references = repeat(None) if less is None else cycle(less.places.ravel().tolist())
        for (regime, given, _, target, _), own, reference in zip(
            y, y.places.ravel().tolist(), references, strict=False
        ):
            blanks.bounds.append(Bound(regime.do, against, given, target, None, None, False, None, None))
            blanks.quantities.append(Quantity(own, reference))

    for y in kinds:
        add(y[: regimes.shown])
    if regimes.reference is not None:
        for y in kinds:
            add(y[regimes.compared], less=y[regimes.reference])
    return blanks


def _number(value: float) -> float | None:
    return float(value) if isfinite(value) else None


def _sorted_out(query: Query, identifiable: bool, kind: str, rows: Sequence[Bound]) -> Bounds:
    def those(compared: bool, of_means: bool) -> tuple[Bound, ...]:
        return tuple(row for row in rows if bool(row.reference) == compared and bool(row.target) != of_means)

    table = those(compared=False, of_means=False)
    contrasts = those(compared=True, of_means=False)
    means = those(compared=False, of_means=True)
    differences = those(compared=True, of_means=True)
    return Bounds(query, identifiable, kind, table, contrasts, means, differences)


def from_ends(query: Query, blanks: Blanks, bounding: Bounding, identifiable: bool) -> Bounds:
    filled = [
        replace(blank, lower=_number(lower), upper=_number(upper), low=_number(low), high=_number(high), sharp=bool(ok))
        for blank, lower, upper, low, high, ok in zip(blanks.bounds, *bounding.ends, strict=True)
    ]
    return _sorted_out(query, identifiable, bounding.kind, filled)


def from_effect(effect: Effect, its_notes: Sequence[Note]) -> Bounds:
    """Give the numbers of an identifiable effect as bounds whose ends meet."""
    main_sheets(effect)  # which refuses a table that is too large
    bounds = []
    for sheet in (*sheets_of(effect, of_means=False), *sheets_of(effect, of_means=True)):
        for line in sheet:
            value, _, _, low, high, _ = line.figure(sheet.measures[0])
            is_sharp = value is not None
            bounds.append(Bound(line.do, line.reference, line.given, line.target, value, value, is_sharp, low, high))
    notes = tuple(note.text + " ('causalq eid' has that flag)" * note.names_a_method for note in its_notes)
    if effect.regressions:
        notes = (*notes, "the effect is identifiable, and its estimate rests on regressions; 'causalq eid' lists them")
    return replace(_sorted_out(effect.query, True, "identified", bounds), n=effect.n, level=effect.level, notes=notes)


def complier_effects(
    result: Bounds, kernels: Kernels, instruments: Sequence[InstrumentedTreatment], level: float, request: Request
) -> Bounds:
    """Return the result with the compliers' effect added for each contrast and each binary instrument."""
    model = kernels.model
    query = result.query
    z = kernels.critical_value(level)
    effects = []
    notes = list(result.notes)
    for candidate in instruments:
        instrument = candidate.assumption.cause
        treatment = candidate.assumption.effect
        (target,) = query.target
        if model.sizes[instrument] != 2 or model.sizes[treatment] != 2:
            continue
        scores = np.eye(model.sizes[target])
        if request.means:
            scores = np.vstack([scores, scores_of(model, query)])
        try:
            ratios = {
                tuple(wald.given.values()): wald for wald in wald_ratios(kernels, candidate, scores, request.memory)
            }
        except LimitError as error:
            notes.append(f"the compliers' effect is left out, since {error}")
            continue
        notes += _weakness_notes(instrument, treatment, list(ratios.values()))
        for row in (*result.contrasts, *result.mean_differences):
            if [name for name, state in row.reference.items() if row.do[name] != state] != [treatment]:
                continue
            wald = ratios[tuple(row.given.values())]
            kind = model.states[target].index(row.target[target]) if row.target else -1
            sign = 1 if row.do[treatment] == model.states[treatment][1] else -1
            value = sign * wald.effects[kind]
            se = wald.errors[kind]
            most = np.ptp(scores[kind])
            limits = np.clip([value - z * se, value + z * se], min(-most, value), max(most, value))
            figures = (_number(value), _number(se), _number(limits[0]), _number(limits[1]))
            share = _number(max(wald.share, 0.0))
            effects.append(ComplierEffect(*figures, row.do, row.reference, row.given, row.target, instrument, share))
    of_risks = tuple(each for each in effects if each.target)
    of_means = tuple(each for each in effects if not each.target)
    return replace(result, compliers=of_risks, complier_mean_differences=of_means, notes=tuple(notes))


def _weakness_notes(instrument: str, treatment: str, ratios: Sequence[Wald]) -> list[str]:
    for wald in ratios:
        where = f" where {setting_text(wald.given.items())}" if wald.given else ""
        if np.isnan(wald.effects).all():
            return [f"nothing shows that {instrument} moves {treatment}{where}, so the compliers' effect is undefined"]
        if wald.share**2 < _WEAK * wald.share_error**2:
            return [
                f"{instrument} is a weak instrument{where}: it moves {treatment} in {wald.share:.1%} of the units, "
                f"with F = {(wald.share / wald.share_error) ** 2:.1f}, under {_WEAK:.0f}. The compliers' effect and "
                "its confidence interval are not to be trusted; the bounds are"
            ]
    return []
