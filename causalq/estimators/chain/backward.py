"""Run a course's regressions backwards from the target, and take the fits' errors forwards again."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from causalq.errors import LimitError
from causalq.estimators.chain.course import Column, Course, Values
from causalq.estimators.chain.fits import StepFit, StepFits
from causalq.estimators.chain.formulas import thresholds_after
from causalq.estimators.chain.plan import ChainStep, Slot
from causalq.estimators.nuisance.conditional import WhichFit
from causalq.estimators.nuisance.design import shares_of
from causalq.estimators.nuisance.regression import Regressed
from causalq.graph.walks import NOBODY, Nodes
from causalq.model.numeric import Link, Numeric
from causalq.model.regression import Term
from causalq.model.table import Array
from causalq.words import amount, listing

_MOST_CARRIED = 256  # regressions in one step
_MOST_SMOOTHED = 2  # doses in one regression
_CARRIED_FREEDOM = 12  # of the spline that interpolates between them, in a numeric treatment

Cell = tuple[int, ...]  # a place for each carried slot
StepWeights = Sequence[Mapping[Cell, Array]]  # for each step; the first has none


class Outcome(NamedTuple):
    """What is averaged: one state's probability, or with state 1 a numeric outcome's mean; or, with no `target`, 1."""

    target: str | None
    state: int
    link: Link
    counted: Nodes = NOBODY  # the earlier events after which it is 1. After any other it is 0
    scale: Numeric | None = None  # of a numeric target


class _Fitted(NamedTuple):
    fit: StepFit
    state: int
    response: Array


class _Use(NamedTuple):
    """A part of a step's response: `share` times the prediction of the next step's fit for one cell."""

    cell: Cell
    share: Array
    columns: Mapping[str, Column]


class Backward:
    """Fits Q_k = E[Q_(k+1), with the treatments as they are set | the inputs of step k], from the last step back.

    `plug_in` is Q_1 at each row. With `weights`, `residuals` has Q_(k+1) - Q_k for each step and carried cell.
    """

    def __init__(
        self,
        course: Course,
        fitter: StepFits,
        formulas: Mapping[int, Sequence[Term]],
        outcome: Outcome,
        weights: StepWeights | None,
        variant: WhichFit,
    ) -> None:
        self._course = course
        self._fitter = fitter
        self._outcome = outcome
        self._weights = weights
        self._variant, self.is_defined = variant, True  # it is not, if a formula takes the log of a dose below 0
        steps = course.chain.steps
        self._last_conditioned = max((place for place, step in enumerate(steps) if step.conditions), default=-1)
        self._steps = steps if outcome.target is not None else steps[: max(self._last_conditioned, 0) + 1]
        self._fitted: dict[int, dict[Cell, _Fitted]] = {}
        self._uses: dict[tuple[int, Cell], list[_Use]] = {}
        for place in range(len(self._steps) - 1, 0, -1):
            self._fitted[place] = {cell: self._fit(place, cell, formulas.get(place)) for cell in self._cells(place)}
        self.plug_in = self._response(0, ())
        self.residuals: dict[tuple[int, Cell], Array] = {}
        for place, of_cells in self._fitted.items() if weights is not None else ():
            for cell, (fit, state, response) in of_cells.items():
                self.residuals[place, cell] = response - self._mean(fit, state, {})

    def weighted_residuals(self, place: int) -> Array:
        own = (self._weight(*key) * residual for key, residual in self.residuals.items() if key[0] == place)
        return sum(own, np.zeros(len(self.plug_in)))

    def _weight(self, place: int, cell: Cell) -> Array:
        assert self._weights is not None
        return self._weights[place][cell]

    def _levels(self, name: str) -> Column:
        """Return the values that a carried slot takes: its states, or knots between which a number is interpolated."""
        units = self._fitter.units
        if not units.is_numeric(name):
            return np.arange(self._fitter.sizes[name])
        return self._fitter.knots(name, _CARRIED_FREEDOM)

    def _cells(self, place: int) -> list[Cell]:
        carried = self._steps[place].carried
        counts = [len(self._levels(slot.name)) for slot in carried]
        if np.prod(counts, dtype=float) > _MOST_CARRIED:
            raise LimitError(
                f"that takes a regression for each of {amount(np.prod(counts, dtype=float))} states of "
                f"{listing(slot.name for slot in carried)}, and the limit is {_MOST_CARRIED}; ask about fewer"
            )
        return list(product(*map(range, counts)))

    def _shares(self, slot: Slot, column: Column) -> Array:
        """Return levels by rows: how much of each level's regression a row gets."""
        levels = self._levels(slot.name)
        if self._fitter.units.is_numeric(slot.name):
            return shares_of(levels, column)
        return np.asarray(column == levels[:, None], float)

    def _fit(self, place: int, cell: Cell, terms: Sequence[Term] | None) -> _Fitted:
        fitter = self._fitter
        step = self._steps[place]
        target, state, link, _, scale = self._outcome
        inputs = [slot.name for slot in step.regressors]
        response = self._response(place, cell)
        if target in step.nodes:
            link = "identity" if link == "logit" and not fitter.units.is_numeric(target) else link
            return _Fitted(
                fitter.fit(target, fitter.units.columns[target], inputs, terms, link, scale=scale), state, response
            )
        column = np.where(step.known_in(fitter.units), response, np.nan)
        thresholds = thresholds_after(self._course.chain, self._course.rules, place)
        return _Fitted(fitter.fit(step.nodes[-1], column, inputs, terms, link, thresholds, scale), 1, response)

    def _response(self, place: int, cell: Cell) -> Array:
        """Return, for each row, the function that a step takes the mean of."""
        step = self._steps[place]
        filled = self._fitter.filled
        rows = len(self._fitter.units)
        values = {slot: filled[slot.name] for slot in (*step.inputs, *map(Slot, step.outputs))}
        values |= {
            slot: np.full(rows, self._levels(slot.name)[at]) for slot, at in zip(step.carried, cell, strict=True)
        }
        response = np.zeros(rows)
        goes_on = np.ones(rows)
        is_plain_one = self._outcome.target is None and self._last_conditioned < 0
        for event in (event for event in step.events if event != self._outcome.target and not is_plain_one):
            has_it = self._fitter.units.columns[event] == 1
            response += has_it * (event in self._outcome.counted and place > self._last_conditioned)
            goes_on *= ~has_it
        if place + 1 == len(self._steps):
            (branch,) = self._course.branches(step._replace(rules=()), values, rows)
            return response + goes_on * branch.probability * self._score()
        parts = self._uses_of(step, self._steps[place + 1], values)
        self._uses[place, cell] = uses = [use._replace(share=use.share * goes_on) for use in parts]
        for later, share, columns in uses:
            fit, state, _ = self._fitted[place + 1][later]
            response += np.where(share != 0, share * self._mean(fit, state, columns), 0.0)
        self.is_defined &= bool(np.isfinite(response).all())
        return np.nan_to_num(response, posinf=0.0, neginf=0.0)

    def _score(self) -> Array:
        target, state, *_ = self._outcome
        if target is None:
            return np.ones(())
        column = self._fitter.filled[target]
        return column if self._fitter.units.is_numeric(target) else np.asarray(column == state, float)

    def _uses_of(self, step: ChainStep, following: ChainStep, values: Values) -> Iterator[_Use]:
        filled = self._fitter.filled
        for probability, given in self._course.branches(step, values, len(self._fitter.units)):
            columns = {slot.name: given[slot] for slot in following.regressors if given[slot] is not filled[slot.name]}
            for parts in product(*(enumerate(self._shares(slot, given[slot])) for slot in following.carried)):
                share = np.prod([probability, *(part for _, part in parts)], axis=0)
                if share.any():
                    yield _Use(tuple(at for at, _ in parts), share, columns)

    def _mean(self, fit: StepFit, state: int, columns: Mapping[str, Column]) -> Array:
        held = {slot.name for slot in self._course.constants if self._fitter.units.is_numeric(slot.name)}
        doses = [name for name in fit.model.pillow.names if name in held][-_MOST_SMOOTHED:]
        is_rough = bool(doses) and not isinstance(fit.model, Regressed)
        means: Array = (fit.smoothly_at(columns, doses) if is_rough else fit.at(columns, self._variant))[state]
        return np.clip(means, 0.0, 1.0) if self._outcome.link == "logit" else means

    def gradients(self, adjoint: Array) -> list[tuple[Regressed, Array]]:
        """Return the gradient of some quantities for each formula. `adjoint` has their derivatives for the terms."""
        return self._pulled(adjoint)[0]

    def of_the_target(self, adjoint: Array) -> tuple[Array, Array]:
        """Return the derivatives of some quantities for each row's target, and the residuals of its regression."""
        fit, state, response = self._fitted[len(self._steps) - 1][()]
        step = self._steps[-1]
        residuals = np.where(step.known_in(self._fitter.units), response - self._mean(fit, state, {}), np.nan)
        return self._pulled(adjoint, to_the_end=True)[1][()], residuals

    def _pulled(
        self, adjoint: Array, to_the_end: bool = False
    ) -> tuple[list[tuple[Regressed, Array]], dict[Cell, Array]]:
        """Return the gradient for each formula's coefficients, and the derivatives for the last step's responses."""
        gradients = []
        for_responses = {Cell(): adjoint}
        for place in range(1, len(self._steps)):
            earlier = for_responses
            for_responses = {}
            for cell, (fit, state, _) in self._fitted[place].items():
                direct = np.zeros(adjoint.shape) if self._weights is None else adjoint * self._weight(place, cell)
                for_responses[cell] = direct
                if not isinstance(fit.model, Regressed):
                    continue
                gradient = np.zeros((len(adjoint), fit.model.parameters))
                if self._weights is not None:
                    gradient -= fit.gradient(direct, state, {}, self._variant)
                for before, for_response in earlier.items():
                    for use in (use for use in self._uses[place - 1, before] if use.cell == cell):
                        gradient += fit.gradient(for_response * use.share, state, use.columns, self._variant)
                gradients.append((fit.model, gradient := np.nan_to_num(gradient)))
                if place + 1 < len(self._steps) or to_the_end:
                    for_responses[cell] = direct + fit.model.for_responses(gradient, self._variant)
        return gradients, for_responses
