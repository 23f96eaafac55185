"""Draw the replicates of a bootstrap, as independent jobs."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from causalq.model.table import Array
from causalq.notes import Note


def replicates_of(draw: Callable[[int, int], Array], count: int, seed: int) -> Array:
    """Return estimates by replicates. `draw` takes the seed and a replicate's number."""
    from causalq.inference.jobs import run_all  # only now, since it loads joblib

    return np.array(run_all(partial(draw, seed), count, "Bootstrap")).T


def random_seed() -> tuple[int, list[Note]]:
    seed = int(np.random.default_rng().integers(2**31))
    return seed, [
        Note("bootstrap", f"the bootstrap's seed was {seed}; give it with --seed to get the same numbers again")
    ]
