"""A course is a chain with the values that one regime gives to its treatments and conditions."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from causalq.estimators.chain.plan import Chain, ChainStep, Slot
from causalq.estimators.nuisance.conditional import indicator
from causalq.model.causal_model import CausalModel
from causalq.model.labels import Cell
from causalq.model.points import value_of
from causalq.model.policy import NATURAL
from causalq.model.table import ROW, Array, Table
from causalq.questions.question import Product, Question

Column = NDArray[Any]
Values = Mapping[Slot, Column]  # for each row


class Branch(NamedTuple):
    """One way in which rules can set the treatments, with its probability in each row."""

    probability: Array
    values: Values


class Course:
    def __init__(
        self, model: CausalModel, question: Question, product: Product, chain: Chain, at: Cell, share: float
    ) -> None:
        """`at` has the states of any treatments and conditions that the question does not hold.

        `share` is this chain's part in the product.
        """

        def number(name: str, state: str) -> float:
            return value_of(name, state) if name in model.numeric else model.state_index(name, state)

        self.model = model
        self.chain = chain
        self.sign = share * product.sign
        self.rules = question.rules
        self.sizes = model.sizes
        self.constants = {
            slot: number(slot.name, at[slot.name] if slot.name in at else question.state_in(slot.world, slot.name))
            for slot in chain.constants
        }
        states = {**question.query.at, **at, **product.at}
        self.conditions = {name: number(name, states[name]) for step in chain.steps for name in step.conditions}
        self.tables = {name: question.rules[name].table(model) for step in chain.steps for name in step.rules}

    @property
    def key(self) -> tuple[object, ...]:
        return id(self.chain), self.sign, *sorted(self.constants.items()), *self.conditions.values()

    def axes_read(self, treatment: str) -> Iterator[tuple[str, Slot]]:
        """Yield the axis of a rule's table for each slot that it reads."""
        for slot in self.chain.reads[treatment]:
            yield NATURAL if slot.name == treatment else slot.name, slot

    def branches(self, step: ChainStep, values: Values, rows: int) -> list[Branch]:
        """Apply a step's conditions and rules to the `values` that are in play after it."""
        probability = np.ones(rows)
        for name in step.conditions:
            probability *= values[Slot(name)] == self.conditions[name]
        branches = [
            Branch(probability, {slot: np.full(rows, value) for slot, value in self.constants.items()} | dict(values))
        ]
        for treatment in step.rules:
            branches = [
                Branch(branch.probability * probability, {**branch.values, Slot(treatment, "set"): given})
                for branch in branches
                for probability, given in self.options(treatment, branch.values, rows)
            ]
        return branches

    def options(self, treatment: str, values: Values, rows: int) -> list[tuple[Array, Column]]:
        """List what a rule may give each row, with the probability of that."""
        rule = self.rules[treatment]
        states = {axis: rule.places(slot.name, values[slot]) for axis, slot in self.axes_read(treatment)}
        count = len(rule.doses) or self.sizes[treatment]
        probabilities = self.tables[treatment].at_rows(states).spread((treatment, ROW), {treatment: count, ROW: rows})
        if rule.doses:
            natural = values.get(Slot(treatment), np.zeros(rows))
            return [(np.ones(rows), (probabilities * [dose.given(natural) for dose in rule.doses]).sum(0))]
        if probabilities.max(0).min() == 1:
            return [(np.ones(rows), probabilities.argmax(0))]
        return [
            (probability, np.full(rows, state)) for state, probability in enumerate(probabilities) if probability.any()
        ]


def by_rows(table: Table, axis: str, states: Column) -> Table:
    """Take each row's own state along an axis."""
    if axis not in table.axes:
        return table
    size = table.values.shape[table.axes.index(axis)]
    return table.times(indicator(axis, size, states)).sum_out((axis,))
