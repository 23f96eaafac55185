"""Stream a data set into tallies, and account for every row that is left out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from causalq import progress
from causalq.data.batch import Batch, Coding, DataSource, Wanted, find_columns
from causalq.data.count_column import likely_count, read_counts
from causalq.data.omissions import Omissions
from causalq.data.options import DataOptions
from causalq.data.sources.opening import opened
from causalq.data.spelling import folded, identity, trimmed
from causalq.data.states import MISSING, UNDECLARED, Column
from causalq.data.subsample import Subsample
from causalq.data.tally import Codes, Mask, Tally
from causalq.errors import InputError
from causalq.model.causal_model import CausalModel
from causalq.model.table import Array
from causalq.words import shown

_TOTALS = ("total", "totals", "grand total", "sum")
_SUBTOTALS = (*_TOTALS, "subtotal", "all", "(all)", "overall")


class Counted(NamedTuple):
    model: CausalModel  # with the states that the data gave
    units: float
    notes: list[str]


def count_into(
    tallies: Sequence[Tally],
    data: DataOptions,
    model: CausalModel,
    also: Sequence[str] = (),
    outcomes: Sequence[str] = (),
    subsample: Subsample | None = None,
) -> Counted:
    """Fill `tallies`. Only their variables, and those of `also`, need columns and can leave a row out.

    The other variables of `subsample` are read if they have a column that can be read, and are passed over if not.
    """
    if data.count is not None and data.count in model.graph:
        raise InputError(f"{shown(data.count)} is a variable of the model, so it cannot be the count column")
    names = model.graph.sort({*also, *(name for tally in tallies for name in tally.names)})
    optional = model.graph.sort(set(subsample.names).difference(names)) if subsample else ()
    wanted = Wanted(names, [] if data.count is None else [data.count], optional)
    notes: list[str] = []
    with opened(data.source, data.sheet, wanted, notes) as source:
        reading = _Reading(source, model, wanted, data)
        for batch in source:
            codes, counts = reading.take(batch)
            sizes = {name: column.size for name, column in (reading.columns | reading.optional).items()}
            for tally in tallies:
                tally.add(codes, counts, sizes)
            if subsample:
                subsample.add(codes, counts, sizes)
    notes += reading.finish()
    states = {name: column.states(notes, name in outcomes) for name, column in reading.columns.items()}
    declared = {**model.declared, **{name: found.labels for name, found in states.items()}}
    model = model.changed(declared=declared, parameters=None)
    for tally in tallies:
        tally.finish({name: states[name].renumber for name in tally.names}, model.sizes)
    return Counted(model, reading.units, notes)


class _Reading:
    def __init__(self, source: DataSource, model: CausalModel, wanted: Wanted, data: DataOptions) -> None:
        self.source, self.count = source, data.count
        self.na = {identity(code) for code in data.na}
        self.places = find_columns(source, wanted, dict.fromkeys(wanted.numbers, "--count"))

        def column(name: str) -> Column:
            return Column(name, model.declared.get(name), source.codings.get(self.places[name], Coding()), self.na)

        self.columns = {name: column(name) for name in wanted.states}
        self.optional = {name: column(name) for name in wanted.optional if name in self.places}
        self.variables = {folded(name) for name in model.full_graph.nodes}
        self.rows = 0
        self.units = 0.0
        self.omissions = Omissions()
        self.notes: dict[str, None] = {}

    def take(self, batch: Batch) -> tuple[dict[str, Codes], Array | None]:
        """The state numbers and the counts of a batch's complete rows."""
        places = {name: column.read(batch.frame.to_series(self.places[name])) for name, column in self.columns.items()}
        self._check_levels()
        codes = {name: self.columns[name].numbers.take(found) for name, found in places.items()}
        counts = self._counts(batch)
        kept = self._complete(batch, places, codes, counts)
        self._refuse_undeclared(batch, places, codes, kept)
        self._refuse_other_rows(batch, places)
        rows = slice(None) if kept.all() else kept
        for name, column in self.columns.items():
            column.used(places[name][rows])
        codes |= self._optional_codes(batch)
        columns = self.columns | self.optional
        self.source.expect({self.places[name]: column.quickest for name, column in columns.items()})
        self.rows += int(kept.sum())
        self.units += float(kept.sum() if counts is None else counts[rows].sum())
        progress.report(f"Counting ({self.rows:,} rows)", self.rows / (self.rows + 1e6))
        return {name: numbers[rows] for name, numbers in codes.items()}, None if counts is None else counts[rows]

    def _note(self, text: str) -> None:
        self.notes[text] = None

    def _counts(self, batch: Batch) -> Array | None:
        if self.count is None:
            if not self.rows and (title := likely_count(batch, self.variables)):
                self._note(
                    f"column {shown(title)} looks like counts, but each row was taken as one unit; "
                    "if it is, add --count"
                )
            return None
        counts = read_counts(batch, self.places[self.count], self.source.comma_separated, self.na)
        if np.any(counts % 1 > 0):
            self._note(
                "some counts are not whole numbers; errors and tests treat them as counts, not as survey weights"
            )
        return counts

    def _optional_codes(self, batch: Batch) -> dict[str, Codes]:
        """A cell that is no state is a gap here, and a column that is not categorical is given up."""
        codes = {}
        for name, column in list(self.optional.items()):
            cells = batch.frame.to_series(self.places[name])
            places = column.read(cells)
            if column.too_fine() or column.has_too_many_texts:
                del self.optional[name]
            else:
                codes[name] = np.maximum(column.numbers, MISSING).take(places)
        return codes

    def _check_levels(self, rows: float = np.inf) -> None:
        for column in self.columns.values():
            if complaint := column.too_fine(rows):
                raise InputError(self.source.place + complaint)

    def _complete(self, batch: Batch, places: dict[str, Codes], codes: dict[str, Codes], counts: Array | None) -> Mask:
        gaps = {name: numbers == MISSING for name, numbers in codes.items() if numbers.min(initial=0) < 0}
        for name, gap in gaps.items():
            texts = self.columns[name].texts
            spellings = (trimmed(texts[i]) for i in np.unique(places[name][gap]) if i < len(texts))
            self.omissions.spelt(text for text in spellings if identity(text) not in self.na)
        if self.count is not None and counts is not None:
            gaps[self.count] = np.isnan(counts)
        incomplete = np.zeros(batch.frame.height, bool)
        for gap in gaps.values():
            incomplete |= gap
        if incomplete.any():
            self.omissions.add(batch, gaps, incomplete, counts)
        return ~incomplete

    def _refuse_undeclared(self, batch: Batch, places: dict[str, Codes], codes: dict[str, Codes], kept: Mask) -> None:
        for name, column in self.columns.items():
            if UNDECLARED in column.numbers and (wrong := (codes[name] == UNDECLARED) & kept).any():
                row = int(wrong.argmax())
                raise InputError(batch.place(row) + column.undeclared(column.texts[places[name][row]]))

    def _refuse_other_rows(self, batch: Batch, places: dict[str, Codes]) -> None:
        """A repeated header, or a row of totals, would otherwise pass for a row of new states."""
        if len(self.columns) < 2 or any(column.declared for column in self.columns.values()):
            return
        words: dict[str, Mapping[str, Sequence[str]]] = {
            "repeats the header": {name: (folded(name),) for name in self.columns},
            "holds totals": dict.fromkeys(self.columns, _TOTALS),
        }
        for fault, suspects in words.items():
            rows = np.ones(batch.frame.height, bool)
            for name, column in self.columns.items():
                rows &= np.isin(
                    places[name], [i for i, text in enumerate(column.texts) if folded(text) in suspects[name]]
                )
                if not rows.any():
                    break
            else:
                raise InputError(
                    f"{batch.place(int(rows.argmax()))}this row {fault}; remove it, or, if these are states, list "
                    "them under 'variables'"
                )

    def finish(self) -> list[str]:
        self._check_levels(self.rows)
        if not self.units:
            raise InputError(f"{self.source.place}{self._why_empty()}; there is nothing to fit")
        if self.count is not None:
            self._note_subtotals()
        if self.omissions.rows:
            self._note(self.omissions.note(self.rows, None if self.count is None else self.units))
        return list(self.notes)

    def _why_empty(self) -> str:
        if self.rows:
            return "every count is 0"
        if self.omissions.rows:
            return f"every row has a missing value, in {self.omissions.columns}"
        return "there are no rows"

    def _note_subtotals(self) -> None:
        for name, column in self.columns.items():
            for text in column.kept_texts():
                if not column.declared and folded(text) in _SUBTOTALS:
                    self._note(
                        f"in column {shown(name)}, {shown(trimmed(text))} was taken as a state; if its rows are totals "
                        "of others, their units were counted twice, so remove them"
                    )
