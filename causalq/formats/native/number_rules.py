"""Read a rule that reads numbers by thresholds, as in `sbp<140`, or that gives a number, as in `{add: -5}`."""

import re
from collections.abc import Callable, Mapping, Sequence
from math import inf, nextafter, prod
from typing import Any

import numpy as np

from causalq import limits
from causalq.errors import InputError, LimitError
from causalq.formats.native.tree import Route, Tree
from causalq.model.causal_model import CausalModel
from causalq.model.notation import parse_settings, quoted, setting_label, state_text
from causalq.model.points import number_in
from causalq.model.policy import CHANGES, NATURAL, Dose
from causalq.model.table import Array, Table
from causalq.words import choices, listing, shown

_PIECE = r'(?:"[^"]*"|[^,])+'  # of a label, up to a comma that is not in quotes
_SIGN = r"\s*(<=|>=|<|>|≤|≥)\s*"

Range = tuple[float, float]  # from the first, up to but without the second


class NumberRule:
    """Each row covers a range of each numeric input, and a state of each other. An input that it omits is covered."""

    def __init__(
        self, tree: Tree, route: Route, treatment: str, inputs: Sequence[str], value: Any, model: CausalModel
    ) -> None:
        self._tree = tree
        self._route = route
        self.treatment = treatment
        self._inputs = inputs
        numeric = [name for name in inputs if name in model.numeric]
        if inputs and not isinstance(value, Mapping):
            label = f"{numeric[0]}<140" if numeric else f"{inputs[0]}=STATE"
            raise tree.error(route, f"a rule with numbers needs labelled rows, as in '{{{label}: ..., ...}}'")
        self._rows = {(*route, label): row for label, row in value.items()} if inputs else {route: value}
        self._covered: dict[Route, dict[str, Range | str]] = {}
        self._dose_of: dict[Route, Dose] = {}
        for at, row in self._rows.items():
            try:
                self._covered[at] = _covered(str(at[-1]), inputs, numeric) if inputs else {}
                if treatment in model.numeric:
                    self._dose_of[at] = _dose(treatment, row)
            except InputError as error:
                raise tree.error(at, error) from None
        if not self._rows:
            raise tree.error(route, f"the rule is empty; give it a row for each range of {listing(inputs)}")
        self.doses = tuple(dict.fromkeys(self._dose_of.values()))
        self.thresholds = {name: self._thresholds(name) for name in numeric}
        changes = any(dose.value is None for dose in self.doses)
        self.reads = tuple(dict.fromkeys([*inputs, treatment] if changes else inputs))

    def _thresholds(self, name: str) -> tuple[float, ...]:
        ends = {float(end) for covered in self._covered.values() for end in covered.get(name, ())}
        return tuple(sorted(ends - {-inf, inf}))

    def table(self, model: CausalModel, probabilities: Callable[[object, Route], Array]) -> Table:
        """Lay the rule out. `probabilities` reads the row of a categorical treatment."""
        shape = [len(self.thresholds[v]) + 1 if v in self.thresholds else model.sizes[v] for v in self._inputs]
        options = len(self.doses) or model.sizes[self.treatment]
        if prod(shape) * options > limits.TABLE_NUMBERS:
            raise LimitError(f"{self._tree.place(*self._route)}this rule has over {limits.TABLE_NUMBERS:,} cells")
        values = np.zeros([*shape, options])
        is_set = np.zeros(shape, bool)
        for at, row in self._rows.items():
            try:
                cells: Any = (*(self._cells(name, self._covered[at].get(name), model) for name in self._inputs), ...)
            except InputError as error:
                raise self._tree.error(at, error) from None
            if is_set[cells].any():
                raise self._tree.error(at, f"the row {shown(at[-1])} overlaps an earlier one; give each unit one row")
            is_set[cells] = True
            values[cells] = (
                np.eye(options)[self.doses.index(self._dose_of[at])] if self.doses else probabilities(row, at)
            )
        if not is_set.all():
            cell = zip(self._inputs, np.argwhere(~is_set)[0].tolist(), strict=True)
            label = ", ".join(self._label(name, place, model) for name, place in cell)
            raise self._tree.error(self._route, f"the rule has no row for '{label}'; add it")
        axes = [NATURAL if name == self.treatment else name for name in self._inputs]
        return Table.of([*axes, self.treatment], values.shape, values)

    def _cells(self, name: str, covered: Range | str | None, model: CausalModel) -> slice:
        if covered is None:
            return slice(None)
        if isinstance(covered, str):
            return slice(place := model.state_index(name, covered), place + 1)
        return slice(*map([-inf, *self.thresholds[name], inf].index, covered))

    def _label(self, name: str, place: int, model: CausalModel) -> str:
        if name not in self.thresholds:
            return setting_label(name, model.states[name][place])
        low, high = [-inf, *self.thresholds[name], inf][place : place + 2]
        start, end = (float(f"{each:.12g}") + 0.0 if abs(each) > 1e-300 else 0.0 for each in (low, high))
        left = "" if low == -inf else f"{state_text(start)}{'<' if low > start else '<='}"
        return left + name + ("" if high == inf else f"{'<=' if high > end else '<'}{state_text(end)}")


def _covered(label: str, inputs: Sequence[str], numeric: Sequence[str]) -> dict[str, Range | str]:
    covered: dict[str, Range | str] = {}
    for piece in map(str.strip, re.findall(_PIECE, label)):
        ranges = {name: each for name in numeric if (each := _range_in(piece, name)) is not None}
        name, own = ranges.popitem() if ranges else parse_settings(piece)[0]
        if name not in inputs or own is None or (name in numeric and isinstance(own, str)):
            example = (
                f"{numeric[0]}<140, {numeric[0]}>=160 or 140<={numeric[0]}<160" if numeric else f"{inputs[0]}=STATE"
            )
            raise InputError(
                f"{shown(piece)} is no condition on {listing(inputs, last='or')}; write one like {example}"
            )
        if isinstance(earlier := covered.get(name), tuple) and isinstance(own, tuple):
            own = max(earlier[0], own[0]), min(earlier[1], own[1])
        elif name in covered:
            raise InputError(f"the row {shown(label)} names {name} twice")
        if isinstance(own, tuple) and own[0] >= own[1]:
            raise InputError(f"no value of {name} meets {shown(label)}")
        covered[name] = own
    return covered


def _range_in(piece: str, name: str) -> Range | None:
    """Read `a<1`, `1<=a<2`, or `a=1..2` and `a=<1` as for cuts. Return None for anything else."""
    spelt = f"(?:{re.escape(name)}|{re.escape(quoted(name))})"
    if band := re.fullmatch(rf"{spelt}\s*=(.+?)\.\.(.+)", piece):
        piece = f"{band[1]}<={name}<{band[2]}"
    piece = re.sub(rf"^({spelt})\s*=(?=<|>=)", r"\1", piece)
    match = re.fullmatch(rf"(?:(.+?){_SIGN})?{spelt}(?:{_SIGN}(.+))?", piece)
    if match is None or not (match[2] or match[3]):
        return None
    low = -inf
    high = inf
    for text, sign, is_left in ((match[1], match[2], True), (match[4], match[3], False)):
        if sign:
            if (number := number_in(text)) is None:
                return None
            includes = sign not in "<>"
            if (sign[0] in "<≤") == is_left:
                low = max(low, number if includes else nextafter(number, inf))
            else:
                high = min(high, nextafter(number, inf) if includes else number)
    return low, high


def _dose(treatment: str, row: object) -> Dose:
    if not isinstance(row, Mapping):
        if (number := number_in(row)) is None:
            raise InputError(
                f"{treatment} is numeric, so its rule is a number, or a change such as {{add: -5}}; not {shown(row)}"
            )
        return Dose(number)
    changes = []
    for change, amount in row.items():
        if change not in CHANGES:
            raise InputError(f"{shown(change)} is no change of a number; {choices(str(change), CHANGES, 'changes')}")
        if (number := number_in(amount)) is None:
            raise InputError(f"'{change}' needs a number, not {shown(amount)}")
        changes.append((change, number))
    return Dose(None, tuple(changes))
