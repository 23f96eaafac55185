"""Spot a cohort that the model does not declare, by the blanks that follow an event."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from causalq.data.tally import Mask
from causalq.errors import InputError
from causalq.graph.mixed import Graph
from causalq.model.time.waves import Waves

_ENOUGH = 20  # rows, for a pattern not to be chance
_MOST_COMPARED = 200  # variables
SEE_WAVES = "see 'waves' in the manual's page on time"


def blanks_after_notes(graph: Graph, values: Mapping[str, NDArray[Any]], gaps: Mapping[str, Mask]) -> list[str]:
    """Look for a variable that is blank wherever an earlier one has one of its two states."""
    candidates = [name for name in graph.sort(values)[:_MOST_COMPARED] if values[name].dtype.kind != "f"]
    for later in graph.sort(gaps)[:_MOST_COMPARED]:
        for name in (name for name in candidates if graph.rank[name] < graph.rank[later] and values[name].max() == 1):
            for rows in (values[name] == 0, values[name] == 1):
                if (
                    rows.sum() >= _ENOUGH / 2
                    and gaps[later][rows].all()
                    and gaps[later][values[name] >= 0].mean() < 0.9
                ):
                    return [
                        f"{later} is blank in every row with one state of {name}, and those rows were left out. If "
                        f"{name} is an event such as death, the estimate is about survivors alone, and may be far off; "
                        f"{SEE_WAVES}"
                    ]
    return []


def dropout_notes(waves: Waves, values: Mapping[str, NDArray[Any]], gaps: Mapping[str, Mask]) -> list[str]:
    """Refuse a series that ends records, and is no event. Else say if units are left out for a later wave's gap."""
    for series in (series for series in waves.series if series not in waves.event_series + waves.censoring_series):
        pairs = [(a, b) for a, b in pairwise(waves.members(series)) if a in values and b in gaps]
        for state in (0, 1) if pairs and all(values[a].dtype.kind != "f" for a, _ in pairs) else ():
            after, others = (np.concatenate([gaps[b][values[a] == k] for a, b in pairs]) for k in (state, 1 - state))
            if len(after) >= _ENOUGH and after.all() and len(others) and others.mean() < 0.5:
                raise InputError(
                    f"no record goes on after one state of {series}. Write '{series}[t]: event' under 'variables', or "
                    f"'{series}[t]: censoring', with 1 for that state, or name it as in '{series}[t]: "
                    f"{{event: dead}}'; or the estimate would be about survivors alone"
                )
    later = [gap for name, gap in gaps.items() if waves.place_of.get(name, ("", 0))[1] > 0]
    if waves.ends or not later:
        return []
    return [
        "a unit that lacks a later wave was left out whole, which biases the estimate if leaving depends on anything "
        "in the graph. With --missing available it counts until it leaves; if an event ended it, declare that"
    ]
