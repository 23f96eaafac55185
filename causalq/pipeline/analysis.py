"""Identify the question, choose the method, and read the data once. This is the pipeline's first step."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from causalq import limits
from causalq.data.study import Needs, Sample
from causalq.diagnostics.premises import Premises, variables_to_test
from causalq.errors import InputError, LimitError
from causalq.estimators.estimator import Estimator
from causalq.estimators.methods import BackEndName, may_be_numeric
from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY, Nodes
from causalq.model.causal_model import CausalModel
from causalq.model.notation import state_text
from causalq.model.numeric import Numeric
from causalq.model.points import round_steps, value_of, with_points
from causalq.model.query import Query, nodes_of
from causalq.model.table import Array
from causalq.model.time.events import in_order_for
from causalq.model.time.waves import member
from causalq.pipeline.entry import checked_risk_sets, records_of
from causalq.pipeline.regimes import reference_in
from causalq.pipeline.request import Request
from causalq.pipeline.route import Route, question_of, route
from causalq.questions.question import Question
from causalq.words import shown
lazy from causalq.data.reader import read_sample
lazy from causalq.estimators.rows.baseline import stratified
lazy from causalq.imputation.plan import imputable
lazy from causalq.imputation.samples import sample_with_copies

if TYPE_CHECKING:
    from causalq.estimators.nuisance.regression import Regressed


class Analysis(NamedTuple):
    """An analysis is a question with its source of numbers: a `sample`, or else the model's own."""

    model: CausalModel
    request: Request
    question: Question
    sample: Sample | None = None
    fitted: Nodes = NOBODY  # the variables whose distributions are estimated
    route: Route | None = None
    estimator: Estimator | None = None
    horizon: str | None = None  # the one time of a curve that is asked about
    hazards: Sequence[Regressed] = ()  # the formulas by which an event's outcomes at that time were worked out

    @property
    def method(self) -> str | None:
        return None if self.route is None else self.route.method

    @property
    def with_states(self) -> CausalModel:
        """Return the model with the states that any data gave."""
        return self.model if self.sample is None else self.sample.model

    @property
    def shown(self) -> tuple[CausalModel, Request]:
        """Return a model and a request for the query as it is shown, in which a treatment may be a whole series."""
        rolled = self.request.rolled
        if rolled is None:
            return self.with_states, self.request
        return rolled.model(self.with_states), self.request._replace(query=rolled.query)

    @property
    def premises(self) -> Premises:
        assert self.sample is not None
        return Premises(self.model.graph, self.fitted, nodes_of(self.question.query), self.sample.subsample)

    @property
    def has_its_columns(self) -> bool:
        """Say whether the sample has all that the estimator needs, as it may not after `but`."""
        assert self.sample is not None and self.estimator is not None
        return self.estimator.needs.names <= self.sample.rows.columns.keys()

    def but(
        self,
        *,
        model: CausalModel | None = None,
        sample: Sample | None = None,
        columns: Mapping[str, NDArray[Any] | None] | None = None,
        back_end: BackEndName | None = None,
        horizon: str | None = None,
        **changes: Any,
    ) -> Analysis:
        """Ask again with something changed, and read no data. This is the one way to do that.

        `columns` replace some of the sample's, and None drops one. The other `changes` are to the fields of the
        request or of its study, as in `but(method="regression", bootstrap=None)`. The method stays unless it is one.
        """
        model = self.with_states if model is None else model
        sample = self.sample if sample is None else sample
        horizon = self.horizon if horizon is None else horizon
        request = self.request._replace(**{name: changes.pop(name) for name in Request._fields if name in changes})
        if sample is None or request.study is None:
            return Analysis(model, request, question_of(model, request), horizon=horizon)
        study = replace(request.study, method=changes.pop("method", self.method), **changes)
        request = request._replace(study=study)
        if columns:
            units = sample.rows
            kept = {name: column for name, column in {**units.columns, **columns}.items() if column is not None}
            sample = sample._replace(units=replace(units, columns=kept), copies=None)
        for target in model.numeric.intersection(request.query.target):
            if target in (columns or ()) or target not in self.request.query.target:
                scale = model.scales[target].fitted_to(target, sample.rows.columns[target])
                model = model.changed(scales={**model.scales, target: scale})
        chosen = route(model, question_of(model, request), request, back_end)
        estimator = chosen.estimator(study)
        sample = sample._replace(model=chosen.model)
        return Analysis(chosen.model, request, estimator.question, sample, estimator.fitted, chosen, estimator, horizon)


def analysis_of(model: CausalModel, request: Request, spare: Nodes | None = None) -> Analysis:
    """Identify a request's question, or raise NotIdentifiableError, and read any data.

    With `spare`, the rows are kept in memory, with those variables too.
    """
    model = model if request.study is None else model.for_data()
    if request.study is not None and model.waves.count > limits.WAVES_WITH_DATA:
        raise LimitError(
            f"{model.place}the model has {model.waves.count:,} waves, and with data the limit is "
            f"{limits.WAVES_WITH_DATA}; merge them into longer ones"
        )
    if request.study is not None and model.ends:
        model = in_order_for(model, request.query)
    question = question_of(model, request)
    study = request.study
    if study is None:
        return Analysis(model, request, question)
    # A record that breaks off is kept, so plan for that at first.
    with_missing = study if study.keeps_missing else replace(study, missing="available")
    chosen = route(model, question, request)
    model = chosen.model
    question = chosen.question
    method = chosen.method
    estimator = chosen.estimator(with_missing if model.ends else study)
    undeclared = question.reads.union(question.query.do, question.query.given).difference(model.declared)
    estimator.needs = estimator.needs._replace(also=[*estimator.needs.also, *undeclared])
    for_numbers = "regression" if study.method is None else method  # what a numeric variable would get
    needs = estimator.needs._replace(may_be_numeric=partial(may_be_numeric, model, question, for_numbers))
    roles = question.reads.union(question.query.target, question.query.do, question.query.given)
    uncut = model.graph.sort(needs.names.intersection(model.cuts) - roles) if question.query.do else ()
    needs = needs._replace(of_means=request.means, uncut=() if model.waves else uncut)
    read_by = model
    if method == "doubly-robust" or model.waves or model.event_times:
        needs = needs._replace(most_rows=limits.HELD_ROWS)
    if spare is not None:
        needs = needs._replace(as_counts=False, spare=[*needs.spare, *spare])
    if model.waves or model.event_times:
        read_by, needs = with_follow_up(model, question, request, needs)
    sample = sample_for(read_by, question, request, needs, estimator.fitted)
    if not model.numeric.isdisjoint(request.query.do + request.query.given):
        sample = sample._replace(model=_with_points(sample, request))
    if question.query.target[0] in model.event_times:
        sample, request = with_times(sample, request, question.query.do)
    elif sample.account.kept_missing or not model.waves.events.isdisjoint(question.query.given):
        request = request._replace(study=with_missing)
    elif model.ends:
        estimator = chosen.estimator(study)
    if study.method is None and method == "likelihood" and sample.model.sizes != model.sizes:  # it may be too large now
        chosen = route(sample.model, question, request)
        estimator = chosen.estimator(study)
    return Analysis(model, request, estimator.question, sample, estimator.fitted, chosen, estimator)


def _with_points(sample: Sample, request: Request) -> CausalModel:
    query = request.query
    units = sample.rows
    references: Mapping[str, str] = {}
    if request.reference is not None and request.rolled is not None:
        shown = request.rolled.model(sample.model)
        references = request.rolled.unrolled(reference_in(shown, request.shown, request.reference))
    elif request.reference is not None:
        references = reference_in(sample.model, query, request.reference)
    return with_points(sample.model, query, request.points, references, units.columns, units.mass)


def sample_for(model: CausalModel, question: Question, request: Request, needs: Needs, fitted: Nodes) -> Sample:
    """Read what a question `needs`, and the variables that test the premises of the `fitted` ones."""
    assert request.study is not None
    tested = variables_to_test(model.graph, fitted, nodes_of(question.query))
    needs = needs._replace(query=question.query, tested=tested, states_named=_states_named(model, question, request))
    if not needs.fills_missing:
        needs = needs._replace(imputable=needs.imputable | imputable(model, question.query, frozenset(needs.names)))
    imputes = request.study.missing == "impute" or request.study.imputed is not None
    return sample_with_copies(request.study, model, needs) if imputes else read_sample(request.study, model, needs)


def _states_named(model: CausalModel, question: Question, request: Request) -> dict[str, list[str]]:
    """Return the states that a request names, as it spells them, for each variable or series."""
    settings = [request.query.at, request.query.among, *(part.query.at for part in question.parts)]
    if request.reference is not None:
        with suppress(InputError):  # it is refused once the states are known
            settings.append(reference_in(model, request.query, request.reference))
    named: dict[str, list[str]] = {}
    for name, state in dict.fromkeys((model.waves.series_of(v), at) for each in settings for v, at in each.items()):
        named.setdefault(name, []).append(state)
    return named


_YEARS = 1800, 2200
_FEWEST_TIMES = 3
_FOLLOWED = 0.9  # a curve goes on, by default, until this share of the units has left it


def with_follow_up(model: CausalModel, question: Question, request: Request, needs: Needs) -> tuple[CausalModel, Needs]:
    """Return the model to read the data by, in which an event's time is one more variable; and all that is needed."""
    graph = model.graph
    waves = model.waves
    query = question.query
    target = query.target[0]
    also = list(needs.also)
    if target in model.event_times:
        times = model.event_times[target].times
        full = model.full_graph
        for time, role in zip(times, ("time", "entry"), strict=False):
            if time in full:
                raise InputError(
                    f"{model.place}{shown(time)} is the {role} of {target}, so it cannot be a variable too"
                )
        with_time = Graph([*full.nodes, *times], full.directed, full.bidirected, full.fixed)
        also += [*times, *stratified(model, question).pillow(target)]
        needs = needs._replace(of_means=False, uncut=())
        model = model.changed(full_graph=with_time, scales={**model.scales, **dict.fromkeys(times, Numeric())})
    elif waves:
        last = max(graph.rank[name] for name in query.target)
        also += waves.ends.intersection(graph.nodes[:last])
        if target in waves.events:  # it may be blank beside a competing event, also one that comes after it
            also += (member(series, waves.place_of[target][1]) for series in waves.event_series)
        if request.shown.times and target not in waves.events:
            also += graph.ancestors(waves.members(waves.series_of(target))[int(t)] for t in request.shown.times)
        _require_survivors(model, query)
    is_curve = bool(request.shown.times) or target in model.event_times
    return model, needs._replace(also=also, follows_records=True, as_counts=needs.as_counts and not is_curve)


def _require_survivors(model: CausalModel, query: Query) -> None:
    graph = model.graph
    events = model.waves.events
    target = query.target[-1]
    if set_events := graph.sort(events.intersection(query.do)):
        raise InputError(
            f"{set_events[0]} is an event, which cannot be set; to ask what if none came, declare it 'censoring'"
        )
    for name in graph.sort(events.intersection(query.given)):
        if query.at.get(name) != model.states[name][0]:
            raise InputError(
                f"nothing is recorded after an event, so a condition on one must be that it is {model.states[name][0]}"
            )
    for name in (name for name in (target, *query.given, *query.among) if name not in events):
        earlier = graph.sort(events.intersection(graph.nodes[: graph.rank[name]]))
        if earlier and all(graph.rank[each] < graph.rank[earlier[-1]] for each in events.intersection(query.given)):
            raise InputError(
                f"a unit with an earlier event has no {name}. Ask about those that would have none, with --given "
                f"'{earlier[-1]}={model.states[earlier[-1]][0]}', though they differ from one treatment to the next; "
                f"or, to ask what if no such event came, declare {model.waves.series_of(earlier[-1])}[t] as 'censoring'"
            )


def with_times(sample: Sample, request: Request, treatments: Sequence[str] = ()) -> tuple[Sample, Request]:
    """Check the times of an event, and choose those of its curve, if none were named.

    With late entry, the risk sets are checked in each arm of the `treatments`.
    """
    (target,) = request.query.target
    units = sample.rows
    columns = sample.model.event_times[target]
    time = columns.time
    units.require_complete([*columns.times, target])
    is_known = units.complete([*columns.times, target])
    times = units.columns[time][is_known]
    mass = units.mass[is_known]
    first = float(times.min())
    last = float(times.max())
    if first < 0:
        raise InputError(f"column {shown(time)} goes down to {first:g}; a time to an event is 0 or more")
    if columns.entry is None and _YEARS[0] <= first and last <= _YEARS[1]:
        note = (
            f"column {shown(time)} runs from {first:g} to {last:g}, like calendar years. Every unit was taken as at "
            f"risk from {first:g} on; if they entered at different times, give each one's time since its own start"
        )
        sample = sample._replace(notes=[*sample.notes, note])
    assert request.rolled is not None
    records = records_of(sample, target)
    asked = request.shown.times or _default_times(times, mass, records.origin)
    if value_of(target, asked[-1]) > last:
        raise InputError(f"no unit is followed to {asked[-1]}; the longest {time} is {last:g}")
    if columns.entry is not None and value_of(target, asked[0]) <= records.origin:
        raise InputError(
            f"no unit is at risk by time {asked[0]}, since the first {columns.entry} is {state_text(records.origin)}; "
            "give --at later times"
        )
    if records.is_late:
        query = replace(request.query, do=tuple(treatments), times=asked)
        sample = sample._replace(notes=[*sample.notes, *checked_risk_sets(sample, query)])
    rolled = request.rolled._replace(query=replace(request.shown, times=asked))
    return sample, request._replace(rolled=rolled)


def _default_times(times: Array, mass: Array, origin: float) -> tuple[str, ...]:
    """Return round times after the origin; or from the first time, if nearly all of those would come before it."""
    order = np.argsort(times)
    first = float(times[order[0]])
    end = float(times[order][np.searchsorted(np.cumsum(mass[order]), _FOLLOWED * mass.sum())])
    if end == 0:
        return ("0",)
    steps = tuple(step for step in round_steps(origin, end) if float(step) > origin)
    if sum(float(step) >= first for step in steps) >= _FEWEST_TIMES:
        return steps
    return round_steps(first, end) if end > first else (state_text(end),)


def inputs_of_the_event(analysis: Analysis) -> Sequence[str]:
    """Return all that an event's time depends on."""
    within = stratified(analysis.model, question_of(analysis.model, analysis.request))
    return within.whole.sort(within.pillow(analysis.request.query.target[0]))
