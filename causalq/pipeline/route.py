"""Choose the method and its estimator: one with tables, or else, for measured numbers, one of nested regressions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from causalq.data.study import Study
from causalq.errors import InputError
from causalq.estimators.estimator import Estimator, districts_of, with_parents
from causalq.estimators.methods import METHODS
from causalq.identify.hedge import NotIdentifiableError
from causalq.model.causal_model import CausalModel
from causalq.model.measurements import how_to_cut
from causalq.questions.question import Question
from causalq.words import listing


def estimator_for(
    model: CausalModel, question: Question, study: Study, asked_of: Callable[[CausalModel], Question]
) -> tuple[str, Estimator]:
    """Return the name of the method, and its estimator. `asked_of` puts the same question to another model."""
    graph, target = model.graph, question.query.target
    earlier = graph.nodes[: max(map(graph.rank.__getitem__, target)) + 1] if model.waves.ends else ()
    event_times = graph.ancestors(target + question.query.given) & model.event_times.keys() if model.event_times else ()
    if timed := graph.sort(model.waves.ends.intersection(earlier).union(event_times)):
        return _with_time(model, question, study, timed, asked_of)
    return _without_time(model, question, study, asked_of)


def _with_time(
    model: CausalModel,
    question: Question,
    study: Study,
    timed: Sequence[str],
    asked_of: Callable[[CausalModel], Question],
) -> tuple[str, Estimator]:
    from causalq.estimators.chain.plan import NoChainError

    method, target = study.method or "doubly-robust", question.query.target[0]
    if causes := [name for name in timed if name in model.event_times and name != target]:
        raise InputError(f"{model.place}{causes[0]} is the time to an event, which can only be the target")
    if METHODS[method].nested:
        try:
            return method, METHODS[method].load(nested=True)(model, question, study)
        except NoChainError as error:
            if model.waves:
                raise InputError(
                    f"{model.place}with events or censoring, this effect has no estimate: {error}"
                ) from None
    elif model.waves or METHODS[method].fits_the_graph:
        raise InputError(
            f"{model.place}{timed[0]} ends a unit's record, which {METHODS[method].title} cannot allow for; use "
            "--method doubly-robust, or --method regression"
        )
    return _without_time(model, question, replace(study, method=method), asked_of)


def _without_time(
    model: CausalModel, question: Question, study: Study, asked_of: Callable[[CausalModel], Question]
) -> tuple[str, Estimator]:
    method = _default_method(model, question) if study.method is None else study.method
    if not model.numeric:
        return _with_tables(model, question, study, method)
    from causalq.estimators.chain.plan import NoChainError
    from causalq.estimators.rows.baseline import NeedsNestingError

    query = question.query
    asked = numeric = model.graph.sort(model.numeric & question.reads.union(query.do, query.given))
    try:
        if not asked:
            return _with_tables(model, question, study, method)
    except NeedsNestingError as error:
        numeric = tuple(error.names)
    method = "doubly-robust" if study.method is None else study.method
    try:
        nested = METHODS[method if METHODS[method].nested else "regression"].load(nested=True)(model, question, study)
    except NoChainError as error:
        named = {name for formula in model.regressions.values() for name in (formula.target, *formula.variables)}
        if not asked and named.union(query.target, query.through).isdisjoint(numeric):
            with suppress(NotIdentifiableError):  # a mediator that the effect can do without is hidden
                hidden = model.hiding(numeric)
                return estimator_for(hidden, asked_of(hidden), replace(study, method=method), asked_of)
        in_it = [name for name in numeric if name in error.nodes]
        name = (in_it or [name for name in numeric if name not in query.target] or numeric)[0]
        raise InputError(
            f"{model.place}{name} is numeric, and here it needs states: {error}. Regressions cannot stand in for "
            f"tables {'there' if in_it else 'in such a query'}; {how_to_cut(name)}"
        ) from None
    if not METHODS[method].nested:
        raise InputError(
            f"{model.place}{listing(numeric)} {'is' if len(numeric) == 1 else 'are'} numeric, and "
            f"{METHODS[method].title} would need states there; use --method doubly-robust, or --method regression"
        )
    return method, nested


def _with_tables(model: CausalModel, question: Question, study: Study, method: str) -> tuple[str, Estimator]:
    def by(method: str) -> tuple[str, Estimator]:
        return method, METHODS[method].load()(model, question, study)

    if method != "likelihood" or study.method is not None:
        return by(method)
    from causalq.fitting.fitted import or_by_hidden_causes

    return or_by_hidden_causes(partial(by, method), partial(by, "hidden-causes"))


def _default_method(model: CausalModel, question: Question) -> str:
    fitted = districts_of(model, question)
    has_tables = model.numeric.isdisjoint(with_parents(model, fitted)) and fitted.isdisjoint(model.regressions)
    return "likelihood" if has_tables else "regression"
