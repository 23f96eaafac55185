"""Estimate an effect by the instruments that the graph bears out."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from causalq.checks.misfit import LEVEL, missing_terms
from causalq.checks.notes import sample_notes
from causalq.checks.regressions import omission_notes
from causalq.checks.weights import checked_weights
from causalq.data.study import Needs, Sample, Study
from causalq.errors import CausalqError, InputError
from causalq.estimators.estimand import Estimand
from causalq.estimators.iv import Inference, ReducedForm, TwoStages, inference
from causalq.estimators.nuisance.conditional import Pillow
from causalq.estimators.nuisance.regression import Regressed
from causalq.estimators.rows.estimator import RowEstimator
from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY, around
from causalq.identify.instrumental import Instrumented, instrumented
from causalq.inference.bootstrap import random_seed, replicates_of
from causalq.inference.influence import Influence
from causalq.inference.intervals import critical_value
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.notation import setting_label
from causalq.model.points import number_in
from causalq.model.query import Query
from causalq.model.regression import Factor, Regression, main_effects, term_text, with_terms, without
from causalq.model.table import Array
from causalq.notes import Note, texts_of
from causalq.pipeline.analysis import Analysis, sample_for
from causalq.pipeline.request import Request
from causalq.pipeline.run import estimate
from causalq.questions.intervention import Bounded
from causalq.results.effect import Balance, Estimate, Overlap
from causalq.results.instrumental import InstrumentalEffect
from causalq.words import listing, shown, whole_if_possible

_WEAK = 10.0  # the first stage's F, by Staiger and Stock's rule
_DISAGREE = 0.01
_NOTHING = 1e-12  # so small an F is rounding


def instrumental_effect(model: CausalModel, request: Request, using: Sequence[str]) -> InstrumentalEffect:
    query = request.query
    study = request.study
    chosen = instruments_for(model, query, using)
    if study is None:
        raise InputError(f"{listing(chosen.instruments)} will do, and an estimate needs data; add --data FILE")
    if study.method not in (None, "regression", "doubly-robust"):
        raise InputError(f"an instrument's method is doubly-robust or regression, and not {study.method}")
    (x,) = query.do
    (y,) = query.target
    names = model.graph.sort([x, y, *chosen.instruments, *chosen.given])
    question = Bounded(model.graph, replace(query, do=(x, *chosen.instruments)), NOBODY)  # each has its arms
    needs = Needs([names], of_means=y not in query.at, may_be_numeric=lambda: set(names).difference(query.at))
    fitted = around([x, y], model.graph.district_of)
    sample = sample_for(model, question, request, needs, fitted)
    is_binary = [len(sample.model.states[name]) for name in (x, *chosen.instruments)] == [2, 2]
    method = study.method or ("doubly-robust" if is_binary else "regression")
    if method == "doubly-robust" and not is_binary:
        raise InputError(
            "the doubly robust estimate is for one instrument and a treatment with two states each; "
            "use --method regression, with no --learner"
        )
    if method == "regression":
        _require_one_slope(model, x, y)
    scores = {name: _scores(sample.model, query, name) for name in (y, x) if name not in model.numeric}
    analysis = Analysis(model, request, question, sample, fitted)
    stages = (Stages if method == "regression" else RobustStages)(Setup(x, y, chosen, scores), analysis)
    form, seed_notes = _reduced_form(stages, study)
    if not np.isfinite(form.ties).all() or form.strength < _NOTHING or np.nanstd(sample.rows.columns[x]) == 0:
        raise InputError(f"in these data {x} does not change with {listing(chosen.instruments)}, so it has no estimate")
    freedom = min(sample.replication.freedom(), stages.freedom)
    value, error = form.estimate
    verdict = inference(form, study.level, freedom)
    compliers = _share(form, critical_value(study.level, freedom)) if is_binary and chosen.are_causes else None
    notes = [*texts_of(sample_notes(analysis)), *stages.notes(), *texts_of(seed_notes)]
    notes += _notes(form, verdict, chosen, is_binary and y in scores and np.ptp(scores[y]) == 1)
    return InstrumentalEffect(
        query,
        chosen.instruments,
        chosen.given,
        (Estimate(value, error, verdict.low, verdict.high),),
        form.strength,
        _change(sample.model, query, scores),
        *in_words(x, y, chosen, is_binary, method),
        n=whole_if_possible(sample.account.units),
        level=study.level,
        method=method,
        notes=tuple(dict.fromkeys(notes)),
        compliers=compliers,
        agreement=verdict.disagreement,
        regressions=stages.regressions,
        learner=stages.learner,
        overlap=stages.overlap,
        balance=stages.balance,
    )


def instruments_for(model: CausalModel, query: Query, using: Sequence[str]) -> Instrumented:
    """Choose the instruments. The covariates in the target's formula are adjusted for."""
    if len(query.target) != 1 or len(query.do) != 1:
        raise InputError("an instrument gives the effect of one treatment on one target, as in --do x --target y")
    (x,) = query.do
    (y,) = query.target
    if timed := model.graph.sort(model.ends.union(model.event_times) & model.graph.ancestors([y])):
        raise InputError(f"{timed[-1]} ends a unit's record, and an estimate by an instrument cannot allow for that")
    if x in model.graph.fixed:
        raise InputError(f"{x} is fixed in this model, so nothing confounds it; use 'causalq eid'")
    if x in query.at:
        raise InputError(f"an instrument gives a difference, and not the target under one state; write --do {x}")
    for name in using:
        model.require(name, "'using'")
        if name in (x, y):
            raise InputError(f"{shown(name)} is in the query, so it cannot be the instrument")
    covariates = model.regressions[y].variables - {x} if y in model.regressions else NOBODY
    if barred := model.full_graph.sort(covariates & (model.graph.descendants([x]) | model.latent).union(using)):
        raise InputError(
            f"{model.regressions[y].place()}with an instrument, the formula of {y} can have only {x} and covariates; "
            f"take out {listing(barred)}"
        )
    return instrumented(model.graph, x, y, using, covariates)


def has_an_estimate(model: CausalModel, query: Query) -> bool:
    """Say whether `iv` applies, as far as the model tells."""
    query = replace(query, at=FrozenMap({name: state for name, state in query.at.items() if name in query.target}))
    try:
        instruments_for(model, query, ())
        _require_one_slope(model, *query.do, *query.target)
        for name in model.declared.keys() & {*query.do, *query.target}:
            _scores(model, query, name)
    except CausalqError:
        return False
    return True


def _require_one_slope(model: CausalModel, x: str, y: str) -> None:
    for term in model.regressions[y].plain_terms if y in model.regressions else ():
        if term != (Factor(x),) and any(factor.name == x for factor in term):
            raise InputError(
                f"{model.regressions[y].place()}two-stage least squares gives one slope for {x}, so it cannot fit "
                f"{term_text(term)}; take that term out"
            )


def _scores(model: CausalModel, query: Query, name: str) -> Array:
    """Return the number that each state stands for: 1 for the one that is asked for, or for the second of two."""
    states = model.states[name]
    numbers = list(map(number_in, model.states[name]))
    if name in query.at:
        return np.asarray(np.eye(len(states))[model.state_index(name, query.at[name])])
    if len(states) == 2 and (name in query.do or None in numbers):
        return np.array([0.0, 1.0])
    if None in numbers:
        remedy = f"ask for one, as in --target {name}={states[-1]}" if name in query.target else "merge them into two"
        raise InputError(f"{name} has {len(states)} states that are not numbers, so it has no one slope; {remedy}")
    return np.array(numbers)


def _change(model: CausalModel, query: Query, scores: dict[str, Array]) -> str:
    (x,) = query.do
    (y,) = query.target
    outcome = f"the mean of {y}"
    if y in scores and sorted(scores[y]) == [0] * (len(scores[y]) - 1) + [1]:
        outcome = f"P({setting_label(y, model.states[y][scores[y].argmax()])})"
    if len(model.states[x]) != 2:
        return f"{outcome}, for one more unit of {x}"
    first, second = (setting_label(x, state) for state in model.states[x])
    return f"{outcome}, for {second} against {first}"


def _reduced_form(stages: Stages, study: Study) -> tuple[ReducedForm, list[Note]]:
    form = stages.reduced_form()
    if study.bootstrap is None:
        return form, []
    seed, notes = random_seed() if study.seed is None else (study.seed, [])
    draws = replicates_of(stages.replicate, study.bootstrap, seed)
    draws = draws[:, np.isfinite(draws).all(0)]
    return form._replace(covariance=np.cov(draws)), notes


def _share(form: ReducedForm, z: float) -> Estimate:
    value = abs(float(form.ties[1, 0]))
    error = float(np.sqrt(form.covariance[1, 1]))
    return Estimate(min(value, 1.0), error, max(value - z * error, 0.0), min(value + z * error, 1.0))


def _notes(form: ReducedForm, verdict: Inference, chosen: Instrumented, is_of_probabilities: bool) -> Iterator[str]:
    if form.strength < _WEAK or verdict.low is None:
        gap = "" if verdict.rejected is None else ". It rules out only {:.4g} to {:.4g}".format(*verdict.rejected)
        yield (
            f"{listing(chosen.instruments)} {'is' if len(chosen.instruments) == 1 else 'are'} weak (F = "
            f"{form.strength:.1f}), so the estimate and its standard error mislead; go by the interval, which allows "
            f"for that{gap}"
        )
    if verdict.disagreement is not None and verdict.disagreement < _DISAGREE:
        yield (
            f"the instruments give different effects (p = {verdict.disagreement:.2g}). Either one reaches the target "
            "in another way, or the effect differs between the units that they move; try each alone, with --using"
        )
    if is_of_probabilities and abs(form.estimate[0]) > 1:
        yield "no difference of chances is so large. Either the instrument is weak, or the assumptions are wrong"


class Setup(NamedTuple):
    treatment: str
    target: str
    chosen: Instrumented
    scores: dict[str, Array]  # the number that each state stands for, of the target and the treatment if they have any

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

    def __init__(self, setup: Setup, analysis: Analysis) -> None:
        self._setup = setup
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

    def _influence(self) -> Array:
        return self._fit.influence

    def reduced_form(self) -> ReducedForm:
        places = np.arange(self.ties.size)
        covariance = Influence.of_rows(self._sample, self._influence()).covariance(places[:, None], places)
        return ReducedForm(self.ties, covariance, self._weighting)

    def replicate(self, seed: int, number: int) -> Array:
        """Return the ties in one draw of the bootstrap."""
        other = copy(self)
        with suppress(InputError):
            other.fit(self._sample.resampled(np.random.default_rng([seed, number])))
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

    def __init__(self, setup: Setup, analysis: Analysis) -> None:
        assert analysis.sample is not None
        self._setup = setup
        self._sample = analysis.sample
        effects = [estimate(self._effect_on(name, analysis)) for name in (setup.target, setup.treatment)]
        self._parts: list[tuple[RowEstimator, Estimand]] = []
        for effect in effects:
            assert isinstance(effect.analysis.estimator, RowEstimator)
            self._parts.append((effect.analysis.estimator, effect.estimands[0]))
        self.ties = self._differences()
        self.regressions = tuple(dict.fromkeys(line for each, _ in self._parts for line in each.regressions))
        self.learner = self._parts[0][0].learner
        self.overlap, self.balance, notes = checked_weights(effects[0])
        self._notes = texts_of(notes)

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

    def _influence(self) -> Array:
        return np.array([self._contrast(each) @ estimator.influence_of_rows([each]) for estimator, each in self._parts])

    def notes(self) -> Iterator[str]:
        return iter(self._notes)


def in_words(x: str, y: str, chosen: Instrumented, is_binary: bool, method: str) -> tuple[str, str]:
    z = listing(chosen.instruments)
    is_one = len(chosen.instruments) == 1
    moves = "moves" if is_one else "move"
    graph = f"the graph, in which {z} {'reaches' if is_one else 'reach'} {y} only through {x}"
    if not chosen.are_causes:
        about = "every unit, but only if the effect is the same in all"
        further = f"that the effect is the same in every unit, since the graph does not let {z} pass for randomised"
    else:
        about = f"the units in which {z} {moves} {x}, each counting by how far"
        if is_binary:
            about = f"the compliers: the units whose {x} is decided by {z}"
            if chosen.given and method == "regression":
                about += f". Those with covariates at which {z} varies most count most"
        further = f"that {z} {moves} no unit's {x} the opposite way"
    fits = "that the regressions or the weights are right"
    if method == "regression":
        fits = "that the formula has the right terms for the covariates"
    return about, f"{graph}; {further}; and {fits}" if chosen.given else f"{graph}; and {further}"
