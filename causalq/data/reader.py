"""Read a data set into a sample: as a stream into tallies, or whole, as units."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from causalq.data.batch import Wanted
from causalq.data.reading import CaseReading, Reading
from causalq.data.repeats import copied_row_notes
from causalq.data.replication import Replication, replication_of
from causalq.data.selection import Selection
from causalq.data.study import Needs, Sample, Study
from causalq.data.subsample import Subsample
from causalq.data.survey.labels import design_of
from causalq.data.tally import Tally
from causalq.data.time.wide import opened_for
from causalq.data.units import Units, gathered, units_of
from causalq.errors import InputError
from causalq.model.causal_model import CausalModel
from causalq.model.query import Query
from causalq.words import listing, shown


def read_sample(study: Study, model: CausalModel, needs: Needs) -> Sample:
    if timed := model.graph.sort(needs.names & model.ends.union(model.event_times)):
        if not needs.follows_records:
            raise InputError(
                f"{model.place}{timed[0]} ends a unit's record, so the data have no whole table of it; only 'eid', "
                "'mediate', 'sensitivity' and 'report' can take that, for an effect that the graph identifies"
            )
        needs = needs._replace(tested=(), as_counts=False)
    subsample = Subsample(needs.tested)
    replication = Replication()
    measure = None
    if needs.as_counts and study.is_simple:
        # A bootstrap redraws whole rows, so it needs the joint table.
        tables = needs.tables if study.bootstrap is None else [model.graph.sort(set().union(*needs.tables))]
        tallies = {names: Tally(names) for names in tables}
        reading, model = _stream(study, model, needs, list(tallies.values()), subsample)
        units = None if study.bootstrap is None else units_of(tallies[tables[0]])
    else:
        tallies = {}
        reading, model, units = _gather(study, model, needs, subsample)
        to_be_filled = needs.imputable.difference(reading.empty) if study.missing == "impute" else frozenset()
        at_hand = [
            own if units.complete(own).any() else [v for v in own if v not in to_be_filled] for own in needs.tables
        ]
        for names in at_hand:
            if reading.empty and not units.complete(names).any():
                raise InputError(
                    f"the data have no value at all for {listing(reading.empty, 4)}; fill that in, or take it out of "
                    "the model"
                )
            units.require_complete(names)
        if needs.query is not None and needs.tables:
            targets = model.numeric.intersection(needs.query.target)
            scales = {name: model.scales[name].fitted_to(name, units.columns[name]) for name in targets}
            model = model.changed(scales={**model.scales, **scales})
            measure = partial(replication_of, model, needs.query, tables=needs.tables)
            replication = replication_of(model, needs.query, units, at_hand)
    account = reading.account
    notes = reading.notes
    sample = Sample(model, units, tallies, subsample, replication, study.is_simple, account, notes, reading.uncut)
    return sample._replace(measure=measure)


def _stream(
    study: Study, model: CausalModel, needs: Needs, tallies: Sequence[Tally], subsample: Subsample
) -> tuple[Reading, CausalModel]:
    with _reading(study, model, needs) as reading:
        for rows in reading:
            sizes = reading.sizes
            for tally in tallies:
                tally.add(rows.columns, rows.counts, sizes)
            if not reading.counts_in_doubt:
                subsample.add(rows.columns, rows.counts, sizes)
    model, renumber = reading.finish()
    for tally in tallies:
        tally.finish(renumber, model.sizes)
    return reading, model


def _gather(study: Study, model: CausalModel, needs: Needs, subsample: Subsample) -> tuple[Reading, CausalModel, Units]:
    with _reading(study, model, needs) as reading:
        pieces = list(reading)
    model, renumber = reading.finish()
    columns = {name: np.concatenate([rows.columns[name] for rows in pieces]) for name in pieces[-1].columns}
    for name, numbers in renumber.items():
        columns[name] = np.array([*numbers, -1], np.int16)[columns[name]]
    sizes = reading.sizes | {name: model.sizes[name] for name in renumber}
    counts = np.concatenate([np.ones(rows.size) if rows.counts is None else rows.counts for rows in pieces])
    of_pieces = [rows.weights for rows in pieces if rows.weights is not None]
    weights = np.concatenate(of_pieces) if of_pieces else None
    if weights is not None and not counts @ weights:
        raise InputError(f"every weight in column {shown(study.weights)} is 0; there is nothing to fit")
    sampled = [rows.sampled for rows in pieces if rows.sampled is not None]
    clusters, strata = design_of(study, [*sampled, *reading.selection.outside()], reading.notes)
    units = gathered(columns, sizes, counts, weights, clusters, strata)
    if in_reserve := set(needs.spare).difference(needs.names, needs.tested).intersection(units.columns):
        units = replace(units, as_read={name: own for name, own in units.columns.items() if name not in in_reserve})
    if study.count is None and study.id is None and not (reading.has_repeated_ids or reading.whole_rows.are_told_apart):
        reading.notes += copied_row_notes(units)
    if study.weights is not None or study.groupings:
        subsample.design = units
    if not reading.counts_in_doubt:
        subsample.add({name: units.columns[name] for name in sizes}, units.simple_sample(), sizes)
    return reading, model, units


@contextmanager
def case_reading(study: Study, model: CausalModel, query: Query, names: Sequence[str]) -> Iterator[CaseReading]:
    """Open a file of cases, whose columns have the model's own states."""
    model = model.changed(declared=model.states, define=(), where=())
    with _reading(study, model, Needs(also=names, query=query), CaseReading) as reading:
        assert isinstance(reading, CaseReading)
        yield reading


@contextmanager
def _reading(study: Study, model: CausalModel, needs: Needs, kind: type[Reading] = Reading) -> Iterator[Reading]:
    numbers = [column for column in (study.count, study.weights) if column is not None]
    for column in numbers:
        if column in model.graph:
            flag = study.design_columns[column]
            raise InputError(f"{shown(column)} is a variable of the model, so it cannot go with {flag}")
    if len(study.design_columns) < len(numbers) + len(study.groupings):
        raise InputError("--count, --weights, --cluster and --strata each need a column of their own")
    needed = model.graph.sort(needs.names)
    measured = [name for name in needed if model.is_measured(name)]
    texts = [name for name in needed if name not in measured]
    texts += [column for column in study.groupings.values() if column not in needed]
    others = model.graph.sort({*needs.tested, *needs.spare}.difference(needed, model.numeric, model.event_times))
    wanted = Wanted(texts, [*measured, *numbers], others)
    notes = list[str]()
    selection = Selection(model, study)
    with opened_for(model, selection, wanted, notes, () if needs.query is None else needs.query.do) as source:
        yield kind(source, model, needs, wanted, selection, notes)
