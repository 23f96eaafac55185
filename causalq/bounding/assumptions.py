"""Read what bounds assume beyond the graph: `b rises with a`, `b falls with a`, and that few units use an arrow."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from causalq.errors import InputError
from causalq.graph.walks import Nodes, reach
from causalq.model.causal_model import CausalModel
from causalq.model.notation import QUOTED, quoted, quoted_in_edge, unquoted
from causalq.words import shown

_VERB = re.compile(r"\s+(rises|falls)\s+with\s+", re.IGNORECASE)


class Monotone(NamedTuple):
    """With its other parents held, no unit's `effect` moves against its `cause`, in the order of their states."""

    effect: str
    cause: str
    rises: bool

    def __str__(self) -> str:
        return f"{quoted(self.effect)} {'rises' if self.rises else 'falls'} with {quoted(self.cause)}"


class Doubt(NamedTuple):
    """In all but a `share` of the units, `effect` is the same whatever `cause` is, with its other parents held."""

    cause: str
    effect: str
    share: float = 1.0

    def __str__(self) -> str:
        return f"{quoted_in_edge(self.cause)} -> {quoted_in_edge(self.effect)}"


def parse_doubt(model: CausalModel, text: str) -> Doubt:
    readings = [(_name(text[: arrow.start()]), _name(text[arrow.end() :])) for arrow in re.finditer("(?<!<)->|→", text)]
    if not readings:
        raise InputError(f"the doubt {shown(text)} is no arrow; write one that the graph lacks, such as 'z -> y'")
    graph = model.graph
    cause, effect = next((pair for pair in readings if all(name in graph for name in pair)), readings[0])
    for name in (cause, effect):
        model.require(name, f"the doubt {shown(text)}")
    if cause in graph.parents[effect]:
        raise InputError(
            f"the graph has {shown(text)} already; to limit how many units use it, take it out of the model"
        )
    if cause in graph.descendants([effect]) or effect in graph.fixed:
        why = f"{effect} is fixed" if effect in graph.fixed else "it would close a cycle"
        raise InputError(f"the graph cannot have {shown(text)}, since {why}")
    return Doubt(cause, effect)


def parse_assumptions(model: CausalModel, texts: Iterable[str]) -> tuple[Monotone, ...]:
    return tuple(dict.fromkeys(_parse(model, text) for text in texts))


def _parse(model: CausalModel, text: str) -> Monotone:
    readings = [
        Monotone(_name(text[: verb.start()]), _name(text[verb.end() :]), verb.group(1).lower() == "rises")
        for verb in _VERB.finditer(text)
    ]
    if not readings:
        raise InputError(f"the assumption {shown(text)} is not of the form 'b rises with a' or 'b falls with a'")
    known = [each for each in readings if each.effect in model.graph and each.cause in model.graph]
    assumption = known[0] if known else readings[0]
    effect, cause, rises = assumption
    for name in (effect, cause):
        model.require(name, f"the assumption {shown(text)}")
    if cause not in model.graph.parents[effect]:
        remedy = "an assumption is about one arrow"
        if effect in model.graph.parents[cause]:
            remedy = f"the effect comes first, as in '{Monotone(cause, effect, rises)}'"
        raise InputError(f"the graph has no arrow {cause} -> {effect} for {shown(text)}; {remedy}")
    return assumption


def _name(text: str) -> str:
    in_quotes = QUOTED.fullmatch(text)
    return text.strip() if in_quotes is None else unquoted(in_quotes)


def has_detour(model: CausalModel, assumption: Monotone, through: Nodes | None = None) -> bool:
    """Say whether the cause reaches the effect by another path too, which must stay within any `through`."""
    graph = model.graph
    between = reach((assumption.cause,), graph.children, through) - {assumption.cause}
    return not between.isdisjoint(graph.parents[assumption.effect])
