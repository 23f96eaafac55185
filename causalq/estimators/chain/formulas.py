"""Plan all the chains of a question, and work out each step's terms from the formulas of the variables.

What a step regresses is the next step's fit. So it takes that fit's terms, with each variable that it sums out replaced
by that variable's own terms. After `y ~ x * m + c^2` and `m ~ x + c`, the step that sums m out has x, c and c^2.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement
from math import prod
from typing import NamedTuple

from causalq.estimators.chain.plan import Chain, ChainStep, Slot, chain_of, in_reading_order
from causalq.estimators.rows.baseline import Stratified, regression_for, standard_order
from causalq.graph.walks import Nodes, reach
from causalq.model.causal_model import CausalModel
from causalq.model.policy import Rule
from causalq.model.query import is_plain
from causalq.model.regression import (
    SPLINE_FREEDOM,
    Factor,
    Regression,
    Term,
    distinct,
    main_effects,
    pooling_of,
    without,
)
from causalq.model.table import Sizes
from causalq.questions.question import Product, Question

_FEW_TERMS = 4  # with no more, a curve in a variable brings the products of its terms, and splines
_MOST_COLUMNS = 200  # of one step, beyond its main effects
_MOST_POWER = 4


class _Part(NamedTuple):
    """A factor of a slot's value; or of the band in which that lies, between the thresholds of later rules."""

    slot: Slot
    factor: Factor
    is_band: bool = False


_Product = tuple[_Part, ...]


def band_of(name: str) -> str:
    return f"\0band of {name}"


def thresholds_after(chain: Chain, rules: Mapping[str, Rule], place: int) -> dict[str, tuple[float, ...]]:
    """Return the thresholds at which what a step regresses may jump, for those of its inputs that have any."""
    later = [rules[treatment].thresholds for step in chain.steps[place:] for treatment in step.rules]
    cuts = {slot.name: {cut for each in later for cut in each.get(slot.name, ())} for slot in chain.steps[place].inputs}
    return {name: tuple(sorted(own)) for name, own in cuts.items() if own}


class Inheritance:
    def __init__(self, terms_of: Callable[[str], Sequence[Term]], numeric: Nodes, sizes: Sizes) -> None:
        self._terms_of = terms_of
        self._numeric = numeric
        self._sizes = sizes

    def of_steps(self, chain: Chain, rules: Mapping[str, Rule]) -> dict[int, tuple[Term, ...]]:
        """Return the terms of each step after the first, by its place."""
        terms: dict[int, tuple[Term, ...]] = {}
        products: list[_Product] = []
        for place in range(len(chain.steps) - 1, 0, -1):
            step = chain.steps[place]
            if terms:
                products = self._inherited(chain, rules, place, products)
                terms[place] = distinct(tuple(map(_factor_of, each)) for each in products)
            else:
                terms[place] = tuple(self._terms_of(step.nodes[-1]))
                products = self._own(step, step.nodes[-1])
        return terms

    def _own(self, step: ChainStep, node: str) -> list[_Product]:
        slots = {slot.name: slot for slot in step.inputs}
        return [tuple(_Part(slots.get(f.name, Slot(f.name)), f) for f in term) for term in self._terms_of(node)]

    def _inherited(self, chain: Chain, rules: Mapping[str, Rule], place: int, later: list[_Product]) -> list[_Product]:
        step = chain.steps[place]
        products = [(), *later]
        for slot in (*chain.steps[place + 1].carried, *map(Slot, step.conditions)):
            products += [self._times(each, (_line(slot),)) for each in products]
        for treatment in reversed(step.rules):
            rule = rules[treatment]
            slot = Slot(treatment, "set")
            read = (
                each
                for each in chain.reads[treatment]
                if each.name in rule.thresholds or each.name not in self._numeric
            )
            cell = tuple(_line(each)._replace(is_band=each.name in rule.thresholds) for each in read)
            natural = [(_line(Slot(treatment)),)] if rule.doses and treatment in rule.inputs else []
            products = self._replaced(products, slot, [cell, *natural])
        for node in reversed(step.nodes):
            if node in step.events:
                products.append((_line(Slot(node)),))
            products = self._replaced(products, Slot(node), self._own(step, node))
        kept = (tuple(part for part in each if part.slot in step.regressors) for each in products)
        main_effects = [(_line(slot),) for slot in step.regressors]
        return [*main_effects, *self._affordable(each for each in kept if each and each not in main_effects)]

    def _replaced(self, products: Iterable[_Product], slot: Slot, by: Sequence[_Product]) -> list[_Product]:
        squares = [self._times(*pair) for pair in combinations_with_replacement(by, 2)] if len(by) <= _FEW_TERMS else []
        squares += self._splines(by) if squares else []
        replaced = []
        for product in products:
            rest = tuple(part for part in product if part.slot != slot)
            if rest == product:
                replaced.append(product)
                continue
            is_curved = any(part.slot == slot and part != _line(slot) for part in product)
            replaced += [self._times(rest, each) for each in [(), *by, *(squares if is_curved else ())]]
        return self._affordable(replaced, 5 * _MOST_COLUMNS)

    def _splines(self, terms: Sequence[_Product]) -> list[_Product]:
        """Return a spline in each number among some terms, alone and for each variable with states."""
        lines = [part for term in terms for part in term if part == _line(part.slot)]
        others = [(), *((part,) for part in lines if part.slot.name not in self._numeric)]
        numbers = (part for part in lines if part.slot.name in self._numeric)
        splines = [part._replace(factor=Factor(part.slot.name, 1, "spline", SPLINE_FREEDOM)) for part in numbers]
        return [self._times((spline,), other) for spline in splines for other in others]

    def _times(self, one: _Product, other: _Product) -> _Product:
        parts = {(part.slot, part.is_band): part for part in one}
        for part in other:
            key = (part.slot, part.is_band)
            factor = part.factor
            if key not in parts or factor.function:
                parts[key] = part
            elif factor.name in self._numeric and not (part.is_band or parts[key].factor.function):
                power = min(factor.power + parts[key].factor.power, _MOST_POWER)
                parts[key] = part._replace(factor=factor._replace(power=power))
        return tuple(sorted(parts.values()))

    def _affordable(self, products: Iterable[_Product], columns: int = _MOST_COLUMNS) -> list[_Product]:
        """Keep the distinct products, the simplest first, as far as there is room for their columns."""
        kept = []
        for product in sorted(dict.fromkeys(products), key=len):
            width = prod(int(f.argument) if f.function == "spline" else self._sizes[f.name] - 1 for _, f, _ in product)
            if len(product) == 1 or width <= columns:
                kept.append(product)
                columns -= width if len(product) > 1 else 0
        return kept


def _line(slot: Slot) -> _Part:
    return _Part(slot, Factor(slot.name))


def _factor_of(part: _Part) -> Factor:
    return Factor(band_of(part.slot.name)) if part.is_band else part.factor


class Plans:
    """All the chains of a question, with the formula of each of their steps.

    With `by_formulas`, a variable with no formula gets main effects. Otherwise it is left to the learner.
    """

    def __init__(self, model: CausalModel, within: Stratified, by_formulas: bool, has_missing: bool) -> None:
        question = within.question
        query = question.query
        self.within = within = in_reading_order(within)
        self._model = model
        self._by_formulas = by_formulas
        (self.target,) = query.target
        self.conditions = tuple(name for name in query.given if name in within.baseline)
        pooled = (name for name in within.rest.random if pooling_of(model.regressions, name))
        summed = frozenset(name for name in pooled if name not in model.numeric or self._acts_linearly(name))
        orders = [within]
        if query.through:  # The graph may not say whether a mediator comes before its siblings, so take both orders.
            later = standard_order(model, frozenset(within.rest.nodes), question, mediators_last=True)
            if _keeps_districts(within, later):
                orders.append(within.in_order([*within.whole.sort(within.baseline), *later]))
        self._chains: dict[object, list[Chain]] = {}
        for part in within.question.parts:
            for product in part.products:
                first, *others = (
                    chain_of(each, part, product, self._stays_apart, has_missing, model.waves, summed)
                    for each in orders
                )
                self._chains[part.name, product.joint] = [first, *(chain for chain in others if chain != first)]

    def chains(self, question: Question, product: Product) -> list[Chain]:
        """Return a product's chains. If there are two, its estimate is their average."""
        return self._chains[question.name, product.joint]

    @property
    def steps(self) -> list[ChainStep]:
        return [step for chains in self._chains.values() for chain in chains for step in chain.steps]

    @property
    def regressed(self) -> list[ChainStep]:
        return [step for chains in self._chains.values() for chain in chains for step in chain.steps[1:]]

    def _acts_linearly(self, node: str) -> bool:
        """Say whether the target's mean is linear in a numeric variable, so that its own mean can stand in for it."""
        model = self._model
        graph = self.within.whole
        query = self.within.question.query
        if node == self.target:
            return True
        if not is_plain(query) or len(self.conditions) < len(query.given):
            return False
        moved = reach([node], graph.children, frozenset(graph.nodes).difference(query.do))
        for name in graph.sort(moved - {node}):
            has_formula = self._by_formulas or name in model.regressions
            if not has_formula or name not in model.numeric or model.scales[name].link != "identity":
                return False
            for term in regression_for(model, self.within, name).plain_terms:
                factors = [factor for factor in term if factor.name in moved]
                if len(factors) > 1 or any(factor != Factor(factor.name) for factor in factors):
                    return False
        return not any(graph.spouses[name] for name in moved)

    def _stays_apart(self, later: tuple[str, ...], node: str) -> bool:
        """The target's regression hides a variable only if a formula for it could then name all its inputs."""
        regressions = self._model.regressions
        within = self.within
        if self.target not in later:
            return False
        if node in regressions or (self.target in regressions and node in regressions[self.target].variables):
            return True
        has_formula = self._by_formulas or self.target in regressions
        return has_formula and not within.pillow(node) <= within.pillow(self.target)

    def formula(self, step: ChainStep, node: str) -> Regression:
        """An event or censoring before a variable is no term of it, since its regression is among those at risk."""
        formula = regression_for(self._model, self.within, node)
        if node == self.target and node not in self._model.regressions:
            formula = replace(formula, terms=main_effects(node, (slot.name for slot in step.regressors)).terms)
        return without(formula, self._model.ends)

    def inputs(self, node: str) -> tuple[str, ...]:
        return self.within.whole.sort(self.within.pillow(node) - self._model.ends)

    def _has_formula(self, step: ChainStep) -> bool:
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

    def _plain_terms(self, last: ChainStep, node: str) -> Sequence[Term]:
        return self.formula(last, node).plain_terms


def _keeps_districts(within: Stratified, order: Sequence[str]) -> bool:
    """Say whether another order leaves each variable's regression with the inputs that it has."""
    rank = {node: place for place, node in enumerate(order)}
    return all(within.rest.sort(each) == tuple(sorted(each, key=rank.__getitem__)) for each in within.rest.districts)
