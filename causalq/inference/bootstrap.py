"""Draw the replicates of a bootstrap, as independent jobs."""

from collections.abc import Callable
from functools import partial

import numpy as np

from causalq.model.table import Array
from causalq.notes import Note
lazy from causalq.inference.jobs import run_all


def replicates_of(draw: Callable[[int, int], Array], count: int, seed: int, first: int = 0) -> Array:
    """Return estimates by replicates. `draw` takes the seed and a replicate's number, counted from the `first`."""
    return np.array(run_all(partial(_replicate, draw, seed, first), count, "Bootstrap")).T


def _replicate(draw: Callable[[int, int], Array], seed: int, first: int, number: int) -> Array:
    return draw(seed, first + number)


def generator_of(seed: int, number: int) -> np.random.Generator:
    """Return what redraws the rows for one replicate."""
    return np.random.default_rng([seed, number])


def random_seed() -> tuple[int, list[Note]]:
    seed = int(np.random.default_rng().integers(2**31))
    return seed, [
        Note("bootstrap", f"the bootstrap's seed was {seed}; give it with --seed to get the same numbers again")
    ]
