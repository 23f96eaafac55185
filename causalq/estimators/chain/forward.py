"""Weigh the rows for each step of a course: by the density of its inputs in the regime, over that in the data.

The weight is a table over the rows. It has an axis for each slot that is in play while no column holds it, and for
each column that will later hold another slot. To give a column t to a slot is to divide by p(t | w), for the other
variables w in play; to take it back is to multiply by that. So a mediator's density ratio comes of
p(x' | m, w) / p(x | m, w), by Bayes' rule.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Mask
from causalq.estimators.chain.backward import Cell
from causalq.estimators.chain.course import Column, Course, by_rows
from causalq.estimators.chain.fits import StepFits
from causalq.estimators.chain.plan import Slot, Step
from causalq.estimators.nuisance.conditional import Pillow
from causalq.estimators.nuisance.design import Spline
from causalq.estimators.rows.back_end import support_of
from causalq.estimators.rows.terms import MUCH_ABSENT
from causalq.graph.mixed import Graph
from causalq.model.regression import Term
from causalq.model.table import ROW, Array, Table

# Weigh the rows for each step of a course: by the density of its inputs in the regime, over that in the data.
#
# The weight is a table over the rows. It has an axis for each slot that is in play while no column holds it, and for
# each column that will later hold another slot. To give a column t to a slot is to divide by p(t | w), for the other
# variables w in play; to take it back is to multiply by that. So a mediator's density ratio comes of
# p(x' | m, w) / p(x | m, w), by Bayes' rule.

_RECORDED = "\0recorded"

TermsGiven = Callable[[str, Sequence[str]], Sequence[Term] | None]
"""Such a function gives the terms of a treatment's regression on some variables, or None for the learner."""


class Strain(NamedTuple):
    """How hard the weights had to work."""

    is_capped: Array  # 1 for a row whose weight was capped
    unsupported: Array  # the part of each row's flow whose weight would be
    lacks_units: bool


class Forward:
    def __init__(
        self,
        course: Course,
        fitter: StepFits,
        graph: Graph,
        conditions: Sequence[str],
        terms_given: TermsGiven,
        to_the_frontier: bool,
    ) -> None:
        """Work out `weights`. They hold within each subgroup of the baseline's `conditions`.

        With `to_the_frontier`, each is replaced by its mean given the variables still in play, which varies far less.
        """
        self._to_the_frontier = to_the_frontier
        self._course, self._fitter, self._graph, self._terms_given = course, fitter, graph, terms_given
        self._conditions, self._rows, steps = conditions, len(fitter.units), course.chain.steps
        self._is_known = steps[0].known_in(fitter.units) & fitter.units.complete(conditions)
        self._weight = self._of_rows(self._is_known)
        self._given = set(conditions)  # the variables that the weight may depend on
        self._holds: dict[str, Slot] = {}  # the slot of each column, if that is not its natural one
        self._to_come = list(_changes(steps))
        self.strain = Strain(np.zeros(self._rows), np.zeros(self._rows), False)
        self.weights: list[Mapping[Cell, Array]] = [{}]
        for step, following in pairwise(steps):
            self._advance(step, following)

    def _advance(self, step: Step, following: Step) -> None:
        course = self._course
        read = [slot for treatment in step.rules for slot in course.chain.reads[treatment]]
        for event in step.events:
            self._is_known = self._is_known & (self._fitter.units.columns[event] != 1)
            self._times(self._of_rows(self._is_known))
        slots = filter(self._is_held, (*following.regressors, *following.carried, *read))
        in_play = {*self._conditions, *step.conditions, *(slot.name for slot in slots)}.difference(step.events)
        self._given |= in_play
        if self._to_the_frontier and self._given != in_play and self._fitter.sizes.keys().isdisjoint(self._weight.axes):
            self._weight, self._given = self._averaged(self._graph.sort(in_play)), in_play
        for name in step.conditions:
            size = self._fitter.sizes[name]
            self._times(Table.of((name,), [size], np.eye(size)[int(course.conditions[name])]))
        for treatment in step.rules:
            if course.rules[treatment].doses:
                self._hold_dose(Slot(treatment, "set"))
            else:
                self._times(self._rule(treatment))
        for slot in (slot for slot in following.inputs if not self._is_held(slot)):
            if self._fitter.units.is_numeric(slot.name):
                self._hold_dose(slot)
            else:
                self._hold(slot, following)
        self._given -= set(following.censoring)
        self._require(following.known_in(self._fitter.units, with_inputs=False))
        carried = [_axis(slot) for slot in following.carried]
        self._weight = self._weight.margin({*carried, *self._fitter.sizes, ROW})
        sizes = {_axis(slot): self._fitter.sizes[slot.name] for slot in following.carried} | {ROW: self._rows}
        own = self._at_own_states(self._weight).spread([*carried, ROW], sizes)
        self.weights.append({cell: own[cell] for cell in product(*map(range, own.shape[:-1]))})

    def _is_held(self, slot: Slot) -> bool:
        return self._holds.get(slot.name, Slot(slot.name)) == slot

    def _of_rows(self, values: Column) -> Table:
        return Table.of((ROW,), [self._rows], np.asarray(values, float))

    def _at_own_states(self, table: Table, kept: Iterable[str] = ()) -> Table:
        for name in set(table.axes).intersection(self._fitter.sizes).difference(kept):
            table = by_rows(table, name, self._fitter.filled[name])
        return table

    def _total(self, table: Table) -> Array:
        """Return each row's weight, over all the states of the slots that no column holds."""
        return np.asarray(self._at_own_states(table).margin({ROW}).spread((ROW,), {ROW: self._rows}))

    def _times(self, factor: Table) -> None:
        self._weight = self._at_own_states(self._weight.times(factor), kept=self._to_come)

    def _rule(self, treatment: str) -> Table:
        """Return a rule's table, with its inputs as the weight has them. The axis for what it gives is the slot's."""
        rule, table = self._course.rules[treatment], self._course.tables[treatment]
        names = {treatment: _axis(Slot(treatment, "set"))}
        for axis, slot in self._course.axes_read(treatment):
            if slot in self._course.constants:
                table = table.at({axis: int(rule.places(slot.name, np.array(self._course.constants[slot])))})
            elif self._fitter.units.is_numeric(slot.name):
                table = by_rows(table, axis, rule.places(slot.name, self._fitter.filled[slot.name]))
            else:
                names[axis] = slot.name if self._is_held(slot) else _axis(slot)
        return table.renamed(names)

    def _chances(self, name: str, states: Column, terms: Sequence[Term] | None) -> tuple[Table, Table]:
        """Return the chances of some `states`, given the variables in play, and the least that is divided by."""
        fitter = self._fitter
        self._given |= {factor.name for term in terms or () for factor in term}
        given, response = self._graph.sort(self._given - {name}), np.where(self._is_known, states, -1)
        free = [each for each in given if each in self._to_come and not fitter.units.is_numeric(each)]
        fit = fitter.fit(name, response, given, terms)
        support = support_of(Pillow(name, (), (name,)), fit.model.units, fit.model.sizes, ())
        return fitter.table(fit, name, free), support.floor

    def _require(self, has_them: Mask) -> None:
        """Go on with the rows that have some variables, weighted by the inverse of their chance of that."""
        if not has_them[self._is_known].all():
            chances, floor = self._chances(_RECORDED, has_them.astype(np.int16), None)
            self._is_known = self._is_known & has_them
            self._times(_inverse(chances, floor).at({_RECORDED: 1}).times(self._of_rows(self._is_known)))

    def _hold(self, slot: Slot, following: Step) -> None:
        """Give a treatment's column to another slot."""
        name, fitter, size = slot.name, self._fitter, self._fitter.sizes[slot.name]
        old, terms = self._holds.get(name, Slot(name)), self._terms_given(name, self._graph.sort(self._given - {name}))
        self._require(fitter.units.complete([name, *(factor.name for term in terms or () for factor in term)]))
        chances, floor = self._chances(name, fitter.filled[name], terms)
        flow = self._weight
        if name in flow.axes or old in following.carried:
            flow = flow.times(chances).renamed({name: _axis(old)})
        if slot in self._course.constants:
            flow = flow.sum_out({_axis(slot)})
            flow = flow.times(Table.of((name,), [size], np.eye(size)[int(self._course.constants[slot])]))
        flow = flow.renamed({_axis(slot): name})
        self._holds[name], self._given = slot, self._given | {name}
        self._to_come.remove(name)
        self._weight = flow
        self._times(_inverse(chances, floor))
        self._note_strain(name, flow, chances.plus(floor, -1.0))

    def _note_strain(self, name: str, flow: Table, excess: Table) -> None:
        """Record the capping, and scale the weights to the mean that they should have, as Hajek's estimator does."""
        mass, column = self._fitter.units.mass, self._fitter.filled[name]
        is_capped = Table(excess.axes, np.asarray(excess.values < 0, float))
        counts = np.bincount(column, mass * self._is_known, self._fitter.sizes[name])
        is_absent = Table.of((name,), [len(counts)], np.asarray(counts == 0, float))
        wanted, got = self._total(flow.sum_out({name})) @ mass, self._total(self._weight) @ mass
        absent = self._total(flow.times(is_absent).sum_out({name})) @ mass
        self.strain = Strain(
            np.maximum(self.strain.is_capped, self._total(flow.times(is_capped)) != 0),
            np.maximum(self.strain.unsupported, self._total(flow.times(is_capped).sum_out({name}))),
            self.strain.lacks_units or bool(wanted > 0 and (got == 0 or absent > MUCH_ABSENT * wanted)),
        )
        if wanted > 0 and got > 0:
            self._times(Table((), np.asarray(wanted / got)))

    def _hold_dose(self, slot: Slot) -> None:
        name, fitter, course = slot.name, self._fitter, self._course
        terms = self._terms_given(name, self._graph.sort(self._given - {name}))
        others = [factor.name for term in terms or () for factor in term]
        self._require(fitter.units.complete([name, *others]))
        given = self._graph.sort(self._given.union(others) - {name})
        if name in self._holds:  # the weight depends on the dose, which is to be forgotten
            self._weight = self._averaged(given)
        if slot in course.constants:
            doses = [(self._total(self._weight), np.full(self._rows, course.constants[slot]))]
        else:
            flow, natural = self._weight.times(self._rule(name)), fitter.filled[name]
            by_dose = enumerate(course.rules[name].doses)
            doses = [(self._total(flow.at({_axis(slot): k})), dose.given(natural)) for k, dose in by_dose]
        ratio = dose_ratio(fitter, name, given, terms, self._conditions, self._is_known, doses)
        self._holds[name], self._given = slot, {*given, name}
        self._times(self._of_rows(ratio))

    def _averaged(self, given: Sequence[str]) -> Table:
        """Return the weight's mean, given some variables."""
        weight, mass = self._at_own_states(self._weight), self._fitter.units.mass
        axes = [axis for axis in weight.axes if axis != ROW]
        cells = weight.aligned([*axes, ROW])
        means = []
        for row in np.broadcast_to(cells, (*cells.shape[:-1], self._rows)).reshape(-1, self._rows):
            mean = self._fitter.fit("\0weight", np.where(self._is_known, row, np.nan), given).at({})[1] * self._is_known
            if row.min() >= 0 and mean.max() > 0:
                mean = mean.clip(0) * (row @ mass) / (mean.clip(0) @ mass)
            means.append(mean)
        return Table.of((*axes, ROW), [*cells.shape[:-1], self._rows], np.array(means))


def _axis(slot: Slot) -> str:
    return f"{slot.name}\0{slot.world}"


def _changes(steps: Sequence[Step]) -> Iterable[str]:
    """Yield a treatment's name each time that its column is given to another slot."""
    holds: dict[str, Slot] = {}
    for slot in (slot for step in steps for slot in step.inputs):
        if holds.get(slot.name, Slot(slot.name)) != slot:
            holds[slot.name] = slot
            yield slot.name


def _inverse(chances: Table, floor: Table) -> Table:
    axes = chances.times(floor).axes
    return Table(axes, np.asarray(1 / np.maximum(chances.aligned(axes), floor.aligned(axes))))


# The weights for a numeric treatment.
#
# A dose that is held at one value has no density to divide by. Its weight is 1 + g' r, where r has splines in the dose
# less their means given the covariates, and the like for the dose times each covariate. g is such that the weighted
# rows have the regime's mean of r. So the correction removes any error of the regression that is a curve in the dose,
# plus any function of the covariates, plus a slope in the dose that is linear in them. Shifts and caps are weighted
# likewise.

_MOST_MODIFIERS = 12  # columns of covariates, by which the dose's slope may differ


def dose_ratio(
    fitter: StepFits,
    name: str,
    given: Sequence[str],
    terms: Sequence[Term] | None,
    conditions: Sequence[str],
    is_known: Mask,
    doses: Sequence[tuple[Array, Array]],
) -> Array:
    """Return the factor for each row's weight. `doses` has the parts of that weight, each with its dose."""
    units, received = fitter.units, fitter.filled[name]
    knots = fitter.knots(name)
    is_as_received = np.all([(flow == 0) | (values == received) for flow, values in doses], axis=0)
    if len(knots) == 1:
        return np.asarray(is_as_received, float)
    spline, of_line = Spline(knots), (knots[1:] - knots[0]) / received.std()
    responses = np.where(is_known, spline.at(received), np.nan)
    expected = np.array([fitter.fit(name, response, given, terms).at({})[1] for response in responses])
    modifiers = np.array([of_line @ expected, *_modifiers(fitter, given, conditions)])
    modifiers -= modifiers.mean(1, keepdims=True)
    modifiers = modifiers[modifiers.std(1) > 1e-9]
    modifiers /= modifiers.std(1, keepdims=True)

    def features(values: Array) -> Array:
        left = spline.at(values) - expected
        return np.vstack([left, modifiers * (of_line @ left)])

    own, weight = features(received), sum(flow for flow, _ in doses)
    wanted = sum(flow * features(values) for flow, values in doses) - weight * own
    subgroups, _ = units.strata([each for each in conditions if not units.is_numeric(each)], fitter.sizes)
    ratio = np.ones(len(units))
    for rows in (subgroups == number for number in range(subgroups.max() + 1)):
        gram = (own[:, rows] * (weight * units.mass)[rows]) @ own[:, rows].T
        ratio[rows] += np.linalg.pinv(gram, 1e-10, hermitian=True) @ (wanted[:, rows] @ units.mass[rows]) @ own[:, rows]
        if len(np.unique(received[rows & is_known])) == 1:  # such units say nothing of another dose
            ratio[rows] = is_as_received[rows]
    return ratio


def _modifiers(fitter: StepFits, given: Sequence[str], conditions: Sequence[str]) -> Iterator[Array]:
    """Yield the columns of the covariates; or, if those are many, of the conditions."""
    are_few = sum(fitter.sizes[name] - 1 for name in given) <= _MOST_MODIFIERS
    for name in given if are_few else conditions:
        column = fitter.filled[name]
        if fitter.units.is_numeric(name):
            yield column / (column.std() or 1.0)
        else:
            yield from np.asarray(column == np.arange(1, fitter.sizes[name])[:, None], float)
