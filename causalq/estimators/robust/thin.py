"""What the doubly robust method says and does where a regime has no units, or an outcome has no events."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from causalq.data.tally import Codes, Mask
from causalq.inference.influence import ErrorBlocks, Influence
from causalq.model.table import Array

NO_UNITS = "a row is undefined where no unit in the data follows its regime, or has a state that it needs"
OVERSHOOT = (
    "the correction took a chance below 0, so it is shown as 0, and is not to be trusted. Few units carry it, or it "
    "is of a rare outcome"
)


def with_half_units(blocks: ErrorBlocks, values: Array, effective: Array, is_chance: Mask) -> Influence:
    """Give the error of half a unit to an outcome that under half of one `effective` unit has, and so has none."""
    one_unit = 1 / np.maximum(effective, 1.0)
    is_rare = is_chance & (np.minimum(values, 1 - values) < one_unit / 2) & (effective > 0)
    of_half_a_unit = is_rare * one_unit * np.sqrt(0.5)

    def all_blocks(some: Codes) -> Iterator[Array]:
        yield from blocks(some)
        yield of_half_a_unit[some, None] * (some[:, None] == some[is_rare[some]])

    influence = Influence(len(values), all_blocks)
    places = np.flatnonzero(is_chance)
    margin = is_rare * one_unit / 2  # and never under half an event, of the size that the variance implies
    margin[places] = np.fmax(margin[places], np.sqrt(influence.covariance(places, places) / 2)).clip(max=0.5)
    influence.centre = np.where(is_chance, np.clip(values, margin, 1 - margin), values)
    return influence
