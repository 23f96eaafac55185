"""The note on strata in which the data have no unit."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

from causalq.model.causal_model import CausalModel
from causalq.model.notation import setting_text
from causalq.model.table import Table
from causalq.words import listing, percent


class Gap(NamedTuple):
    """The empty cells of one table that an answer depends on."""

    examples: Sequence[Mapping[str, int]]
    share: float  # of the units, in the strata of those cells


def share_in_strata(units: Table, empty: Table, within: Container[str]) -> float:
    """A stratum is a cell without the variables that vary `within` it, such as the treatments."""
    affected = empty.sum_out(within).values > 0
    return float((units.sum_out(within).values * affected).sum() / units.values.sum())


def gap_notes(model: CausalModel, gaps: Sequence[Gap]) -> list[str]:
    if not gaps:
        return []
    cells = (cell for gap in gaps for cell in gap.examples)
    texts = dict.fromkeys(setting_text((v, model.states[v][cell[v]]) for v in model.graph.sort(cell)) for cell in cells)
    configurations = listing((f"({text})" for text in texts), 4, "or")
    if len(texts) > 4:  # the examples are not all that there are
        configurations = listing([*(f"({text})" for text in list(texts)[:3]), "others like them"], last="or")
    share = max(gap.share for gap in gaps)
    at_least = "at least " if len(gaps) > 1 and 0 < share < 1 else ""
    strata = f"The strata with such a gap hold {at_least}{percent(share)} of the units"
    if not share:
        strata = "Those strata have no units at all"
    return [
        f"no unit in the data has {configurations}, so the rows that depend on that have no estimate. {strata}; "
        "--method regression extrapolates to them"
    ]
