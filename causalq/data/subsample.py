"""Keep a bounded random share of the units, over many variables, for tests whose cost must not grow with the data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from causalq.data.tally import Codes, Tally
from causalq.data.units import Units
from causalq.model.table import Array, Sizes

MOST_CELLS = 2**15  # distinct cells: a test then takes about a millisecond, and still finds a slight dependence
MOST_UNCUT = 20_000  # rows


class Subsample:
    """A subsample holds every unit while the distinct cells are few. Past that, all are kept with the same probability.

    In `tally`, 0 is a missing value and the states start at 1, in the order in which they were met.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self.tally = Tally(self.names)
        self.sizes: Sizes = {}
        self.design: Units | None = None  # all the rows, if they have weights, clusters or strata
        self._probability = 1.0
        self._generator = np.random.default_rng(0)

    @property
    def states(self) -> Sizes:
        """Return how many states each variable has, without the one for a missing value."""
        return {name: max(size - 1, 1) for name, size in self.sizes.items()}

    @property
    def is_thinned(self) -> bool:
        return self._probability < 1 or self.design is not None

    def add(self, codes: Mapping[str, Codes], counts: Array | None, sizes: Sizes) -> None:
        """Add some rows, and give up any variable that `codes` lacks."""
        self.names = tuple(name for name in self.names if name in codes)
        if not self.names:
            return
        self.sizes = {name: sizes[name] + 1 for name in self.names}
        counts = np.ones(len(codes[self.names[0]])) if counts is None else counts
        counts = self._thinned(counts, self._probability)
        (rows,) = counts.nonzero()
        earlier = self.tally
        self.tally = Tally(self.names)
        self.tally.add(dict(zip(self.names, earlier.columns(self.names), strict=True)), earlier.counts, self.sizes)
        self.tally.add({name: codes[name][rows] + 1 for name in self.names}, counts[rows], self.sizes)
        self.tally.merge(self.sizes)
        while len(self.tally.counts) > MOST_CELLS:
            self._probability /= 2
            halved = self._thinned(self.tally.counts, 0.5)
            self.tally.cells = self.tally.cells[:, halved > 0]
            self.tally.counts = halved[halved > 0]

    def _thinned(self, counts: Array, probability: float) -> Array:
        if probability == 1:
            return counts
        whole = np.floor(counts + self._generator.random(len(counts))).astype(np.int64)
        return self._generator.binomial(whole, probability).astype(float)


class UncutRows:
    """Keeps a bounded random share of the rows, with the raw values of some variables that are cut."""

    def __init__(self) -> None:
        self._columns: dict[str, NDArray[Any]] = {}
        self._numbers = np.zeros((3, 0))  # a random key, the count and the weight of each row
        self._generator = np.random.default_rng(0)

    def add(self, columns: Mapping[str, NDArray[Any]], counts: Array | None, weights: Array | None) -> None:
        size = len(next(iter(columns.values())))
        own = [self._generator.random(size), *(np.ones(size) if each is None else each for each in (counts, weights))]
        numbers = np.hstack([self._numbers, own])
        kept = np.sort(np.argpartition(numbers[0], min(MOST_UNCUT, numbers.shape[1] - 1))[:MOST_UNCUT])
        self._columns = {v: np.append(self._columns.get(v, own[:0]), own)[kept] for v, own in columns.items()}
        self._numbers = numbers[:, kept]

    def units(self, renumber: Mapping[str, Codes]) -> Units | None:
        """Return the rows, with the final numbers of their states."""
        _, counts, weights = self._numbers
        if not counts @ weights:
            return None
        columns = {
            name: np.array([*renumber[name], -1], np.int64)[own] if name in renumber and own.dtype.kind != "f" else own
            for name, own in self._columns.items()
        }
        return Units(columns, counts, weights * (counts.sum() / (counts @ weights)), None)
