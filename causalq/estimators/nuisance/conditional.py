"""A conditional is one variable's fitted distribution, given its Markov pillow."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterable, Mapping
from math import prod
from typing import Literal, NamedTuple

import numpy as np

from causalq.data.tally import Codes
from causalq.data.units import Units
from causalq.graph.walks import Nodes
from causalq.model.table import BATCH, ROW, Array, Sizes, Table

_MOST_LEVERAGE = 0.9  # at 1 the residual is rounding, and must not be blown up

WhichFit = Literal["best", "second", "smoothed"]
"""The "best" fit gives the estimate. A "second" fits as well, and differs just where the data leave it open, so a
number on which the two disagree is undefined. A "smoothed" one has no probability of 0, and gives the standard errors.
"""


class Pillow(NamedTuple):
    """A variable's Markov pillow is what it depends on among those before it: the inputs of its regression."""

    node: str
    covariates: tuple[str, ...]  # in the baseline, so each row has its own
    parents: tuple[str, ...]  # the others, which are axes of its table

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.covariates, *self.parents, self.node)


class FitInfluence(NamedTuple):
    """This says how the data move some quantities through one fit."""

    of_rows: Callable[[slice], Array]  # quantities by rows, for a unit of weight 1
    of_empty_cells: Array  # quantities by independent errors, for what smoothing adds


class Conditional(ABC):
    """This is the fitted distribution of one variable. A numeric one has the weights of its two anchors instead."""

    is_open: bool
    """This is true if the second fit differs from the best."""

    smooths: bool
    has_zeros = False

    def __init__(self, pillow: Pillow, units: Units, sizes: Sizes) -> None:
        self.pillow = pillow
        self.units = units
        self.sizes = sizes
        self.complete = units.complete(pillow.names)

    @property
    def shared(self) -> Conditional:
        """Return the fit whose parameters these are: this one, unless it is a wave of a pooled fit."""
        return self

    def responses(self, rows: Codes | slice) -> Array:
        """Return states by rows: 1 for the state that a row has, and else 0."""
        node = self.pillow.node
        column = self.units.columns[node][rows]
        if self.units.is_numeric(node):
            values = np.nan_to_num(column)
            return np.stack([1 - values, values])
        return np.asarray(column == np.arange(self.sizes[node])[:, None], float)

    def for_leverage(self, leverage: Array) -> Array:
        """Return 1 / sqrt(1 - h), which gives a residual of leverage h its error's spread (HC2).

        With clusters or strata it is 1, since the sandwich has their own factor.
        """
        if self.units.clusters is not None or self.units.design is not None:
            return np.ones(len(leverage))
        return np.asarray(1 / np.sqrt(1 - np.minimum(leverage, _MOST_LEVERAGE)))

    @property
    def parameters(self) -> int:
        return prod(self.parameter_axes.values())

    @abstractmethod
    def table(self, rows: Codes, at: Mapping[str, int], variant: WhichFit) -> Table:
        """Return the distribution at the covariates of some rows, with some parents held `at` one state."""

    @abstractmethod
    def gradient(self, adjoint: Table, table: Table, rows: Codes, at: Mapping[str, int], diagonal: Nodes) -> Table:
        """Turn derivatives for the cells of a `table` into those for the `parameter_axes`. See `axes.primed`."""

    @property
    @abstractmethod
    def parameter_axes(self) -> dict[str, int]:
        """Return the axes along which the parameters are laid out, each with its length."""

    @abstractmethod
    def linearised(self, gradient: Array) -> tuple[Array, Array]:
        """Return quantities by rows, their derivatives for one unit's response; and each row's residual.

        The response is the second of two states or anchors.
        """

    @abstractmethod
    def influence(self, gradient: Array, variant: WhichFit) -> FitInfluence:
        """Return how the data move some quantities, whose `gradient` is laid out as quantities by parameters."""


# Take derivatives for all the treatments' and conditions' states in one pass.
#
# Those axes are never summed, so a quantity at x = 1 depends only on the tables at x = 1. Its derivatives can then
# share the axis x with the table, *on the diagonal*, and need no axis of their own. Where a table's x must be summed
# after all, the quantities' x is first renamed to a *primed* axis.

_PRIME = "\0'"


def prime(axis: str) -> str:
    return _PRIME + axis


def is_of_quantities(axis: str) -> bool:
    return axis == BATCH or axis.startswith(_PRIME)


def primed(adjoint: Table, axes: Iterable[str], own: Container[str], sizes: Sizes) -> Table:
    """Take `axes` off the diagonal. Those among a table's `own` come back as its axes, zero off the diagonal."""
    for axis in axes:
        adjoint = Table(tuple(prime(axis) if other == axis else other for other in adjoint.axes), adjoint.values)
        if axis in own and sizes[axis] > 1:
            adjoint = adjoint.times(Table((prime(axis), axis), np.eye(sizes[axis])))
    return adjoint


def restore_fixed_axes(adjoint: Table, at: Mapping[str, int], own: Iterable[str], sizes: Sizes) -> Table:
    """Turn derivatives for a table with some variables held `at` one state into those for the whole table."""
    for axis in own:
        if axis in at and sizes[axis] > 1:
            adjoint = adjoint.times(Table((axis,), np.eye(sizes[axis])[at[axis]]))
    return adjoint


def centred(adjoint: Table, probabilities: Table, node: str) -> Table:
    """Return d - sum(p d) over a variable's states, since its probabilities p must keep a sum of 1."""
    return adjoint.plus(adjoint.times(probabilities).sum_out((node,)), -1.0)


def indicator(name: str, size: int, states: Codes) -> Table:
    """Return a table that is 1 at each row's state of a variable. A row with a missing value has only zeros."""
    return Table.of((name, ROW), [size, len(states)], np.asarray(states == np.arange(size)[:, None], float))
