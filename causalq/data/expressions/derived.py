"""Give a source of data its defined columns, and keep the rows that its filters choose, one batch at a time."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from causalq.data.batch import Batch, Coding, DataSource, candidate_columns
from causalq.data.codes import MissingCodes, no_codes
from causalq.data.expressions.cells import Cells
from causalq.data.expressions.syntax import Expression, Node
from causalq.data.expressions.values import Evaluation, Value, as_cells
from causalq.data.numbers import COUNT, Measured, NumberColumn
from causalq.data.omissions import blank_rows
from causalq.data.selection import Selection
from causalq.data.spelling import folded, trimmed
from causalq.data.survey.labels import labels_in
from causalq.errors import InputError
from causalq.words import choices, counted, listing, sentence, shown

_MOST_LISTED = 200  # texts of a column, among which one that was not found may have a near match


class DerivedSource(DataSource):
    """The file's columns keep their places, and new ones follow them."""

    def __init__(
        self,
        source: DataSource,
        selection: Selection,
        definitions: Sequence[tuple[str, Expression]],
        filters: Sequence[Expression],
        notes: list[str],
    ) -> None:
        self._source = source
        self._selection = selection
        self._notes = notes
        self.place = source.place
        self.decimal_points = source.decimal_points
        self.header = header = list(source.header)
        self.codings = codings = dict(source.codings)
        self._codes = MissingCodes(selection.study.na, source.titles, selection.codes_met)
        self._cells: dict[int, Cells] = {}
        self._labelled: dict[Expression, Cells] = {}
        self._definitions: list[tuple[int, Expression, dict[str, int]]] = []
        for name, expression in definitions:
            places = self._places(expression)
            same = candidate_columns(header, [name])[name]
            place = same[0] if same else len(header)
            header[place : place + 1] = [name]
            codings[place] = replace(self._passed_on(expression.root, places), is_defined=True)
            self._definitions.append((place, expression, places))
            if codings[place].labels:  # later expressions read it as a file's column, by its codes or its labels
                self._labelled[expression] = Cells(place, True, no_codes(), codings[place])
        self._filters = [(expression, self._places(expression)) for expression in filters]
        self._expressions = [*(expression for _, expression in definitions), *filters]
        self._doubts: Counter[tuple[str, str]] = Counter()
        self._searches: dict[tuple[str, str], dict[str, None] | None] = {}  # the texts seen, or None once it is found
        self._of_kept_rows: dict[Cells, Measured] = {}
        selection.filtered_by = self._names_behind_filters()

    @property
    def titles(self) -> Sequence[str]:
        """A code that names a column of the file applies to its cells, and not to its new values."""
        redefined = {place for place, _, _ in self._definitions if place < len(self._source.header)}
        return ["" if place in redefined else title for place, title in enumerate(self.header)]

    def _places(self, expression: Expression) -> dict[str, int]:
        places = {}
        for node in expression.columns:
            found = candidate_columns(self.header, [node.word])[node.word]
            if node.may_be_text and node.word not in map(trimmed, self.header):
                continue
            if len(found) != 1:
                raise expression.error(node.start, self._no_column(node, found))
            place = places[node.word] = found[0]
            if place not in self._cells and not self.codings.get(place, Coding()).is_defined:
                coding = self._source.codings.get(place, Coding())
                self._cells[place] = Cells(place, self.decimal_points, self._codes.of_column(place, coding), coding)
        return places

    def _passed_on(self, node: Node, places: Mapping[str, int]) -> Coding:
        """Return the labels and levels of the one column whose values a definition chooses among, if there is one."""
        parts = [part for part in _choices_in(node) if part.form not in ("number", "constant")]
        chosen = {places.get(part.word, -1) if part.form == "column" else -1 for part in parts}
        coding = self.codings.get(chosen.pop(), Coding()) if len(chosen) == 1 else Coding()
        return coding if node.form == "column" else replace(coding, title="")

    def _no_column(self, node: Node, found: Sequence[int]) -> str:
        if found:
            return f"columns {listing(str(i + 1) for i in found)} could each be {shown(node.word)}; rename all but one"
        if node.word in ("NA", "NaN", "nan", "None", "np.nan", "pd.NA"):
            return "for a missing value write null, and test for one with 'is null' or 'is not null'"
        known = choices(node.word, [trimmed(title) for title in self.header if title.strip()], "columns")
        return f"there is no column {shown(node.word)}; {sentence(known)} A text needs single quotes"

    def _names_behind_filters(self) -> set[str]:
        """Return the columns whose values, and not only whose presence, decide which rows are kept."""
        behind = set[int]()
        for expression, places in self._filters:
            tested = {id(node.parts[0]) for node in expression.root.walk() if node.word == "is null" and node.parts}
            behind.update(places[n.word] for n in expression.columns if n.word in places and id(n) not in tested)
        for place, _, places in reversed(self._definitions):
            behind.update(places.values() if place in behind else ())
        for place, _, places in self._definitions:  # to choose by days is to choose by years
            behind.update([place] if len(set(places.values())) == 1 and behind.issuperset(places.values()) else ())
        return {folded(self.header[place]) for place in behind}

    def __iter__(self) -> Iterator[Batch]:
        read = kept = unknown = 0
        for batch in self._source:
            if self._source.is_typed_by_hand:
                first = batch.frame.to_series(0).cast(pl.String).str.strip_chars(" \t\xa0\x1a").fill_null("")
                batch = _only(batch, ~pl.Series(blank_rows(batch, (first == "").to_numpy())))
            if not batch.frame.height:
                continue
            batch, holds = self._computed(batch)
            read += len(holds)
            kept += int(holds.sum())
            unknown += holds.null_count()
            holds = holds.fill_null(False)
            if self._filters and self._selection.study.strata is not None:
                self._selection.sampled.append(self._design(batch, holds))
            if holds.any():
                yield _only(batch, holds)
        self._finish(read, kept, unknown)

    def _computed(self, batch: Batch) -> tuple[Batch, pl.Series]:
        """Return a batch with its defined columns, and whether the filters hold in each row."""
        columns: dict[int, Cells | Value] = dict(self._cells)
        batch = batch._replace(header=self.header)
        done = []
        complete = pl.repeat(True, batch.frame.height, eager=True)
        holds = complete
        for place, expression, places in self._definitions:
            done.append(Evaluation(expression, {name: columns[i] for name, i in places.items()}, batch))
            rows, kind = value = done[-1].result()
            assert isinstance(rows, pl.Series)
            columns[place] = self._labelled.get(expression, value)
            batch = batch._replace(frame=batch.frame.with_columns(as_cells(rows, kind).alias(str(place))))
            complete &= rows.is_not_null()
        for expression, places in self._filters:
            done.append(Evaluation(expression, {name: columns[i] for name, i in places.items()}, batch))
            holds &= done[-1].holds()
        for expression, evaluation in zip(self._expressions, done, strict=True):
            matter = holds.fill_null(True)
            self._remember(expression, evaluation, matter)
            self._watch_for_codes(batch, expression, evaluation, holds.fill_null(False) & complete)
        return batch, holds

    def _remember(self, expression: Expression, evaluation: Evaluation, matter: pl.Series) -> None:
        for doubt, rows in evaluation.doubts:
            self._doubts[expression.role, doubt] += int((rows & matter).sum())
        for node, text, is_found, texts in evaluation.searches:
            key = expression.quoting(node), text
            seen = self._searches[key] = None if is_found else self._searches.get(key, {})
            if seen is not None and len(seen) < _MOST_LISTED:
                seen.update(dict.fromkeys(texts.drop_nulls().unique(maintain_order=True).head(_MOST_LISTED)))

    def _watch_for_codes(self, batch: Batch, expression: Expression, evaluation: Evaluation, used: pl.Series) -> None:
        """Look for a code such as 999 among the numbers that reach an answer, unless the expression names it."""
        for cells, numbers in evaluation.numbers.items():
            if cells not in self._of_kept_rows:
                self._of_kept_rows[cells] = Measured(0, True, no_codes(), cells.coding, (), ())
            if _uses_size(expression):
                numbers = numbers.filter(used & ~numbers.is_in(expression.numbers))
                self._of_kept_rows[cells].read(batch._replace(frame=numbers.to_frame()))

    def _design(self, batch: Batch, holds: pl.Series) -> pl.DataFrame:
        """Return the stratum, cluster, count and id of the rows that the filters leave out, and the ids of the rest."""
        study = self._selection.study
        columns = {"count": pl.repeat(1.0, len(holds), eager=True), "kept": holds}
        named = {**study.groupings, "id": study.id, "count": study.count, "weight": study.weights}
        for role, name in named.items():
            if name is not None and (found := candidate_columns(self.header, [name])[name]):
                codes = MissingCodes(study.na, self.titles).of_column(found[0], self.codings.get(found[0], Coding()))
                if role in ("count", "weight"):
                    numbers = NumberColumn(found[0], COUNT, self.decimal_points, codes, Coding()).read(batch)
                    columns[role] = pl.Series(numbers, nan_to_null=True)
                else:
                    columns[role] = labels_in(batch.frame.to_series(found[0]), codes if study.na else None)
        frame = pl.DataFrame(columns).drop_nulls().drop("weight", strict=False)
        return frame if study.id is not None else frame.filter(~pl.col("kept"))

    def _finish(self, read: int, kept: int, unknown: int) -> None:
        unmet = [
            f"no row has {shown(text)} in {part}; {choices(text, seen, 'values')}"
            for (part, text), seen in self._searches.items()
            if seen
        ]
        filters = " and ".join(" ".join(expression.text.split()) for expression, _ in self._filters)
        if read and not kept:
            why = f", and in {unknown:,} of them it lacks a value" if unknown else ""
            hint = f": {unmet[0]}" if unmet else ""
            raise InputError(f"{self.place}the filter ({filters}) keeps none of the {counted(read, 'row')}{why}{hint}")
        self._notes += unmet
        self._notes += [
            f"in {role}, {doubt.replace('{}', counted(rows, 'row'))}" for (role, doubt), rows in (+self._doubts).items()
        ]
        for cells, column in self._of_kept_rows.items():
            self._notes += column.notes(trimmed(self.header[cells.place]))
        if unknown:
            self._notes.append(f"the filter also left out {counted(unknown, 'row')} in which it lacks a value")
        self._selection.filtered = read, kept


def _choices_in(node: Node) -> list[Node]:
    """Return the parts of which an expression gives one, unchanged, in each row."""
    if node.form != "operation" or node.word not in ("case", "ifelse", "nullif", "coalesce"):
        return [node]
    values = node.parts if node.word == "coalesce" else (*node.parts[1::2], *node.parts[-1:] * (len(node.parts) % 2))
    return [choice for value in values for choice in _choices_in(value)]


def _uses_size(expression: Expression) -> bool:
    """Say whether a code could pass for a value: it cannot where the only test is for some listed values."""
    return any(
        node.form == "chain" or (node.parts and node.word not in ("in", "is null")) for node in expression.root.walk()
    )


def _only(batch: Batch, rows: pl.Series) -> Batch:
    return batch if rows.all() else batch.only(np.flatnonzero(rows.to_numpy()))
