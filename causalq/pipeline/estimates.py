"""The estimates of an analysis, with their labels. Models, estimators and curves all give these."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from causalq.data.tally import Codes
from causalq.estimators.estimand import Estimand, probabilities_among
from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY
from causalq.inference.quantities import Difference, Errors, Labels, RegimeOutcomes
from causalq.model.causal_model import CausalModel
from causalq.model.labels import NO_STATES, cells_of
from causalq.model.query import Query
from causalq.model.table import Array, Sizes
from causalq.notes import Note
from causalq.pipeline.analysis import Analysis
from causalq.pipeline.exact import bare_effect
from causalq.pipeline.job import checked_order
from causalq.pipeline.regimes import Regimes
from causalq.pipeline.request import Request
from causalq.planning.plan import Plan
from causalq.planning.width import width_of
from causalq.questions.question import Question
from causalq.results.effect import Effect, Imputation
from causalq.results.sheet import time_in

BELOW_ROUNDING = 1e-7  # of probability; a subtraction that leaves less than minus this is more than rounding


class Places(NamedTuple):
    labels: Labels
    places: Codes  # among the values, as regimes by conditions by times by outcomes


@dataclass(eq=False)
class Estimates:
    """The standard errors and the joint effect are worked out when they are first asked for."""

    analysis: Analysis
    regimes: Regimes
    estimands: Sequence[Estimand]
    values: Array  # the quantities of all the estimands in a row
    find_joint: Callable[[], Effect]
    notes: Sequence[Note] = ()  # that came up on the way; the checks add more
    find_errors: Callable[[], Errors | None] = lambda: None
    layouts: Mapping[bool, Places | None] | None = None  # of the probabilities and the means, if not the estimands'
    last: Estimates | None = None  # of a curve: the estimates at its last time, which are the ones that are checked
    whole: Analysis | None = None  # of a curve and of its `last`, whose `analysis` is that of the last time
    imputation: Imputation | None = None  # if they are pooled; `analysis` and `last` are then of the first copy

    @cached_property
    def errors(self) -> Errors | None:
        return self.find_errors()

    @cached_property
    def joint(self) -> Effect:
        """Return the q, the order and the width, with no table."""
        return self.find_joint()

    @cached_property
    def probabilities(self) -> RegimeOutcomes | None:
        """Return the probabilities, or None for a numeric outcome."""
        return self._labelled(of_probabilities=True)

    @cached_property
    def means(self) -> RegimeOutcomes | None:
        return self._labelled(of_probabilities=False)

    @property
    def outcomes(self) -> list[RegimeOutcomes]:
        return [each for each in (self.probabilities, self.means) if each is not None]

    @cached_property
    def differences(self) -> list[Difference]:
        """Return the differences that a result shows: from the reference, or the natural effects."""
        regimes = self.regimes
        if regimes.splits:
            pairs = [pair for each in regimes.splits for pair in each.effects]
            return [y[one] - y[other] for y in self.outcomes for one, other in pairs]
        if not regimes.compared or regimes.reference is None:
            return []
        return [y[regimes.compared] - y[regimes.reference] for y in self.outcomes[::-1]]  # the means' first

    def _labelled(self, of_probabilities: bool) -> RegimeOutcomes | None:
        if (layout := self.layout(of_probabilities)) is None:
            return None
        return RegimeOutcomes(layout.labels, layout.places, self.values[layout.places], self.errors, of_probabilities)

    def layout(self, of_probabilities: bool) -> Places | None:
        if self.layouts is not None:
            return self.layouts[of_probabilities]
        places = np.flatnonzero(probabilities_among(self.estimands) == of_probabilities)
        first = self.estimands[0]
        return laid_out(first.model, first.question.query, self.regimes, (), places, of_probabilities)


def laid_out(
    model: CausalModel, query: Query, regimes: Regimes, times: Sequence[str], places: Codes, of_probabilities: bool
) -> Places | None:
    """Label some places, if there are any."""
    if not places.size:
        return None
    outcomes = cells_of(model, query, query.target) if of_probabilities else [NO_STATES]
    labels = Labels(regimes.labels, cells_of(model, query, query.given), list(map(time_in, times)) or [None], outcomes)
    return Places(labels, places.reshape(list(map(len, labels))))


def estimands_for(
    model: CausalModel, questions: Sequence[Question], request: Request
) -> tuple[list[Estimand], list[str]]:
    """Make estimands that share their plans, and note any variable of a given order that none of them sums out."""
    order = request.order
    notes = list[str]()
    if order is not None:
        summed = NOBODY.union(*(product.summed for question in questions for product in question.products))
        order, notes = checked_order(model, order, summed)
    plans: dict[Graph, Plan] = {}
    return [Estimand(model, question, order, request.memory, request.means, plans) for question in questions], notes


def sizes_for(model: CausalModel, questions: Sequence[Question]) -> Sizes:
    return reduce(lambda sizes, question: question.with_stand_ins(sizes), questions, model.sizes)


def elimination_only(model: CausalModel, query: Query, questions: Sequence[Question], plans: Iterable[Plan]) -> Effect:
    """Describe an effect that has no q by the widest of its plans."""
    sizes = sizes_for(model, questions)
    widths = [
        (plan.order, width_of(plan, {**sizes, **dict.fromkeys(plan.graph.fixed, 1)}, plan.seconds)) for plan in plans
    ]
    order, width = max(widths, key=lambda pair: pair[1].bits)
    return bare_effect(query, order, width)
