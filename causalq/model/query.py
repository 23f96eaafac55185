"""A query in the user's own names and states."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from causalq.errors import InputError
from causalq.identify.hedge import NodeQuery
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.words import shown

Settings = Sequence[tuple[str, str | None]]


@dataclass(frozen=True)
class Query:
    """P(target | given, do(do)). `at` holds the state of each variable that was asked for at one state only."""

    target: tuple[str, ...]
    do: tuple[str, ...]
    given: tuple[str, ...]
    at: Mapping[str, str]

    def __str__(self) -> str:
        return notation(self, self.at)


def notation(query: Query, states: Mapping[str, str]) -> str:
    """`P(y | z, do(x=1))`."""

    def side(names: Sequence[str]) -> str:
        return ", ".join(f"{name}={states[name]}" if name in states else name for name in names)

    conditions = []
    if query.given:
        conditions.append(side(query.given))
    if query.do:
        conditions.append(f"do({side(query.do)})")
    if not conditions:
        return f"P({side(query.target)})"
    return f"P({side(query.target)} | {', '.join(conditions)})"


def mean_notation(query: Query, states: Mapping[str, str]) -> str:
    """`E(y | z, do(x=1))`."""
    return "E" + notation(query, states).removeprefix("P")


def free_axes(query: Query) -> tuple[str, ...]:
    """The axes of the query's table."""
    return tuple(v for v in query.do + query.given + query.target if v not in query.at)


def nodes_of(query: Query) -> NodeQuery:
    return NodeQuery(frozenset(query.target), frozenset(query.do), frozenset(query.given))


def affected_conditions(model: CausalModel, query: Query) -> tuple[str, ...]:
    graph = model.graph
    return graph.sort(graph.descendants(frozenset(query.do) - graph.fixed).intersection(query.given))


def make_query(model: CausalModel, target: Settings, do: Settings, given: Settings) -> Query:
    """Check the names, and count the model's fixed nodes among the treatments. States are checked by `indices`."""
    if not target:
        raise InputError("the query has no target; name one, as in --target y")
    roles: dict[str, str] = {}
    at: dict[str, str | None] = {}
    for role, settings in (("target", target), ("do", do), ("given", given)):
        for name, state in settings:
            _require_variable(model, name, role)
            if roles.setdefault(name, role) != role:
                raise InputError(f"{shown(name)} is in both '{roles[name]}' and '{role}'; a variable takes one role")
            if at.setdefault(name, state) != state:
                raise InputError(f"'{role}' names {shown(name)} twice; give it one state, or none for all its states")
    for name in model.graph.sort(model.graph.fixed):
        if roles.get(name) == "target":
            raise InputError(f"{shown(name)} is fixed in this model, so it has no distribution; pick another target")
        roles[name] = "do"
    names = {role: tuple(name for name in roles if roles[name] == role) for role in ("target", "do", "given")}
    return Query(**names, at=FrozenMap({name: state for name, state in at.items() if state is not None}))


def _require_variable(model: CausalModel, name: str, role: str) -> None:
    variable, equals, _ = name.partition("=")
    if equals and name not in model.full_graph and variable in model.full_graph:
        raise InputError(f"{shown(name)} is not a variable; give a state in a dict, as in {role}={{'x': 1}}")
    model.require(name, f"'{role}'")


def indices(model: CausalModel, query: Query) -> dict[str, int]:
    """The number of each state that the query names. In a bare graph, data may yet give a variable any states."""
    known = model.declared if model.parameters is None else model.states
    return {name: model.state_index(name, state) if name in known else 0 for name, state in query.at.items()}
