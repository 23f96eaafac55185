"""Climb the likelihood of one part by EM, with momentum.

Each row of a table with a hidden cause gets one more unit, spread as the data are when that cause is ignored. That
keeps the fit off the edges, where EM crawls, and settles what the data leave open in favour of no confounding.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from causalq import progress
from causalq.fitting.hidden.expectation import Expectation
from causalq.graph.walks import Nodes
from causalq.model.table import Array, Table

MOST_STEPS = 1000
_TOLERANCE = 0.5  # the gain in a step that is too small to go on for, with so many tables; fewer are cheap to polish
_TABLES = 50
_FINE_TOLERANCE = 1e-7  # with no hidden cause, where EM is quick
_PATIENCE = 6  # steps, over which the gain is taken
_NO_UNITS = 1e-11  # in place of the one unit, in a table with no hidden cause
_LEAST = 1e-12
_SPREAD = 0.7  # of the logarithms of a start's probabilities
_OVERSHOOT = 1.3


class Climb(NamedTuple):
    probabilities: Array
    log_likelihood: float
    counts: Array  # that the cells expect
    trace: list[float]  # the log-likelihood with the added units, at each step that was taken
    converged: bool


class Em:
    def __init__(self, expectation: Expectation, hidden: Nodes, added: float = 1.0) -> None:
        self.expectation = expectation
        units = expectation.units
        self.centre = np.ones(expectation.size)
        self._is_confounded = np.zeros(expectation.size, bool)
        for family in expectation.families:
            self._is_confounded[family.place] = not hidden.isdisjoint(family.unseen)
            if family.node in family.axes and family.node not in hidden:
                sizes = dict(zip(family.axes, family.shape, strict=True))
                counts = units.table(list(dict.fromkeys([*family.seen, family.node])), sizes)
                overall = counts.margin({family.node}).values + 0.5
                smoothed = counts.plus(counts._replace(axes=(family.node,), values=overall / overall.sum()))
                self.centre[family.place] = smoothed.spread(list(sizes), sizes).ravel()
        self.centre = expectation.normalised(self.centre)
        self._added = self.centre * np.where(self._is_confounded, max(added, _NO_UNITS), _NO_UNITS)

    @property
    def has_one_peak(self) -> bool:
        return not self._is_confounded.any()

    @property
    def _tolerance(self) -> float:
        share = len(self.expectation.families) / _TABLES
        return _FINE_TOLERANCE if self.has_one_peak else _TOLERANCE * min(share**2, share)

    def start(self, generator: np.random.Generator) -> Array:
        return self._shaken(self.centre, generator, _SPREAD)

    def near(self, tables: Mapping[str, Table], generator: np.random.Generator, spread: float) -> Array:
        """Start from some tables. A state that they lack is a copy of the first."""
        probabilities = self.centre.copy()
        for family in (family for family in self.expectation.families if family.node in tables):
            values = tables[family.node].aligned(family.axes)
            places = (np.arange(size) % had for size, had in zip(family.shape, values.shape, strict=True))
            probabilities[family.place] = values[np.ix_(*places)].ravel()
        return self._shaken(probabilities, generator, spread)

    def _shaken(self, probabilities: Array, generator: np.random.Generator, spread: float) -> Array:
        noise = np.exp(spread * generator.normal(size=len(probabilities)) * self._is_confounded)
        return self.expectation.normalised(probabilities * noise + _LEAST)

    def climb(self, start: Array) -> Climb:
        """Go on past each M step, by Nesterov's rule. A step that would lose is dropped, for the plain M step."""
        normalised = self.expectation.normalised
        tolerance = self._tolerance
        trial = start
        earlier = np.sqrt(start)
        run = 0
        best = Climb(start, -np.inf, start, [], False)
        for step in range(MOST_STEPS):
            progress.report("Fitting hidden causes", step / (step + 40))
            likelihood, counts = self.expectation.counts(trial)
            height = likelihood + float(self._added @ np.log(trial))
            if best.trace and height < best.trace[-1]:
                if not run:  # only rounding can do that
                    return best._replace(converged=True)
                trial = normalised(best.counts + self._added).clip(_LEAST)
                run = 0
                earlier = np.sqrt(trial)
                continue
            best = Climb(trial, likelihood, counts, [*best.trace, height], False)
            following = normalised(counts + self._added).clip(_LEAST)
            is_level = len(best.trace) > _PATIENCE and height - best.trace[-1 - _PATIENCE] < _PATIENCE * tolerance
            if is_level or np.abs(following - trial).max() < 1e-10:
                return best._replace(converged=True)
            roots = np.sqrt(trial) + (_OVERSHOOT if run else 1) * (np.sqrt(following) - np.sqrt(trial))
            run += 1
            ahead = roots + (run - 1) / (run + 2) * (roots - earlier)
            earlier = roots
            trial = normalised(np.maximum(ahead, np.sqrt(following) / 2) ** 2).clip(_LEAST)
        return best
