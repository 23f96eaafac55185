"""A query is written in the user's own names and states."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from causalq.errors import InputError
from causalq.identify.hedge import NodeQuery
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.notation import setting_label
from causalq.words import shown, untaken

Settings = Sequence[tuple[str, str | None]]


@dataclass(frozen=True)
class Query:
    """P(target | given, do(do)). `at` holds the state of each variable that was asked for at one state only.

    Three more questions have a field each: `among` has the states that treatments would have had anyway, `through` has
    mediators, and `policies` has the names of those that stand in place of `do`. A curve over time has its `times`.
    """

    target: tuple[str, ...]
    do: tuple[str, ...]
    given: tuple[str, ...]
    at: Mapping[str, str]
    among: Mapping[str, str] = field(default_factory=lambda: FrozenMap({}))
    through: tuple[str, ...] = ()
    policies: tuple[str, ...] = ()
    times: tuple[str, ...] = ()

    def __str__(self) -> str:
        return notation(self, self.at, "{}={}".format)


def notation(query: Query, states: Mapping[str, str], label: Callable[[str, str], str] = setting_label) -> str:
    """Write a query at some states, as in `P(y | z, do(x=1))`."""

    def side(names: Sequence[str]) -> str:
        return ", ".join(label(name, states[name]) if name in states else name for name in names)

    conditions = []
    if query.given:
        conditions.append(side(query.given))
    if query.do:
        conditions.append(f"do({side(query.do)})")
    if query.among:
        conditions.append("among " + ", ".join(label(name, state) for name, state in query.among.items()))
    if query.through:
        conditions.append("through " + ", ".join(query.through))
    if query.policies:
        conditions.append(side([policy_axis(query)]))
    if query.times:
        conditions.append(side([time_axis(query)]))
    if not conditions:
        return f"P({side(query.target)})"
    return f"P({side(query.target)} | {', '.join(conditions)})"


def mean_notation(query: Query, states: Mapping[str, str]) -> str:
    """Write a query's mean at some states, as in `E(y | z, do(x=1))`."""
    others = {name: state for name, state in states.items() if name not in query.target}
    return "E" + notation(query, others).removeprefix("P")


def is_plain(query: Query) -> bool:
    """Say whether a query has none of `among`, `through` and `policies`."""
    return not (query.among or query.through or query.policies)


def policy_axis(query: Query) -> str:
    """Name the axis of the policies: "policy", with a trailing underscore if a variable of the query has that name."""
    return untaken("policy", query.target + query.given)


def time_axis(query: Query) -> str:
    """Name the axis of a curve's times: "time", with a trailing underscore if a variable of the query has that name."""
    return untaken("time", query.target + query.given + query.do)


def free_axes(query: Query) -> tuple[str, ...]:
    """Return the axes of the query's table."""
    regimes = (policy_axis(query),) if query.policies else query.do
    times = (time_axis(query),) if query.times else ()
    return tuple(v for v in regimes + query.given + times + query.target if v not in query.at)


def nodes_of(query: Query) -> NodeQuery:
    return NodeQuery(frozenset(query.target), frozenset(query.do), frozenset(query.given))


def affected_conditions(model: CausalModel, query: Query) -> tuple[str, ...]:
    graph = model.graph
    return graph.sort(graph.descendants(frozenset(query.do) - graph.fixed).intersection(query.given))


def make_query(model: CausalModel, target: Settings, do: Settings, given: Settings) -> Query:
    """Check the names, and count the model's fixed nodes among the treatments. States are checked by `indices`."""
    if not target:
        raise InputError("the query has no outcome; name one, as in --target y")
    roles: dict[str, str] = {}
    at: dict[str, str | None] = {}
    for role, settings in (("target", target), ("do", do), ("given", given)):
        for name, state in settings:
            _require_variable(model, name, role)
            if roles.setdefault(name, role) != role:
                raise InputError(_two_roles(name, roles[name], role, state))
            if at.setdefault(name, state) != state:
                raise InputError(f"'{role}' names {shown(name)} twice; give it one value, or none for all its states")
    for name in model.graph.sort(model.graph.fixed):
        if roles.get(name) == "target":
            raise InputError(f"{shown(name)} is fixed in this model, so it has no distribution; pick another outcome")
        roles[name] = "do"

    def having(role: str) -> tuple[str, ...]:
        return tuple(name for name in roles if roles[name] == role)

    states = FrozenMap({name: state for name, state in at.items() if state is not None})
    return Query(having("target"), having("do"), having("given"), states)


def _two_roles(name: str, first: str, second: str, state: str | None) -> str:
    message = f"{shown(name)} is in both '{first}' and '{second}'; a variable takes one role"
    if (first, second) != ("do", "given"):
        return message
    example = f"{name}={'STATE' if state is None else state}"
    return f"{message}. For the effect in the treated (ATT), use --among {example} in its place"


def _require_variable(model: CausalModel, name: str, role: str) -> None:
    variable, equals, _ = name.partition("=")
    if equals and name not in model.full_graph and variable in model.full_graph:
        raise InputError(f"{shown(name)} is not a variable; give a state in a dict, as in {role}={{'x': 1}}")
    model.require(name, f"'{role}'")


def indices(model: CausalModel, query: Query) -> dict[str, int]:
    """Return the number of each state that the query names; or 0, where data may yet give a variable any states."""
    known = model.declared if model.parameters is None else model.states
    if points := {name: scale.points for name, scale in model.scales.items() if scale.points}:
        known = {**known, **points}
    for name, state in query.at.items():
        if name in query.do and name in known and state not in known[name] and state in model.graph:
            raise InputError(
                f"{shown(state)} is a variable, and no state of {name}. To set {name} by {state}, put a rule in a "
                f"file, as in 'my rule: {{{name} | {state}: ...}}', and give it with --policies"
            )
    for name, state in query.among.items():
        if name in known:
            model.state_index(name, state)
    return {name: model.state_index(name, state) if name in known else 0 for name, state in query.at.items()}
