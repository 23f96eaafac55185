"""This result holds an effect for each of many cases."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from causalq.model.query import Query
from causalq.model.table import Array
from causalq.results.effect import figure_columns
from causalq.results.sheet import Columns, Repeating, Tabled, grid_columns


@dataclass(frozen=True, eq=False)
class Cases(Tabled):
    """P(target | given, do(do)), with the conditions at the states that each row of a file has.

    `case` has the rows' numbers, from 1, and `given` each condition's states, with None for a missing value. `p` has
    the cases along its first axis, and then `axes`; it is masked where it is undefined. If the outcome's means were
    asked for, `mean` stands in its place, with no axis for the outcome. With data, `se`, `low` and `high` are shaped
    like it.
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

    _SHEETS = ("table",), ("means",)

    def _columns(self, name: str) -> tuple[Columns, int]:
        title, values = ("p", self.p) if name == "table" else ("value", self.mean)
        if values is None:
            return {}, 0
        length = values.size
        of_a_case = values.size // len(self.case)
        columns = grid_columns(self.query, self.axes, length, of_means=name == "means")
        columns["given"] |= {variable: Repeating(states, of_a_case, length) for variable, states in self.given.items()}
        cases = Repeating(self.case.tolist(), of_a_case, length)
        return {"case": cases, **columns, **figure_columns(self, title, values)}, length
