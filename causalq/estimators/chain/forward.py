"""Weigh the rows for each step of a course: by the density of its inputs in the regime, over that in the data.

The weight is a table over the rows. It has an axis for each slot that is in play while no column holds it, and for
each column that will later hold another slot. To give a column t to a slot is to divide by p(t | w), for the other
variables w in play; to take it back is to multiply by that. So a mediator's density ratio comes of
p(x' | m, w) / p(x | m, w), by Bayes' rule.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Mask
from causalq.estimators.chain.backward import Cell
from causalq.estimators.chain.course import Column, Course, by_rows
from causalq.estimators.chain.doses import DoseRatio
from causalq.estimators.chain.fits import StepFits
from causalq.estimators.chain.plan import ChainStep, Slot
from causalq.estimators.chain.trace import Trace, Traced, over_rows
from causalq.estimators.nuisance.conditional import Pillow, indicator
from causalq.estimators.rows.back_end import support_of
from causalq.estimators.rows.terms import MUCH_ABSENT
from causalq.graph.mixed import Graph
from causalq.model.regression import Term, pooling_of
from causalq.model.table import BATCH, ONE, ROW, Array, Table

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
        records: bool = False,
    ) -> None:
        """Work out `weights`. They hold within each subgroup of the baseline's `conditions`.

        With `to_the_frontier`, each is replaced by its mean given the variables still in play, which varies far less.
        With `records`, the steps are kept for `gradients`.
        """
        self._trace = Trace(fitter.units.mass, records)
        self._results: list[
            tuple[Traced, dict[str, int]]
        ] = []  # the weights of each step but the first, and their sizes
        self._to_the_frontier = to_the_frontier
        self._course = course
        self._fitter = fitter
        self._graph = graph
        self._terms_given = terms_given
        self._conditions = conditions
        self._rows = len(fitter.units)
        steps = course.chain.steps
        self._is_known = steps[0].known_in(fitter.units) & fitter.units.complete(conditions)
        self._weight = self._trace.traced(over_rows(self._is_known))
        self._given = set(conditions)  # the variables that the weight may depend on
        self._holds: dict[str, Slot] = {}  # the slot of each column, if that is not its natural one
        self._to_come = list(_changes(steps))
        self.strain = Strain(np.zeros(self._rows), np.zeros(self._rows), False)
        self.weights: list[Mapping[Cell, Array]] = [{}]
        for step, following in pairwise(steps):
            self._advance(step, following)

    def _advance(self, step: ChainStep, following: ChainStep) -> None:
        course = self._course
        read = [slot for treatment in step.rules for slot in course.chain.reads[treatment]]
        for event in step.events:
            self._is_known = self._is_known & (self._fitter.units.columns[event] != 1)
            self._times(over_rows(self._is_known))
        slots = filter(self._is_held, (*following.regressors, *following.carried, *read))
        in_play = {*self._conditions, *step.conditions, *(slot.name for slot in slots)}.difference(step.events)
        self._given |= in_play
        if self._to_the_frontier and self._given != in_play and self._fitter.sizes.keys().isdisjoint(self._weight.axes):
            self._weight = self._averaged(self._graph.sort(in_play))
            self._given = in_play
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
        result = self._at_own_states(self._weight)
        own = result.table.spread([*carried, ROW], sizes)
        self.weights.append({cell: own[cell] for cell in product(*map(range, own.shape[:-1]))})
        self._results.append((result, sizes))

    def gradients(self, count: int, adjoints: Mapping[tuple[int, Cell], Array]) -> Trace:
        """Go back from the derivatives of `count` quantities for each step's weights, as quantities by rows."""
        seeds = []
        for place, (result, sizes) in enumerate(self._results, start=1):
            adjoint = np.zeros((*sizes.values(), count))
            for cell in (cell for cell in self.weights[place] if (place, cell) in adjoints):
                adjoint[cell] = adjoints[place, cell].T
            seeds.append((result, over_rows(adjoint, (*sizes, BATCH))))
        self._trace.go_back(count, seeds)
        return self._trace

    def _is_held(self, slot: Slot) -> bool:
        return self._holds.get(slot.name, Slot(slot.name)) == slot

    def _at_own_states(self, table: Traced, kept: Iterable[str] = ()) -> Traced:
        for name in sorted(set(table.axes).intersection(self._fitter.sizes).difference(kept)):
            own = indicator(name, self._fitter.sizes[name], self._fitter.filled[name])
            table = table.times(own).sum_out((name,))
        return table

    def _by_row(self, table: Traced) -> Traced:
        """Return each row's weight, over all the states of the slots that no column holds."""
        return self._at_own_states(table).margin({ROW})

    def _times(self, factor: Traced | Table) -> None:
        self._weight = self._at_own_states(self._weight.times(factor), kept=self._to_come)

    def _rule(self, treatment: str) -> Table:
        """Return a rule's table, with its inputs as the weight has them. The axis for what it gives is the slot's."""
        rule = self._course.rules[treatment]
        table = self._course.tables[treatment]
        names = {treatment: _axis(Slot(treatment, "set"))}
        for axis, slot in self._course.axes_read(treatment):
            if slot in self._course.constants:
                table = table.at({axis: int(rule.places(slot.name, np.array(self._course.constants[slot])))})
            elif self._fitter.units.is_numeric(slot.name):
                table = by_rows(table, axis, rule.places(slot.name, self._fitter.filled[slot.name]))
            else:
                names[axis] = slot.name if self._is_held(slot) else _axis(slot)
        return table.renamed(names)

    def _probabilities(self, name: str, states: Column, terms: Sequence[Term] | None) -> tuple[Traced, Table]:
        """Return the probabilities of some `states`, given the variables in play, and the least that is divided by."""
        fitter = self._fitter
        self._given |= {factor.name for term in terms or () for factor in term}
        given = self._graph.sort(self._given - {name})
        response = np.where(self._is_known, states, -1)
        free = [each for each in given if each in self._to_come and not fitter.units.is_numeric(each)]
        if fitter.sizes.get(name) == 1:  # Every unit has its one state.
            return self._trace.traced(ONE), Table((), np.zeros(()))
        model = self._course.model
        if (
            terms is not None
            and pooling_of(model.regressions, name)
            and set(terms) <= set(model.regressions[name].terms)
        ):
            fit = fitter.pooled(model, name, given)
        else:
            fit = fitter.fit(name, response, given, terms)
        support = support_of(Pillow(name, (), (name,)), fit.model.units, fit.model.sizes, ())
        return fit.tabulated(self._trace, name, free), support.floor

    def _require(self, has_them: Mask) -> None:
        """Go on with the rows that have some variables, weighted by the inverse of their probability of that."""
        if not has_them[self._is_known].all():
            probabilities, floor = self._probabilities(_RECORDED, has_them.astype(np.int16), None)
            self._is_known = self._is_known & has_them
            self._times(probabilities.inverse(floor).at({_RECORDED: 1}).times(over_rows(self._is_known)))

    def _hold(self, slot: Slot, following: ChainStep) -> None:
        """Give a treatment's column to another slot."""
        name = slot.name
        fitter = self._fitter
        size = self._fitter.sizes[slot.name]
        old = self._holds.get(name, Slot(name))
        terms = self._terms_given(name, self._graph.sort(self._given - {name}))
        self._require(fitter.units.complete([name, *(factor.name for term in terms or () for factor in term)]))
        probabilities, floor = self._probabilities(name, fitter.filled[name], terms)
        flow = self._weight
        if name in flow.axes or old in following.carried:
            flow = flow.times(probabilities).renamed({name: _axis(old)})
        if slot in self._course.constants:
            flow = flow.sum_out({_axis(slot)})
            flow = flow.times(Table.of((name,), [size], np.eye(size)[int(self._course.constants[slot])]))
        flow = flow.renamed({_axis(slot): name})
        self._holds[name] = slot
        self._given = self._given | {name}
        self._to_come.remove(name)
        self._weight = flow
        self._times(probabilities.inverse(floor))
        self._scale(name, flow, probabilities.table.plus(floor, -1.0))
        if name in following.censoring:  # the weight now allows for them, so `_require` must not weigh for their blanks
            self._is_known = self._is_known & (fitter.units.columns[name] == 0)

    def _scale(self, name: str, flow: Traced, excess: Table) -> None:
        """Scale the weights by sum(flow) / sum(weight), as Hajek's estimator does, and record the capping.

        That is done at each treatment, and not once at the end as by tables, since later steps regress these weights.
        """
        mass = self._fitter.units.mass
        is_capped = Table(excess.axes, np.asarray(excess.values < 0, float))
        counts = np.bincount(self._fitter.filled[name], mass * self._is_known, self._fitter.sizes[name])
        is_absent = Table.of((name,), [len(counts)], np.asarray(counts == 0, float))
        wanted = self._by_row(flow.sum_out({name})).total()
        got = self._by_row(self._weight).total()
        absent = self._by_row(flow.times(is_absent).sum_out({name})).of_rows @ mass
        lacks_units = wanted.number > 0 and (got.number == 0 or absent > MUCH_ABSENT * wanted.number)
        self.strain = Strain(
            np.maximum(self.strain.is_capped, self._by_row(flow.times(is_capped)).of_rows != 0),
            np.maximum(self.strain.unsupported, self._by_row(flow.times(is_capped).sum_out({name})).of_rows),
            self.strain.lacks_units or bool(lacks_units),
        )
        if wanted.number > 0 and got.number > 0:
            self._times(wanted.times(got.inverse()))

    def _hold_dose(self, slot: Slot) -> None:
        name = slot.name
        fitter = self._fitter
        course = self._course
        terms = self._terms_given(name, self._graph.sort(self._given - {name}))
        others = [factor.name for term in terms or () for factor in term]
        self._require(fitter.units.complete([name, *others]))
        given = self._graph.sort(self._given.union(others) - {name})
        if name in self._holds:  # the weight depends on the dose, which is to be forgotten
            self._weight = self._averaged(given)
        if slot in course.constants:
            doses = [(self._by_row(self._weight), np.full(self._rows, course.constants[slot]))]
        else:
            flow = self._weight.times(self._rule(name))
            natural = fitter.filled[name]
            by_dose = enumerate(course.rules[name].doses)
            doses = [(self._by_row(flow.at({_axis(slot): k})), dose.given(natural)) for k, dose in by_dose]
        ratio = DoseRatio(fitter, name, given, terms, self._conditions, self._is_known, doses)
        self._holds[name] = slot
        self._given = {*given, name}
        self._times(ratio.traced(self._trace))

    def _averaged(self, given: Sequence[str]) -> Traced:
        """Return the weight's mean, given some variables."""
        weight = self._at_own_states(self._weight)
        sizes = {axis: size for axis, size in zip(weight.axes, weight.table.values.shape, strict=True) if axis != ROW}
        means = []
        for cell in product(*map(range, sizes.values())):
            own = weight.at(dict(zip(sizes, cell, strict=True)))
            fit = self._fitter.fit("\0weight", np.where(self._is_known, own.of_rows, np.nan), given)
            mean = fit.traced_mean(self._trace, own).times(over_rows(self._is_known))
            if own.of_rows.min() >= 0 and mean.of_rows.max() > 0:  # It is kept above 0, with the same total.
                mean = mean.times(over_rows(mean.of_rows > 0))
                mean = mean.times(own.total().times(mean.total().inverse()))
            for (axis, size), state in zip(sizes.items(), cell, strict=True):
                mean = mean.times(Table((axis,), np.eye(size)[state]))
            means.append(mean)
        return reduce(Traced.plus, means)


def _axis(slot: Slot) -> str:
    return f"{slot.name}\0{slot.world}"


def _changes(steps: Sequence[ChainStep]) -> Iterable[str]:
    """Yield a treatment's name each time that its column is given to another slot."""
    holds: dict[str, Slot] = {}
    for slot in (slot for step in steps for slot in step.inputs):
        if holds.get(slot.name, Slot(slot.name)) != slot:
            holds[slot.name] = slot
            yield slot.name
