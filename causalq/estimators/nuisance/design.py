"""Build the design matrix of a regression, and the natural cubic splines that it may use.

Each column is a product of functions of numeric variables and indicators of the states of categorical ones.
"""

from collections.abc import Container, Iterator, Mapping, Sequence
from copy import copy
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from causalq.data.tally import Codes, Mask
from causalq.data.units import Units
from causalq.errors import InputError, LimitError
from causalq.model.regression import SPLINE_FREEDOM, Factor, Regression, Term, plain, term_text
from causalq.model.table import Array, Sizes

_MOST_COEFFICIENTS = 2_000  # each step of the fit solves a system of this size


class DesignColumn(NamedTuple):
    term: Term  # empty for the intercept
    numbers: Mapping[Factor, int]  # each numeric factor, with which of its columns is meant; a spline has several
    states: Mapping[str, int]


class _Block(NamedTuple):
    """A block has the columns of one interaction. It is named by its numeric factors and categorical variables."""

    numbers: frozenset[Factor]
    categorical: frozenset[str]

    def swapped(self, old: Factor, *new: Factor) -> _Block:
        return self._replace(numbers=self.numbers.difference([old]).union(new))


class Design:
    def __init__(self, regression: Regression, units: Units, complete: Mask, sizes: Sizes) -> None:
        """List a regression's columns. The `complete` rows give the knots of splines, and the centres of numbers."""
        self._sizes = sizes
        self._sources: Mapping[str, str | None] | None = None
        self._constants: Mapping[str, float] = {}
        numeric = {name for name in regression.variables if units.is_numeric(name)}
        _check_arithmetic(regression, numeric, sizes)
        terms = regression.plain_terms
        factors = dict.fromkeys(factor for term in terms for factor in term if factor.name in numeric)
        self._splines: dict[Factor, Spline] = {}
        for factor in factors:
            values = units.columns[factor.name]
            if factor.function == "spline":
                self._splines[factor] = Spline(knots_for(values[complete], units.mass[complete], int(factor.argument)))
            elif factor.function == "log":
                _require_positive(regression, factor, values[units.complete([factor.name])])
        self._factors = list(factors)
        self.columns = list[DesignColumn]()
        blocks: dict[_Block, tuple[Term, tuple[str, ...]]] = {}
        for block, term, names in _blocks(terms, numeric):
            blocks.setdefault(block, (term, names))
            self._check_width(regression, len(blocks) // 2)
        # A spline holds the straight line, which would else be there twice.
        lines = {block.swapped(f, Factor(f.name)) for block in blocks for f in block.numbers if f in self._splines}
        for block, (term, names) in blocks.items():
            for column in () if block in lines else self._columns_of(term, block, names):
                self.columns.append(column)
                self._check_width(regression, len(self.columns))
        self._centres = {name: units.columns[name][complete].mean() for name in numeric if _can_shift(name, blocks)}

    def reading(self, sources: Mapping[str, str | None], constants: Mapping[str, float], sizes: Sizes) -> Design:
        """Return these columns for data in which each variable has another name, or is the same in every row."""
        other = copy(self)
        other._sources = sources
        other._constants = constants
        other._sizes = sizes
        return other

    def _check_width(self, regression: Regression, columns: int) -> None:
        if columns * (self._sizes[regression.target] - 1) > _MOST_COEFFICIENTS:
            raise LimitError(
                f"the regression of {regression.target} has over {_MOST_COEFFICIENTS:,} coefficients, the limit; give "
                "it fewer terms, or merge categories"
            )

    def _columns_of(self, term: Term, block: _Block, names: Sequence[str]) -> Iterator[DesignColumn]:
        """Yield a block's columns. With each variable's first state left out, none is redundant."""
        numbers = [factor for factor in term if factor in block.numbers]
        for parts in product(*(range(self._splines[f].width if f in self._splines else 1) for f in numbers)):
            for states in product(*(range(1, self._sizes[name]) for name in names)):
                yield DesignColumn(term, dict(zip(numbers, parts, strict=True)), dict(zip(names, states, strict=True)))

    def _values(self, factor: Factor, values: Array) -> Array:
        """Return columns by rows for a numeric factor."""
        if factor.function == "spline":
            return self._splines[factor].at(values)
        if factor.function == "log":
            values = np.log(np.where(values + factor.argument > 0, values + factor.argument, np.nan))
        elif factor.name in self._centres:
            values = values - self._centres[factor.name]
        return (values if factor.power == 1 else values**factor.power)[None]

    def _matrix(self, data: Mapping[str, NDArray[Any]], rows: int, constants: Mapping[str, float]) -> Array:
        """Return rows by columns: the product of those of each column's factors that `data` or `constants` have."""
        if self._sources is not None:
            data = {name: data[source] for name, source in self._sources.items() if source and source in data}
            data |= {name: np.full(1, value) for name, value in constants.items()}
        numbers = {factor: self._values(factor, data[factor.name]) for factor in self._factors if factor.name in data}
        matrix = np.ones((len(self.columns), rows))
        for values, column in zip(matrix, self.columns, strict=True):
            for factor, part in column.numbers.items():
                if factor in numbers:
                    values *= numbers[factor][part]
            for name, state in column.states.items():
                if name in data:
                    values *= data[name] == state
        return matrix.T

    def at_rows(self, units: Units, names: Sequence[str], rows: Codes | slice) -> Array:
        """Return rows by columns: the part of each column that is due to `names`."""
        return self._matrix(
            {name: units.columns[name][rows] for name in names}, len(units.counts[rows]), self._constants
        )

    def at_cells(self, names: Sequence[str], at: Mapping[str, int]) -> Array:
        """Return cells by columns: the part that is due to `names` at each of their states, unless held `at` one."""
        states = [[at[name]] if name in at else range(self._sizes[name]) for name in names]
        grids = [grid.ravel() for grid in np.meshgrid(*states, indexing="ij")]
        return self._matrix(dict(zip(names, grids, strict=True)), len(grids[0]) if grids else 1, {})


def _blocks(terms: Sequence[Term], numeric: Container[str]) -> Iterator[tuple[_Block, Term, tuple[str, ...]]]:
    """Yield the blocks of some terms.

    As in R, an interaction of categorical variables has a coefficient for each cell. So it brings along the
    interactions of fewer of them.
    """
    for term in sorted([(), *terms], key=len):
        numbers = frozenset(factor for factor in term if factor.name in numeric)
        categorical = [factor.name for factor in term if factor.name not in numeric]
        for size in range(len(categorical) + 1):
            for names in combinations(categorical, size):
                yield _Block(numbers, frozenset(names)), term, names


def _can_shift(name: str, blocks: Mapping[_Block, object]) -> bool:
    """Say whether the columns span the same space when a variable is centred, which keeps their digits."""
    for block in blocks:
        for factor in (f for f in block.numbers if f.name == name and f.function not in ("log", "spline")):
            lower = [Factor(name, factor.power - 1)] if factor.power > 1 else []
            if block.swapped(factor, *lower) not in blocks:
                return False
    return True


def _check_arithmetic(regression: Regression, numeric: Container[str], sizes: Sizes) -> None:
    """Refuse a categorical variable in `I(a*b)`, unless it is binary and the term without it is there too."""
    for term in regression.terms:
        for name in (factor.name for factor in term if factor.function == "I" and factor.name not in numeric):
            rest = {factor for factor in plain(term) if factor.name != name}
            if sizes[name] > 2 or (rest and rest not in map(set, regression.plain_terms)):
                raise InputError(
                    f"{regression.place()}{name} is categorical, so it is no number in {term_text(term)}; write "
                    f"{term_text(plain(term))}, which gives each category its own coefficient"
                )


def _require_positive(regression: Regression, factor: Factor, values: Array) -> None:
    least = float(values.min())
    if least + factor.argument <= 0:
        shifted = term_text((factor._replace(argument=float(np.floor(-least)) + 1),))
        spline = term_text((Factor(factor.name, 1, "spline", SPLINE_FREEDOM),))
        raise InputError(
            f"{regression.place()}{term_text((factor,))} needs values above {0 - factor.argument:g}, but {factor.name} "
            f"goes down to {least:g}; write {shifted} or {spline}, or, if that is a code "
            "for a missing value, name it with --na"
        )


def knots_for(values: Array, mass: Array, freedom: int) -> Array:
    """Return the least and the greatest value, and evenly spaced quantiles between them, as R's `ns` does.

    A row counts by its `mass`. If ties would make two knots one, they are the quantiles of the distinct values.
    """
    shares = np.linspace(0, 1, freedom + 1)
    levels, rows_at = np.unique(values, return_counts=True)
    if len(levels) <= freedom + 1:
        return levels
    mass = mass * max(len(mass) / mass.sum(), 1)
    ends = np.cumsum(rows_at * mass[0] if np.ptp(mass) == 0 else np.bincount(np.searchsorted(levels, values), mass))
    places = shares[1:-1] * (ends[-1] - 1)  # among the units, in order
    below, above = (levels[np.searchsorted(ends[:-1], np.floor(places) + step, "right")] for step in (0.5, 1.5))
    knots = np.concatenate([levels[:1], below + places % 1 * (above - below), levels[-1:]])
    return knots if np.diff(knots).min() > 0 else np.quantile(levels, shares)


class Spline:
    """These are the natural cubic splines that are 1 at one knot after the first, and 0 at the others.

    Each is straight beyond the outer knots. Unlike truncated powers, they stay apart when the knots are very uneven.
    With widths h between the knots and chord slopes d, the second derivatives m are 0 at the ends, and solve

        h[i-1] m[i-1] + 2 (h[i-1] + h[i]) m[i] + h[i] m[i+1] = 6 (d[i] - d[i-1]).
    """

    def __init__(self, knots: Array) -> None:
        self._knots = knots = knots if len(knots) > 1 else np.array([knots[0], knots[0] + max(abs(knots[0]), 1)])
        self.width = len(knots) - 1
        heights = np.eye(len(knots))[1:]
        widths = np.diff(knots)
        chords = np.diff(heights) / widths
        bends = np.zeros(heights.shape)  # the second derivatives, which make the first ones meet at each knot
        if len(knots) > 2:
            system = np.diag(2 * (widths[:-1] + widths[1:])) + np.diag(widths[1:-1], 1) + np.diag(widths[1:-1], -1)
            bends[:, 1:-1] = np.linalg.solve(system, 6 * np.diff(chords).T).T
        slopes = chords - widths * (2 * bends[:, :-1] + bends[:, 1:]) / 6
        last_slope = chords[:, -1] + widths[-1] * bends[:, -2] / 6
        # Powers by splines by pieces: before the first knot, and then from each knot on.
        self._cubics = np.zeros((4, self.width, len(knots) + 1))
        self._cubics[0, :, 1:] = heights
        self._cubics[1] = np.column_stack([slopes[:, 0], slopes, last_slope])
        self._cubics[2:, :, 1:-1] = bends[:, :-1] / 2, np.diff(bends) / (6 * widths)

    def at(self, values: Array) -> Array:
        """Return splines by values."""
        pieces = np.searchsorted(self._knots, values, "right")
        offsets = values - self._knots[np.maximum(pieces - 1, 0)]
        columns: Array = self._cubics[3].take(pieces, axis=1)
        for power in (2, 1, 0):
            columns *= offsets
            columns += self._cubics[power].take(pieces, axis=1)
        return columns
