"""Tell from the first rows of a file what its unused columns are: ids, row numbers, or ranks within a group."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import polars as pl

from causalq.data.survey.labels import labels_in
from causalq.data.tally import Codes

_MOST_ROWS = 5000
_MOST_CELLS = 2**19  # so that a wide file has fewer of its rows looked at
_FEWEST_ROWS = 200
_MOST_COMPARED = 60  # columns that are searched for one that is constant within an id, or that counts its occasions
_FEWEST_IDS = 10
_FEW_RUNS = 3  # for each id, as when the rows are sorted by the eye or the side first
_MOST_RANKS = 50
_NEARLY_ALL = 0.95
_UNLIKELY = 1e-6  # a probability that rules out a coincidence


class _LabelColumn:
    """These are the cells of one column, as labels. Missing values are left out of all but `codes`."""

    def __init__(self, cells: pl.Series) -> None:
        self._labels = labels_in(cells, None)
        self.texts = self._labels.drop_nulls()

    @cached_property
    def codes(self) -> Codes:
        """Each row's label as a number from 0, or -1 if it is missing."""
        return np.asarray(self._labels.rank("dense").fill_null(0).to_numpy(), np.int64) - 1

    @cached_property
    def sizes(self) -> Codes:
        """The number of rows with each label."""
        return np.bincount(self.codes[self.codes >= 0])

    @cached_property
    def numbers(self) -> pl.Series | None:
        """The labels as numbers, or None unless they all are."""
        numbers = self.texts.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        return None if numbers.has_nulls() or numbers.is_empty() else numbers

    @property
    def is_fractional(self) -> bool:
        return self.numbers is not None and bool((self.numbers % 1 != 0).any())

    @cached_property
    def runs(self) -> int:
        """The number of stretches of rows with one label."""
        return len(self.texts.rle())

    @property
    def is_in_runs(self) -> bool:
        """Say whether the rows of each label lie together."""
        return _NEARLY_ALL * self.runs <= len(self.sizes)


class FirstRows:
    def __init__(self, frame: pl.DataFrame) -> None:
        self._frame = frame.head(max(_FEWEST_ROWS, min(_MOST_ROWS, _MOST_CELLS // max(frame.width, 1))))
        self._columns: dict[int, _LabelColumn] = {}

    def _column(self, place: int) -> _LabelColumn:
        if place not in self._columns:
            self._columns[place] = _LabelColumn(self._frame.to_series(place))
        return self._columns[place]

    def _others(self, place: int) -> Iterator[_LabelColumn]:
        return (self._column(i) for i in range(min(self._frame.width, _MOST_COMPARED)) if i != place)

    def numbers_rows(self, place: int) -> bool:
        """Say whether a column merely numbers the rows: each has its own whole number, or its own code with a digit."""
        if self._frame.to_series(place).n_unique() < self._frame.height:
            return False
        column = self._column(place)
        return not column.is_fractional and bool(column.texts.str.contains(r"\d").all())

    def is_rank_in_group(self, place: int) -> bool:
        """Say whether a column counts within groups of unequal size, as birth order does: low numbers abound."""
        numbers = self._column(place).numbers
        if numbers is None:
            return False
        ranks, sizes = np.unique(numbers.to_numpy(), return_counts=True)
        if ranks[0] not in (0, 1) or ranks[-1] > _MOST_RANKS or sizes.argmax() > 0:
            return False
        return bool(sizes[: len(sizes) // 2].sum() >= 0.7 * sizes.sum() and np.mean(np.diff(sizes) <= 0) >= 0.8)

    def groups_rows(self, place: int) -> bool:
        """Say whether the rows bear out a name that hints at an id, where the ties of a measurement would not.

        They do if each label's rows lie together, if their numbers are too even for ties, or if they share the value
        of another column. They also do if no label repeats yet, since it may in later rows.
        """
        column = self._column(place)
        if len(column.sizes) < _FEWEST_IDS or column.is_fractional or self.is_rank_in_group(place):
            return False
        repeats = column.sizes - 1  # for ties these are about Poisson, with a variance no less than their mean
        is_in_few_runs = column.runs <= min(_FEW_RUNS * len(column.sizes), len(column.texts) / 2)
        if column.is_in_runs or is_in_few_runs or repeats.var() < repeats.mean() / 2:
            return True
        return any(
            _is_constant_within(other, column) and not _is_grouping_of(other, column) for other in self._others(place)
        )

    def is_panel_id(self, place: int, causes: Iterable[int]) -> bool:
        """Say whether a column of any name is the id of a panel, and not a variable by which the rows were sorted.

        Each label's rows must lie together, share the treatment or a covariate, and differ in a column of occasions.
        """
        cells = self._frame.to_series(place)
        if cells.n_unique() < _FEWEST_IDS or len(cells.rle()) > len(cells) / 1.5:  # few columns pass this quick test
            return False
        column = self._column(place)
        if len(column.sizes) < _FEWEST_IDS or not column.is_in_runs or column.is_fractional:
            return False
        if not any(_is_constant_within(self._column(cause), column) for cause in causes):
            return False
        return any(_counts_occasions(other, column) for other in self._others(place))


def _is_constant_within(column: _LabelColumn, ids: _LabelColumn) -> bool:
    """Say whether rows with one id agree in a coarser column, as rows drawn at random would hardly ever do."""
    if not 2 <= len(column.sizes) <= len(ids.sizes) / 2:
        return False
    rows = np.flatnonzero((ids.codes >= 0) & (column.codes >= 0))
    rows = rows[np.argsort(ids.codes[rows], kind="stable")]
    agree = (np.diff(column.codes[rows]) == 0)[np.diff(ids.codes[rows]) == 0]
    at_random = np.sum((column.sizes / column.sizes.sum()) ** 2)  # P(two rows agree)
    return bool(agree.all() and at_random ** len(agree) < _UNLIKELY)


def _is_grouping_of(column: _LabelColumn, numbers: _LabelColumn) -> bool:
    """Say whether each label of a column covers one range of some numbers, as age groups do."""
    if numbers.numbers is None:
        return False
    codes = column.codes[numbers.codes >= 0][np.argsort(numbers.numbers.to_numpy())]
    return int(np.count_nonzero(np.diff(codes[codes >= 0]))) < len(column.sizes)


def _counts_occasions(column: _LabelColumn, ids: _LabelColumn) -> bool:
    """Say whether a column has a value for each of an id's rows, out of a few that the ids share."""
    most = min(1.5 * ids.sizes.max(), len(column.texts) / 3)
    if not 2 <= len(column.sizes) <= most or len(column.texts) < len(ids.texts):
        return False
    pairs = (ids.codes * (len(column.sizes) + 1) + column.codes)[ids.codes >= 0]
    return len(np.unique(pairs)) >= _NEARLY_ALL * len(pairs)
