"""Choose the nodes that a picture marks: the roles of a query, and V* or the hedge."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from causalq.graph.walks import Nodes
from causalq.identify.hedge import Hedge, find_hedge, relevant, unconditional
from causalq.model.causal_model import CausalModel
from causalq.model.policy import Policy
from causalq.model.query import Query, nodes_of
from causalq.results.verdict import Verdict
from causalq.words import listing, with_runs


class Marks(NamedTuple):
    """This holds the nodes to draw in each style, and a caption. If any node is marked, a key explains the styles."""

    nodes: Mapping[str, Nodes]
    caption: str = ""


def marks_for(model: CausalModel, query: Query | None) -> Marks:
    if model.selected:
        nodes = {} if query is None else _roles(query)
        nodes["selected"] = frozenset(model.selected)
        return Marks(nodes, f"The sample is selected on {listing(model.selected)}")
    return Marks({}) if query is None else _verdict(model, query)


def _roles(query: Query) -> dict[str, Nodes]:
    asked = nodes_of(query)
    return {"treatment": asked.do, "outcome": asked.target, "conditioning variable": asked.given}


def _verdict(model: CausalModel, query: Query) -> Marks:
    asked = nodes_of(query)
    nodes = _roles(query)
    if hedge := find_hedge(model.graph, asked):
        return Marks(nodes | _sets_of(hedge), f"{with_runs(str(query))} is not identifiable")
    nodes["V*, outcome and remaining causes"] = relevant(model.graph, unconditional(model.graph, asked))
    return Marks(nodes, f"{with_runs(str(query))} is identifiable")


def marks_of_verdict(verdict: Verdict, policies: Sequence[Policy]) -> Marks:
    """Return the marks for a report's picture. It has no caption, since the report's words give the verdict."""
    nodes = _roles(verdict.query)
    nodes["treatment"] = nodes["treatment"].union(*(policy.rules for policy in policies))
    nodes["mediator"] = frozenset(verdict.query.through)
    nodes["sees two values of the treatment"] = frozenset(verdict.conflict)
    return Marks(nodes if verdict.hedge is None else nodes | _sets_of(verdict.hedge))


def _sets_of(hedge: Hedge) -> dict[str, Nodes]:
    return {"hedge, outer set": frozenset(hedge.outer), "hedge, inner set": frozenset(hedge.inner)}
