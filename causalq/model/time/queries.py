"""A query on a model with waves may name a whole series. It is unrolled to be answered, and shown as it was asked."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from causalq.errors import InputError
from causalq.graph.mixed import Graph
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.points import number_in, value_of
from causalq.model.policy import Policy, Rule
from causalq.model.query import Query, Settings
from causalq.model.table import ONE, Table
from causalq.model.time.waves import Waves


class Rolled(NamedTuple):
    """A query as it is shown. Its treatments may be series, whose `members` all take one state."""

    query: Query
    members: Mapping[str, Sequence[str]]

    def model(self, unrolled: CausalModel) -> CausalModel:
        """Return a model that has only the states of this query's names."""
        names = self.query.do + self.query.given + self.query.target
        like = {name: self.members[name][-1] if name in self.members else name for name in names}
        scales = {name: unrolled.scales[own] for name, own in like.items() if own in unrolled.numeric}
        states = {name: unrolled.states[own] for name, own in like.items() if name not in scales}
        return CausalModel(Graph(names), states, scales=scales, origin=unrolled.origin)

    def unrolled(self, states: Mapping[str, str]) -> Mapping[str, str]:
        return {each: state for name, state in states.items() for each in self.members.get(name, [name])}


def for_each_wave(waves: Waves, settings: Settings) -> Settings:
    """A setting for one wave outranks that of its series."""
    meant = [(waves.expanded(name), waves.whole(name) is not None or ".." in name, state) for name, state in settings]
    own = {names[0] for names, is_several, _ in meant if not is_several}
    return [(v, state) for names, is_several, state in meant for v in names if not (is_several and v in own)]


def at_the_last_wave(waves: Waves, targets: Settings) -> Settings:
    if len(targets) == 1 and (series := waves.whole(targets[0][0])) is not None:
        return [(waves.members(series)[-1], targets[0][1])]
    return for_each_wave(waves, targets)


def uncensored(model: CausalModel, query: Query, policies: Sequence[Policy]) -> tuple[Query, Sequence[Policy]]:
    """Rule out the censoring that comes before the outcome, and drop the rules that come after it."""
    graph = model.graph
    roles = {*query.target, *query.do, *query.given}
    censoring = graph.sort(model.waves.censoring & graph.ancestors(query.target + query.given) - roles)
    for name in graph.sort(model.waves.censoring.intersection(query.do)):
        if query.at.get(name) != model.states[name][0]:
            raise InputError(
                f"nothing is recorded after censoring, so every query sets it to {model.states[name][0]}; leave it out "
                "of --do"
            )
    never = {name: model.states[name][0] for name in censoring}
    if not policies:
        return replace(query, do=(*query.do, *censoring), at=FrozenMap({**query.at, **never})), ()
    rules = {name: Rule((), state, _no_table, (), str) for name, state in never.items()}
    return query, [Policy(each.name, {**each.rules, **rules}) for each in up_to(model, query, policies)]


def up_to(model: CausalModel, query: Query, policies: Sequence[Policy]) -> list[Policy]:
    """Drop the rules that come after the outcome."""
    graph = model.graph
    earlier = graph.fixed.union(graph.nodes[: max(graph.rank[name] for name in query.target + query.given)])
    return [Policy(name, {v: rule for v, rule in rules.items() if v in earlier}) for name, rules in policies]


def _no_table(model: CausalModel) -> Table:
    return ONE


def rolled(model: CausalModel, query: Query, named: Iterable[str], times: Sequence[str]) -> Rolled:
    """Show an unrolled query with the series that were `named` whole, and without its censoring."""
    waves = model.waves
    members = {name: waves.members(name) for name in filter(None, map(waves.whole, named))}
    for name, own in list(members.items()):
        if len({query.at.get(each) for each in own if each in query.do}) > 1:  # one wave has a value of its own
            del members[name]

    def shown(name: str) -> str:
        return waves.series_of(name) if waves.series_of(name) in members else name

    def side(names: Iterable[str]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(shown(name) for name in names if name not in waves.censoring))

    target = tuple(map(shown, query.target)) if times else query.target
    do = side(query.do)
    names = {name: shown(name) for name in (*query.do, *(query.target if times else ()))}
    at = {names.get(name, name): state for name, state in query.at.items()}
    at = {name: state for name, state in at.items() if name in target + do + query.given}
    query = replace(query, target=target, do=do, at=FrozenMap(at), through=side(query.through), times=tuple(times))
    return Rolled(query, members)


def times_in(model: CausalModel, query: Query, is_series: bool, at: dict[str, list[str]]) -> Sequence[str]:
    """Take the times of a curve out of `at`. By default they are all the waves; an event's are left to the data."""
    waves = model.waves
    target = query.target[0]
    if len(query.target) > 1 and not model.event_times.keys().isdisjoint(query.target):
        raise InputError("the time to an event is an outcome by itself; ask for the others in a query of their own")
    name = waves.series_of(target)
    if not is_series and target not in model.event_times:
        return ()
    times = at.pop(name, None) or at.pop(f"{name}[t]", None)
    if target in model.event_times and (column := model.event_times[target].time) not in model.graph:
        times = times or at.pop(column, None)
    known = [waves.place_of[v][1] for v in query.given + query.do + query.through if waves.series_of(v) == name]
    if known and target in waves.events:  # with no event by one wave, there was none before
        known = list(range(max(known) + 1))
    if times is None:
        return [str(wave) for wave in range(waves.count) if wave not in known]
    times = list(map(waves.numbered, times)) if is_series else times
    if is_series and (settled := [time for time in times if time.isdecimal() and int(time) in known]):
        wave = waves.names[int(settled[0])] if waves.names else settled[0]
        raise InputError(f"the query itself settles {name} at wave {wave}; leave that out of --at")
    numbers = list(map(number_in, times))
    if is_series and not all(time.isdecimal() and int(time) < waves.count for time in times):
        raise InputError(f"the waves of {name} are 0 to {waves.count - 1}; ask for some of those with --at")
    if is_series and len(set(numbers)) < len(times):
        raise InputError(f"--at has a wave of {name} twice; give each once")
    if not all(number is not None and number >= 0 for number in numbers) or len(set(numbers)) < len(times):
        raise InputError(f"the times of {name} are numbers from 0 up, each given once, as in --at {name}=60,120")
    return sorted(times, key=lambda time: value_of(name, time))
