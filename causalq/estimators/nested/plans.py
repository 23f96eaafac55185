"""All the chains of a question, with the formula of each of their steps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from causalq.estimators.nested.chain import Chain, NoChainError, Step, chain_of, in_reading_order
from causalq.estimators.nested.terms import Inheritance
from causalq.estimators.plug_in.baseline import Stratified, standard_order, stratified
from causalq.estimators.plug_in.pillows import check_regressions, regression_for
from causalq.model.causal_model import CausalModel
from causalq.model.regression import Regression, Term, main_effects, without
from causalq.model.table import Sizes
from causalq.questions.question import Product, Question


class Plans:
    """With `by_formulas`, a variable with no formula gets main effects. Otherwise it is left to the learner."""

    def __init__(self, model: CausalModel, question: Question, by_formulas: bool, has_gaps: bool) -> None:
        query = question.query
        if len(query.target) > 1:
            raise NoChainError("the query has several targets")
        check_regressions(model)
        self.within = within = in_reading_order(stratified(model, question))
        self._model, self._by_formulas, (self.target,) = model, by_formulas, query.target
        self.conditions = tuple(name for name in query.given if name in within.baseline)
        orders = [within]
        if query.through:  # The graph may not say whether a mediator comes before its siblings, so take both orders.
            later = standard_order(model, frozenset(within.rest.nodes), question, mediators_last=True)
            if _keeps_districts(within, later):
                orders.append(within.in_order([*within.whole.sort(within.baseline), *later]))
        self._chains: dict[object, list[Chain]] = {}
        for part in within.question.parts:
            for product in part.products:
                first, *others = (
                    chain_of(each, part, product, self._stays_apart, has_gaps, model.waves) for each in orders
                )
                self._chains[part.name, product.joint] = [first, *(chain for chain in others if chain != first)]
        if numeric := [name for step in self.steps for name in step.conditions if name in model.numeric]:
            raise NoChainError(f"the condition {numeric[0]} is no baseline covariate", frozenset(numeric))

    def chains(self, question: Question, product: Product) -> list[Chain]:
        """Return a product's chains. If there are two, its estimate is their average."""
        return self._chains[question.name, product.joint]

    @property
    def steps(self) -> list[Step]:
        return [step for chains in self._chains.values() for chain in chains for step in chain.steps]

    @property
    def regressed(self) -> list[Step]:
        return [step for chains in self._chains.values() for chain in chains for step in chain.steps[1:]]

    def _stays_apart(self, later: tuple[str, ...], node: str) -> bool:
        """The target's regression hides a variable only if a formula for it could then name all its inputs."""
        regressions, within = self._model.regressions, self.within
        if self.target not in later:
            return False
        if node in regressions or (self.target in regressions and node in regressions[self.target].variables):
            return True
        has_formula = self._by_formulas or self.target in regressions
        return has_formula and not within.pillow(node) <= within.pillow(self.target)

    def formula(self, step: Step, node: str) -> Regression:
        """An event or censoring before a variable is no term of it, since its regression is among those at risk."""
        formula = regression_for(self._model, self.within, node)
        if node == self.target and node not in self._model.regressions:
            formula = replace(formula, terms=main_effects(node, (slot.name for slot in step.regressors)).terms)
        return without(formula, self._model.waves.ends)

    def inputs(self, node: str) -> tuple[str, ...]:
        return self.within.whole.sort(self.within.pillow(node) - self._model.waves.ends)

    def _has_formula(self, step: Step) -> bool:
        return self._by_formulas or not self._model.regressions.keys().isdisjoint(step.nodes)

    def formulas(self) -> Iterator[tuple[Regression, Sequence[str]]]:
        """Yield the formula of each variable that has one, with all the inputs that it could have."""
        for step in filter(self._has_formula, self.regressed):
            if self.target in step.nodes:
                yield self.formula(step, self.target), [slot.name for slot in step.regressors]
            else:
                yield from ((self.formula(step, v), self.inputs(v)) for v in step.nodes)

    def terms(self, question: Question, chain: Chain, sizes: Sizes) -> Mapping[int, Sequence[Term]]:
        """Return the terms of the steps that have a formula, by their place."""
        if not any(map(self._has_formula, chain.steps[1:])):
            return {}
        terms_of = partial(self._plain_terms, chain.steps[-1])
        sizes = {**self._model.sizes, **sizes}  # a variable that a step hides is not read
        terms = Inheritance(terms_of, self._model.numeric, sizes).of_steps(chain, question.rules)
        terms[len(chain.steps) - 1] = self.formula(chain.steps[-1], self.target).terms
        return {place: own for place, own in terms.items() if self._has_formula(chain.steps[place])}

    def _plain_terms(self, last: Step, node: str) -> Sequence[Term]:
        return self.formula(last, node).plain_terms


def _keeps_districts(within: Stratified, order: Sequence[str]) -> bool:
    """Say whether another order leaves each variable's regression with the inputs that it has."""
    rank = {node: place for place, node in enumerate(order)}
    return all(within.rest.sort(each) == tuple(sorted(each, key=rank.__getitem__)) for each in within.rest.districts)
