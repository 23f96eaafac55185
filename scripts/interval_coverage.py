"""Measure by simulation how often the 95% intervals of `eid --data` cover the truth.

    python scripts/interval_coverage.py [--runs 2000] [--rows 2000]

Each graph gets a few random true models, from the tests' oracle. Exits with 1 if a rate is outside 93% to 97%.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import causalq

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from oracle import Admg, World

GRAPHS = {
    "front door": ("x m y", "x>m m>y x~y"),
    "napkin": ("w z x y", "w>z z>x x>y w~x w~y"),
    "Verma": ("a b x y", "a>b b>x a>x x>y b~y"),
}
WORLDS = 4


def covered(name, seed, runs, rows):
    """The share of runs that cover P(y=1 | do(x=0)), P(y=1 | do(x=1)), their difference and their ratio."""
    rng = np.random.default_rng(seed)
    world = World(Admg.parse(*GRAPHS[name]), rng, floor=0.1)
    model = causalq.Model(**world.graph_sections())
    untreated, treated = world.effect(["y"], ["x"])[:, 1]
    truth = np.array([untreated, treated, treated - untreated, treated / untreated])
    hits = np.zeros(4)
    for _ in range(runs):
        effect = causalq.eid(model, {"y": 1}, do="x", data=world.counts(rows, rng), count="count")
        both = (effect.contrasts[0].difference, effect.contrasts[0].ratio)
        low = np.array([*effect.low.tolist(), *(found.low for found in both)], float)
        high = np.array([*effect.high.tolist(), *(found.high for found in both)], float)
        hits += (low <= truth) & (truth <= high)  # a missing interval counts as a miss
    return hits / runs


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=2000, help="data sets for each graph")
    parser.add_argument("--rows", type=int, default=2000)
    options = parser.parse_args()
    print("| graph | do(x=0) | do(x=1) | risk difference | risk ratio |\n| --- | ---: | ---: | ---: | ---: |")
    rates = []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name in GRAPHS:
            jobs = [pool.submit(covered, name, seed, options.runs // WORLDS, options.rows) for seed in range(WORLDS)]
            rates.append(np.mean([job.result() for job in jobs], axis=0))
            print(f"| {name} | {' | '.join(f'{rate:.1%}' for rate in rates[-1])} |", flush=True)
    return int(not np.all(np.abs(np.array(rates) - 0.95) <= 0.02))


if __name__ == "__main__":
    sys.exit(main())
