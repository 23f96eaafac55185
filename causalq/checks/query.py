"""Notes on what a query means in its model, whichever way the numbers are then worked out."""

import re
import shlex
from collections.abc import Iterable, Sequence

from causalq.graph.walks import Nodes
from causalq.model.causal_model import CausalModel
from causalq.model.notation import quoted
from causalq.model.query import Query
from causalq.pipeline.request import Request
from causalq.words import listing
lazy from causalq.formats.native.yaml_file import scalar

FITTED = "Maximum-likelihood fit to"  # how the description of a fitted model starts
_PLAIN_ORDERS = (("no", "yes"), ("false", "true"), ("n", "y"), ("absent", "present"))
_SCALE = (
    "no none never placebo control untreated unexposed absent off before pre",
    "low lower small short few less light mild poor bad worse young former",
    "medium mid moderate fair",
    "high higher large long many more heavy severe good better old current",
    "yes always excellent",
)
_RANKS = {word: rank for rank, words in enumerate(_SCALE) for word in words.split()}


def query_notes(model: CausalModel, with_states: CausalModel, request: Request) -> list[str]:
    """Return the notes on how a query was understood. `with_states` is the model with those that any data gave."""
    notes = default_treatment_notes(model, request.query)
    if request.query.through:
        notes += _path_notes(model, request.query)
    rules = (rule for policy in request.policies for rule in policy.rules.values())
    if request.study is not None and (listed := dict.fromkeys(name for rule in rules for name in rule.by_position)):
        notes += _list_notes(model, with_states, list(listed))
    return notes


def _path_notes(model: CausalModel, query: Query) -> list[str]:
    graph = model.graph
    between = graph.descendants(query.do[:1]) & graph.ancestors(query.target)
    if aside := [name for name in query.through if name not in between]:
        return [f"no path from {query.do[0]} to {listing(query.target)} passes through {listing(aside, last='or')}"]
    return []


def _list_notes(model: CausalModel, with_states: CausalModel, listed: Sequence[str]) -> list[str]:
    """Give the order that the rules' lists go by, unless the model declares it or it is that of numbers."""
    subject = "the rules' lists take"
    if notes := order_notes(with_states, listed, subject):
        return notes
    states = {name: with_states.states[name] for name in listed if name not in model.declared}
    orders = [order_text(name, own) for name, own in states.items() if not all(map(str.isdecimal, own))]
    return [f"{subject} the categories in the order {listing(orders, 4)}"] if orders else []


def zero_notes(model: CausalModel, query: Query, reads: Nodes) -> list[str]:
    """Explain a difference that is forced to be 0, since an interval from 0 to 0 would pass for strong evidence.

    `reads` has the variables that rules read, through which a treatment can act too.
    """
    causes = model.graph.ancestors(reads.difference(query.among).union(query.target, query.given))
    if idle := [name for name in query.do if name not in causes]:
        effect = "the effect is" if len(idle) == len(query.do) else "that part of the effect is"
        return [
            f"no arrows lead from {listing(idle, last='or')} to {listing(query.target)}, so {effect} zero by the graph "
            "alone, whatever the data say"
        ]
    return [
        "a difference of 0 with no standard error is no finding of the data: the graph, or a formula, leaves no path "
        "by which those two could differ"
    ]


def default_treatment_notes(model: CausalModel, query: Query) -> list[str]:
    """Say so if a named target has replaced the model's default query, and with it the default treatments."""
    unused = [name for name in model.do if name not in query.do + query.target + query.given]
    if not unused or query.policies or not model.graph.fixed.issuperset(query.do):
        return []
    return [
        f"{query} is no effect: naming an outcome sets aside the model's own treatment. For the effect, add --do "
        f"{shlex.quote(','.join(map(quoted, unused)))}"
    ]


def order_notes(model: CausalModel, names: Iterable[str], subject: str) -> list[str]:
    """Say so if only the alphabet ordered the states of some variables, whose order `subject` depends on."""
    unchosen = [name for name in dict.fromkeys(names) if _is_unchosen(model, name)]
    if not unchosen:
        return []
    orders = listing((order_text(name, model.states[name]) for name in unchosen), 4)
    lines = listing((f"'{_declaration(name, model.states[name])}'" for name in unchosen), 4)
    who = "Only the alphabet gave that order"
    where = "a YAML model"
    if model.alphabetical.isdisjoint(unchosen):
        who = "If the fitted graph did not declare them, only the alphabet gave that order"
        where = "it, and fit again"
    return [
        f"{subject} the categories in the order {orders}. {who}. To choose it, list them as you mean them, lowest "
        f"first, as in {lines}, under 'variables' in {where}"
    ]


def _declaration(name: str, states: Sequence[str]) -> str:
    """Write the line of a model that declares some states, in the order that their words suggest."""
    guess = sorted(states, key=_likely_place)
    return f"{scalar(name)}: [{', '.join(scalar(state, in_list=True) for state in guess)}]"


def _likely_place(state: str) -> tuple[float, float]:
    """Rank a state by any number in it, with `<30` before `30+`; or else by its word."""
    if number := re.search(r"\d+(\.\d+)?", state):
        return _RANKS["medium"], float(number[0]) - 0.5 * bool(re.match(r"[<≤]|under|less|below", state.casefold()))
    return _RANKS.get(state.casefold(), _RANKS["medium"]), 0


def order_text(name: str, states: Sequence[str]) -> str:
    return f"{name} ({listing(states, 12, 'then')})"


def _is_unchosen(model: CausalModel, name: str) -> bool:
    """A saved fit does not record who ordered its states, so there it is enough that they are sorted."""
    states = [state.casefold() for state in model.states[name]]
    if len(states) < 2 or tuple(states) in _PLAIN_ORDERS:
        return False
    if model.description.startswith(FITTED):
        return name not in model.cuts and states == sorted(states) and any(state[0].isalpha() for state in states)
    return name in model.alphabetical
