"""Show how the coverage of the 95% intervals on a napkin with several states follows the size of its thinnest stratum.

    python scripts/napkin_coverage.py [--runs 2000]

Each run draws a new model, with some very rare states, and 2,000 rows from it.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import causalq

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from oracle import Admg, World

NAPKIN = Admg.parse("w z x y", "w>z z>x x>y w~x w~y")
ROWS = 2_000
BOUNDS = (0, 1, 5, 20, ROWS)  # of the units that the thinnest stratum of w and z expects


def run(seed):
    """The units in the thinnest stratum; and the shares of the rows that have an estimate, and that are covered."""
    rng = np.random.default_rng(seed)
    world = World(NAPKIN, rng, {node: int(rng.choice([2, 3, 3])) for node in NAPKIN.nodes})
    model, truth = causalq.Model(**world.graph_sections()), world.effect(["y"], ["x"])
    effect = causalq.eid(model, "y", do="x", data=world.counts(ROWS, rng), count="count")
    low, high = np.ma.filled(effect.low, np.nan), np.ma.filled(effect.high, np.nan)
    return ROWS * world.effect(["w", "z"]).min(), np.mean(~np.isnan(low)), np.mean((low <= truth) & (truth <= high))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=2000)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        thinnest, defined, covered = np.array(list(pool.map(run, range(parser.parse_args().runs), chunksize=20))).T
    print("| units in the thinnest stratum | runs | rows with an estimate | of those, covered |")
    print("| --- | ---: | ---: | ---: |")
    for least, most in pairwise(BOUNDS):
        runs = (least <= thinnest) & (thinnest < most)
        label = f"{least} to {most}" if most < ROWS else f"over {least}"
        print(
            f"| {label} | {runs.sum()} | {defined[runs].mean():.1%} | {covered[runs].sum() / defined[runs].sum():.1%} |"
        )


if __name__ == "__main__":
    main()
