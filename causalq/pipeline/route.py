"""Choose the route from a question to its estimate: the method, and its back end. That takes only the graph.

Tables are used where they can be, and a chain where a numeric variable or the end of a record leaves no table.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from causalq.data.study import Study
from causalq.errors import InputError
from causalq.estimators.estimator import Estimator, districts_of, with_parents
from causalq.estimators.methods import METHODS, BackEndName
from causalq.identify.hedge import NotIdentifiableError
from causalq.model.causal_model import CausalModel
from causalq.model.measurements import how_to_cut
from causalq.model.query import Query
from causalq.pipeline.request import Request
from causalq.questions.counterfactual import Among, Natural
from causalq.questions.intervention import intervention
from causalq.questions.policy import Policies
from causalq.questions.question import Question
from causalq.words import listing
lazy from causalq.estimators.chain.plan import obstacle_to_a_chain
lazy from causalq.estimators.rows.baseline import check_regressions, stratified
lazy from causalq.estimators.rows.estimator import RowEstimator
lazy from causalq.estimators.rows.tilt import obstacle_to_a_score
lazy from causalq.fitting.fitted import as_a_fallback, obstacle_to_likelihood

if TYPE_CHECKING:
    from causalq.estimators.chain.plan import Obstacle
    from causalq.estimators.rows.baseline import Stratified


class Route(NamedTuple):
    method: str
    model: CausalModel  # with any numeric mediator hidden that the effect can do without
    question: Question
    back_end: BackEndName | None = None  # None for a method that fits the whole graph
    within: Stratified | None = None  # the question as a back end asks it
    passed_over: str | None = None  # why the default method will not do

    def estimator(self, study: Study) -> Estimator:
        method = METHODS[self.method]
        if self.back_end is None or self.within is None:
            with as_a_fallback(self.passed_over):
                return method.load()(self.model, self.question, study)

        return RowEstimator(method.back_end(self.back_end)(self.model, self.within, study), study)


def question_of(model: CausalModel, request: Request) -> Question:
    query = request.query
    if query.among:
        return Among(model.graph, query, model.sizes, compares=request.reference is not None)
    if query.through:
        return Natural(model.graph, query)
    return Policies(model.graph, query, request.policies) if query.policies else intervention(model, query)


def route(model: CausalModel, question: Question, request: Request, back_end: BackEndName | None = None) -> Route:
    """Return the route, or refuse the request with the reason. A `back_end` may be insisted on."""
    assert request.study is not None
    asked = request.study.method
    query = question.query
    ends = _ends_of_records(model, question)
    numeric = model.graph.sort(model.numeric & question.reads.union(query.do, query.given))
    method = asked or ("doubly-robust" if ends or numeric else _default_method(model, question))
    if request.study.is_tilted:
        method = _for_a_population(model, query, method, is_asked=asked is not None)
    back_ends = METHODS[method].back_ends
    if ends and "chain" not in back_ends and (model.waves or not back_ends):
        raise InputError(
            f"{model.place}{ends[0]} ends a unit's record, which {METHODS[method].title} cannot allow for; use "
            "--method doubly-robust, or --method regression"
        )
    if not back_ends and not numeric:  # 1. A fit of the whole graph.
        return _whole_graph(model, question, method, may_change=asked is None)

    within = stratified(model, question)
    if method != "frequencies":
        check_regressions(model)
    prefers_a_chain = back_end == "chain" or (bool(ends) and "chain" in back_ends)
    if not numeric and not prefers_a_chain and not (numeric := _in_the_way(model, within, method)):
        return Route(method, model, question, "tables", within)  # 2. Tables.

    if (obstacle := obstacle_to_a_chain(model, within)) is None:
        if "chain" not in back_ends:
            raise InputError(
                f"{model.place}{listing(numeric)} {'is' if len(numeric) == 1 else 'are'} numeric, and "
                f"{METHODS[method].title} would need categorical variables there; use --method doubly-robust, or "
                "--method regression"
            )
        return Route(asked or "doubly-robust", model, question, "chain", within)  # 3. A chain.
    if prefers_a_chain:
        if back_end == "chain" or model.waves:
            raise InputError(f"{model.place}with events or censoring, this effect has no estimate: {obstacle.reason}")
        if not (numeric := numeric or _in_the_way(model, within, method)):
            return Route(method, model, question, "tables", within)  # 4. Tables after all, for the time to an event.
    return _with_hidden(model, question, request, numeric, obstacle)  # 5. Tables, without some numeric mediators.


def _with_hidden(
    model: CausalModel, question: Question, request: Request, numeric: Sequence[str], obstacle: Obstacle
) -> Route:
    """Hide the `numeric` variables that leave no table, if the effect can do without them; or else refuse it."""
    assert request.study is not None
    query = question.query
    named = {name for formula in model.regressions.values() for name in (formula.target, *formula.variables)}
    if named.union(question.reads, query.do, query.given, query.target, query.through).isdisjoint(numeric):
        hidden = model.hiding(numeric)
        if (without_them := _if_identifiable(hidden, request)) is not None:
            study = replace(request.study, method=request.study.method or "doubly-robust")
            return route(hidden, without_them, request._replace(study=study))
    in_it = [name for name in numeric if name in obstacle.nodes]
    name = (in_it or [name for name in numeric if name not in query.target] or numeric)[0]
    raise InputError(
        f"{model.place}{name} is numeric, and here it must be categorical: {obstacle.reason}. Regressions cannot stand "
        f"in for tables {'there' if in_it else 'in such a query'}; {how_to_cut(name)}"
    )


def _for_a_population(model: CausalModel, query: Query, method: str, is_asked: bool) -> str:
    """Return the method for a population that the propensity score defines, or refuse that."""
    if (obstacle := obstacle_to_a_score(model, query)) is not None:
        raise InputError(f"here no population can be chosen by --population overlap or --trim, since {obstacle}")
    if is_asked and not METHODS[method].back_ends:
        raise InputError(
            f"{METHODS[method].title} has no propensity score by which to choose a population; use --method "
            "doubly-robust"
        )
    return method if METHODS[method].back_ends else "doubly-robust"


def _ends_of_records(model: CausalModel, question: Question) -> tuple[str, ...]:
    """Return the events and the censoring up to the target."""
    graph = model.graph
    query = question.query
    earlier = graph.nodes[: max(map(graph.rank.__getitem__, query.target)) + 1] if model.ends else ()
    times = graph.ancestors(query.target + query.given) & model.event_times.keys() if model.event_times else ()
    if causes := graph.sort(set(times) - {query.target[0]}):
        raise InputError(f"{model.place}{causes[0]} is the time to an event, which can only be the outcome")
    return graph.sort(model.ends.intersection(earlier).union(times))


def _default_method(model: CausalModel, question: Question) -> str:
    fitted = districts_of(model, question)
    has_tables = model.numeric.isdisjoint(with_parents(model, fitted)) and fitted.isdisjoint(model.regressions)
    return "likelihood" if has_tables else "regression"


def _whole_graph(model: CausalModel, question: Question, method: str, may_change: bool) -> Route:
    """By default, a district that is too large for the likelihood is fitted by its hidden causes."""
    if may_change:
        districts = dict.fromkeys(model.graph.district_of[node] for node in model.graph.sort(question.nodes))
        if (obstacle := obstacle_to_likelihood(model, districts)) is not None:
            return Route("hidden-causes", model, question, passed_over=obstacle)
    return Route(method, model, question)


def _in_the_way(model: CausalModel, within: Stratified, method: str) -> tuple[str, ...]:
    """Return the numeric variables for which a table would need states."""
    return METHODS[method].back_end("tables").numeric_in_the_way(model, within) if model.numeric else ()


def _if_identifiable(model: CausalModel, request: Request) -> Question | None:
    try:
        return question_of(model, request)
    except NotIdentifiableError:
        return None
