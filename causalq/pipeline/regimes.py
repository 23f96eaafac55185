"""List the regimes of an effect's table, and pick the one that the others are compared with."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import prod
from typing import NamedTuple

from causalq.errors import InputError, LimitError
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.labels import NO_STATES, Cell, LazyList, Regime, cells_of
from causalq.model.notation import parse_settings, state_text
from causalq.model.query import Query, is_plain
from causalq.model.time.queries import Rolled
from causalq.pipeline.request import Request
from causalq.questions.intervention import Intervention
from causalq.questions.question import Question
from causalq.words import amount, choices, listing, shown

_MOST_COMPARED = 10_000  # rows; each makes a Python object for its contrast
_MOST_RUNS = 2_000  # regimes that each take a run of their own
_NOTHING_TO_COMPARE = "a reference needs one outcome, and a treatment at another value too, as in --do x --target y"


class Split(NamedTuple):
    """The regimes between which a treatment's state has its natural effects."""

    control: Regime
    crossed: Regime  # treated, with the mediators as they would be without that
    treated: Regime

    @property
    def effects(self) -> list[tuple[Regime, Regime]]:
        """Return the pairs whose differences are the total, the direct and the indirect effect."""
        return [(self.treated, self.control), (self.crossed, self.control), (self.treated, self.crossed)]


class Regimes(NamedTuple):
    """The `labels` are the `shown` regimes of a table, followed by the reference if it is none of them."""

    labels: Sequence[Regime]
    shown: int
    reference: Regime | None = None
    reference_states: Cell = NO_STATES  # as a contrast gives them: without a held treatment that keeps its state
    rolled: Rolled | None = None  # if the labels name whole series
    splits: Sequence[Split] = ()  # for natural effects

    @property
    def compared(self) -> list[Regime]:
        return [] if self.reference is None else [each for each in self.labels[: self.shown] if each != self.reference]

    def questions(self, question: Question) -> list[Question]:
        """Return the runs that give these regimes in order. A plain effect gives all those of its table in one."""
        if self.rolled is not None:
            return [question.under(each._replace(do=self.rolled.unrolled(each.do))) for each in self.labels]
        if isinstance(question, Intervention):
            return [question, *map(question.under, self.labels[self.shown :])]
        return list(map(question.under, self.labels))


def regimes_of(model: CausalModel, request: Request) -> Regimes:
    """The request has the query as it is shown."""
    if request.query.through:
        return natural_regimes(model, request)
    return _regimes_of(model, request)._replace(rolled=request.rolled)


def _regimes_of(model: CausalModel, request: Request) -> Regimes:
    query = request.query
    if query.policies:
        table: Sequence[Regime] = [Regime(policy=name) for name in query.policies]
    else:
        cells = cells_of(model, query, query.do)
        table = LazyList(range(len(cells)), lambda place: Regime(cells[place]))
    if not is_plain(query) or request.rolled is not None:
        check_runs(len(table), "hold some treatments at one value, and compare with --reference")
    if not _has_contrasts(model, request, len(table)):
        return Regimes(table, len(table))
    if query.policies:
        name = query.policies[0] if request.reference is None else state_text(request.reference)
        if name not in query.policies:
            raise InputError(f"the reference {shown(name)} is no policy; {choices(name, query.policies, 'policies')}")
        return Regimes(table, len(table), Regime(policy=name))
    free = [name for name in query.do if name not in query.at]
    named = {} if request.reference is None else named_states(model, query, request.reference)
    states = FrozenMap(
        {name: named.get(name, model.states[name][0]) for name in query.do if name not in query.at or name in named}
    )
    reference = Regime(FrozenMap({name: states.get(name) or query.at[name] for name in query.do}))
    if any(query.at.get(name, state) != state for name, state in states.items()):
        return Regimes([*table, reference], len(table), reference, states)
    if not free:
        raise InputError(_NOTHING_TO_COMPARE)
    return Regimes(table, len(table), reference, states)


def _has_contrasts(model: CausalModel, request: Request, regimes: int) -> bool:
    """Say whether to compare regimes. If there is nothing to compare, or too much, a named reference is refused."""
    query = request.query
    rows = regimes * prod(model.sizes[name] for name in query.given + query.target if name not in query.at)
    if request.reference is None:
        varies = bool(query.policies) or any(name not in query.at for name in query.do)
        return varies and rows <= _MOST_COMPARED and len(query.target) == 1
    if rows > _MOST_COMPARED:
        raise LimitError(f"the table has over {_MOST_COMPARED:,} rows, too many to compare; hold some at one value")
    if len(query.target) > 1:
        raise InputError(_NOTHING_TO_COMPARE)
    return True


def check_runs(regimes: int, remedy: str) -> None:
    if regimes > _MOST_RUNS:
        raise LimitError(f"that takes {amount(regimes)} regimes, and the limit is {_MOST_RUNS:,}; {remedy}")


def reference_in(model: CausalModel, query: Query, reference: object) -> dict[str, str]:
    """Read a reference from a mapping, from `a=0,b=0`, or from a bare state, which is for each compared treatment."""
    if isinstance(reference, Mapping):
        return {str(name): state_text(state) for name, state in reference.items()}
    free = query.do[:1] if query.through else [name for name in query.do if name not in query.at]
    text = state_text(reference)
    compared = free if free else query.do
    is_a_state = all(text in model.states[name] for name in compared)
    if is_a_state or "=" not in text or text.startswith(("<=", ">=")):
        return dict.fromkeys(compared, text)
    return _settings_in(text)


def named_states(model: CausalModel, query: Query, reference: object) -> dict[str, str]:
    named = reference_in(model, query, reference)
    for name, state in named.items():
        if name not in query.do:
            treatments = listing(query.do) if query.do else "none"
            raise InputError(f"the reference names {shown(name)}, which is no treatment; those are: {treatments}")
        model.state_index(name, state)
    return named


def _settings_in(text: str) -> dict[str, str]:
    named = {}
    for name, state in parse_settings(text):
        if state is None or name in named:
            raise InputError(f"the reference {shown(text)} must give each treatment one value, as in a=0,b=0")
        named[name] = state
    return named


def natural_regimes(model: CausalModel, request: Request) -> Regimes:
    query = request.query
    treatment = request.query.do[0]
    control, treated = _states(model, query, request.reference)
    states = [state for state in model.states[treatment] if state == control or state in treated]
    check_runs(len(states) ** 2, f"give {treatment} one value, and compare it with --reference")

    def nested(do: str, mediators_at: str) -> Regime:
        """Return the regime of Y(do, M(mediators_at))."""
        held = {name: do if name == treatment else query.at[name] for name in query.do}
        return Regime(FrozenMap(held), FrozenMap({treatment: mediators_at}))

    regimes = [nested(do, mediators_at) for do, mediators_at in product(states, states)]
    splits = [Split(nested(control, control), nested(state, control), nested(state, state)) for state in treated]
    return Regimes(regimes, len(regimes), rolled=request.rolled, splits=splits)


def _states(model: CausalModel, query: Query, reference: object) -> tuple[str, list[str]]:
    """Return the treatment's reference state, and those that are compared with it."""
    treatment = query.do[0]
    states = model.states[treatment]
    named = {} if reference is None else named_states(model, query, reference)
    if others := [name for name, state in named.items() if name != treatment and state != query.at[name]]:
        raise InputError(f"the reference is for {treatment} alone; {listing(others)} is held at one value throughout")
    base = named.get(treatment, states[0])
    compared = [state for state in states if state != base and query.at.get(treatment, state) == state]
    if not compared:
        raise InputError(f"{treatment}={base} would be compared with itself; name another value with --reference")
    return base, compared
