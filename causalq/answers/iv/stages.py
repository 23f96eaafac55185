"""Fit the reduced form and the first stage of one subgroup and one outcome."""

import shlex
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from causalq.answers.iv.subgroups import Subgroup
from causalq.checks.regressions import omission_notes
from causalq.checks.weights import checked_weights
from causalq.data.study import Sample
from causalq.errors import InputError
from causalq.estimators.estimand import Estimand
from causalq.estimators.iv import ReducedForm, TwoStages
from causalq.estimators.nuisance.conditional import Pillow
from causalq.estimators.nuisance.regression import Regressed
from causalq.estimators.nuisance.term_search import LEVEL, missing_terms
from causalq.estimators.rows.estimator import RowEstimator
from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY
from causalq.identify.instrumental import Instrumented
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.query import Query
from causalq.model.regression import Factor, Regression, main_effects, with_terms, without
from causalq.model.table import Array
from causalq.notes import texts_of
from causalq.pipeline.analysis import Analysis
from causalq.pipeline.estimates import Estimates
from causalq.pipeline.run import estimate
from causalq.results.effect import Balance, Overlap


class Setup(NamedTuple):
    treatment: str
    target: str
    chosen: Instrumented
    scores: dict[str, Array]  # the number that each state stands for, of the target and the treatment if they have any

    def is_binary(self, model: CausalModel) -> bool:
        return [len(model.states[name]) for name in (self.treatment, *self.chosen.instruments)] == [2, 2]

    def responses(self, sample: Sample) -> Array:
        """Return the target and the treatment as numbers, by rows."""
        columns = ((name, sample.rows.columns[name]) for name in (self.target, self.treatment))
        return np.array([np.append(self.scores[v], np.nan)[own] if v in self.scores else own for v, own in columns])


class Stages:
    """This fits by two-stage least squares."""

    overlap: tuple[Overlap, ...] = ()
    balance: tuple[Balance, ...] = ()
    regressions: tuple[str, ...]
    learner: str | None = None
    freedom = np.inf
    _weighting = np.ones((1, 1))

    def __init__(self, setup: Setup, analysis: Analysis, subgroup: Subgroup, earlier: Stages | None = None) -> None:
        """The `earlier` stages are of another outcome in the same rows, and may lend their fits."""
        self._setup = setup
        self._subgroup = subgroup
        x, y, chosen, _ = setup
        sample = analysis.sample
        assert sample is not None
        self._formula = sample.model.regressions.get(y, main_effects(y, (x, *chosen.given)))
        self.regressions = (str(self._formula),)
        self.fit(sample)

    def fit(self, sample: Sample) -> None:
        self._sample = sample
        setup = self._setup
        self._covariates = without(self._formula, [setup.treatment])
        sizes = sample.model.sizes
        responses = setup.responses(sample)
        self._fit = TwoStages(sample.rows, sizes, setup.chosen.instruments, self._covariates, responses)
        self.ties = self._fit.ties
        self._weighting = self._fit.weighting
        self.freedom = self._fit.freedom

    def influence(self) -> Array:
        return self._fit.influence

    def reduced_form(self) -> ReducedForm:
        covariance = self._subgroup.covariance(self._subgroup.spread(self.influence()))
        return ReducedForm(self.ties, covariance, self._weighting)

    def replicate(self, seed: int, number: int) -> Array:
        """Return the ties in one draw of the bootstrap."""
        other = copy(self)
        with suppress(InputError):
            other.fit(self._subgroup.resampled(self._sample, np.random.default_rng([seed, number])))
            if other.ties.shape == self.ties.shape:
                return other.ties.ravel()
        return np.full(self.ties.size, np.nan)

    def notes(self) -> Iterator[str]:
        """Check the covariates' terms, against the target and against the instruments."""
        _, y, chosen, *_ = self._setup
        sample = self._sample
        yield from texts_of(omission_notes(self._covariates, chosen.given))
        units = replace(sample.rows, columns={**sample.rows.columns, y: self._setup.responses(sample)[0]})
        names = [name for name in (y, *chosen.instruments) if sample.model.sizes[name] > 1]
        sizes = {**sample.model.sizes, y: 2}
        inputs = sample.model.graph.sort(self._covariates.variables)
        missing = []
        for name in names if inputs else ():
            fit = Regressed(Pillow(name, inputs, ()), units, sizes, Regression(name, self._covariates.terms))
            missing += missing_terms(fit, NOBODY, NOBODY, LEVEL / len(names), len(names))
        if missing:
            richer = copy(self)
            richer._formula = with_terms(self._formula, missing)
            richer.fit(sample)
            old, error = self.reduced_form().estimate
            new, _ = richer.reduced_form().estimate
            if abs(new - old) > error:
                yield (
                    "the data reject the formula's terms for the covariates, and it matters: the effect moves from "
                    f"{old:.4g} to {new:.4g} with --regression {shlex.quote(str(richer._formula))}"
                )


class RobustStages(Stages):
    """This estimates a binary instrument's effects on the target and on the treatment, by the doubly robust method."""

    _effects: list[Estimates]

    def __init__(self, setup: Setup, analysis: Analysis, subgroup: Subgroup, earlier: Stages | None = None) -> None:
        assert analysis.sample is not None
        self._setup = setup
        self._subgroup = subgroup
        self._sample = analysis.sample
        on_target, on_treatment = earlier._effects if isinstance(earlier, RobustStages) else (None, None)
        on_target = estimate(self._effect_on(setup.target, analysis), reusing=on_target)
        on_treatment = on_treatment or estimate(self._effect_on(setup.treatment, analysis))
        self._effects = effects = [on_target, on_treatment]
        self._parts: list[tuple[RowEstimator, Estimand]] = []
        for effect in effects:
            assert isinstance(effect.analysis.estimator, RowEstimator)
            self._parts.append((effect.analysis.estimator, effect.estimands[0]))
        self.ties = self._differences()
        self.regressions = tuple(dict.fromkeys(line for each, _ in self._parts for line in each.regressions))
        self.learner = self._parts[0][0].learner
        self.overlap, self.balance, notes = checked_weights(effects[0])
        self._notes = texts_of(notes)

    def __getstate__(self) -> dict[str, object]:
        """A copy is made to be fitted again, and lends nothing."""
        return vars(self) | {"_effects": []}

    def _effect_on(self, name: str, analysis: Analysis) -> Analysis:
        """Ask for the instrument's effect on one variable, in a graph in which the covariates cause both."""
        (z,), given, _ = self._setup.chosen
        model = analysis.with_states
        graph = Graph([*given, z, name], [(z, name), *((each, child) for each in given for child in (z, name))])
        own = (self._with_instrument(model.regressions[v]) for v in (name, z) if v in model.regressions)
        formulas = {each.target: each for each in own if each.variables <= {z, *given}}
        scales = {v: scale._replace(link="identity") for v, scale in model.scales.items() if v in (name, *given)}
        return analysis.but(
            model=model.changed(full_graph=graph, latent=NOBODY, regressions=formulas, scales=scales),
            columns=dict.fromkeys(self._sample.rows.columns.keys() - set(graph.nodes)),
            query=Query((name,), (z,), (), FrozenMap({})),
            means=name not in self._setup.scores,
            rolled=None,
            method="doubly-robust",
            back_end="chain",
            bootstrap=None,
        )

    def _with_instrument(self, formula: Regression) -> Regression:
        x, _, ((z,), _, _), _ = self._setup
        return replace(formula, terms=tuple(tuple(Factor(z) if f.name == x else f for f in t) for t in formula.terms))

    def fit(self, sample: Sample) -> None:
        self._sample = sample
        self._parts = [(copy(estimator), estimand) for estimator, estimand in self._parts]
        for estimator, estimand in self._parts:
            columns = {name: sample.rows.columns[name] for name in estimand.model.graph.nodes}
            estimator.fit(sample._replace(model=estimand.model, units=replace(sample.rows, columns=columns)))
        self.ties = self._differences()

    def _differences(self) -> Array:
        return np.array([[self._contrast(each) @ estimator.values(each)] for estimator, each in self._parts])

    def _contrast(self, estimand: Estimand) -> Array:
        """Return the weights of an estimand's quantities in the difference of the means."""
        scores = self._setup.scores.get(estimand.question.query.target[0], np.ones(1))
        return np.concatenate([-scores, scores])

    def influence(self) -> Array:
        return np.array([self._contrast(each) @ estimator.influence_of_rows([each]) for estimator, each in self._parts])

    def notes(self) -> Iterator[str]:
        return iter(self._notes)
