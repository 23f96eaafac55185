"""Work out an answer from a model's own numbers."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from causalq.engine.eid import TABULATED_BITS, eid
from causalq.engine.evidence import Scale, Sliced, sliced_plan
from causalq.errors import InputError
from causalq.estimators.estimand import Estimand, Readout, added_up, probabilities_among
from causalq.graph.mixed import Graph
from causalq.model.causal_model import CausalModel
from causalq.model.open_rows import AGREE, second_fit
from causalq.model.query import indices
from causalq.model.table import Array, Sizes, Table
from causalq.notes import noted
from causalq.pipeline.analysis import Analysis
from causalq.pipeline.estimates import BELOW_ROUNDING, Estimates, elimination_only, estimands_for, sizes_for
from causalq.pipeline.exact import exact_effect, unchecked_notes
from causalq.pipeline.job import refusal
from causalq.pipeline.regimes import Regimes
from causalq.pipeline.request import Request
from causalq.planning.plan import Plan, final_bits, make_plan
from causalq.planning.search import plan_for
from causalq.planning.width import width_of
from causalq.questions.intervention import Intervention
from causalq.questions.question import Product, Question
from causalq.questions.sources import Wired
from causalq.results.effect import Effect, listed


def from_model(analysis: Analysis, regimes: Regimes) -> Estimates:
    model = analysis.model
    request = analysis.request
    questions = regimes.questions(analysis.question)
    estimands, notes = estimands_for(model, questions, request)
    if plain := [question for question in questions if isinstance(question, Intervention)]:
        effects = [exact_effect(model, question, request) for question in plain]
        values = np.concatenate(list(map(quantities_in, effects, estimands, strict=True)))
        notes = [note for effect in effects for note in effect.notes]
        return Estimates(analysis, regimes, estimands, values, lambda: effects[0], noted("exact", notes))

    products = _Multiplier(request)
    values = products.values(estimands, model)
    notes += unchecked_notes(model, (node for question in questions for node in question.nodes), request.unchecked)
    if np.isnan(values).any():
        notes.append("a row whose condition cannot occur is undefined")
    if (second := second_fit(model)) is not None:
        ranges = np.concatenate([estimand.ranges for estimand in estimands])
        is_open = ~np.isnan(values) & ~(np.abs(values - products.values(estimands, second)) <= AGREE * ranges)
        if is_open.any():
            values[is_open] = np.nan
            notes.append("the data behind this model left some numbers open; a row that depends on them is undefined")
    is_probability = probabilities_among(estimands)
    if (is_probability & (np.abs(values - 0.5) > 0.5 + BELOW_ROUNDING)).any():
        raise InputError(
            f"{model.place}the model's numbers break an inequality that the graph implies, so that "
            f"{request.query} comes out below 0 or above 1. If they are fitted, give the data instead"
        )
    values[is_probability] = np.clip(values[is_probability], 0.0, 1.0)
    plans = products.plans(model, sizes_for(model, questions))
    joint = partial(elimination_only, model, request.query, questions, plans)
    return Estimates(analysis, regimes, estimands, values, joint, noted("exact", notes))


def quantities_in(effect: Effect, estimand: Estimand) -> Array:
    """Take an estimand's probabilities from the table of an effect, and work out its means from them."""
    rows: Array = np.ma.filled(listed(effect), np.nan).ravel()
    if estimand.scores is None:
        return rows
    return np.append(rows, rows.reshape(-1, len(estimand.scores)) @ estimand.scores)


class _Multiplier:
    """This multiplies out questions whose kernels see a treatment at different states, planning each product once."""

    def __init__(self, request: Request) -> None:
        self._order = request.order
        self._memory = request.memory
        self._plans: dict[Graph, tuple[Plan, bool]] = {}

    def values(self, estimands: Sequence[Estimand], model: CausalModel) -> Array:
        return np.concatenate([Readout(each, self._joint(each.question, model)).values for each in estimands])

    def _joint(self, question: Question, model: CausalModel) -> Table:
        """Return a table in proportion to the answer. A held condition is no axis of it."""
        conditions = {name: at for name, at in indices(model, question.query).items() if name in question.query.given}
        signed = []
        exponent = None
        for product in question.products:
            evidence = conditions | {name: model.state_index(name, state) for name, state in product.at.items()}
            table, scale = self._product(question, product, model, evidence)
            exponent = scale.exponent if exponent is None else exponent
            rescaled = np.asarray(np.ldexp(table.values, scale.exponent - exponent))
            signed.append((Table(table.axes, rescaled), product.sign))
        return added_up(signed, question.query.target)

    def _product(
        self, question: Question, product: Product, model: CausalModel, evidence: dict[str, int]
    ) -> tuple[Table, Scale]:
        source = Wired(model, question, product)
        memory = self._memory
        scale = Scale()
        if product.graph not in self._plans:
            order = None if self._order is None else [name for name in self._order if name in product.summed]
            sliced = sliced_plan(source, product.joint, evidence, memory, order)
            plan = plan_for(source, product.joint, memory, order) if sliced is None else sliced[0]
            if plan.memory > memory or final_bits(plan) > TABULATED_BITS:
                width = width_of(plan, source.sizes, running_seconds=0.0)
                raise refusal(question.title, plan, width, memory, order is not None)
            self._plans[product.graph] = plan, sliced is not None
        plan, is_sliced = self._plans[product.graph]
        if not is_sliced:
            return eid(plan, source).table(evidence), scale
        return eid(plan, Sliced(source, evidence), rescale=scale).table(evidence, scale), scale

    def plans(self, model: CausalModel, sizes: Sizes) -> Iterator[Plan]:
        """Yield the plans as they would be for the projection, with nothing sliced, since that gives the width."""
        for graph, (plan, is_sliced) in self._plans.items():
            if is_sliced or model.hides_numbers:
                order = [name for name in plan.order if name in graph]
                plan = make_plan(graph, order, {**sizes, **dict.fromkeys(graph.fixed, 1)}, "table")
            yield plan
