"""A relaxation says what the unknown kernel can be. Each allows the kernels of all models, so its bounds are valid."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from math import prod
from typing import NamedTuple

import numpy as np

from causalq.bounding.kernels import Kernels
from causalq.bounding.observed import Observed
from causalq.bounding.programs.attainment import attaining
from causalq.bounding.programs.strata import BoundVariation, StratifiedProgram
from causalq.graph.walks import Nodes
from causalq.limits import Effort, ExhaustedError
from causalq.model.table import Array

_SAME_DIGITS = 14  # costs that agree to so many decimals differ by rounding
_REMEMBERED = 32
_ATTAINING_SECONDS = 3.0  # by the solver's tariff, to look for models that attain all the ends
_NO_GAP = 1e-7  # of the largest cost, or of 1: between a solution's value and the one that is proved


class Optimum(NamedTuple):
    value: float
    kernel: Array  # that comes nearest to it
    attained: dict[int, Array] | None  # in the strata that matter, solutions that are a model's; None if none is known


class Relaxation(ABC):
    """A relaxation minimises an objective, which has a cost for each cell of the kernel of the `unknown` variables."""

    kernels: Kernels
    unknown: Nodes
    observed: Observed  # a kernel of those and more
    nearest: Array  # its cells, made consistent

    @abstractmethod
    def least(self, objective: Array, start: Array) -> Optimum:
        """Return the least value of an objective. The cells that do not matter keep their values in `start`."""

    def best_kernel(self, objective: Array, start: Array) -> Array:
        return self.least(objective, start).kernel

    @abstractmethod
    def sensitivity(self, objective: Array, draws: int) -> BoundVariation: ...

    @abstractmethod
    def work(self, objective: Array) -> int:
        """Return the number of unknowns that an objective is solved for."""


class Types(Relaxation):
    """This allows the kernels of a program over response types. If it `is_whole`, no district was cut down for it."""

    def __init__(self, strata: StratifiedProgram, unknown: Nodes, is_whole: bool) -> None:
        self.strata = strata
        self.kernels = strata.kernels
        self.unknown = unknown
        self._is_whole = is_whole
        self.observed = strata.observed
        self.nearest = strata.nearest_kernel()
        events = strata.program.outcomes.events(unknown)
        self._places = events.places
        self._probabilities = strata.program.columns.probabilities(events)
        self._latest: dict[bytes, Optimum] = {}
        self._attaining = Effort(_ATTAINING_SECONDS)

    def _costs(self, objective: Array) -> Iterator[tuple[int, Array]]:
        by_stratum = objective[self._places]
        for stratum in np.flatnonzero(by_stratum.any(1)).tolist():
            yield stratum, self._probabilities.back(by_stratum[stratum], self.strata.program.columns.count)

    def least(self, objective: Array, start: Array) -> Optimum:
        """Minimise an objective. The latest few are remembered, since those of two outcomes mirror each other."""
        key = (objective.round(_SAME_DIGITS) + 0.0).tobytes()
        if key not in self._latest:
            self._latest[key] = self._least(objective, start)
            if len(self._latest) > _REMEMBERED:
                del self._latest[next(iter(self._latest))]
        return self._latest[key]

    def _least(self, objective: Array, start: Array) -> Optimum:
        value = 0.0
        reached = 0.0
        kernel = start.copy()
        attained: dict[int, Array] | None = {} if self._is_whole else None
        for stratum, costs in self._costs(objective):
            unknowns, duals = self.strata.least(stratum, costs)
            value += self.strata.proved(stratum, costs, duals)
            reached += float(costs @ unknowns)
            kernel[self._places[stratum]] = self._probabilities.times(unknowns)
            if attained is not None and (model := self._attaining_model(stratum, costs, unknowns)) is not None:
                attained[stratum] = model
            else:
                attained = None
        is_tight = abs(reached - value) <= _NO_GAP * max(abs(value), 1.0)
        return Optimum(value, kernel, attained if is_tight else None)

    def best_kernel(self, objective: Array, start: Array) -> Array:
        kernel = start.copy()
        for stratum, costs in self._costs(objective):
            kernel[self._places[stratum]] = self._probabilities.times(self.strata.least(stratum, costs).unknowns)
        return kernel

    def _attaining_model(self, stratum: int, costs: Array, unknowns: Array) -> Array | None:
        with suppress(ExhaustedError):
            return attaining(self.strata, stratum, costs, unknowns, self._attaining)
        return None

    def sensitivity(self, objective: Array, draws: int) -> BoundVariation:
        return self.strata.sensitivity(self._costs(objective), draws)

    def work(self, objective: Array) -> int:
        return int(objective[self._places].any(1).sum()) * self.strata.program.columns.count


class GraphFree(Relaxation):
    """This uses no graph: a unit shows its outcome at the treatment that it took, and may have any at another.

    These are the bounds of Robins (1989) and Manski (1990). The numbers are saturated, and the targets come last.
    """

    def __init__(self, kernels: Kernels, treatments: Nodes, targets: Nodes) -> None:
        model = kernels.model
        self.kernels = kernels
        self.unknown = targets
        self.observed = Observed(kernels, [frozenset((node,)) for node in model.graph.sort(treatments | targets)])
        self.nearest = self.observed.values
        self._outcomes = prod(model.sizes[node] for node in targets)
        self._seen = np.where(self.observed.is_open, 0.0, self.observed.values).reshape(-1, self._outcomes)

    def least(self, objective: Array, start: Array) -> Optimum:
        costs = objective.reshape(self._seen.shape)
        kernel = self._seen.copy()
        kernel[np.arange(len(kernel)), costs.argmin(1)] += 1 - self._seen.sum(1)
        return Optimum(float(objective @ kernel.ravel()), kernel.ravel(), None)

    def sensitivity(self, objective: Array, draws: int) -> BoundVariation:
        costs = objective.reshape(self._seen.shape)
        return BoundVariation(0.0, self.observed.gradients((costs - costs.min(1, keepdims=True)).reshape(1, -1)))

    def work(self, objective: Array) -> int:
        return 1
