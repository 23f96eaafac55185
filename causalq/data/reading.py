"""One pass over a data source: from batches of cells to rows of states and numbers."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from causalq import progress
from causalq.data.batch import Batch, Coding, DataSource, Wanted, find_columns
from causalq.data.codes import ColumnCodes, MissingCodes
from causalq.data.numbers import COUNT, WEIGHT, Measured, NumberColumn
from causalq.data.omissions import Omissions, blank_rows
from causalq.data.repeats import RepeatedUnits, WholeRows
from causalq.data.selection import Selection
from causalq.data.slips import average_notes, complaint, count_notes, refuse_other_rows, subtotal_notes
from causalq.data.spelling import folded, identity, natural_order, trimmed
from causalq.data.states import MISSING, UNDECLARED, Column
from causalq.data.study import Account, Needs
from causalq.data.subsample import UncutRows
from causalq.data.survey.labels import labels_in, sampled_rows
from causalq.data.tally import Codes, Mask
from causalq.data.time.events import CauseColumn, EndColumn
from causalq.data.time.records import Records, blanks_after_notes, dropout_notes
from causalq.data.units import Units
from causalq.errors import InputError, LimitError
from causalq.model.causal_model import CausalModel
from causalq.model.table import Array
from causalq.words import listing, shown

_HALF_WAY = 1e6  # rows at which the progress bar is half full; a stream does not say how long it is


class KeptRows(NamedTuple):
    """These are the rows of a batch that are kept. A state has the number that it was given when it was first met."""

    size: int
    columns: dict[str, NDArray[Any]]
    counts: Array | None
    weights: Array | None
    sampled: pl.DataFrame | None  # the clusters and strata, if there are any; with strata, of rows left out too


class Reading:
    """A reading takes the columns that `needs` names, and those of `wanted.optional` for as long as it can."""

    def __init__(
        self,
        source: DataSource,
        model: CausalModel,
        needs: Needs,
        wanted: Wanted,
        selection: Selection,
        notes: list[str],
    ) -> None:
        study = selection.study
        needed = model.graph.sort(needs.names)
        query = needs.query
        self._source = source
        self._model = model
        self._study = study
        self.selection = selection
        self._needs = needs
        self._needed = needed
        self._imputes = study.missing == "impute" and bool(needs.imputable)
        self._imputed = needs.imputable if self._imputes else frozenset()
        self._offers_to_impute = bool(needs.imputable) and not self._imputes and "imputations" not in study.lacks
        self._offers_to_impute &= study.imputed is None
        self._outcomes, self._treatments = ((), ()) if query is None else (query.target, query.do)
        asked = () if query is None else query.target + query.do + query.given
        self.missing_codes = MissingCodes(study.na, source.titles, selection.codes_met)
        self._places = find_columns(source, wanted, study.design_columns, asked)
        self._of_series: dict[str, Column] = {}  # the waves of a series share their states
        self._records = Records(model.waves, needed, needs.imputable, self._imputes)
        self._columns = {name: self._column(name) for name in needed if not model.is_measured(name)}
        self._measured = {name: self._measured_column(name) for name in needed if model.is_measured(name)}
        self._optional = {
            name: self._measured_column(name) if name in model.cuts else self._column(name)
            for name in wanted.optional
            if name in self._places
        }
        self._numbers = {
            name: NumberColumn(self._places[name], kind, source.decimal_points, self._codes(name), self._coding(name))
            for name, kind in ((study.count, COUNT), (study.weights, WEIGHT))
            if name is not None
        }
        self._omissions = Omissions(source.is_typed_by_hand)
        self._uncut = UncutRows()
        self.uncut: Units | None = None
        self._repeats = RepeatedUnits(source.header, self._places, model, needs, study)
        self.whole_rows = WholeRows(source.header, (self._places[name] for name in needed))
        self.empty = list(needed)  # the variables that have had no value so far
        self.has_repeated_ids = False
        self._factors: list[str] = []
        self._rows = 0
        self._used_rows = 0  # without those that are kept, though they are complete for no table
        self.units = 0.0
        self.counts_in_doubt = False  # they may be sampling weights, on which tests would raise false alarms
        self.notes = notes

    def _coding(self, name: str) -> Coding:
        coding = self._source.codings.get(self._places[name], Coding())
        return replace(coding, order=coding.levels) if self._study.keeps_levels and coding.levels else coding

    def _codes(self, name: str) -> ColumnCodes:
        return self.missing_codes.of_column(self._places[name], self._coding(name))

    def _column(self, name: str) -> Column:
        waves = self._model.waves
        coding = self._coding(name)
        coding = replace(coding, is_categorical=True) if name in self._model.categorical else coding
        codes = self._codes(name)
        declared = self._model.declared.get(name)
        series = waves.series_of(name)
        if name in self._model.event_times:
            return CauseColumn(name, self._model.event_times[name], coding, codes)
        column = (
            EndColumn(series, waves, coding, codes) if name in waves.ends else Column(series, declared, coding, codes)
        )
        if name in self._needed and series != name and self._of_series.setdefault(series, column).declared == declared:
            return self._of_series[series]
        return column

    def _measured_column(self, name: str) -> Measured:
        cuts = self._model.cuts.get(name, ())
        states = self._model.states[name]
        points = self._source.decimal_points
        return Measured(self._places[name], points, self._codes(name), self._coding(name), cuts, states)

    @property
    def account(self) -> Account:
        account = self._omissions.account(self._used_rows, self.units)
        ends = {
            name: column.coded for name, column in self._columns.items() if isinstance(column, CauseColumn | EndColumn)
        }
        kept_missing = {**account.kept_missing, **self._records.broken_off}
        account = account._replace(filtered=self.selection.filtered, factors=self._factors)
        return account._replace(kept_missing=kept_missing, coded=ends, broken_off=self._records.units_broken_off)

    @property
    def sizes(self) -> dict[str, int]:
        """The number of states so far of each categorical variable."""
        columns = self._columns | self._measured | self._optional
        return {
            name: column.size if isinstance(column, Column) else len(column.cuts) + 1
            for name, column in columns.items()
            if name not in self._model.numeric
        }

    def __iter__(self) -> Iterator[KeptRows]:
        for batch in self._source:
            rows = self._take(batch)
            self._rows += rows.size
            if self._needs.most_rows is not None and self._rows > self._needs.most_rows:
                raise LimitError(
                    f"{self._source.place}there are over {self._needs.most_rows:,} rows, the limit for this method; "
                    "take a random sample of the units"
                )
            progress.report(f"Counting ({self._rows:,} rows)", self._rows / (self._rows + _HALF_WAY))
            yield rows

    def _take(self, batch: Batch) -> KeptRows:
        study = self._study
        for name, column in self._columns.items() if self._of_series else ():  # so that all know the same texts
            column.read(self._cells(batch, name))
        texts = {name: column.read(self._cells(batch, name)) for name, column in self._columns.items()}
        self._check_levels()
        values: dict[str, NDArray[Any]] = {name: self._columns[name].numbers.take(at) for name, at in texts.items()}
        raw = {name: column.read(batch) for name, column in self._measured.items()}
        values |= {name: each.states_of(raw[name]) if each.cuts else raw[name] for name, each in self._measured.items()}
        numbers = {name: column.read(batch) for name, column in self._numbers.items()}
        counts = None if study.count is None else numbers[study.count]
        labels = {name: self._labels(batch, name) for name in study.groupings.values()}
        missing_design: dict[str, Mask] = {name: np.isnan(column) for name, column in numbers.items()}
        if study.cluster is not None:
            missing_design[study.cluster] = labels[study.cluster].is_null().to_numpy()
        missing = self._missing_values(values, texts)
        if batch.frame.height:
            self.empty = [name for name in self.empty if name in missing and missing[name].all()]
        if not self._rows:
            self._check_for_a_cohort(values, missing)
        in_records = self._records.settle(batch, values, missing, counts) if self._needs.follows_records else False
        kept = self._kept(batch, missing, missing_design, counts)
        if self._offers_to_impute:
            of_covariates = (rows for name, rows in missing.items() if name in self._needs.imputable)
            self._omissions.add_imputable(batch, reduce(np.logical_or, of_covariates, in_records), counts)
        self._repeats.add(batch, kept)
        if study.count is None and study.id is None and study.cluster is None:
            self.whole_rows.add(batch, [raw[name] for name, each in self._measured.items() if not each.cuts], kept)
        self._refuse_undeclared(batch, texts, values, kept)
        refuse_other_rows(batch, self._columns, texts)
        if not self._rows:
            self._check_counts(batch, counts, values)
        rows = slice(None) if kept.all() else kept
        for name, column in self._columns.items():
            column.used(texts[name][rows])
            if rows is kept:
                column.left_out(values[name][~kept])
        weights = None if study.weights is None else numbers[study.weights][rows]
        if self._needs.uncut and kept.any():
            uncut = {name: (raw if name in self._needs.uncut else values)[name][rows] for name in values}
            self._uncut.add(uncut, None if counts is None else counts[rows], weights)
        values |= self._optional_states(batch, rows)
        self._source.expect(self._quickest_types())
        return KeptRows(
            size=int(kept.sum()),
            columns={name: column[rows] for name, column in values.items()},
            counts=None if counts is None else counts[rows],
            weights=weights,
            sampled=sampled_rows(batch, study, labels, counts, missing_design.values(), kept) if labels else None,
        )

    def _check_counts(self, batch: Batch, counts: Array | None, values: Mapping[str, NDArray[Any]]) -> None:
        variables = {folded(name) for name in self._model.full_graph.nodes}
        doubts = count_notes(batch, variables, self._study, counts)
        self.notes += [note for note in doubts if note not in self.notes]
        self.counts_in_doubt = counts is not None and bool(doubts)
        if counts is not None and not doubts:
            for name in self._outcomes if self._needs.of_means else ():
                numbers = values[name] if name in self._measured else self._columns[name].as_numbers(values[name])
                self.notes += [
                    note for note in average_notes(name, {**values, name: numbers}, counts) if note not in self.notes
                ]

    def _check_for_a_cohort(self, values: Mapping[str, NDArray[Any]], missing: Mapping[str, Mask]) -> None:
        model = self._model
        study = self._study
        if not study.keeps_missing and self._needs.tables:
            unset = {name: column for name, column in values.items() if name not in self._treatments}
            if model.waves:
                self.notes += dropout_notes(model.waves, unset, missing)
            else:
                self.notes += blanks_after_notes(model.graph, unset, missing)

    def _cells(self, batch: Batch, name: str) -> pl.Series:
        return batch.frame.to_series(self._places[name])

    def _quickest_types(self) -> dict[int, pl.DataType]:
        columns = self._columns | self._optional
        return {self._places[name]: column.quickest for name, column in columns.items() if isinstance(column, Column)}

    def _labels(self, batch: Batch, name: str) -> pl.Series:
        return labels_in(self._cells(batch, name), self._codes(name) if self._study.na else None)

    def _optional_states(self, batch: Batch, kept: Mask | slice) -> dict[str, Codes]:
        """Read the optional columns. A cell that is no state is missing, and a column of many values is given up."""
        states = {}
        for name, column in self._optional.items():
            if isinstance(column, Measured):
                with suppress(InputError):
                    states[name] = column.states_of(column.read(batch))
                continue
            texts = column.read(self._cells(batch, name))
            if not column.is_free_text and not column.too_fine():
                states[name] = np.maximum(column.numbers, MISSING).take(texts)
                if name in self._needs.spare:
                    column.used(texts[kept])
        self._optional = {name: self._optional[name] for name in states}
        return states

    def _check_levels(self, rows: float = np.inf) -> None:
        if misfits := [misfit for column in dict.fromkeys(self._columns.values()) if (misfit := column.too_fine(rows))]:
            raise InputError(
                self._source.place + complaint(misfits, self._needs.may_be_numeric(), self._needs.may_be_hidden)
            )

    def _missing_values(self, values: Mapping[str, NDArray[Any]], texts: Mapping[str, Codes]) -> dict[str, Mask]:
        """Mark the rows with a missing value, for each variable that has any."""
        missing = {}
        for name in self._needed:
            is_missing = np.isnan(values[name]) if name in self._model.numeric else values[name] == MISSING
            if not is_missing.any():
                continue
            missing[name] = is_missing
            if name in self._measured:
                continue
            known = self._columns[name].texts
            codes = self._codes(name)
            spellings = (trimmed(known[i]) for i in np.unique(texts[name][is_missing]) if i < len(known))
            self._omissions.spelt(self._columns[name].name, (text for text in spellings if text not in codes))
        return missing

    def _kept(
        self, batch: Batch, missing: dict[str, Mask], missing_design: dict[str, Mask], counts: Array | None
    ) -> Mask:
        lacking = np.zeros(batch.frame.height, np.int32)  # the number of missing values in each row
        for is_missing in missing.values():
            lacking += is_missing
        left_out = lacking == len(self._needed) if self._study.keeps_missing else lacking > 0
        for is_missing in missing_design.values():
            left_out |= is_missing
        remaining = {name: rows for name, rows in missing.items() if name not in self._imputed}
        unused = left_out | self._fit_no_table(remaining) if self._study.keeps_missing else left_out
        if unused.any():
            self._omissions.add(batch, missing | missing_design, unused, counts)
        if self._study.keeps_missing:
            self._omissions.add_kept_missing({name: is_missing & ~unused for name, is_missing in missing.items()})
        self._used_rows += len(unused) - int(unused.sum())
        self.units += len(unused) - int(unused.sum()) if counts is None else float(counts[~unused].sum())
        return ~left_out

    def _fit_no_table(self, missing: Mapping[str, Mask]) -> Mask:
        """Mark the rows whose missing values keep them out of every table, so that they bear on no estimate."""
        tables = [names for names in self._needs.tables if names]
        nobody = np.zeros((), bool)
        if not missing or not tables or self._needs.fills_missing:
            return nobody
        if not self._model.ends.isdisjoint(self._needed):  # a record needs all of its baseline
            tables = [tuple(missing)]
        times = {name: columns.times for name, columns in self._model.event_times.items()}
        with_times = ([*names, *(time for name in names for time in times.get(name, ()))] for names in tables)
        by_table = (reduce(np.logical_or, (missing.get(name, nobody) for name in names)) for names in with_times)
        return reduce(np.logical_and, by_table)

    def _refuse_undeclared(
        self, batch: Batch, texts: Mapping[str, Codes], values: Mapping[str, NDArray[Any]], kept: Mask
    ) -> None:
        for name, column in self._columns.items():
            if UNDECLARED in column.numbers and (wrong := (values[name] == UNDECLARED) & kept).any():
                row = int(wrong.argmax())
                raise InputError(batch.place(row) + column.undeclared(column.texts[texts[name][row]]))

    def finish(self) -> tuple[CausalModel, dict[str, Codes]]:
        """Return the model with the states that the data gave, and their final numbers. This completes `notes`."""
        self._check_levels(self._rows)
        if not self.units and not (self._rows and self._study.keeps_missing and self._omissions.rows):
            raise InputError(f"{self._source.place}{self._why_empty()}; there is nothing to fit")
        if self._study.count is not None:
            self.notes += subtotal_notes(self._columns)
        units = None if self._study.count is None else self.units
        self.notes += self._omissions.notes(self._used_rows, units, self._needs.fills_missing, self._imputed)
        self.notes += self._records.notes()
        self.notes += self.selection.notes(self._needs.query)
        repeats = list(self._repeats.notes())
        self.notes += repeats
        self.has_repeated_ids = bool(repeats)
        lost: dict[str, Sequence[str]] = {}
        declared = dict(self._model.declared)
        renumber = {}
        alphabetical = set(self._model.alphabetical)
        for name, column in self._columns.items():
            if not column.declared and not column.kept_states:
                raise InputError(f"{self._source.place}every row has a missing value in {name}")
            column.flag_for_missing = self._study.flag("missing", "available")
            final = column.states(self.notes, name in self._outcomes)
            declared[name] = final.labels
            renumber[name] = final.renumber
            if name not in self._model.declared or name in self._model.waves.events:
                declared[name] = column.as_asked(
                    final, self._needs.states_named.get(self._model.waves.series_of(name), ()), self.notes
                )
            alphabetical.update([name] * final.is_alphabetical)
            self._check_order_of_levels(name, final.labels)
            lost[name] = column.lost_states
            if self._needs.of_means and name in self._outcomes:
                self.notes += column.listed_code_notes()
        for name, measured in self._measured.items():
            self.notes += measured.notes(self._model.waves.series_of(name))
            if measured.cuts:
                renumber[name] = np.arange(len(measured.cuts) + 1)
        self.notes += [note for name, column in self._numbers.items() for note in column.notes(name)]
        self.notes += self.missing_codes.notes(has_counts_or_weights=bool(self._numbers))
        for name in self._optional.keys() & self._needs.spare:
            if isinstance(spare := self._optional[name], Column) and (spare.declared or spare.kept_states):
                declared[name], renumber[name], is_alphabetical = spare.states([], is_outcome=False)
                alphabetical.update([name] * is_alphabetical)
        self.uncut = self._uncut.units(renumber)
        self.notes[:] = dict.fromkeys(self.notes)
        labels = {self._model.waves.series_of(name): self._coding(name).title for name in self._needed}
        labels = {name: label for name, label in labels.items() if label} | dict(self._model.labels)
        fields = {"declared": declared, "alphabetical": frozenset(alphabetical), "lost": lost, "labels": labels}
        return self._model.changed(**fields, parameters=None), renumber

    def _check_order_of_levels(self, name: str, states: Sequence[str]) -> None:
        """Speak up where a factor's own order was not kept, and that turns a comparison round."""
        listed = list(map(identity, self._coding(name).levels))
        own = sorted(states, key=lambda state: listed.index(identity(state)) if identity(state) in listed else -1)
        if not listed or name in self._model.declared or name in self._model.event_times:
            return
        if self._study.keeps_levels:
            self._factors += [name] * (own != sorted(states, key=natural_order))
        elif own != list(states) and name in (*self._treatments, *self._outcomes):
            self.notes.append(
                f"column {shown(name)} lists its levels as {listing(own)}, but they were put in the order "
                f"{listing(states)}; to keep its own, list them under 'variables', or use 'causalq estimate'"
            )

    def _why_empty(self) -> str:
        if self.empty and self._omissions.rows:
            return f"every row has a missing value, since there is no value at all for {listing(self.empty, 4)}"
        if self._rows:
            return "every count is 0"
        if self._omissions.rows:
            return f"every row has a missing value, in {self._omissions.columns}"
        return "there are no rows"


class CaseReading(Reading):
    """Every case keeps its place, whatever it lacks; but blank rows at the end of a text or a sheet are dropped."""

    _blank_rows = 0

    def _check_counts(self, batch: Batch, counts: Array | None, values: Mapping[str, NDArray[Any]]) -> None:
        """Cases are not counted."""

    def _kept(
        self, batch: Batch, missing: dict[str, Mask], missing_design: dict[str, Mask], counts: Array | None
    ) -> Mask:
        self._is_blank = np.zeros(batch.frame.height, bool)
        if self._source.is_typed_by_hand and len(missing) == len(self._needed):
            self._is_blank = blank_rows(batch, np.all(list(missing.values()), axis=0))
        return np.ones(batch.frame.height, bool)

    def cases(self) -> Iterator[dict[str, Codes]]:
        for rows in self:
            (filled,) = np.nonzero(~self._is_blank)
            if len(filled):
                end = filled[-1] + 1
                fillers = {name: np.nan if name in self._model.numeric else MISSING for name in rows.columns}
                yield {
                    name: np.pad(column[:end], (self._blank_rows, 0), constant_values=fillers[name])
                    for name, column in rows.columns.items()
                }
                self._blank_rows = -int(end)
            self._blank_rows += rows.size
