"""Plan an imputation: which cells are drawn, and what each variable is regressed on.

A covariate is regressed on all the other covariates, whatever the graph says of them. A later variable, such as the
treatment or the outcome, is regressed on all that comes before it; over waves, on what the graph allows.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations, product
from math import prod
from typing import NamedTuple

import numpy as np

from causalq.data.study import Needs, Sample
from causalq.data.tally import Mask
from causalq.data.units import Units
from causalq.engine.fixing import blanket
from causalq.errors import InputError
from causalq.graph.walks import Nodes, around
from causalq.model.causal_model import CausalModel
from causalq.model.query import Query
from causalq.words import amount, counted, listing

_LEAST_SHARE, _FEWEST_SEEN = 0.1, 10  # of a column's values, and their number; with less it is nearly empty
_FEWEST_TOGETHER = 3  # units
_EXPECTED = 7.0  # recorded units; none comes by chance less than once in 1,000
_MOST_AUXILIARY = 20
_WAYS_OUT = "Leave {} out of the analysis, or use --missing available, which assumes more"


def time_columns(model: CausalModel) -> Nodes:
    """Return the columns that hold the exits and entries of the model's events."""
    return frozenset(time for columns in model.event_times.values() for time in columns.times)


def imputable(model: CausalModel, query: Query, names: Nodes) -> Nodes:
    """Return those of some variables whose missing values are drawn.

    An outcome that nothing follows is not. Its rows are weighted instead, which needs no model of its distribution.
    """
    graph = model.graph
    times = time_columns(model)
    last = {name for name in query.target if names.isdisjoint(_after(model, name))}
    return frozenset(name for name in names - times - last - model.ends - model.event_times.keys() if name in graph)


def _after(model: CausalModel, outcome: str) -> Nodes:
    """Return the variables that tell of an outcome beyond what its causes do."""
    graph = model.graph
    return graph.descendants({outcome, *graph.spouses[outcome]}) - graph.ancestors([outcome])


def auxiliaries(model: CausalModel, query: Query, names: Nodes, incomplete: Nodes) -> tuple[str, ...]:
    """Return the graph's other variables that may tell of missing values, or of why they are missing."""
    if model.waves:
        return ()
    graph = model.graph
    events = frozenset(model.event_times).intersection(graph.nodes)
    beside = (graph.parents, graph.children, graph.spouses)
    near = frozenset().union(*(around(names, each) for each in beside)) - names - graph.descendants(events)
    if incomplete <= set(query.target):  # only what follows an outcome adds to the weighting of its rows
        near &= frozenset().union(*(_after(model, name) for name in incomplete - events))
    return graph.sort(near)[:_MOST_AUXILIARY]


class Scheme(NamedTuple):
    gaps: Mapping[str, Mask]  # the rows in which each variable is drawn, in the order of drawing
    covariates: Sequence[str]
    inputs: Mapping[str, Sequence[str]]  # of each later variable
    treatments: Nodes
    conditions: Nodes
    notes: Sequence[str]


def plan_for(sample: Sample, query: Query, needs: Needs, auxiliary: Nodes) -> Scheme:
    """Refuse a variable that is needed and cannot be imputed. An `auxiliary` one is then only passed over."""
    model = sample.model
    graph = model.graph
    units = sample.rows
    times = time_columns(model)
    names = frozenset(needs.names) - times
    gaps_in = partial(_gaps, model, units, query, needs.imputable)
    for name in graph.sort(auxiliary):
        if not any(_obstacles(model, units, query, gaps_in(names | {name}), names | {name})):
            names |= {name}
    gaps = gaps_in(names)
    for obstacle in _obstacles(model, units, query, gaps, names):
        raise InputError(obstacle)

    last = frozenset().union(*(_after(model, name) for name in query.target)) if not model.waves else frozenset()
    is_later = graph.descendants(query.do + query.target) | last | model.waves.place_of.keys()
    covariates = sorted(names - is_later)
    later = sorted(graph.sort(names & is_later), key=lambda name: name in last)
    inputs = {}
    for place, name in enumerate(later):
        earlier = [*covariates, *(each for each in later[:place] if each not in model.ends)]
        inputs[name] = _allowed(model, name, earlier) if model.waves else earlier
    in_order = {name: gaps[name] for name in (*covariates, *later) if name in gaps}
    treatments = names.intersection(query.do) - model.ends
    notes = list(_unseen_notes(model, units, in_order, covariates, treatments))
    return Scheme(in_order, covariates, inputs, treatments, frozenset(query.given), notes)


def _allowed(model: CausalModel, name: str, earlier: Sequence[str]) -> list[str]:
    """Keep what the graph lets a variable depend on, and its own value one wave before."""
    graph = model.graph
    allowed = set(blanket(graph, name, graph.district_of[name])) if name in graph.district_of else set()
    if name in model.waves.place_of:
        series, wave = model.waves.place_of[name]
        allowed.update(model.waves.members(series)[max(wave - 1, 0) : wave])
    return [each for each in earlier if each in allowed]


def _gaps(model: CausalModel, units: Units, query: Query, at_least: Nodes, names: Nodes) -> dict[str, Mask]:
    """After the end of a record nothing is missing, so from the first end on a gap needs a later value."""
    ordered = model.graph.sort(names)
    first_end = next((place for place, name in enumerate(ordered) if name in model.ends), len(ordered))
    drawn = imputable(model, query, names) | at_least
    goes_on = np.zeros(len(units), bool)
    gaps = {}
    for place, name in reversed(list(enumerate(ordered))):
        is_known = units.complete([name])
        rows = ~is_known & (units.mass > 0) & (goes_on | (place < first_end))
        if name in drawn and rows.any():
            gaps[name] = rows
        goes_on = goes_on | is_known
    return gaps


def _obstacles(model: CausalModel, units: Units, query: Query, gaps: Mapping[str, Mask], names: Nodes) -> Iterator[str]:
    for name, rows in gaps.items():
        lacking = units.counts @ rows
        seen = units.counts @ units.complete([name])
        if seen < _LEAST_SHARE * (seen + lacking) or seen < min(_FEWEST_SEEN, 2 * lacking):
            yield (
                f"{name} is recorded for only {amount(seen)} of {counted(seen + lacking, 'unit')}, which is too few to "
                f"impute the rest. {_WAYS_OUT.format('it')}"
            )
    known = {name: units.complete([name]) for name in model.graph.sort(names - model.ends)}
    for one, other in combinations(known, 2) if not model.waves else ():
        if (one in gaps or other in gaps) and units.counts @ (known[one] & known[other]) < _FEWEST_TOGETHER:
            yield (
                f"{one} and {other} are {'hardly ever' if (known[one] & known[other]).any() else 'never'} recorded "
                "together, so the data cannot say how they are related, and an imputation would only guess. Leave one "
                "of them out of the analysis"
            )
    roles: list[Sequence[str]] = [
        (name,) for name in query.do + query.target if name in known and name not in model.event_times
    ]
    roles += product([name for name in query.do if name in known], [name for name in query.given if name in known])
    for name, group in _never_seen(model, units, gaps, roles):
        yield (
            f"{name} is never recorded where {group}, so the data cannot say what it is there. Leave it out of the "
            "analysis"
        )


def _never_seen(
    model: CausalModel, units: Units, gaps: Mapping[str, Mask], tables: Sequence[Sequence[str]]
) -> Iterator[tuple[str, str]]:
    """Yield each variable that is missing throughout a cell of one of some `tables`, by more than chance."""
    for others in (others for others in tables if not any(map(units.is_numeric, others))):
        cells = units.cells(others, model.sizes) + 1
        shape = [model.sizes[other] for other in others]
        for name in (name for name in gaps if name not in others):
            is_known = units.complete([name])
            seen, lacking = (
                np.bincount(cells, units.counts * rows, prod(shape) + 1) for rows in (is_known, gaps[name])
            )
            expected = lacking[1:] * seen.sum() / (seen.sum() + lacking.sum())
            for cell in np.flatnonzero((seen[1:] == 0) & (expected >= _EXPECTED)):
                states = zip(others, np.unravel_index(cell, shape), strict=True)
                yield name, " and ".join(f"{other}={model.states[other][state]}" for other, state in states)


def _unseen_notes(
    model: CausalModel, units: Units, gaps: Mapping[str, Mask], covariates: Sequence[str], treatments: Nodes
) -> Iterator[str]:
    unseen = list(_never_seen(model, units, gaps, [(name,) for name in covariates]))
    unseen = unseen or list(_never_seen(model, units, gaps, list(product(sorted(treatments), covariates))))
    if unseen:
        groups = listing((f"{name} where {group}" for name, group in unseen), 4, "or")
        yield (
            f"there is no value at all of {groups}, so those imputations are extrapolated from the other units, with "
            "an "
            "error that the confidence interval does not show. If a blank there means 'does not apply', give it a "
            "value "
            "with --define and coalesce()"
        )
