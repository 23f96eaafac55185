"""Add the parts of a query that make it more than a plain effect: `among`, `through` and `policies`."""

from collections.abc import Sequence
from dataclasses import replace

from causalq.errors import InputError
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.measurements import require_states
from causalq.model.policy import Policy
from causalq.model.query import Query, Settings, affected_conditions
from causalq.words import listing, shown


def with_among(model: CausalModel, query: Query, among: Settings) -> Query:
    states = {}
    for name, state in among:
        model.require(name, "'among'")
        if name not in query.do:
            raise InputError(f"--among is for a treatment, and {name} is none; add --do {name}, or use --given")
        if name in model.graph.fixed:
            raise InputError(f"{name} is fixed in this model, so no unit has a value of its own")
        require_states(model, [name], "value that some units would have had")
        if state is None:
            raise InputError(f"--among needs a value of {name}, as in --among {name}={_example(model, name, -1)}")
        states[name] = state
    _require_unaffected_conditions(model, query)
    return replace(query, among=FrozenMap(states))


def with_mediators(model: CausalModel, query: Query, through: Sequence[str]) -> Query:
    for name in through:
        model.require(name, "'through'")
        if name in query.do + query.target + query.given:
            raise InputError(f"{shown(name)} is a mediator, so it can have no other role in the query")
    if not query.do:
        raise InputError("mediation is of one treatment; name it, as in --do x")
    for name in query.do[1:]:
        if name not in query.at:
            raise InputError(
                f"mediation is of one treatment, here {query.do[0]}; hold {name} at one value, as in --do "
                f"{query.do[0]},{name}={_example(model, name, 0)}"
            )
    _require_unaffected_conditions(model, query)
    return replace(query, through=tuple(dict.fromkeys(through)))


def with_policies(model: CausalModel, query: Query, policies: Sequence[Policy], given: Settings) -> Query:
    """Return a query under some policies. `given` is as the user wrote it, with any fixed variable still in it."""
    for policy in policies:
        for name, rule in policy.rules.items():
            if name in rule.inputs and name in model.graph.fixed:
                raise InputError(f"{rule.place()}{name} is fixed in this model, so it has no natural value to read")
            if name in query.target or name in dict(given):
                raise InputError(
                    f"{rule.place()}{name} has a rule, so it cannot be an outcome or a conditioning variable too"
                )
    treatments = model.graph.sort({name for policy in policies for name in policy.rules})
    _require_unaffected_conditions(model, replace(query, do=treatments))
    return replace(query, do=(), policies=tuple(policy.name for policy in policies))


def _require_unaffected_conditions(model: CausalModel, query: Query) -> None:
    if affected := affected_conditions(model, query):
        raise InputError(
            f"a treatment may affect {listing(affected)}, and this question needs subgroups that it does not; leave "
            "that out of --given"
        )


def _example(model: CausalModel, name: str, place: int) -> str:
    """Return a state to show in a message, or "STATE" for an undeclared variable, whose states only data can give."""
    return model.states[name][place] if name in model.declared or model.parameters is not None else "STATE"
