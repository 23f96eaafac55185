"""Prepare the model of `estimate`, and say with its effect what was read and assumed. The pipeline does the rest."""

import glob
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import combinations
from typing import Any, cast

from causalq.answers.effect import effect_of
from causalq.checks.covariates import imbalance_notes, leak_notes, thin_category_notes
from causalq.data.spelling import folded, natural_order
from causalq.data.study import Study
from causalq.data.types import GuessedTypes, titles_of
from causalq.errors import CausalqError, InputError
from causalq.estimators.methods import METHODS
from causalq.estimators.nuisance.conditional import Pillow
from causalq.estimators.nuisance.nuisances import is_filled
from causalq.graph.mixed import Graph
from causalq.identify.hedge import NotIdentifiableError
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.measurements import with_measurements
from causalq.model.query import is_plain
from causalq.pipeline.analysis import Analysis, analysis_of
from causalq.pipeline.request import Request
from causalq.results.deferred import with_fields
from causalq.results.effect import Effect
from causalq.results.model import wrap
from causalq.words import choices, listing, shown, untaken

_ROW_NUMBERS = re.compile(r"rownames|unnamed: \d+|\.\.\.1|__index_level_\d+__|\.id|_mi_id|_mi_miss")


def covariates_in(patterns: Sequence[str], study: Study, taken: Collection[str]) -> list[str]:
    """Return the columns that some names and patterns stand for. A `*` passes over those that have another role."""
    for name in (name for name in patterns if folded(name) in map(folded, taken)):
        raise InputError(f"--adjust names {shown(name)}, which has another role in this question; take it out")
    if not any("*" in pattern for pattern in patterns):
        return list({folded(name): name for name in patterns}.values())
    titles = titles_of(study, [*taken, *(pattern for pattern in patterns if "*" not in pattern)])
    others = {*taken, *study.design_columns, *filter(None, (study.id, study.time, study.imputed))}
    free = [t for t in titles if folded(t) not in map(folded, others) and not _ROW_NUMBERS.fullmatch(folded(t))]
    names: dict[str, str] = {}
    for pattern in patterns:
        found = [pattern] if "*" not in pattern or pattern in titles else [t for t in free if _matches(pattern, t)]
        if not found:
            hint = choices(pattern.replace("*", ""), free, "columns") if free else "the file has no others"
            raise InputError(f"--adjust {shown(pattern)} matches no column; {hint}")
        names = {folded(name): name for name in found} | names
    return list(names.values())


def _matches(pattern: str, title: str) -> bool:
    """Only `*` is special, so a `?` or a bracket stands for itself."""
    return fnmatchcase(folded(title), "*".join(map(glob.escape, folded(pattern).split("*"))))


def adjusted_model(
    treatments: Sequence[str], outcomes: Sequence[str], covariates: Sequence[str], is_randomized: bool
) -> CausalModel:
    """Draw the graph in which the covariates are all the confounders, or the treatment has no causes.

    One hidden cause of all the covariates allows any ties among them, so the graph claims no independence there.
    """
    covariates = sorted(covariates, key=natural_order)
    hidden = [untaken("background", {*treatments, *outcomes, *covariates})] * (len(covariates) > 1)
    effects = [*outcomes] if is_randomized else [*treatments, *outcomes]
    arrows = [(cause, covariate) for cause in hidden for covariate in covariates]
    arrows += [(covariate, effect) for covariate in covariates for effect in effects]
    arrows += [(treatment, outcome) for treatment in treatments for outcome in outcomes]
    ties = [*combinations(treatments, 2), *combinations(outcomes, 2)]
    graph = Graph([*hidden, *covariates, *treatments, *outcomes], arrows, ties, ())
    description = _assumption(listing(treatments), listing(outcomes), bool(covariates), is_randomized)
    description += "".join(f" The hidden {shown(name)} allows any correlation among the covariates." for name in hidden)
    return CausalModel(graph, {}, description=description).changed(latent=frozenset(hidden))


def _assumption(treatment: str, outcome: str, has_covariates: bool, is_randomized: bool) -> str:
    if is_randomized:
        earlier = ", and that it affects none of the covariates" * has_covariates
        return f"Assumes that {treatment} was randomized, with the same probabilities for all units{earlier}."
    return (
        f"Assumes that {treatment} affects none of the covariates, and that nothing else confounds its effect on "
        f"{outcome}."
    )


def with_types(model: CausalModel, types: GuessedTypes) -> CausalModel:
    return with_measurements(model, types.numeric, {}, types.categorical).changed(notes=model.notes)


def by_the_best_method[Result](answer: Callable[[Request], Result], request: Request) -> Result:
    """Answer by the doubly robust method, unless another is named; or, if that refuses, as `eid` would."""
    study = request.study
    assert study is not None
    if study.method is not None:
        return answer(request)
    try:
        return answer(request._replace(study=replace(study, method="doubly-robust")))
    except NotIdentifiableError:
        raise
    except CausalqError as refusal:
        try:
            result: Any = answer(request)
        except CausalqError:
            raise refusal from None
        note = f"the estimate is by {METHODS[result.method].title}, since the doubly robust method refuses: {refusal}"
        return cast("Result", with_fields(result, notes=(note, *result.notes)))


def described_effect(model: CausalModel, request: Request, may_choose: bool) -> Effect:
    """If no method was named, this `may_choose` the plain one for a small trial."""
    analysis = analysis_of(model, request)
    if may_choose and _is_a_small_trial(analysis):
        analysis = analysis.but(method="frequencies")
    assert analysis.sample is not None and request.study is not None
    account = analysis.sample.account
    kept = account.rows + account.rows_left_out
    read, kept = account.filtered or (kept, kept)
    rows = {"read": read, "kept": kept} | ({} if request.study.id else {"used": account.rows})
    if account.kept_missing and not model.waves and request.study.count is None and request.study.id is None:
        copies = analysis.sample.copies
        units = analysis.sample.rows if copies is None or copies.complete_cases is None else copies.complete_cases
        rows["complete"] = int(units.counts @ units.complete(account.kept_missing.keys() & units.columns.keys()))
    graph = wrap(_to_go_on_from(model, analysis))
    effect = effect_of(analysis)
    notes = (*_notes_on_covariates(analysis), *effect.notes)
    return with_fields(effect, types=FrozenMap(_types(model, analysis)), rows=FrozenMap(rows), graph=graph, notes=notes)


def _is_a_small_trial(analysis: Analysis) -> bool:
    """With only arms and subgroups to go by, a learner would merely add its folds' noise to their plain means."""
    model = analysis.with_states
    query = analysis.request.query
    units = None if analysis.sample is None else analysis.sample.units
    groups = (*query.given, *query.do)
    if units is None or analysis.method != "doubly-robust" or model.waves or model.regressions or not is_plain(query):
        return False
    is_a_trial = model.graph.ancestors(query.target) <= {*groups, *query.target} and len(query.target) == 1
    is_a_trial &= all(not model.graph.parents[name] and not model.graph.spouses[name] for name in query.do)
    if not is_a_trial or not model.numeric.isdisjoint(groups):
        return False
    return not is_filled(Pillow(query.target[0], (), groups), units, model.sizes)


def _notes_on_covariates(analysis: Analysis) -> Iterator[str]:
    query = analysis.request.query
    graph = analysis.model.graph
    units = None if analysis.sample is None else analysis.sample.units
    if units is not None and not analysis.model.waves:
        earlier = graph.parents[query.target[0]].difference(graph.descendants(query.do)).intersection(units.columns)
        event = analysis.model.event_times.get(query.target[0])
        for outcome in (query.target[0], *([] if event is None else [event.time])):
            yield from leak_notes(units, outcome, graph.sort(earlier))
        confounders = {name for treatment in query.do for name in graph.parents[treatment] & earlier}
        yield from thin_category_notes(units, graph.sort(confounders))
        for treatment in query.do:
            if not graph.parents[treatment] and not graph.spouses[treatment] and treatment in units.columns:
                yield from imbalance_notes(units, treatment, graph.sort(earlier))


def _types(model: CausalModel, analysis: Analysis) -> dict[str, str]:
    """Return the type of each variable that the estimate read."""
    assert analysis.estimator is not None
    query = analysis.request.query
    read = analysis.estimator.needs.names.union(query.do, query.given, query.target)
    types = {}
    for name in (name for name in model.graph.nodes if name in read):
        types[model.waves.series_of(name)] = "numeric" if name in model.numeric else "categorical"
        if (times := model.event_times.get(name)) is not None:
            types |= dict.fromkeys(filter(None, (times.entry, times.time)), "numeric")
    return types


def _to_go_on_from(model: CausalModel, analysis: Analysis) -> CausalModel:
    """Put into the model all that the flags said of the rows and columns, the query, and the order of any factor."""
    request = analysis.request
    assert request.study is not None and analysis.sample is not None
    found = analysis.sample.model

    def unrolled(names: Sequence[str]) -> tuple[str, ...]:
        return tuple(each for name in names for each in model.waves.expanded(name))

    factors = {name: found.declared[name] for name in analysis.sample.account.factors if name not in model.event_times}
    return model.changed(
        declared={**factors, **model.declared},
        categorical=model.categorical.difference(factors),
        define=(*model.define, *request.study.define),
        where=(*model.where, *request.study.where),
        do=() if request.policies else unrolled(request.shown.do),
        target=unrolled(request.shown.target),
        notes=(),
    )
