"""An effect for each of many cases."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from causalq.model.query import Query, regime_axes
from causalq.model.table import Array
from causalq.results.columns import Columns, with_figures
from causalq.results.showing import Shown


@dataclass(frozen=True, eq=False)
class Cases(Shown):
    """P(target | given, do(do)), with the conditions at the states that each row of a file has.

    `case` has the rows' numbers, from 1, and `given` each condition's states, with None for a gap. `p` has the cases
    along its first axis, and then `axes`; it is masked where it is undefined. If the target's means were asked for,
    `mean` stands in its place, with no axis for the target. With data, `se`, `low` and `high` are shaped like it.
    """

    query: Query
    case: NDArray[np.int64]
    given: Mapping[str, NDArray[np.object_]] = field(repr=False)
    axes: Mapping[str, tuple[str, ...]]
    p: Array | None
    mean: Array | None
    notes: tuple[str, ...] = ()
    se: Array | None = None
    low: Array | None = None
    high: Array | None = None
    n: float | None = None
    level: float | None = None
    method: str | None = None

    def to_dict(self) -> dict[str, list[Any]]:
        """The table by column, ready for a data frame. It starts with `case`."""
        query, cells = self.query, list(product(*self.axes.values()))
        labels: Columns = {}
        for name in regime_axes(query) + query.given + (query.target if self.mean is None else ()):
            if name in self.given:
                labels[name] = np.repeat(self.given[name], len(cells)).tolist()
            elif name in self.axes:
                labels[name] = [cell[list(self.axes).index(name)] for cell in cells] * len(self.case)
            else:
                labels[name] = [query.at[name]] * values_of(self).size
        numbers = {"p": self.p, "mean": self.mean, "se": self.se, "low": self.low, "high": self.high}
        figures = {title: values.ravel().tolist() for title, values in numbers.items() if values is not None}
        columns = with_figures(labels, {"case": np.repeat(self.case, len(cells)).tolist(), **figures})
        first = list(columns)[len(labels)]
        return {first: columns.pop(first), **columns}


def values_of(cases: Cases) -> Array:
    values = cases.p if cases.mean is None else cases.mean
    assert values is not None
    return values
