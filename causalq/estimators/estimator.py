"""Define what an estimator is. A new one needs only `values` and `influence`; the rest have defaults."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from causalq.data.study import Needs, Sample, Study
from causalq.data.tally import Codes
from causalq.estimators.estimand import Estimand
from causalq.graph.walks import Nodes, around
from causalq.inference.influence import Influence
from causalq.model.causal_model import CausalModel
from causalq.model.table import Array, Table
from causalq.notes import Note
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
    def gathered(cls, parts: Sequence[Weights], order: Codes, covariates: Sequence[str]) -> Weights:
        """Put the conditions of several runs together, in some order."""
        of_rows, flows, effective, capped, unsupported = (
            np.concatenate([getattr(weights, name) for weights in parts])[order]
            for name in ("of_rows", "flows", "effective", "capped", "unsupported")
        )
        return cls(parts[0].rows, parts[0].counts, of_rows, flows, effective, capped, unsupported, covariates)


class TargetFit(NamedTuple):
    """The last regression of an estimate, for a target that is numeric or has two states. The arrays are by rows."""

    slopes: Array  # for each quantity: its derivative for the response of all units, were they like this row
    residuals: Array  # NaN for a row that the regression does not use
    mass: Array


class EmptyStrata(NamedTuple):
    """The empty cells of one table that an answer depends on."""

    examples: Sequence[Mapping[str, int]]
    share: float  # of the units, in the strata of those cells
    has_unseen_state: bool  # if so, no regression can stand in for them

    @classmethod
    def of(
        cls, units: Table, empty: Table, within: Container[str], examples: Sequence[Mapping[str, int]]
    ) -> EmptyStrata:
        """Describe the `empty` cells of a table. A stratum is a cell without the variables that vary `within` it."""
        affected = empty.sum_out(within).values > 0
        share = float((units.sum_out(within).values * affected).sum() / units.values.sum())
        unseen = ((units.margin((axis,)).values == 0) & (empty.margin((axis,)).values > 0) for axis in units.axes)
        return cls(examples, share, any(states.any() for states in unseen))


class Estimator(ABC):
    """An estimator is made from a graph and a question, says what it `needs` of the data, and is fitted to a sample."""

    sample: Sample
    seed: int | None = None  # of whatever it draws at random; a bootstrap then takes the same
    hidden_states: int | None = None  # of each hidden cause that was fitted, and has none declared

    def __init__(self, model: CausalModel, question: Question, study: Study) -> None:
        self.model = model
        self.question = question  # as this estimator will multiply it out
        self.fitted = districts_of(model, question)  # the variables whose distributions it estimates
        self.needs = Needs([model.graph.sort(with_parents(model, self.fitted))])

    def fit(self, sample: Sample, reusing: Estimator | None = None) -> None:
        """Take a sample, and the states that it gave. For a bootstrap, this is called again on a shallow copy.

        `reusing` has been fitted to the same rows, and any of its fits that serve again may be taken over.
        """
        self.sample = sample
        self.model = sample.model

    @property
    def regressions(self) -> tuple[str, ...]:
        """Return the formulas that were fitted."""
        return ()

    @property
    def learner(self) -> str | None:
        """Return the name of what fitted the other variables."""
        return None

    @abstractmethod
    def values(self, estimand: Estimand) -> Array:
        """Estimate each quantity of an estimand, with NaN where the data give no estimate."""

    @abstractmethod
    def influence(self, estimands: Sequence[Estimand]) -> Influence:
        """Say how the data move the quantities of all the estimands, numbered in a row. See `Influence.of_rows`."""

    def freedom(self, estimands: Sequence[Estimand]) -> Array | float:
        """Return the degrees of freedom of each quantity's variance, as far as the method limits them."""
        return np.inf

    def check_cost(self, estimand: Estimand) -> None:
        estimand.check_memory()

    def own_notes(self, estimands: Sequence[Estimand]) -> list[Note]:
        """Say what only this method can know, such as that its fit did not converge."""
        return []

    def empty_strata(self, estimands: Sequence[Estimand]) -> list[EmptyStrata] | None:
        """Return the empty strata that leave some quantities undefined; or None, if it is no method of strata."""
        return None

    def lacks_a_condition(self, estimand: Estimand) -> bool:
        """Say whether a condition that is asked about is known never to occur."""
        return False

    def rivals(self, estimands: Sequence[Estimand]) -> Iterator[Array]:
        """Yield the quantities at each other fit that its search ended at."""
        return iter(())

    def weights(self, estimands: Sequence[Estimand]) -> Weights | None:
        """Return the weights of the units, if the method has any, for each condition that is asked of each estimand."""
        return None

    def target_fit(self, estimands: Sequence[Estimand]) -> TargetFit | None:
        """Return what a hidden cause of the target would bias, if the method has such a regression."""
        return None

    def fitted_model(self) -> CausalModel | None:
        """Return the model with the estimated kernels as its numbers, if they are those of one model."""
        return None

    def elimination(self) -> tuple[tuple[str, ...], Width] | None:
        """Return the order in which variables were summed out, and its width, if no plan of the engine did that."""
        return None

    def joint_tables(self, estimand: Estimand) -> tuple[Table, Table] | None:
        """Return the estimand's joint table in the best fit and in a second fit, if there is one to save as q."""
        return None


def districts_of(model: CausalModel, question: Question) -> Nodes:
    """Return the variables of the districts that hold a question's kernels."""
    return around(question.nodes, model.graph.district_of)


def with_parents(model: CausalModel, nodes: Nodes) -> Nodes:
    return nodes | around(nodes, model.graph.parents)
