"""Define what an estimator is. A new one needs only `values` and `influence`; the rest have defaults."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from causalq.data.study import Needs, Sample, Study
from causalq.data.tally import Codes
from causalq.estimators.estimand import Estimand
from causalq.graph.walks import NOBODY, Nodes, around
from causalq.inference.influence import Influence
from causalq.inference.quantities import Quantities
from causalq.model.causal_model import CausalModel
from causalq.model.table import Array, Table
from causalq.planning.width import Width
from causalq.questions.question import Question


class Weights(NamedTuple):
    """The weights that a method gives to some rows. The other arrays have an entry, or a row, for each condition."""

    rows: Codes  # of the sample; one may come more than once
    counts: Array  # the units that each stands for
    of_rows: Array  # without the sampling weights
    flows: Array  # how far the answer is about each row
    effective: Array  # units, by Kish's formula
    capped: Array  # units
    unsupported: Array  # the share of the flows for which a weight would be capped
    covariates: Sequence[str] = ()  # that the weights should balance

    @classmethod
    def gathered(cls, parts: Sequence[tuple[Weights, Codes]], covariates: Sequence[str]) -> Weights:
        """Put together some conditions of each of several runs."""
        first = parts[0][0]
        of_rows, flows, effective, capped, unsupported = (
            np.concatenate([getattr(weights, name)[conditions] for weights, conditions in parts])
            for name in ("of_rows", "flows", "effective", "capped", "unsupported")
        )
        return cls(first.rows, first.counts, of_rows, flows, effective, capped, unsupported, covariates)


class TargetFit(NamedTuple):
    """The last regression of an estimate, for a target that is numeric or has two states. The arrays are by rows."""

    slopes: Array  # for each quantity: its derivative for the response of all units, were they like this row
    residuals: Array  # NaN for a row that the regression does not use
    mass: Array


class Estimator(ABC):
    """An estimator is made from a graph and a question, says what it `needs` of the data, and is fitted to a sample."""

    sample: Sample
    regressions: tuple[str, ...] = ()  # the formulas that were fitted
    seed: int | None = None  # of whatever it draws at random; a bootstrap then takes the same
    learner: str | None = None  # the name of what fitted the other variables
    hidden_states: int | None = None  # of each hidden cause that was fitted, and has none declared

    def __init__(self, model: CausalModel, question: Question, study: Study) -> None:
        self.model = model
        self.question = question  # as this estimator will multiply it out
        self.fitted = districts_of(model, question)  # the variables whose distributions it estimates
        self.needs = Needs([model.graph.sort(with_parents(model, self.fitted))])

    def fit(self, sample: Sample) -> None:
        """Take a sample, and the states that it gave. For a bootstrap, this is called again on a shallow copy."""
        self.sample, self.model = sample, sample.model

    def share(self, other: Estimator) -> None:  # noqa: B027
        """Take over what serves again of the fits of another estimator, of the same rows at another time."""

    @abstractmethod
    def values(self, estimand: Estimand) -> Array:
        """Estimate each quantity of an estimand, with NaN where the data give no estimate."""

    @abstractmethod
    def influence(self, estimands: Sequence[Estimand]) -> Influence:
        """Say how the data move the quantities of all the estimands, numbered in a row. See `Influence.of_rows`."""

    def check_cost(self, estimand: Estimand) -> None:
        estimand.check_memory()

    def fit_notes(self) -> list[str]:
        return []

    def support_notes(self, estimands: Sequence[Estimand]) -> list[str]:
        """Say what the data lack for these estimands."""
        return []

    def weights(self, estimands: Sequence[Estimand]) -> Weights | None:
        """Return the weights of the units, if the method has any, for each condition that is asked of each estimand."""
        return None

    def target_fit(self, estimands: Sequence[Estimand]) -> TargetFit | None:
        """Return what a hidden cause of the target would bias, if the method has such a regression."""
        return None

    def misfit_notes(self, estimands: Sequence[Estimand], answers: Sequence[Quantities]) -> list[str]:
        """Say where the data reject what the method assumes, if that matters to the `answers`."""
        return []

    def borrowing_note(self, estimands: Sequence[Estimand]) -> str | None:
        """Say so if a formula forces everyone's effect on a subgroup."""
        return None

    def unmodifying(self) -> Nodes:
        """Return the conditions for which a formula, and not the data, settles how they modify the effect."""
        return NOBODY

    def fitted_model(self) -> CausalModel | None:
        """Return the model with the estimated kernels as its numbers, if they are those of one model."""
        return None

    def elimination(self) -> tuple[tuple[str, ...], Width] | None:
        """Return the order in which variables were summed out, and its width, if no plan of the engine did that."""
        return None

    def joint_tables(self, estimand: Estimand) -> tuple[Table, Table] | None:
        """Return the estimand's joint table in the best fit and in a second fit, if there is one to save as q."""
        return None

    @classmethod
    def may_be_numeric(cls, model: CausalModel, question: Question) -> Nodes:
        """Return the variables that this method would take as numeric, if they were declared so."""
        return NOBODY


def districts_of(model: CausalModel, question: Question) -> Nodes:
    """Return the variables of the districts that hold a question's kernels."""
    return around(question.nodes, model.graph.district_of)


def with_parents(model: CausalModel, nodes: Nodes) -> Nodes:
    return nodes | around(nodes, model.graph.parents)
