"""Fit one regression to all the waves of a series, on a row for each unit and wave at risk.

For an event that is pooled logistic regression. The coefficients solve sum over i and t of x_it (y_it - p_it) = 0,
so a unit's influence adds over its waves: IF_i(theta) = I^-1 sum over t of x_it (y_it - p_it).
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from causalq.data.units import Units
from causalq.errors import InputError
from causalq.estimators.nuisance.conditional import FitInfluence, Pillow, WhichFit
from causalq.estimators.nuisance.regression import Regressed
from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel, States
from causalq.model.numeric import ANCHORS, Numeric
from causalq.model.regression import Factor, Pooling, Term, as_states, distinct, pooling_of, without
from causalq.model.table import Array, Table
from causalq.notes import Note
from causalq.words import untaken


def pooled_waves(model: CausalModel, name: str) -> dict[str, Pooling]:
    """Return the waves that share a variable's formula."""
    formulas = (model.regressions.get(each) for each in model.waves.members(model.waves.series_of(name)))
    return {
        each.target: each.pooling
        for each in formulas
        if each is not None and each.pooling is not None and each.target in model.graph
    }


def columns_to_pool(model: CausalModel, nodes: Iterable[str]) -> list[str]:
    """List what must be read for the pooled formulas among some nodes.

    That is all their waves, with all that can end a record before them, so that no fit depends on the time asked for.
    """
    graph = model.graph
    one_of_each = {model.waves.series_of(name): name for name in nodes if pooling_of(model.regressions, name)}
    members = [each for name in one_of_each.values() for each in pooled_waves(model, name)]
    if not members:
        return []
    ends = model.ends.intersection(graph.nodes[: max(map(graph.rank.__getitem__, members))])
    named = {name: model.regressions[each] for each in members for name in model.regressions[each].variables}
    for name in (name for name in sorted(named) if name not in graph):
        raise InputError(f"{named[name].place()}{name} is hidden, so {named[name]} cannot have it")
    return list(graph.sort(graph.ancestors(members).union(ends, named)))


class Pooled(Regressed):
    """Its `units` are the stacked rows, unit after unit, and its variables are patterns such as `level[t-1]`."""

    def __init__(self, model: CausalModel, waves: Mapping[str, Pooling], units: Units) -> None:
        self._waves = list(waves.values())
        self._members = [dict(each.members) for each in self._waves]
        self._count = len(units)
        first = self._waves[0]
        ends = [name for own in self._members for name, each in own.items() if each in model.ends]
        formula = without(first.formula, ends)  # which are 0 in every row at risk
        names = [name for name, _ in first.members if name in formula.variables]
        present = {name: [own[name] for own in self._members if own[name]] for name in (formula.target, *names)}
        formula = without(formula, [name for name in names if not present[name]])
        names = [name for name in names if present[name]]
        self._states = {
            name: _shared_states(model, formula.place(), present[name]) for name in (formula.target, *names)
        }
        is_at_risk = [units.complete(filter(None, map(own.get, self._states))) for own in self._members]
        self._unit_of, place_of = np.nonzero(np.transpose(is_at_risk))
        if not len(place_of):
            raise InputError(f"{formula.place()}no unit has all the variables of {formula} in any wave")

        # What is the same in all the rows of a wave: its number, its indicators, and a stand-in for what it lacks.
        self.constants: list[dict[str, float]] = [{} for _ in waves]
        columns: dict[str, NDArray[Any]] = {}
        for name in self._states:
            columns[name] = self._stacked(name, units, place_of)
        of_waves: dict[str, NDArray[Any]] = {first.time: np.array([float(each.wave) for each in self._waves])}
        of_waves[as_states(first.time)] = np.arange(len(waves))
        of_waves = {name: values for name, values in of_waves.items() if name in formula.variables}
        self._states |= {as_states(first.time): tuple(str(each.wave) for each in self._waves), first.time: ()}
        terms = list(formula.terms)
        for place, own in enumerate(self._members):
            indicator = untaken(f"wave {self._waves[place].wave}", self._states)
            if added := _in_place_of_lags(formula.terms, own, indicator):
                terms += added
                of_waves[indicator] = np.asarray(np.arange(len(waves)) == place, np.int64)
                self._states[indicator] = ("0", "1")
        for name, values in of_waves.items():
            columns[name] = values[place_of]
            for constants, value in zip(self.constants, values.tolist(), strict=True):
                constants[name] = value

        self.scale = Numeric()
        if (scale := model.scales.get(next(iter(waves)))) is not None:
            self.scale = scale.fitted_to(formula.target, columns[formula.target])
            columns[formula.target] = self.scale.standardised(columns[formula.target])
        clusters = None if units.clusters is None else units.clusters[self._unit_of]
        stacked = Units(columns, units.counts[self._unit_of], units.weights[self._unit_of], clusters, units.design)
        sizes = {name: len(states) or ANCHORS for name, states in self._states.items()}
        pillow = Pillow(formula.target, (*of_waves, *names), ())
        super().__init__(pillow, stacked, sizes, replace(formula, terms=distinct(terms), link=self.scale.link))
        self.regression = replace(formula, link=self.scale.link)
        self.inputs = tuple(name for name in pillow.covariates if name in formula.variables)

    def _stacked(self, name: str, units: Units, place_of: NDArray[np.intp]) -> NDArray[Any]:
        """Return a pattern's column. A wave that lacks it gets a middling value, which that wave's own terms absorb."""
        sources = [own[name] for own in self._members]
        one = next(filter(None, sources))
        column = np.array([units.columns[each or one] for each in sources])[place_of, self._unit_of]
        is_lacking = np.array([each is None for each in sources])
        if is_lacking.any():
            known = column[~is_lacking[place_of]]
            stand_in = 0 if self._states[name] else float(known.min() / 2 + known.max() / 2) if len(known) else 1.0
            column[is_lacking[place_of]] = stand_in
            for place in np.flatnonzero(is_lacking):
                self.constants[place][name] = stand_in
        return np.asarray(column)

    def own_names(self, names: Container[str]) -> Nodes:
        return frozenset(name for own in self._members for name, each in own.items() if each and each in names)

    def at_wave(self, pillow: Pillow, units: Units, model: CausalModel) -> Regressed:
        """Return the fit as the conditional of one wave's variable, on that wave's own columns."""
        place = [own[self.pillow.node] for own in self._members].index(pillow.node)
        return _AtWave(self, self._members[place], self.constants[place], pillow, units, model)

    def influence(self, gradient: Array, variant: WhichFit) -> FitInfluence:
        stacked = super().influence(gradient, variant)
        sums = [np.bincount(self._unit_of, each, self._count) for each in stacked.of_rows(slice(None))]
        of_units = np.array(sums, float).reshape(len(gradient), self._count)
        return stacked._replace(of_rows=lambda rows: of_units[:, rows])

    def notes(self, states: States, held: Container[str], has_missing: bool) -> list[Note]:
        indicators = set(self.pillow.covariates).difference(self.inputs)
        return super().notes(self._states, self.own_names(held) | indicators, has_missing)


def _shared_states(model: CausalModel, place: str, members: Sequence[str | None]) -> tuple[str, ...]:
    """Return the states of all the waves of a series; or none, if they are numeric."""
    kinds = {() if name in model.numeric else model.states[name]: name for name in filter(None, members)}
    if len(kinds) > 1:
        one, other, *_ = kinds.values()
        raise InputError(f"{place}{one} and {other} have different states, so no formula can be pooled over them")
    return next(iter(kinds))


def _in_place_of_lags(terms: Sequence[Term], members: Mapping[str, str | None], indicator: str) -> list[Term]:
    """Give a wave its own coefficient for what is left of each term that reaches back before wave 0.

    To take level[-1] as 0 would make the fit depend on where the scale of level starts, or on which state comes first.
    """
    lacking = (term for term in terms if any(members.get(factor.name, "") is None for factor in term))
    return [(*(factor for factor in term if members.get(factor.name)), Factor(indicator)) for term in lacking]


class _AtWave(Regressed):
    """One wave's view of a pooled fit. Its gradients are for the shared coefficients."""

    def __init__(
        self,
        pooled: Pooled,
        members: Mapping[str, str | None],
        constants: Mapping[str, float],
        pillow: Pillow,
        units: Units,
        model: CausalModel,
    ) -> None:
        vars(self).update(vars(pooled))
        self._pooled = pooled
        self._design = pooled._design.reading(members, constants, model.sizes)
        self.pillow = pillow
        self.units = units
        self.sizes = {**model.sizes, pillow.node: pooled.sizes[pooled.pillow.node]}
        self.complete = units.complete(pillow.names)
        # A numeric mean goes from the anchors of the whole series to those of this wave.
        self._start, end = model.scales.get(pillow.node, Numeric()).standardised(np.array(pooled.scale.anchors))
        self._slope = end - self._start

    @property
    def shared(self) -> Regressed:
        return self._pooled

    def _coefficients(self, variant: WhichFit) -> Array:
        coefficients = self._pooled._coefficients(variant) * (1.0 if self._is_log else self._slope)
        coefficients[0] += np.log(self._slope) if self._is_log else self._start
        return coefficients

    def gradient(self, *arguments: Any, **keywords: Any) -> Table:
        gradient = super().gradient(*arguments, **keywords)
        return gradient if self._is_log else Table(gradient.axes, gradient.values * self._slope)
