"""Stream a data set into tallies, and account for every row that is left out."""

from __future__ import annotations

import io
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from causalq import progress
from causalq.errors import InputError
from causalq.fitting.counts import Codes, Mask, Tally
from causalq.formats import streams
from causalq.formats.data import delimited, tabular
from causalq.formats.data.batch import Batch, find_columns, folded, tidy
from causalq.formats.data.states import MISSING, UNDECLARED, Column
from causalq.formats.data.weights import likely_count, read_counts
from causalq.model.causal_model import CausalModel
from causalq.model.table import Array
from causalq.words import counted, listing, shown

_TOTALS = ("total", "totals", "grand total", "sum")


@dataclass(frozen=True)
class Data:
    """A file or a frame, with the name of its count column and of its sheet."""

    source: Any
    count: str | None = None
    sheet: str | None = None


class Counted(NamedTuple):
    model: CausalModel  # with the states that the data gave
    units: float
    notes: list[str]


def count_into(
    tallies: Sequence[Tally], data: Data, model: CausalModel, also: Sequence[str] = (), outcomes: Sequence[str] = ()
) -> Counted:
    """Fill `tallies`. Only their variables, and those of `also`, need columns and can leave a row out."""
    data = replace(
        data,
        count=None if data.count is None else str(data.count),
        sheet=None if data.sheet is None else str(data.sheet),
    )
    names = model.graph.sort({*also, *(name for tally in tallies for name in tally.names)})
    if data.count is not None and data.count in model.graph:
        raise InputError(f"{shown(data.count)} is a variable of the model, so it cannot be the count column")
    wanted, notes = [*names, *([] if data.count is None else [data.count])], list[str]()
    with _opened(data, wanted, notes) as source:
        reading = _Reading(
            source, model, names, find_columns(source.header, wanted, source.place, data.count), data.count
        )
        for batch in source:
            codes, weights = reading.take(batch)
            sizes = {name: column.size for name, column in reading.columns.items()}
            for tally in tallies:
                tally.add(codes, weights, sizes)
    notes += reading.finish()
    states = {name: column.states(notes, name in outcomes) for name, column in reading.columns.items()}
    declared = {**model.declared, **{name: labels for name, (labels, _) in states.items()}}
    model = model.changed(declared=declared, parameters=None)
    for tally in tallies:
        tally.finish({name: states[name][1] for name in tally.names}, model.sizes)
    return Counted(model, reading.units, notes)


@contextmanager
def _opened(data: Data, wanted: Sequence[str], notes: list[str]) -> Iterator[delimited.Delimited | tabular.Tabular]:
    if not isinstance(data.source, str | os.PathLike):
        yield tabular.from_frame(data.source)
        return
    name = streams.label(data.source)
    with streams.opened(data.source) as stream:
        start = stream.read(delimited.FIRST_PIECE)
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            yield tabular.from_workbook(start + stream.read(), name, data.sheet, wanted)
        elif data.sheet is not None:
            raise InputError(f"{name}: this is not a workbook, so it has no sheets; leave out --sheet")
        elif start.startswith(b"PAR1") and b"\0" in start:
            on_disk = isinstance(stream, io.BufferedReader) and os.path.isfile(name)
            yield tabular.from_parquet(
                os.path.abspath(name) if on_disk else io.BytesIO(start + stream.read()), name, wanted
            )
        else:
            yield delimited.Delimited(start, stream, name, wanted, notes)


class _Reading:
    def __init__(
        self,
        source: delimited.Delimited | tabular.Tabular,
        model: CausalModel,
        names: Sequence[str],
        places: dict[str, int],
        count: str | None,
    ) -> None:
        self.source, self.places, self.count = source, places, count
        orders = source.orders if isinstance(source, tabular.Tabular) else {}
        self.columns = {name: Column(name, model.declared.get(name), orders.get(places[name], ())) for name in names}
        self.variables = {folded(name) for name in model.full_graph.nodes}
        self.rows = self.left_out = 0
        self.units = 0.0
        self.gaps: Counter[str] = Counter()
        self.gap_words: dict[str, None] = {}
        self.notes: dict[str, None] = {}

    def take(self, batch: Batch) -> tuple[dict[str, Codes], Array | None]:
        """The state numbers and the counts of a batch's complete rows."""
        if self.count is None and not self.rows and (title := likely_count(batch, self.variables)):
            self.notes[
                f"column {shown(title)} looks like counts, but each row was taken as one unit; if it is, add --count"
            ] = None
        texts = {name: column.read(batch.frame.to_series(self.places[name])) for name, column in self.columns.items()}
        self._check_levels()
        codes = {name: self.columns[name].numbers.take(places) for name, places in texts.items()}
        gaps = {name: numbers == MISSING for name, numbers in codes.items() if numbers.min(initial=0) < 0}
        source, weights = self.source, None
        if self.count is not None:
            commas = isinstance(source, delimited.Delimited) and source.separator == ","
            weights = read_counts(batch, self.places[self.count], commas)
            gaps[self.count] = np.isnan(weights)
        kept = self._complete(batch, gaps, texts)
        for name in gaps.keys() & codes.keys():
            if (wrong := (codes[name] == UNDECLARED) & kept).any():
                column, row = self.columns[name], int(wrong.argmax())
                raise InputError(batch.place(row) + column.undeclared(column.texts[texts[name][row]]))
        self._refuse_other_rows(batch, texts)
        rows = slice(None) if kept.all() else kept
        for name, column in self.columns.items():
            column.used(texts[name][rows])
        if isinstance(source, delimited.Delimited):
            source.vocabulary = {self.places[name]: column.quickest for name, column in self.columns.items()}
        self.rows += int(kept.sum())
        self.units += float(kept.sum() if weights is None else weights[rows].sum())
        if weights is not None and np.any(weights[rows] % 1):
            self.notes[
                "some counts are not whole numbers; errors and tests treat them as counts, not as survey weights"
            ] = None
        progress.report(f"Counting ({self.rows:,} rows)", self.rows / (self.rows + 1e6))
        return {name: numbers[rows] for name, numbers in codes.items()}, None if weights is None else weights[rows]

    def _check_levels(self, rows: float = np.inf) -> None:
        for column in self.columns.values():
            if complaint := column.too_fine(rows):
                raise InputError(self.source.place + complaint)

    def _complete(self, batch: Batch, gaps: dict[str, Mask], texts: dict[str, Codes]) -> Mask:
        incomplete = np.zeros(batch.frame.height, bool)
        for gap in gaps.values():
            incomplete |= gap
        if incomplete.any():
            filled = pl.any_horizontal(pl.all().cast(pl.String).str.strip_chars(" \t\xa0\x1a").fill_null("") != "")
            lost = incomplete.copy()
            if len(batch.header) > 1:  # with one column, a blank row is a missing value
                lost[incomplete] = batch.frame.filter(incomplete).select(filled).to_series().to_numpy()
            self.left_out += int(lost.sum())
            self.gaps.update({name: int((gap & lost).sum()) for name, gap in gaps.items()})
            for name in (name for name in gaps if name in texts):
                known = self.columns[name].texts
                words = (tidy(known[i]) for i in np.unique(texts[name][gaps[name]]) if i < len(known))
                self.gap_words |= dict.fromkeys(filter(None, words))
        return ~incomplete

    def _refuse_other_rows(self, batch: Batch, texts: dict[str, Codes]) -> None:
        """A repeated header, or a row of totals, would otherwise pass for a row of new states."""
        for what, words in (("repeats the header", ()), ("holds totals", _TOTALS)):
            suspect = np.full(batch.frame.height, len(self.columns) > 1)
            for name, column in self.columns.items():
                own = [i for i, text in enumerate(column.texts) if folded(text) in (words or (folded(name),))]
                suspect &= np.isin(texts[name], own) if own and not column.declared else False
                if not suspect.any():
                    break
            else:
                raise InputError(
                    f"{batch.place(int(suspect.argmax()))}this row {what}; remove it, or, if these are states, list "
                    "them under 'variables'"
                )

    def finish(self) -> list[str]:
        self._check_levels(self.rows)
        columns = listing(f"{name} ({number:,})" for name, number in self.gaps.most_common() if number)
        if not self.units:
            why = (
                f"every row has a missing value, in {columns}"
                if self.left_out and not self.rows
                else "there are no rows"
            )
            raise InputError(
                f"{self.source.place}{why if not self.rows else 'every count is 0'}; there is nothing to fit"
            )
        notes = list(self.notes)
        if self.left_out:
            words = listing(map(shown, self.gap_words))
            notes.append(
                f"{self.left_out:,} of {counted(self.rows + self.left_out, 'row')} left out for missing values, in "
                f"{columns}"
                + (f". Taken as missing: {words}; to keep one as a state, list it under 'variables'" if words else "")
            )
        return notes
