"""Find the lower and upper end of each quantity, under one relaxation.

The engine multiplies out the question with one kernel unknown. The probability of the conditions does not depend on
what is unknown of it, so each quantity is linear in that kernel, and the pass back gives the costs of its cells.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from causalq import progress
from causalq.bounding.margins import draws_for, margin
from causalq.bounding.relaxations import Optimum, Relaxation
from causalq.data.tally import Mask
from causalq.errors import LimitError
from causalq.estimators.estimand import Estimand, Linearised, joined_gradients, probabilities_among
from causalq.fitting.layout import axes_of
from causalq.graph.walks import Nodes
from causalq.inference import intervals
from causalq.model.causal_model import CausalModel
from causalq.model.open_rows import differ
from causalq.model.query import Query
from causalq.model.table import Array, Table
from causalq.questions.intervention import Bounded
from causalq.questions.question import Question
from causalq.words import amount

_POINT = 1e-9  # of a quantity's range; ends this close are one number, which every model attains
_ROUNDING = 8 * float(np.finfo(float).eps)  # of a kernel's cell
_SLACK = 1e-7  # by which an end may be widened for that, and still be sharp
_REACH = 2.5  # standard errors; with some draws, a rival within the limits is then all but sure to be met
_SAME_DIGITS = 7  # kernels that agree to so many decimals differ by the solver's tolerance
_MOST_WORK = 1e8  # quantities times cells, for the passes back: about a minute
_WORK_OF_LIMITS = 5  # times as much, with data


class Quantity(NamedTuple):
    """A quantity is a probability or a mean, as the estimands number them, less the one at any `reference`."""

    own: int
    reference: int | None = None


class Goal(NamedTuple):
    """A goal says what is to be bounded."""

    query: Query
    runs_of: Callable[[Question], Sequence[Question]]  # gives the questions that cover all the regimes
    means: bool
    quantities: Sequence[Quantity]
    level: float
    memory: float

    def estimands(self, model: CausalModel, unknown: Nodes) -> list[Estimand]:
        runs = self.runs_of(Bounded(model.graph, self.query, unknown))
        return [Estimand(model, question, None, self.memory, self.means) for question in runs]


class Ends(NamedTuple):
    """These are each quantity's bounds and confidence limits. NaN marks what is undefined or not estimated."""

    lower: Array
    upper: Array
    low: Array
    high: Array
    sharp: Mask

    def within(self, other: Ends) -> Ends:
        """Return the tighter of two bounds at each end, with the confidence limit that goes with it."""
        raises = np.isnan(self.lower) | (other.lower > self.lower + _POINT)
        lowers = np.isnan(self.upper) | (other.upper < self.upper - _POINT)
        lower = np.where(raises, other.lower, self.lower)
        low = np.where(raises, other.low, self.low)
        upper = np.where(lowers, other.upper, self.upper)
        high = np.where(lowers, other.high, self.high)
        # Different fits of one sample can give ends that cross.
        lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
        return Ends(lower, upper, np.minimum(low, lower), np.maximum(high, upper), self.sharp & ~raises & ~lowers)


class Bounder:
    def __init__(self, relaxation: Relaxation, goal: Goal) -> None:
        self.relaxation = relaxation
        self._goal = goal
        self._model = relaxation.kernels.model
        self._estimands = goal.estimands(self._model, relaxation.unknown)
        self._estimands[0].check_gradients()
        self._check_work()
        self._axes = axes_of(self._model.graph, relaxation.unknown)
        self._start = self._start_from(relaxation.nearest)
        self._slopes = self._run(self._start)
        self._values = np.concatenate([part.readout.values for part in self._slopes])
        self._is_probability = probabilities_among(self._estimands)
        self.is_unsettled = self._unsettled()
        self._values[self.is_unsettled] = np.nan

    def _check_work(self) -> None:
        count = len(self._goal.quantities)
        size = self._estimands[0].size
        most = _MOST_WORK / _WORK_OF_LIMITS if self.relaxation.kernels.are_estimated else _MOST_WORK
        if count * size > most:
            raise LimitError(
                f"bounds on {self._goal.query} are too costly: {amount(count)} numbers, each through {amount(size)} "
                "cells. Hold the treatments at one value each, and compare with --reference"
            )

    def _start_from(self, cells: Array) -> Array:
        """Return a value of the unknown kernel that gives the conditions their true probability."""
        observed = self.relaxation.observed
        unknown = self.relaxation.unknown
        sizes = self._model.sizes
        known = unknown & self._model.graph.ancestors(self._goal.query.given)
        margin = observed.table(cells).sum_out(observed.nodes - known)
        margin = margin.at({axis: 0 for axis in margin.axes if axis not in self._axes})
        return margin.spread(self._axes, sizes).ravel() / prod(sizes[node] for node in unknown - known)

    def _run(self, cells: Array, others: Callable[[Nodes], Table] | None = None) -> list[Linearised]:
        unknown = Table.of(self._axes, [self._model.sizes[axis] for axis in self._axes], cells)
        known = self.relaxation.kernels.kernel if others is None else others

        def kernel_of(nodes: Nodes) -> Table:
            return unknown if nodes == self.relaxation.unknown else known(nodes)

        return [Linearised(estimand, kernel_of) for estimand in self._estimands]

    def _unsettled(self) -> Mask:
        """Mark the quantities for which the data leave even the probability of the condition open."""
        if not self._goal.query.given:
            return np.zeros(len(self._values), bool)
        observed = self.relaxation.observed
        second = partial(self.relaxation.kernels.kernel, second=True)
        fits = self._run(self._start_from(observed.values)), self._run(self._start_from(observed.second), second)
        return differ(*(np.concatenate([part.readout.probabilities for part in parts]) for parts in fits))

    def _gradients(self, parts: Sequence[Linearised], quantity: Quantity, sign: int) -> dict[Nodes, Array]:
        terms = [quantity.own] if quantity.reference is None else [quantity.own, quantity.reference]
        signs = np.array([sign, -sign])[: len(terms)]
        return {nodes: signs @ slopes for nodes, slopes in joined_gradients(parts, np.array(terms)).items()}

    def _start_value(self, quantity: Quantity) -> float:
        reference = 0.0 if quantity.reference is None else self._values[quantity.reference]
        return float(self._values[quantity.own] - reference)

    def optimum(self, quantity: Quantity, sign: int) -> Optimum:
        """Return the least value of `sign` times the quantity."""
        objective = self._gradients(self._slopes, quantity, sign)[self.relaxation.unknown]
        least = self.relaxation.least(objective, self._start)
        constant = sign * self._start_value(quantity) - float(objective @ self._start)
        rounding = _ROUNDING * float(np.abs(objective).sum())  # it counts only where a condition is very rare
        if rounding < _POINT:
            return least._replace(value=constant + least.value)
        return Optimum(constant + least.value - rounding, least.kernel, least.attained if rounding < _SLACK else None)

    def ends(self) -> Ends:
        quantities = self._goal.quantities
        lower, upper, low, high = np.full((4, len(quantities)), np.nan)
        sharp = np.zeros(len(quantities), bool)
        for i, quantity in enumerate(quantities):
            progress.report("Bounding", i / len(quantities))
            if np.isnan(self._start_value(quantity)):
                continue
            least = self.optimum(quantity, 1)
            most = self.optimum(quantity, -1)
            floor, ceiling = self._range(quantity)
            lower[i], upper[i] = np.clip(sorted([least.value, -most.value]), floor, ceiling)
            is_point = upper[i] - lower[i] <= _POINT * (ceiling - floor)
            sharp[i] = is_point or (least.attained is not None and most.attained is not None)
            if is_point:
                upper[i] = lower[i]
            if self.relaxation.kernels.are_estimated:
                low[i] = max(self._limit(quantity, 1, lower[i], least.kernel), floor)
                high[i] = min(self._limit(quantity, -1, upper[i], most.kernel), ceiling)
        return Ends(lower + 0.0, upper + 0.0, low, high, sharp)  # adding 0 turns -0.0 into 0.0

    def _range(self, quantity: Quantity) -> tuple[float, float]:
        scores = self._estimands[0].scores
        floor = 0.0
        ceiling = 1.0
        if scores is not None and not self._is_probability[quantity.own]:
            floor = float(scores.min())
            ceiling = float(scores.max())
        return (floor, ceiling) if quantity.reference is None else (floor - ceiling, ceiling - floor)

    def _limit(self, quantity: Quantity, sign: int, end: float, kernel: Array) -> float:
        """Return the confidence limit end - sign (bias + z se), with errors taken at the `kernel` that attains the end.

        The other kernels' errors may have chosen that kernel. So each rival that they could have chosen gets a limit
        too, and the widest is returned.
        """
        relaxation = self.relaxation
        kernels = self.relaxation.kernels
        objective = self._gradients(self._run(kernel), quantity, sign)[relaxation.unknown]
        draws = draws_for(2 * len(self._goal.quantities) * max(relaxation.work(objective), 1))
        sensitivity = relaxation.sensitivity(objective, draws)
        z = kernels.critical_value(self._goal.level)
        limits = []
        for rival in [kernel, *self._rivals(quantity, sign, kernel, draws)]:
            gradients = self._gradients(self._run(rival), quantity, sign)
            del gradients[relaxation.unknown]
            for nodes, slopes in sensitivity.gradients.items():
                gradients[nodes] = slopes + gradients.get(nodes, 0.0)
            bias, se = margin(kernels, sensitivity._replace(gradients=gradients))
            centre = end + sign * (max(float(objective @ (rival - kernel)), 0.0) - bias)
            width = z * se
            if quantity.reference is None and self._is_probability[quantity.own]:
                width = max(width, _wilson_margin(centre, se, z, sign))
            limits.append(centre - sign * width)
        return min(limits) if sign > 0 else max(limits)

    def _rivals(self, quantity: Quantity, sign: int, kernel: Array, draws: int) -> list[Array]:
        relaxation = self.relaxation
        kernels = self.relaxation.kernels
        if len(self._estimands[0].question.kernels) == 1:
            return []
        distinct = {kernel.round(_SAME_DIGITS).tobytes(): kernel}
        for draw in range(draws):
            redrawn = self._run(self._start, partial(kernels.redrawn, draw=draw, inflation=_REACH))
            rival = relaxation.best_kernel(self._gradients(redrawn, quantity, sign)[relaxation.unknown], kernel)
            distinct.setdefault(rival.round(_SAME_DIGITS).tobytes(), rival)
        return list(distinct.values())[1:]


def _wilson_margin(probability: float, se: float, z: float, sign: int) -> float:
    """Return how far Wilson's limit lies from a probability. Towards one half, it can be more than z se."""
    value = np.clip([probability], 0.0, 1.0)
    edge = min(se, 0.5)
    interval = intervals.wilson(value, np.clip(value, edge, 1 - edge), np.array([se**2]), z)
    return float((value - interval.low if sign > 0 else interval.high - value)[0])
