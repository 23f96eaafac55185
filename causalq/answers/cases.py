"""Answer a query for each row of a file of cases, piece by piece, so that memory does not grow with the rows."""

from collections.abc import Iterator, Mapping, Sequence
from math import isnan, log2, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from causalq import limits
from causalq.checks.query import query_notes
from causalq.data.study import Study
from causalq.data.tally import Codes, Mask
from causalq.engine.conditioning import unseen_part, with_certain_zeros
from causalq.engine.evidence import MAY_UNDERFLOW, can_be_tabulated
from causalq.engine.rows import CaseStates, RowPlan
from causalq.errors import InputError, LimitError
from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.notation import state_text
from causalq.model.open_rows import differ, second_fit
from causalq.model.points import scores_of
from causalq.model.query import indices, is_plain, nodes_of
from causalq.model.table import ROW, Array, Table
from causalq.pipeline.exact import unchecked_notes
from causalq.pipeline.job import refusal
from causalq.pipeline.request import Request
from causalq.planning.plan import largest_table
from causalq.planning.width import Width
from causalq.questions.intervention import Intervention, intervention
from causalq.results.cases import Cases
from causalq.results.deferred import with_fields
from causalq.results.effect import Effect, frozen, listed
from causalq.words import counted, listing, shortened
lazy from causalq.answers.case_curves import CaseCurves
lazy from causalq.answers.effect import effect_of
lazy from causalq.data.reader import case_reading
lazy from causalq.pipeline.analysis import Analysis, analysis_of

_MOST_IN_A_PIECE = 2**13  # cases; with more, the tables leave the cache
_MOST_ROWS_IN_A_PIECE = 2**16  # of the output
_EXAMPLES = 4  # of the cases that a note is about
_OUTSIDE = "a number beyond those of the data"


class CaseStream:
    """A stream yields the answers piece by piece, once only. Its `notes` are complete after the last piece.

    A plain effect from a model's numbers is worked out for each case. Any other is looked up in its whole table.
    """

    def __init__(self, model: CausalModel, request: Request, cases: Study) -> None:
        query = request.query
        self._model = model
        self._request = request
        self._query = query
        self._cases = cases
        self._means = request.means
        self._names = tuple(name for name in query.given if name not in query.at)
        if not self._names:
            raise InputError(
                "--cases gives the values of the conditioning variables, so name some without a value, as in --given "
                "a,b"
            )
        self._undefined: dict[str, tuple[int, list[int]]] = {}
        self._notes: list[str] = []
        self.count = 0
        if request.reference is not None or request.order is not None:
            raise InputError("--cases takes no reference and no order; it gives a row for each value of the treatments")
        if request.study is None and is_plain(query):
            self._pieces = self._computed(intervention(model, query))
        else:
            if named := [name for name in self._names if name in request.points]:
                raise InputError(f"the cases give the values of {named[0]}; leave it out of --at")
            effect = effect_of(analysis := analysis_of(model, request))
            states = {name: effect.axes[name] for name in self._names if name not in model.numeric}
            self._model = model.changed(declared={**model.declared, **states})
            self._pieces = self._looked_up(effect, analysis)

    def __iter__(self) -> Iterator[Cases]:
        return self._pieces

    def gathered(self) -> Cases:
        return _joined(list(self), tuple(self.notes))

    def _inputs(self, step: int, cells: int) -> Iterator[tuple[Codes, CaseStates, Mask]]:
        """Yield the numbers and the states of some cases, and which of them have a missing value."""
        step = max(min(step, _MOST_IN_A_PIECE, _MOST_ROWS_IN_A_PIECE // cells), 1)
        with case_reading(self._cases, self._model, self._query, self._names) as reading:
            for columns in reading.cases():
                for start in range(0, len(columns[self._names[0]]), step):
                    states = {name: columns[name][start : start + step] for name in self._names}
                    has_missing = np.any([_gaps(column) for column in states.values()], axis=0)
                    numbers = self.count + 1 + np.arange(len(has_missing))
                    self.count += len(has_missing)
                    self._tally("a missing value", numbers[has_missing])
                    yield numbers, states, has_missing
        self._notes += reading.notes
        if self._request.study is None:  # or else the codes may be meant for the data
            self._notes += reading.missing_codes.notes()
        if not self.count:
            raise InputError("the file of cases has no rows")

    def _tally(self, fault: str, numbers: Codes) -> None:
        """Count the cases with a fault, and keep the first few as examples."""
        if len(numbers):
            count, examples = self._undefined.get(fault, (0, []))
            self._undefined[fault] = count + len(numbers), [*examples, *numbers[:_EXAMPLES].tolist()][:_EXAMPLES]

    def _piece(self, numbers: Codes, states: CaseStates, axes: Mapping[str, tuple[str, ...]], p: Array) -> Cases:
        given = {name: self._texts(name, states[name]) for name in self._names}
        values = frozen(p, np.isnan(p))
        probabilities, means = (None, values) if self._means else (values, None)
        return Cases(self._query, numbers.astype(np.int64), FrozenMap(given), axes, probabilities, means)

    def _texts(self, name: str, column: NDArray[Any]) -> NDArray[np.object_]:
        if name in self._model.numeric:
            return np.array([None if isnan(value) else state_text(value) for value in column.tolist()], object)
        return np.asarray(np.array([*self._model.states[name], None], object)[column])

    def _computed(self, question: Intervention) -> Iterator[Cases]:
        model = self._model
        request = self._request
        query = self._query
        other = second_fit(self._model)
        self._notes += query_notes(model, model, request) + unchecked_notes(model, question.nodes, request.unchecked)
        first = CaseTables(model, question, self._names, request)
        second = None if other is None else CaseTables(other, question, self._names, request)
        names = query.do if self._means else query.do + query.target
        axes = FrozenMap({name: model.states[name] for name in names if name not in query.at})
        for numbers, states, has_missing in self._inputs(first.most_cases, prod(map(len, axes.values()))):
            filled = {name: np.maximum(column, 0) for name, column in states.items()}
            p = first(filled, len(numbers))
            self._tally("values that cannot occur together", numbers[_any_in_a_case(np.isnan(p)) & ~has_missing])
            if second is not None:
                again = second(filled, len(numbers))
                is_open = ~np.isnan(p) & (np.isnan(again) | differ(p, again))
                left_open = numbers[_any_in_a_case(is_open) & ~has_missing]
                self._tally("states that the data behind this model left open", left_open)
                p[is_open] = np.nan
            p[has_missing] = np.nan
            yield self._piece(numbers, states, axes, p)
        if first.is_fragile:
            self._notes.append(MAY_UNDERFLOW)

    def _looked_up(self, effect: Effect, analysis: Analysis) -> Iterator[Cases]:
        self._notes += effect.notes
        copies = 1 if effect.imputation is None else effect.imputation.copies
        curves = None if self._model.numeric.isdisjoint(self._names) else CaseCurves(analysis, copies)
        targets = self._query.target if self._means else ()
        whole = {name: states for name, states in effect.axes.items() if name not in targets}
        axes = FrozenMap({name: states for name, states in whole.items() if name not in self._names})
        order = [list(whole).index(name) for name in (*self._names, *axes)]
        tables = {
            name: values.reshape(list(map(len, whole.values()))).transpose(order)
            for name, values in _figures(effect, self._means).items()
        }
        for numbers, states, has_missing in self._inputs(_MOST_IN_A_PIECE, prod(map(len, axes.values()))):
            if curves is None:
                figures = {name: table[tuple(states.values())] for name, table in tables.items()}
            else:
                shape = len(numbers), *map(len, axes.values())
                figures = {name: np.array(each).reshape(shape) for name, each in curves.figures(states).items()}
                self._tally(_OUTSIDE, numbers[curves.are_outside(states) & ~has_missing])
            unanswered = numbers[_any_in_a_case(np.isnan(figures["p"])) & ~has_missing]
            self._tally("values for which there is no answer", unanswered)
            for values in figures.values():
                values[has_missing] = np.nan
            piece = self._piece(numbers, states, axes, figures.pop("p"))
            errors = {name: frozen(values, np.isnan(values)) for name, values in figures.items()}
            yield with_fields(piece, **errors, n=effect.n, level=effect.level, method=effect.method)

    @property
    def notes(self) -> list[str]:
        notes = list(self._notes)
        for fault, (count, examples) in self._undefined.items():
            which = f"{'case' if count == 1 else 'cases'} {listing(map(str, examples))}"
            if count > len(examples):
                which = f"such as {which}"
            verb = "has" if count == 1 else "have"
            row = "an extrapolated row" if fault == _OUTSIDE else "an undefined row"
            notes.append(f"{count:,} of {counted(self.count, 'case')} ({which}) {verb} {fault}, and {row}")
        return notes


def _gaps(column: NDArray[Any]) -> Mask:
    return np.asarray(np.isnan(column) if column.dtype.kind == "f" else column < 0)


def _any_in_a_case(marked: Mask) -> Mask:
    return np.asarray(marked.reshape(len(marked), -1).any(1))


def _figures(effect: Effect, means: bool) -> dict[str, Array]:
    """Return the effect's numbers by their titles, with NaN for what is undefined."""
    fields = {"p": "value"} if effect.n is None else {"p": "value", "se": "se", "low": "low", "high": "high"}
    if means:
        return {
            name: np.array([getattr(mean, field) for mean in effect.means], float) for name, field in fields.items()
        }
    listed(effect)
    return {name: np.ma.filled(getattr(effect, name), np.nan) for name in fields}


def _joined(every: list[Cases], notes: tuple[str, ...]) -> Cases:
    def joined(field: str) -> Array | None:
        if getattr(every[0], field) is None:
            return None
        values = np.concatenate([np.ma.filled(getattr(piece, field), np.nan) for piece in every])
        return frozen(values, np.isnan(values))

    given = FrozenMap({name: np.concatenate([piece.given[name] for piece in every]) for name in every[0].given})
    figures = {field: joined(field) for field in ("p", "mean", "se", "low", "high")}
    case = np.concatenate([piece.case for piece in every])
    for array in (case, *given.values()):
        array.setflags(write=False)
    return with_fields(every[0], case=case, given=given, notes=notes, **figures)


# Work out an effect for many cases from a model's own numbers, by one plan with the cases as one more axis.

_PIECE_BYTES = 2**26  # of tables, for the cases that are run together
_BYTES_PER_CELL = 32  # of the largest table, with its inputs and a working copy


class CaseTables:
    def __init__(self, model: CausalModel, question: Intervention, names: Sequence[str], request: Request) -> None:
        """Plan the question for cases that each give a state to the conditions `names`."""
        query = question.query
        at = indices(model, question.query)
        self._model = model
        self._query = query
        self._at = at
        self._axes = [name for name in query.do if name not in at] + list(query.target)
        self._scores = scores_of(model, query) if request.means else None
        cells = prod(model.sizes[name] for name in self._axes)
        source = question.source(model)
        if cells > limits.LISTED_ROWS or not can_be_tabulated(source, question.joint):
            raise LimitError(f"{shortened(query)} needs a table too large for many cases; ask for one at a time")

        evidence = {name: at[name] for name in query.given if name in at}
        self._runs = [RowPlan(source, question.joint, evidence, names, request.memory)]
        moved = unseen_part(nodes_of(query), question.joint)
        if moved.target and (lenient := with_certain_zeros(model, moved, at)) is not None:
            self._runs.append(RowPlan(lenient, moved, evidence, names, request.memory))
        plan = max((run.plan for run in self._runs), key=lambda plan: plan.memory)
        if plan.memory > request.memory:
            raise refusal(query, plan, Width(log2(largest_table(plan)), True), request.memory, forced=False)
        of_a_case = max(plan.memory / 8, _BYTES_PER_CELL * max(cells, largest_table(plan)))
        self.most_cases = max(int(min(_PIECE_BYTES, request.memory) / of_a_case), 1)

    @property
    def is_fragile(self) -> bool:
        return any(run.scale.is_fragile for run in self._runs)

    def __call__(self, states: CaseStates, count: int) -> Array:
        """Return the answers as cases by the table's axes, with NaN where a case cannot occur."""
        axes = [ROW, *self._axes]
        sizes = {**self._model.sizes, ROW: count}
        main, *others = self._runs
        joint = main.in_proportion(states)
        probabilities = joint.sum_out(self._query.target)
        for run in others:
            possible = run.in_proportion(states)
            probabilities = probabilities.times(Table(possible.axes, np.asarray(possible.values > 0, float)))
        totals = probabilities.spread(axes, sizes)
        p = np.divide(joint.spread(axes, sizes), totals, out=np.full(totals.shape, np.nan), where=totals > 0)
        if self._scores is not None:
            return np.asarray(p @ self._scores)
        asked = [self._at.get(name, slice(None)) for name in self._axes]
        return np.asarray(np.clip(p[(slice(None), *asked)], 0.0, 1.0))
