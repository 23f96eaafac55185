"""Estimate an effect from a raw file, with the defaults that suit most studies."""

import os
import secrets
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from causalq.answers.estimate import adjusted_model, by_the_best_method, covariates_in, described_effect, with_types
from causalq.api.arguments import (
    Arguments,
    DataLike,
    Definitions,
    LearnerLike,
    NaCodes,
    Names,
    PointsLike,
    PoliciesLike,
    Variables,
    check_outputs,
    names_in,
    policies_in,
    request_in,
    settings_in,
    study_in,
)
from causalq.api.files import declaring, load, origin_in
from causalq.api.plots import plotted
from causalq.data.study import LEVEL, Study
from causalq.data.types import types_in
from causalq.errors import InputError
from causalq.files import outputs, streams
from causalq.model.causal_model import CausalModel
from causalq.model.time.waves import EventTime
from causalq.pipeline.request import Request
from causalq.results.deferred import with_fields
from causalq.results.effect import Effect
from causalq.results.keywords import for_python
from causalq.results.model import Model, core_of, origin_of, wrap
from causalq.words import listing, shown
lazy from causalq.answers.saving import save_model as _save
lazy from causalq.api.effects import stream_of_cases
lazy from causalq.api.reports import SEEDS, check_report, write_report
lazy from causalq.formats.models import format_for
lazy from causalq.results.cases import Cases

_NOT_IN_A_MODEL = ["given", "among", "policies", "at", "reference"]
_NOT_IN_A_MODEL += ["sheet", "na", "count", "id", "time", "weights", "cluster", "strata", "imputed", "trim"]
_NO_GRAPH = (
    "say what makes the treated and the untreated comparable: --adjust A,B names all the confounders, and --randomized "
    "says that the treatment was assigned at random. For anything else, such as a hidden confounder or an instrument, "
    "give a model file with the graph"
)


@for_python
def estimate(
    data: DataLike,
    treatment: Variables = (),
    outcome: Variables = (),
    *,
    model: Model | str | os.PathLike[str] | None = None,
    adjust: Names = (),
    randomized: bool = False,
    duration: str | None = None,
    censored: object = None,
    entry: str | None = None,
    do: Variables = (),
    target: Variables = (),
    given: Variables = (),
    at: PointsLike = None,
    among: Variables = (),
    policies: PoliciesLike = None,
    cases: DataLike = None,
    count: str | None = None,
    sheet: str | None = None,
    id: str | None = None,
    time: str | None = None,
    na: NaCodes = (),
    where: Names = (),
    define: Definitions = (),
    latent: Names = (),
    numeric: Names = (),
    categorical: Names = (),
    cuts: Mapping[str, Iterable[float]] | None = None,
    regressions: Names = (),
    method: str | None = None,
    learner: LearnerLike = None,
    hidden_states: int | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    missing: str = "impute",
    imputations: int | None = None,
    imputed: str | None = None,
    population: str = "all",
    trim: float | None = None,
    level: float = LEVEL,
    bootstrap: int | None = None,
    seed: int | None = None,
    mean: bool = False,
    reference: object = None,
    order: Names | None = None,
    max_memory: int | str | None = None,
    plot: str | os.PathLike[str] | None = None,
    report: str | os.PathLike[str] | None = None,
    save_model: str | os.PathLike[str] | None = None,
) -> Any:
    """Estimate the effect of a `treatment` on an `outcome`, from a data file or frame, and return an `Effect`.

    The graph is a `model`, or its file; or `adjust` names all the confounders, where `*` matches any letters; or the
    treatment is `randomized`, and `adjust` only adds precision. Those in `given` join the covariates.

    With `duration`, the outcome is an event, and that column has its time. `censored` has the values of the outcome
    that mark a censored unit, and `entry` names the column of the time from which a unit is at risk.

    A column that is not declared is numeric if it has fractions or over 12 different numbers, and else categorical;
    `numeric` and `categorical` overrule that. Missing values are imputed. A factor keeps its order of levels. The
    method is "doubly-robust", or that of `eid` where that cannot answer. The result has the `types`, the `rows` that
    were read, kept and used, and in `graph` the model to go on from. `save_model` writes that to a file, and `report`
    writes a web page.

    The other arguments are those of `eid` and `load`; `do` and `target` are other names for the treatment and outcome.
    With `cases`, the result is `Cases`.
    """
    return answer_to(prepared(locals()))


class Prepared(NamedTuple):
    """This is a call of `estimate` as one of `eid`: a model with its types, and the arguments."""

    model: Model
    arguments: Arguments
    as_given: Arguments
    notes: tuple[str, ...]


def prepared(as_given: Arguments) -> Prepared:
    arguments = dict(as_given)
    for name, other in (("do", "treatment"), ("target", "outcome")):
        if settings_in(arguments[name]) and settings_in(arguments.get(other, ())):
            raise InputError(f"'{name}' is another name for '{other}'; give one of them")
        arguments[name] = dict(settings_in(arguments[name]) or settings_in(arguments.get(other, ())))
    if arguments["data"] is None:
        raise InputError("there is nothing to estimate from; give the data, as in --data FILE")
    arguments["data"] = streams.rereadable(arguments["data"])
    if arguments["policies"] is not None:
        arguments["policies"] = policies_in(arguments["policies"])
    study = study_in(arguments)
    model, asked = _model_in(arguments, study)
    _check_outputs(model, arguments)
    core = core_of(model).changed(parameters=None)
    targets = arguments["target"] or dict.fromkeys(map(core.waves.series_of, core.target))
    of_a_mean = [name for name, state in targets.items() if state is None and len(targets) == 1]
    types = types_in(study, core, asked, of_a_mean)
    arguments["mean"] |= any(name in types.scores for name in of_a_mean)
    typed = wrap(with_types(core, types), origin=origin_of(model))
    return Prepared(typed, arguments, as_given, (*model.notes, *types.notes))


def _model_in(arguments: Arguments, study: Study) -> tuple[Model, dict[str, str]]:
    """Return the model with all that was declared, and the names that need a column, each with its flag."""
    given = [name for name, _ in settings_in(arguments["given"])]
    patterns = names_in(arguments["adjust"])
    roles = {"--treatment": arguments["do"], "--outcome": arguments["target"]}
    roles |= {f"--{flag}": names_in(arguments[flag]) for flag in ("duration", "entry")}
    asked = {name: flag for flag, names in roles.items() for name in names}
    model = arguments["model"]
    if model is not None:
        if patterns or arguments["randomized"]:
            raise InputError("a model has its own graph, so --adjust and --randomized have no use with it")
        model = model if isinstance(model, Model) else load(model)
        core = core_of(model)
        asked = {name: flag for name, flag in asked.items() if name in core.graph and name not in core.event_times}
        origin = origin_of(model)
    else:
        _check_roles(arguments, roles, has_a_design=bool(patterns or arguments["randomized"]))
        covariates = covariates_in(patterns, study, asked)
        conditions = [name for name in given if name not in asked]
        covariates = [name for name in covariates if name.casefold() not in map(str.casefold, conditions)]
        asked |= dict.fromkeys(covariates, "--adjust") | dict.fromkeys(conditions, "--given")
        treatments, outcomes = list(arguments["do"]), list(arguments["target"])
        core = adjusted_model(treatments, outcomes, [*covariates, *conditions], bool(arguments["randomized"]))
        origin = None
    declared = origin_in(streams.stamp("-"), arguments)
    return wrap(declaring(_with_event(core, arguments), declared), origin=origin), asked


def _check_roles(arguments: Arguments, roles: Mapping[str, Iterable[str]], has_a_design: bool) -> None:
    if arguments["policies"] is not None and not arguments["do"]:
        raise InputError("--policies needs a model file; --save-model writes one, from a question with --treatment")
    if lacking := [flag for flag in ("--treatment", "--outcome") if not roles[flag]]:
        raise InputError(f"name the column{'s' * (len(lacking) > 1)} of the question, with {listing(lacking)}")
    if not has_a_design:
        raise InputError(_NO_GRAPH)
    flags: dict[str, str] = {}
    for flag, name in ((flag, name) for flag, names in roles.items() for name in names):
        if flags.setdefault(name, flag) != flag:
            raise InputError(f"{flags[name]} and {flag} both name {shown(name)}; each needs a column of its own")


def _with_event(model: CausalModel, arguments: Arguments) -> CausalModel:
    duration, entry = (next(iter(names_in(arguments[name])), None) for name in ("duration", "entry"))
    censored = None if arguments["censored"] is None else tuple(names_in(arguments["censored"]))
    if duration is None:
        if censored is not None or entry is not None:
            raise InputError("--censored and --entry go with --duration, which names the column of the event's time")
        return model
    outcomes = list(arguments["target"]) or list(model.target)
    if len(outcomes) != 1:
        raise InputError("--duration needs one --outcome: the column that says how each unit's time ended")
    (name,) = outcomes
    model.require(name, "the outcome")
    if model.waves or name in model.event_times or model.is_measured(name):
        raise InputError(f"--duration has no use here, since the model says what {name} is")
    event_times = {**model.event_times, name: EventTime(duration, name, censored, entry, by_flags=True)}
    declared = {other: states for other, states in model.declared.items() if other != name}
    return model.changed(event_times=event_times, declared=declared, categorical=model.categorical - {name})


def _check_outputs(model: Model, arguments: Arguments) -> None:
    paths = {flag: arguments[flag] for flag in ("report", "save_model", "plot") if arguments[flag] is not None}
    if arguments["cases"] is not None and paths:
        raise InputError(f"'{next(iter(paths))}' is for one effect, and 'cases' gives one for each row; leave one out")
    for name, path in paths.items():
        if path == "-":
            raise InputError(f"'{name}' needs a file name, since the result goes to standard output")
        check_outputs(model, path, arguments)
    if "report" in paths:
        check_report(paths["report"])
    if "save_model" in paths and format_for(paths["save_model"]) not in ("yaml", "json"):
        raise InputError("only YAML and JSON hold types, definitions and filters; end the model's name with .yaml")


def answer_to(call: Prepared) -> Effect | Cases:
    model = call.model
    core = core_of(model)
    arguments = dict(call.arguments)
    if arguments["report"] is not None and arguments["bootstrap"] is not None and arguments["seed"] is None:
        arguments["seed"] = secrets.randbelow(SEEDS)  # so that the report has the same replicates
    request = _keeping_levels(request_in(model, arguments))
    if arguments["cases"] is not None:
        cases = by_the_best_method(lambda each: stream_of_cases(core, each, arguments).gathered(), request)
        return with_fields(cases, notes=(*call.notes, *cases.notes))
    with outputs.together():
        assert request.study is not None
        described = partial(described_effect, core, may_choose=request.study.method is None)
        effect = plotted(partial(by_the_best_method, described, request), model, arguments)
        notes = [*call.notes, *effect.notes]
        notes_so_far = tuple(notes)
        assert effect.graph is not None
        if arguments["save_model"] is not None:
            notes += _save(core_of(effect.graph), arguments["save_model"], as_q=False)
            notes += _not_saved(arguments, effect)
        if arguments["report"] is not None:
            request = request._replace(study=replace(request.study, method=effect.method))
            write_report(model, arguments["report"], request, arguments, notes_so_far, as_estimate=call.as_given)
    return with_fields(effect, notes=tuple(dict.fromkeys(notes)))


def _keeping_levels(request: Request) -> Request:
    assert request.study is not None
    return request._replace(study=replace(request.study, keeps_levels=True))


def _not_saved(arguments: Arguments, effect: Effect) -> Iterator[str]:
    """Name the flags that change an answer, and that a model file has no place for."""
    flags = [f"--{name}" for name in _NOT_IN_A_MODEL if arguments[name] not in (None, (), [], {})]
    flags += ["--mean"] * bool(arguments["mean"]) + ["--population overlap"] * (arguments["population"] == "overlap")
    flags += [f"--{role} with its value" for role in ("do", "target") if any(arguments[role].values())]
    if (method := effect.method) is not None:  # other commands have other defaults
        flags += [f"--method {method}"] + [f"--missing {arguments['missing']}"] * ("complete" in effect.rows)
    if flags:
        yield f"the saved model does not hold {listing(flags, 20)}; to ask the same again, give that too"
