"""Diagnostic queries on published networks: a treatment, its child as the target, and every leaf observed."""

from pathlib import Path

import numpy as np

import causalq


def diagnosis(path: Path, seed=0):
    """The model and a query. The evidence is drawn under the treatment, so it can occur."""
    model, rng = causalq.load(path), np.random.default_rng(seed)
    arrows = [edge.split(" -> ") for edge in model.edges]
    parents = {parent for parent, _ in arrows}
    inner = [(parent, child) for parent, child in arrows if child in parents]
    treatment, target = inner[rng.integers(len(inner))]
    do = {treatment: str(causalq.sample(model, 1, seed=seed, target=treatment)[treatment][0])}
    leaves = [name for name in model.variables if name not in parents]
    drawn = causalq.sample(model, 1, seed=seed, do=do, target=leaves)
    return model, {"target": target, "do": do, "given": {name: str(drawn[name][0]) for name in leaves}}
