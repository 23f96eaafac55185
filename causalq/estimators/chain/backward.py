"""Run a course's regressions backwards from the target, and take the fits' errors forwards again."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from causalq.errors import LimitError
from causalq.estimators.chain.course import Column, Course, Values
from causalq.estimators.chain.fits import StepFit, StepFits
from causalq.estimators.chain.formulas import thresholds_after
from causalq.estimators.chain.plan import ChainStep, Slot
from causalq.estimators.nuisance.conditional import WhichFit
from causalq.estimators.nuisance.nuisances import digest
from causalq.estimators.nuisance.regression import Regressed
from causalq.graph.walks import NOBODY, Nodes
from causalq.model.numeric import Link, Numeric
from causalq.model.regression import Term
from causalq.model.table import Array
from causalq.words import amount, listing

_MOST_CARRIED = 256  # regressions in one step
_MOST_HISTORIES = 1_024  # at which one step is summed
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

    @property
    def key(self) -> Hashable:
        return self.cell, *((name, digest(column)) for name, column in self.columns.items())


class _StepResponse(NamedTuple):
    """A step's response: what is `settled` by its events or the target, plus its `uses` of the next step."""

    settled: Array
    uses: Sequence[_Use] = ()


class Backward:
    """Fits Q_k = E[Q_(k+1), with the treatments as they are set | the inputs of step k], from the last step back.

    `plug_in` is Q_1 at each row. With `weights`, `residuals` has Q_(k+1) - Q_k for each step and carried cell.

    A step with a pooled formula needs no regression: Q_k = sum over the states s of p(s | inputs) Q_(k+1)(s, inputs).
    For an event with the hazard h that is h + (1 - h) Q_(k+1), which over the waves comes to 1 - prod(1 - h).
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
        constant = {name for name, size in fitter.sizes.items() if size == 1}  # which have nothing to fit
        steps = [step._replace(is_summed=False) if constant & {*step.nodes} else step for step in course.chain.steps]
        self._last_conditioned = max((place for place, step in enumerate(steps) if step.conditions), default=-1)
        self._steps = steps if outcome.target is not None else steps[: max(self._last_conditioned, 0) + 1]
        self._fitted: dict[int, dict[Cell, _Fitted]] = {}
        self._uses: dict[tuple[int, Cell], Sequence[_Use]] = {}
        self._sums: list[dict[Hashable, Array]] = [{} for _ in steps]
        for place in range(len(self._steps) - 1, 0, -1):
            self._fitted[place] = {cell: self._fit(place, cell, formulas.get(place)) for cell in self._cells(place)}
        self.plug_in = self._response(0, ())
        self.residuals: dict[tuple[int, Cell], Array] = {}
        for place, of_cells in self._fitted.items() if weights is not None else ():
            for cell, (_, _, response) in of_cells.items():
                self.residuals[place, cell] = response - self._at(place, _Use(cell, np.ones(()), {}))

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
        return self._fitter.smooth_curve(name, _CARRIED_FREEDOM).knots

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
        if self._fitter.units.is_numeric(slot.name):
            return self._fitter.smooth_curve(slot.name, _CARRIED_FREEDOM).shares(column)
        return np.asarray(column == self._levels(slot.name)[:, None], float)

    def _fit(self, place: int, cell: Cell, terms: Sequence[Term] | None) -> _Fitted:
        fitter = self._fitter
        step = self._steps[place]
        target, state, link, _, scale = self._outcome
        inputs = [slot.name for slot in step.regressors]
        response = self._response(place, cell)
        if step.is_summed:
            return _Fitted(fitter.pooled(self._course.model, step.nodes[0], inputs), state, response)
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
        response, self._uses[place, cell] = self._parts(place, cell, {})
        for use in self._uses[place, cell]:
            response = response + np.where(use.share != 0, use.share * self._at(place + 1, use), 0.0)
        self.is_defined &= bool(np.isfinite(response).all())
        return np.nan_to_num(response, posinf=0.0, neginf=0.0)

    def _at(self, place: int, use: _Use) -> Array:
        """Return a step's Q for each row, at the cell and the columns of a use."""
        fit, state, _ = self._fitted[place][use.cell]
        if not (self._steps[place].is_summed or self._steps[place - 1].is_summed):  # then it is asked for only once
            return self._mean(fit, state, use.columns)
        sums = self._sums[place]
        if (key := use.key) not in sums:
            if len(sums) >= _MOST_HISTORIES:
                raise LimitError(
                    f"with pooled formulas, {self._steps[place].nodes[0]} depends on over {_MOST_HISTORIES:,} "
                    "histories, the limit; give the graph a shorter memory, or take t out of a covariate's formula"
                )
            if not self._steps[place].is_summed:
                return sums.setdefault(key, self._mean(fit, state, use.columns))
            total = np.zeros(len(self._fitter.units))
            for probability, (settled, uses) in self._by_state(place, use):
                total += probability * settled
                for later in uses:
                    share = probability * later.share
                    total += np.where(share != 0, share * self._at(place + 1, later), 0.0)
            sums[key] = total
        return sums[key]

    def _by_state(self, place: int, use: _Use) -> list[tuple[Array, _StepResponse]]:
        """Pair the fitted probability of each state, or the weight of each anchor, with the response there."""
        (node,) = self._steps[place].nodes
        probabilities = self._fitted[place][use.cell].fit.at(use.columns, self._variant)
        own = self._fitter.filled[node]
        return [
            (probability, self._parts(place, use.cell, {**use.columns, node: np.full_like(own, state)}))
            for state, probability in enumerate(probabilities)
        ]

    def _parts(self, place: int, cell: Cell, columns: Mapping[str, Column]) -> _StepResponse:
        """Lay out a step's response, with some `columns` in place of the rows' own."""
        step = self._steps[place]
        filled = self._fitter.filled
        rows = len(self._fitter.units)
        values = {slot: columns.get(slot.name, filled[slot.name]) for slot in (*step.inputs, *map(Slot, step.outputs))}
        values |= {
            slot: np.full(rows, self._levels(slot.name)[at]) for slot, at in zip(step.carried, cell, strict=True)
        }
        response = np.zeros(rows)
        goes_on = np.ones(rows)
        is_plain_one = self._outcome.target is None and self._last_conditioned < 0
        for event in (event for event in step.events if event != self._outcome.target and not is_plain_one):
            has_it = columns.get(event, self._fitter.units.columns[event]) == 1
            response += has_it * (event in self._outcome.counted and place > self._last_conditioned)
            goes_on *= ~has_it
        if place + 1 == len(self._steps):
            (branch,) = self._course.branches(step._replace(rules=()), values, rows)
            return _StepResponse(response + goes_on * branch.probability * self._score(values))
        uses = self._uses_of(step, self._steps[place + 1], values) if goes_on.any() else ()
        return _StepResponse(response, [use._replace(share=use.share * goes_on) for use in uses])

    def _score(self, values: Values) -> Array:
        target, state, *_ = self._outcome
        if target is None:
            return np.ones(())
        column = values[Slot(target)]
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
        through_sums: list[tuple[_Use, Array]] = []
        for place in range(1, len(self._steps)):
            # Each value of this step's Q that was used, with the derivatives for it.
            used = [
                (use, each * use.share) for cell, each in for_responses.items() for use in self._uses[place - 1, cell]
            ]
            used += through_sums
            through_sums = []
            for_responses = {}
            for cell, (fit, state, _) in self._fitted[place].items():
                direct = np.zeros(adjoint.shape) if self._weights is None else adjoint * self._weight(place, cell)
                for_responses[cell] = direct
                if not isinstance(fit.model, Regressed):
                    continue
                gradient = np.zeros((len(adjoint), fit.model.parameters))
                own = [] if self._weights is None else [(_Use(cell, np.ones(()), {}), -direct)]
                for use, for_mean in _merged([*own, *(each for each in used if each[0].cell == cell)]):
                    if self._steps[place].is_summed:
                        gradient += self._through_a_sum(place, use, for_mean, through_sums)
                    else:
                        gradient += fit.gradient(for_mean, state, use.columns, self._variant)
                gradients.append((fit.model, gradient := np.nan_to_num(gradient)))
                if self._steps[place].is_summed:
                    if self._weights is None:
                        del for_responses[cell]  # The rows' own responses had no part in it.
                elif place + 1 < len(self._steps) or to_the_end:
                    for_responses[cell] = direct + fit.model.for_responses(gradient, self._variant)
        return gradients, for_responses

    def _through_a_sum(self, place: int, use: _Use, adjoint: Array, onward: list[tuple[_Use, Array]]) -> Array:
        """Return the gradient of sum(p_s r_s), which is sum((r_s - r_0) dp_s). The adjoints of each r_s go `onward`."""
        responses = []
        for probability, (response, uses) in self._by_state(place, use):
            for later in uses:
                response = response + np.where(later.share != 0, later.share * self._at(place + 1, later), 0.0)
                onward.append((later, adjoint * np.nan_to_num(probability * later.share)))
            responses.append(response)
        fit = self._fitted[place][use.cell].fit
        gains = enumerate(np.nan_to_num(responses[1:] - responses[0]), start=1)
        return np.sum(
            [fit.gradient(adjoint * gain, state, use.columns, self._variant) for state, gain in gains], axis=0
        )


def _merged(adjoints: Sequence[tuple[_Use, Array]]) -> list[tuple[_Use, Array]]:
    """Add up the adjoints of the uses that have the same cell and columns."""
    merged: dict[Hashable, tuple[_Use, Array]] = {}
    for use, adjoint in adjoints:
        key = use.key
        merged[key] = use, (merged[key][1] + adjoint if key in merged else adjoint)
    return list(merged.values())
