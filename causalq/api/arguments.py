"""Check the arguments that several public functions share."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

lazy from sklearn.base import is_classifier

from causalq import limits
from causalq.data.study import LEARNERS, MISSING_VALUES, OPTIONS, POPULATIONS, Learner, Study
from causalq.errors import InputError, LimitError
from causalq.estimators.methods import method_named
from causalq.files.streams import Path, rereadable
from causalq.formats.native.tree import Tree
from causalq.model.causal_model import CausalModel
from causalq.model.notation import definition_text, state_text
from causalq.model.points import asks_for_means, points_in
from causalq.model.policy import Policy
from causalq.model.query import Query, Settings, indices, make_query
from causalq.pipeline.request import Request
from causalq.planning.memory import memory_limit
from causalq.results.model import Model, core_of, origin_of, unchecked
from causalq.words import amount, choices, shown
lazy from causalq.answers.saving import witness_files
lazy from causalq.bounding.assumptions import parse_assumptions
lazy from causalq.data.time.wide import wave_names_in
lazy from causalq.files import outputs
lazy from causalq.formats.native.policies import policies_tree, read_policies
lazy from causalq.model.time.queries import at_the_last_wave, for_each_wave, rolled, times_in, uncensored
lazy from causalq.questions import queries

if TYPE_CHECKING:
    from causalq.model.time.queries import Rolled

Names = str | Iterable[str]
"""This is one name, or several."""

Variables = str | Iterable[str] | Mapping[str, object]
"""This is one name, several, or a mapping from each name to one state (None for all its states)."""

DataLike = Any
"""This is the path of a data file, a pandas or polars frame, or a dict of columns."""


NaCodes = str | float | Iterable[str | float] | Mapping[str, Any]
"""This is one more code for a missing value, or several. `"age=99"` and `{"age": 99}` are for that column alone."""


Definitions = str | Iterable[str] | Mapping[str, str]
"""This maps the name of each new column to its expression; or has one or more texts such as `"days = stop - start"`."""

LearnerLike = Any
"""The name of a learner; or a scikit-learn regressor, a classifier, or a pair of them."""

PoliciesLike = Any
"""This is the path of a policies file, or a dict that is laid out like one."""

PointsLike = Mapping[str, Any] | None
"""This maps a numeric treatment or condition to the values at which it is asked about."""

Arguments = Mapping[str, Any]
"""These are the arguments of a public function, by name, as `locals()` gives them at its start."""

_FEWEST_REPLICATES = 10  # fewer have no percentiles to speak of
_MOST_REPLICATES = 1_000_000  # all of them are held in memory


def check_whole(number: object, what: str, least: int, most: int) -> None:
    if not isinstance(number, Integral) or not least <= int(number) <= most:
        raise InputError(f"{what} is {number}; it must be a whole number from {least:,} to {amount(most)}")


def check_seed(seed: object) -> None:
    if seed is not None:
        check_whole(seed, "the seed", 0, 2**128)


def one_or_more(values: object) -> Iterable[object]:
    return values if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def na_in(na: NaCodes | None) -> tuple[str, ...]:
    if isinstance(na, Mapping) and all(isinstance(column, str) for column in na):
        return tuple(f"{column}={state_text(code)}" for column, codes in na.items() for code in one_or_more(codes))
    return () if na is None else tuple(map(state_text, one_or_more(na)))


def _texts(values: object, rule: str) -> list[str]:
    texts = [] if values is None else list(one_or_more(values))
    if not all(isinstance(text, str) for text in texts):
        raise InputError(rule)
    return list(map(str, texts))


def definitions_in(define: Definitions) -> tuple[str, ...]:
    rule = "'define' maps names to texts, as in define={'bmi': 'weight / height ** 2'}"
    if isinstance(define, Mapping):
        return tuple(map(definition_text, map(str, define), _texts(list(define.values()), rule), strict=True))
    return tuple(_texts(define, rule))


def study_in(arguments: Arguments) -> Study:
    """Check whichever options of a study a function has."""
    given = {name: arguments[name] for name in OPTIONS if name in arguments}
    titles = ("count", "sheet", "id", "time", "weights", "cluster", "strata", "imputed")
    given |= {name: _title(given[name]) for name in titles if name in given}
    given["na"] = na_in(given.get("na"))
    given["where"] = tuple(_texts(given.get("where"), "'where' takes text, as in where=\"age >= 40\""))
    given["define"] = definitions_in(given.get("define", ()))
    if given.get("method") is not None:
        given["method"] = method_named(given["method"])
    if (learner := given.pop("learner", None)) is not None:
        if given["method"] not in (None, "doubly-robust"):
            raise InputError("--learner goes with --method doubly-robust; leave one of them out")
        given |= {"learner": _learner_in(learner), "method": "doubly-robust"}
    if given.get("hidden_states") is not None:
        if given["method"] not in (None, "hidden-causes"):
            raise InputError("--hidden-states goes with --method hidden-causes; leave one of them out")
        check_whole(given["hidden_states"], "the number of hidden states", 2, limits.STATES)
        given["method"] = "hidden-causes"
    study = Study(**given, lacks=frozenset(OPTIONS).difference(arguments))
    study = _with_population(_with_missing_values(study))
    if not 0 < study.level < 1:
        raise InputError(f"the level is {study.level:g}; it must lie between 0 and 1, such as 0.95")
    if study.bootstrap is not None:
        check_whole(study.bootstrap, "the number of bootstrap replicates", _FEWEST_REPLICATES, _MOST_REPLICATES)
    check_seed(study.seed)
    return replace(study, level=float(study.level))


def _with_missing_values(study: Study) -> Study:
    if study.missing not in MISSING_VALUES:
        raise InputError(f"'missing' is 'drop', 'available' or 'impute', not {shown(study.missing)}")
    if study.imputations is not None:
        check_whole(study.imputations, "the number of imputations", 2, limits.IMPUTATIONS)
        if study.imputed is not None:
            raise InputError("--imputed takes the copies that the file has, so --imputations has no use with it")
        if study.missing != "impute":
            raise InputError("--imputations goes with --missing impute; add that, or leave it out")
    if study.missing == "impute" and "imputations" in study.lacks:
        raise InputError(
            "bounds and fits of the whole graph cannot be pooled over imputations. Use --missing available, which "
            "keeps the rows with missing values too"
        )
    if study.missing != "impute" and study.imputed is None:
        return study
    missing = "available" if study.imputed is not None and study.keeps_missing else study.missing
    return replace(study, missing=missing, data=rereadable(study.data))


def _with_population(study: Study) -> Study:
    if study.population not in POPULATIONS:
        raise InputError(
            f"the population is 'all' or 'overlap', not {shown(study.population)}. For the treated, use --among with "
            "their value of the treatment"
        )
    if study.trim is None:
        return study
    if study.population == "overlap":
        raise InputError("--population overlap and --trim are two populations; ask about one at a time")
    if not isinstance(study.trim, Real) or not 0 < study.trim < 0.5:
        raise InputError(f"--trim is the least propensity score, between 0 and 0.5, such as 0.05; not {study.trim}")
    return replace(study, trim=float(study.trim))


def _learner_in(learner: object) -> Learner:
    if isinstance(learner, str):
        if learner not in LEARNERS:
            raise InputError(f"{shown(learner)} is not a learner; {choices(learner, LEARNERS, 'learners')}")
        return Learner(learner)
    own = list(learner) if isinstance(learner, tuple | list) else [learner]
    are_estimators = all(hasattr(each, "fit") and not isinstance(each, type) for each in own)
    classifiers = [each for each in own if are_estimators and _is_classifier(each)]
    regressors = [each for each in own if are_estimators and not _is_classifier(each)]
    if not own or not are_estimators or len(classifiers) > 1 or len(regressors) > 1:
        raise InputError(
            "a learner is 'flexible', 'linear', or a scikit-learn regressor and a classifier that has predict_proba, "
            "as in learner=(RandomForestRegressor(), RandomForestClassifier())"
        )
    name = " and ".join(type(each).__name__ for each in own)
    return Learner(name, regressors[0] if regressors else None, classifiers[0] if classifiers else None)


def _is_classifier(learner: object) -> bool:
    """A stack of classifiers has no predict_proba until it is fitted."""
    with suppress(AttributeError):  # it has none of scikit-learn's tags
        return hasattr(learner, "predict_proba") or bool(is_classifier(learner))
    return False


def optional_study(arguments: Arguments) -> Study | None:
    """Return None if there are no data, and refuse the other options of a study then."""
    study = study_in(arguments)
    if study.data is not None:
        return study
    for name in study.chosen:
        raise InputError(f"--{name.replace('_', '-')} has no use without data; give them too, as in --data FILE")
    return None


def request_in(model: Model, arguments: Arguments) -> Request:
    """Check the arguments of `eid`, `mediate`, `bounds` or `report`, which each have some of the same ones."""
    core = core_of(model)
    order = arguments.get("order")
    at = at_in(arguments.get("at"))
    core = core if arguments["data"] is None else _with_wave_names(core.for_data(), arguments, at)
    query, policies = question_in(core, arguments)
    rolled = _rolled_in(core, query, arguments, at)
    means = asks_for_means(core, query, arguments["mean"])
    memory = memory_limit(arguments["max_memory"])
    study = optional_study(arguments)
    if study is None:
        indices(core, query)
    forced = None if order is None else names_in(order)
    compares = arguments.get("plot") is not None
    request = Request(query, memory, policies, study, forced, arguments["reference"], means, compares, unchecked(model))
    request = request._replace(points=points_in(core, query, at), rolled=rolled, wave_names=core.waves.names)
    if "assume" not in arguments:
        return request

    assumptions = parse_assumptions(core, names_in(arguments["assume"]))
    return request._replace(compares=True, assumptions=assumptions, witness=arguments["witness"])


def at_in(at: PointsLike) -> dict[str, list[str]]:
    if at is not None and not isinstance(at, Mapping):
        raise InputError("'at' maps a variable to its values, as in at={'dose': [1, 2, 3]}")
    points = {state_text(name): list(map(state_text, one_or_more(values))) for name, values in (at or {}).items()}
    for name in (name for name, own in points.items() if len(own) > limits.POINTS):
        raise LimitError(f"--at has {len(points[name]):,} values of {name}, and the limit is {limits.POINTS}")
    return points


def _title(name: object) -> str | None:
    if isinstance(name, Iterable) and not isinstance(name, str):
        raise InputError(f"the name of a column is due here, not {type(name).__name__}; put the values in the data")
    return None if name is None else str(name)


def names_in(names: Names) -> list[str]:
    if names is None:
        return []
    return [state_text(name) for name in one_or_more(names)]


def settings_in(variables: Variables) -> Settings:
    if isinstance(variables, Mapping):
        return [(state_text(name), None if state is None else state_text(state)) for name, state in variables.items()]
    return [(name, None) for name in names_in(variables)]


def query_in(model: CausalModel, target: Variables, do: Variables, given: Variables) -> Query:
    return question_in(model, {"target": target, "do": do, "given": given})[0]


def _roles_in(model: CausalModel, arguments: Arguments) -> tuple[Settings, Settings]:
    """Return the outcomes and the treatments. With no outcome, the model's default supplies what is missing."""
    targets = settings_in(arguments["target"])
    treatments = settings_in(arguments["do"])
    if not targets and model.target:
        targets = settings_in(model.waves.rolled(model.target))
        if not treatments and arguments.get("policies") is None:
            treatments = settings_in(model.waves.rolled(model.do))
    return targets, treatments


def question_in(model: CausalModel, arguments: Arguments) -> tuple[Query, Sequence[Policy]]:
    """Return the query, with whichever of the three further questions is asked, and any policies.

    With waves it is unrolled, and an outcome that is a whole series is taken at its last wave.
    """
    targets, do = _roles_in(model, arguments)
    given = settings_in(arguments["given"])
    units = settings_in(arguments.get("among", ()))
    mediators = settings_in(names_in(arguments.get("through", ())))
    if not model.waves:
        return _question(model, targets, do, given, units, mediators, arguments.get("policies"))

    do, given, units, mediators = (for_each_wave(model.waves, each) for each in (do, given, units, mediators))
    targets = at_the_last_wave(model.waves, targets)
    return uncensored(model, *_question(model, targets, do, given, units, mediators, arguments.get("policies")))


def _question(
    model: CausalModel,
    targets: Settings,
    do: Settings,
    given: Settings,
    units: Settings,
    mediators: Settings,
    policies: PoliciesLike,
) -> tuple[Query, Sequence[Policy]]:
    further = {"among": units, "through": mediators, "policies": policies is not None}
    asked = [name for name in further if further[name]]
    if not asked:
        return make_query(model, targets, do, given), ()

    if len(asked) > 1:
        raise InputError(f"--{asked[0]} and --{asked[1]} are two questions; ask one at a time")
    if units:
        return queries.with_among(model, make_query(model, targets, do, given), units), ()
    if mediators:
        return queries.with_mediators(model, make_query(model, targets, do, given), list(dict(mediators))), ()

    if do:
        raise InputError("--policies stands in place of --do; give every treatment its rule in each policy")
    rules = read_policies(policies_in(policies), model)
    return queries.with_policies(model, make_query(model, targets, (), given), rules, given), rules


def _with_wave_names(model: CausalModel, arguments: Arguments, at: Mapping[str, Sequence[str]]) -> CausalModel:
    """Where a model only counts its waves and a query names one, take the names from the data."""
    waves = model.waves
    if not waves or waves.names:
        return model
    roles = ("target", "do", "given", "among", "through")
    names = [name for role in roles for name, _ in settings_in(arguments.get(role, ()))]
    asked = [parts for name in (*names, *at) if name not in model.graph and (parts := waves.indexed(name))]
    curves = filter(None, (waves.whole(name) for name, _ in _roles_in(model, arguments)[0]))
    asked += [(series, list(at.get(series) or at.get(f"{series}[t]", ()))) for series in curves]
    if named := {series: text for series, texts in asked for text in texts if not waves.is_a_number(text)}:
        return model.changed(waves=replace(waves, names=wave_names_in(model, study_in(arguments), named)))
    return model


def _rolled_in(model: CausalModel, query: Query, arguments: Arguments, at: dict[str, list[str]]) -> Rolled | None:
    """Return how a query is shown, if it has waves or times. Those times are taken out of `at`."""
    if not model.waves and model.event_times.keys().isdisjoint(query.target):
        return None

    targets, treatments = _roles_in(model, arguments)
    named = [*dict(treatments), *names_in(arguments.get("through", ()))]
    curve = [name for name, _ in targets if len(targets) == 1 and model.waves.whole(name)]
    times = times_in(model, query, bool(curve), at)
    shown = rolled(model, query, [*named, *curve], times)
    return None if shown.query == query and not model.event_times else shown


def policies_in(policies: PoliciesLike) -> Tree:
    if isinstance(policies, str | os.PathLike):
        return policies_tree(policies)
    return policies if isinstance(policies, Tree) else Tree(policies)


def check_outputs(model: Model, path: Path | None, arguments: Arguments) -> None:
    """Refuse, before any work, to write where that would fail or would replace the model or another input."""
    paths = [] if path is None else [path]
    witness = arguments.get("witness")
    if not paths and witness is None:
        return
    if witness is not None and os.path.isdir(witness):
        paths += witness_files(witness).values()
    origin = origin_of(model)
    inputs = {role: arguments.get(role) for role in ("data", "policies")}
    sources = {role: source.name if isinstance(source, Tree) else source for role, source in inputs.items()}
    outputs.refuse_to_replace({"model": None if origin is None else origin.file.path, **sources}, paths)
    for path in paths:
        outputs.check_writable(path)
