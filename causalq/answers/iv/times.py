"""Turn the time to an event into outcomes that an instrument can take: a pseudo-outcome for each time.

Their hazards are given the instruments, the treatment taken and the covariates, so censoring may depend on all of
those. A pseudo-outcome then has the mean of the uncensored outcome given them, which is all that the stages use.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from causalq.answers.iv.stages import Setup
from causalq.answers.iv.subgroups import members
from causalq.checks.follow_up import follow_up_of
from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY
from causalq.model.frozen import FrozenMap
from causalq.model.labels import NO_STATES, Cell, Regime
from causalq.model.numeric import Numeric
from causalq.model.query import Query
from causalq.model.regression import Factor, distinct, main_effects
from causalq.model.time.queries import Rolled
from causalq.notes import Note, texts_of
from causalq.pipeline.analysis import Analysis, with_times
from causalq.pipeline.curves import horizons_of
from causalq.pipeline.regimes import Regimes
from causalq.results.sheet import time_in
from causalq.words import counted

_FEW_EVENTS = 10
_SOME = 0.1  # of an instrument's arm; fewer units with one treatment cannot move its risk by much
_ROUNDING = 1e-9


class Response(NamedTuple):
    """This is one outcome for the stages, in the target's column. Its `target` has no state if it is for a mean."""

    analysis: Analysis | None  # None if no unit has had the event
    target: Cell
    time: float | None = None


def of_the_hazards(setup: Setup, analysis: Analysis, method: str) -> Analysis:
    """Ask about the event in a graph in which it depends on the instruments, the treatment and the covariates."""
    x, y, (instruments, covariates, _), _ = setup
    model = analysis.with_states
    shown = analysis.request.shown
    inputs = [*covariates, *instruments, x]
    graph = Graph([*inputs, y, model.event_times[y].time], [(name, y) for name in inputs])
    is_binary = setup.is_binary(model)
    formulas = {}
    if y in model.regressions or method == "regression":
        own = model.regressions.get(y, main_effects(y, covariates))
        crossed = [(Factor(instruments[0]), Factor(x))] * is_binary  # each pair of states mixes other kinds of unit
        formulas[y] = replace(own, terms=distinct([*own.terms, *main_effects(y, (*instruments, x)).terms, *crossed]))
    scales = {name: scale for name, scale in model.scales.items() if name in graph}
    at = FrozenMap({name: state for name, state in shown.at.items() if name == y})
    query = Query((y,), (*instruments, x) if is_binary else (x,), (), at)
    return analysis.but(
        model=model.changed(full_graph=graph, latent=NOBODY, regressions=formulas, scales=scales),
        query=query,
        rolled=Rolled(replace(query, times=shown.times), {}),
        method=method,
    )


def follow_up(hazards: Analysis) -> tuple[dict[str, Any], list[str]]:
    """Return a result's fields on the follow-up, and a note if few remain at risk in some arm and treatment."""
    sample = hazards.sample
    assert sample is not None
    do = hazards.request.query.do
    arms = []
    for states in product(*(sample.model.states[name] for name in do)):
        cell = dict(zip(do, states, strict=True))
        if members(sample, cell).sum() > _SOME * members(sample, {name: cell[name] for name in do[:-1]}).sum():
            arms.append(Regime(FrozenMap(cell)))
    fields, notes = follow_up_of(hazards, Regimes(arms or [Regime()], len(arms)))
    return fields, [note for note in notes if note.startswith("few units")]  # the other is about one arm's own interval


def responses_over_time(setup: Setup, analysis: Analysis, method: str, notes: list[str]) -> Iterator[Response]:
    """Yield the pseudo-outcomes of each time as a numeric target: for each cause that is asked for, and the mean."""
    sample = analysis.sample
    assert sample is not None
    y = setup.target
    model = sample.model
    with_times(sample, analysis.request)  # refuses a time to which no unit of a subgroup is followed
    hazards = of_the_hazards(setup, analysis, method)
    of_the_fit: list[Note] = []
    for parts in horizons_of(hazards, of_the_fit):
        for part in parts:
            assert part.sample is not None and part.horizon is not None
            units = part.sample.rows
            column = np.where(units.complete([y]), units.columns[y], np.nan)
            target = NO_STATES
            if not part.request.means:
                first, second = part.with_states.states[y]
                target = FrozenMap({y: part.request.query.at.get(y, second)})
                column = 1 - column if target[y] == first else column
            if np.nanstd(column) <= _ROUNDING * np.nanmax(np.abs(column)):
                yield Response(None, target, time_in(part.horizon))
                continue
            declared = {name: states for name, states in model.declared.items() if name != y}
            scales = {**model.scales, y: Numeric().fitted_to(y, column)}
            plain = model.changed(declared=declared, scales=scales, event_times={})
            own = sample._replace(model=plain, units=replace(units, columns={**units.columns, y: column}))
            yield Response(analysis._replace(sample=own), target, time_in(part.horizon))
    notes += [*texts_of(of_the_fit), *follow_up(hazards)[1], *_few_events(hazards)]


def _few_events(hazards: Analysis) -> list[str]:
    """Count the events of the cause that is asked for, or else of the rarest one."""
    assert hazards.sample is not None
    model = hazards.sample.model
    units = hazards.sample.rows
    query = hazards.request.shown
    (y,) = query.target
    cause = model.state_index(y, query.at[y]) if y in query.at else None
    notes = {}  # the last of each kind
    for time in query.times:
        rows = units.complete([y]) & (units.columns[model.event_times[y].time] <= time_in(time))
        counts = np.bincount(units.columns[y][rows], units.counts[rows], model.sizes[y])
        events = counts[1:].min() if cause is None else counts[cause] if cause else counts[1:].sum()
        if not events:
            notes["none"] = f"there is no event by time {time}, so the effect is undefined up to then"
        elif events < _FEW_EVENTS:
            notes["few"] = (
                f"the data have only {counted(events, 'event')} by time {time}; up to then, do not trust the "
                "confidence intervals"
            )
    return list(notes.values())
