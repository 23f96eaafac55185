"""List, and test, what a graph implies."""

from __future__ import annotations

from causalq.answers.implications import listed_constraints, tested_constraints
from causalq.api.arguments import DataLike, NaCodes, data_in, na_in, refuse_without_data
from causalq.results.constraints import Implications
from causalq.results.model import Model, core_of


def constraints(
    model: Model, data: DataLike = None, *, count: str | None = None, sheet: str | None = None, na: NaCodes = ()
) -> Implications:
    """The conditional independences and Verma constraints of the graph. With `data`, as for `fit`, each is tested.

    Raises LimitError if they are too many to list.
    """
    if data is None:
        refuse_without_data(count=count, sheet=sheet, na=na_in(na))
        return listed_constraints(core_of(model))
    return tested_constraints(core_of(model), data_in(data, count, sheet, na))
