"""A policy gives some treatments a rule each, which sets the treatment from other variables."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from causalq.model.causal_model import CausalModel
from causalq.model.table import Array, Table

NATURAL = "\0natural"  # the axis of a rule's table for the state that its own treatment would have had

CHANGES: Mapping[str, Callable[[Array, float], Array]] = {
    "add": np.add,
    "times": np.multiply,
    "at_most": np.minimum,
    "at_least": np.maximum,
}


class Dose(NamedTuple):
    """What a rule gives a numeric treatment: a `value`; or else its natural one, after some `changes` in turn."""

    value: float | None = None
    changes: tuple[tuple[str, float], ...] = ()

    def given(self, natural: Array) -> Array:
        dose = natural if self.value is None else np.full(len(natural), self.value)
        for change, number in self.changes:
            dose = CHANGES[change](dose, number)
        return dose


class Rule(NamedTuple):
    """A rule sets one treatment. Its table is built from a model later, since the data may be what gives the states.

    In that table, a numeric input has the bands that its `thresholds` make, and a numeric treatment has the `doses`.
    """

    inputs: tuple[str, ...]  # with the treatment itself, if its natural value is read
    state: str | None  # if it is always the same
    table: Callable[[CausalModel], Table]  # P(treatment | inputs); raises InputError, with the line
    by_position: tuple[str, ...]  # the variables whose states it lists in order, without naming them
    place: Callable[[], str]  # the start of a message
    thresholds: Mapping[str, tuple[float, ...]] = {}
    doses: tuple[Dose, ...] = ()

    def places(self, name: str, values: NDArray[Any]) -> NDArray[Any]:
        """Return the values of an input as places along its axis in the table."""
        return np.searchsorted(self.thresholds[name], values, "right") if name in self.thresholds else values


class Policy(NamedTuple):
    name: str
    rules: Mapping[str, Rule]  # by treatment; the others take their natural course
